"""Check an installation's weather source by taking one reading from it."""

import time
from collections.abc import Iterator
from contextlib import closing

from skyseg_daemon.doctor.findings import Finding
from skyseg_daemon.errors import InputError
from skyseg_daemon.physics.air import pressure_ratio
from skyseg_daemon.records import Weather, WeatherSource
from skyseg_daemon.settings import Settings
from skyseg_daemon.weather.readings import within
from skyseg_daemon.weather.stations.live import LiveWeather, in_section, open_weather
from skyseg_daemon.weather.stations.ports import PortBusyError
from skyseg_daemon.weather.tables.recorded import survey

WAIT_S = 25.0
_SEA_LEVEL_HPA = (940.0, 1070.0)
_TOPIC = "weather"


def check_weather(settings: Settings) -> list[Finding]:
    """Wait for one reading or one fault, and say what is doubtful and how to mend it."""
    if settings.weather.source is None and settings.camera.source in ("replay", "simulator"):
        return [Finding(_TOPIC, "ok", "the weather comes with the frames")]
    try:
        source = open_weather(settings)
    except InputError as error:
        return [Finding(_TOPIC, "failure", str(error), "mend the weather section of the settings")]
    if source is None:
        remedy = "set weather.source: heights and overcast skies are less sure without weather"
        return [Finding(_TOPIC, "warning", "there is no source, so results are flagged no_weather", remedy)]
    with closing(source):
        deadline_s = time.monotonic() + WAIT_S
        while not (source.fault or _has_reported(source)) and time.monotonic() < deadline_s:
            time.sleep(0.02)
        if isinstance(source, LiveWeather) and settings.weather.source == "nmea" and source.fault is None:
            time.sleep(1.1)  # Humidity and pressure may be in other sentences of the same second.
        weather, pyranometer = source.latest(0.0), source.pyranometer(0.0)
        trouble, caveat = (source.trouble, source.caveat) if isinstance(source, LiveWeather) else (None, None)
    if isinstance(trouble, PortBusyError):
        return [busy_port(_TOPIC, trouble)]
    if weather is None and pyranometer and not trouble:
        detail = f"only a pyranometer ({pyranometer.ghi_w_m2:.0f} W/m²): results are flagged no_weather"
        return [Finding(_TOPIC, "warning", detail, "set weather.columns.air_temp if there is a thermometer")]
    if weather is None:
        cause = str(trouble or f"no reading came within {WAIT_S:g} s")
        return [Finding(_TOPIC, "failure", cause, trouble.remedy if trouble else "check the station")]
    doubts = [Finding(_TOPIC, "warning", str(caveat), caveat.remedy)] if caveat else []
    tables = [each for each in check_table(_TOPIC, settings) if not (caveat and str(caveat) in each.detail)]
    return [Finding(_TOPIC, "ok", _described(weather)), *tables, *doubts, *_doubts(weather, settings)]


def check_table(topic: str, settings: Settings) -> list[Finding]:
    """For a source that is a table, say which column was taken for what, and what is in doubt."""
    if settings.weather.source != "csv":
        return []
    try:
        read, doubts = survey(settings)
    except (InputError, OSError) as error:
        read, doubts = [], [str(error)]
    remedy = in_section("if that is not as it should be, set weather.columns", settings.weather)
    warnings = [Finding(topic, "warning", in_section(doubt, settings.weather), remedy) for doubt in doubts]
    return [*(Finding(topic, "ok", line) for line in read), *warnings]


def busy_port(topic: str, error: PortBusyError) -> Finding:
    """Report a port that cannot be checked, since another program has it."""
    return Finding(topic, "warning", str(error), "if skyseg is running, stop it and check again")


def _has_reported(source: WeatherSource) -> bool:
    """An irradiance alone is counted as a reading only where no temperature is to follow."""
    return bool(source.latest(0.0) or (source.counters["readings"] and source.pyranometer(0.0)))


def _described(weather: Weather) -> str:
    values = (
        ("air {:.1f} °C", weather.air_temp_c),
        ("dew point {:.1f} °C", weather.dew_point_c),
        ("humidity {:.0f} %", weather.humidity_pct),
        ("{:.1f} hPa at the station", weather.pressure_hpa),
        ("irradiance {:.0f} W/m²", weather.irradiance_w_m2),
        ("{:.0f} s old", weather.age_s),
    )
    return f"{weather.source}: " + ", ".join(
        form.format(value) for form, value in values if value is not None
    )


def _doubts(weather: Weather, settings: Settings) -> Iterator[Finding]:
    if weather.age_s > settings.weather.stale_after_s:
        detail = f"the reading is {weather.age_s / 60:.0f} minutes old, so results are flagged weather_stale"
        remedy = "check the station and its time zone; for hourly reports raise weather.stale_after_s to 5400"
        yield Finding(_TOPIC, "warning", detail, remedy)
    if weather.dew_point_c is None:
        detail = "there is no humidity or dew point, on which the clear sky's level depends"
        yield Finding(_TOPIC, "warning", detail, "switch the sensor on, or name it in the weather settings")
    altitude_m = settings.site.altitude_m
    if weather.pressure_hpa and not within(weather.pressure_hpa / pressure_ratio(altitude_m), _SEA_LEVEL_HPA):
        detail = f"{weather.pressure_hpa:.0f} hPa is not a pressure found at {altitude_m:.0f} m"
        yield Finding(_TOPIC, "warning", detail, "check site.altitude_m and weather.columns.pressure.kind")
