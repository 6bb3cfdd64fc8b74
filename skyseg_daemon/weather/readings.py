"""What a station says, and how that is checked and completed to make `Weather`."""

from collections.abc import Mapping
from typing import NamedTuple

from skyseg_daemon.parsing.units import (
    AIR_TEMP_C,
    DEW_POINT_C,
    DEW_POINT_SLACK_K,
    HUMIDITY_PCT,
    IRRADIANCE_W_M2,
    PRESSURE_HPA,
    PressureKind,
    Quantity,
)
from skyseg_daemon.physics.air import dew_point_c, humidity_pct, pressure_ratio
from skyseg_daemon.records import Pyranometer, Weather
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.weather import WeatherSettings

LIMITS: dict[Quantity, tuple[float, float]] = {
    "air_temp": AIR_TEMP_C,
    "dew_point": DEW_POINT_C,
    "humidity": HUMIDITY_PCT,
    "pressure": PRESSURE_HPA,
    "irradiance": IRRADIANCE_W_M2,
}
REDUCED_PRESSURE_HPA = (850.0, 1100.0)
USUAL_SEA_LEVEL_HPA = (965.0, 1050.0)
_MEANS_EVERY_S = (30.0, 3600.0)
"""A logger whose rows are this far apart nearly always writes the mean since the row before."""
_DAVIS_RENEWS_S = 51.0


class Reading(NamedTuple):
    """The values of one message or row. None is a value that it lacks or marks as missing."""

    air_temp_c: float | None = None
    dew_point_c: float | None = None
    humidity_pct: float | None = None
    pressure_hpa: float | None = None
    pressure_kind: PressureKind | None = None
    """None if the source does not say."""
    time_s: float | None = None
    """When it was measured, if the source says."""
    irradiance_w_m2: float | None = None


def station_pressure_hpa(pressure_hpa: float, kind: PressureKind | None, altitude_m: float) -> float:
    """Bring a pressure to the station. An unlabelled one is reduced if it can hardly be anything else."""
    ratio = pressure_ratio(altitude_m)
    if kind is None:
        lowest, highest = USUAL_SEA_LEVEL_HPA
        kind = "sea-level" if ratio < 1 and pressure_hpa > max(lowest, highest * ratio) else "station"
    return pressure_hpa if kind == "station" else pressure_hpa * ratio


def within(value: float | None, limits: tuple[float, float]) -> float | None:
    """Return the value if it is within the limits, else None."""
    return value if value is not None and limits[0] <= value <= limits[1] else None


def checked(reading: Reading) -> Reading:
    """Drop each value that no air on Earth has, such as a logger's -7999."""
    air = within(reading.air_temp_c, AIR_TEMP_C)
    dew = within(reading.dew_point_c, DEW_POINT_C)
    if air is not None and dew is not None and dew > air + DEW_POINT_SLACK_K:
        dew = None
    kind = reading.pressure_kind
    pressure = within(
        reading.pressure_hpa, PRESSURE_HPA if kind in (None, "station") else REDUCED_PRESSURE_HPA
    )
    humidity, irradiance = (
        within(reading.humidity_pct, HUMIDITY_PCT),
        within(reading.irradiance_w_m2, IRRADIANCE_W_M2),
    )
    return Reading(air, dew, humidity, pressure, kind, reading.time_s, irradiance)


def as_weather(reading: Reading, altitude_m: float, age_s: float, source: str) -> Weather | None:
    """Derive what a reading lacks. Without the air's temperature there is no weather."""
    air, dew, humidity, pressure, kind, _, irradiance = checked(reading)
    if air is None:
        return None
    dew = None if dew is None else min(dew, air)
    humidity = None if humidity is None else min(humidity, 100.0)
    if dew is None and humidity is not None:
        dew = dew_point_c(air, humidity)
    elif humidity is None and dew is not None:
        humidity = humidity_pct(air, dew)
    if pressure is not None:
        pressure = station_pressure_hpa(pressure, kind, altitude_m)
    dew, humidity, pressure, irradiance = (
        None if value is None else round(value, 2) for value in (dew, humidity, pressure, irradiance)
    )
    return Weather(round(air, 2), dew, humidity, pressure, round(age_s, 3), source, irradiance)


def repeats_for_s(source: WeatherSettings) -> float:
    """Return how long a station gives one irradiance again and again, without saying that it is not new."""
    return _DAVIS_RENEWS_S if source.source == "davis" or source.preset == "weatherlink-live" else 0.0


def as_pyranometer(
    ghi_w_m2: float | None, age_s: float, source: WeatherSettings | None = None, row_interval_s: float = 0.0
) -> Pyranometer | None:
    """Round an irradiance as `as_weather` does, and allow for its source's delay and averaging.

    Args:
        ghi_w_m2: The value, if there is one.
        age_s: Since it arrived, or since the time that it bears.
        source: The section of the settings that it comes by. Without one it is an instant, and not delayed.
        row_interval_s: For a table, how far apart its rows are.
    """
    if ghi_w_m2 is None:
        return None
    averaging_s, delay_s = (source.averaging_s, source.delay_s) if source else (0.0, 0.0)
    if averaging_s is None:
        averaging_s = within(round(row_interval_s), _MEANS_EVERY_S) or 0.0
    if delay_s is None:  # On average, a value that is repeated has waited this long to be heard.
        delay_s = min(repeats_for_s(source), source.poll_s) / 2 if source else 0.0
    return Pyranometer(
        ghi_w_m2=round(ghi_w_m2, 2), age_s=round(age_s + delay_s, 3), averaging_s=float(averaging_s)
    )


def with_irradiance(reading: Reading, pyranometer: Pyranometer | None, settings: Settings) -> Reading:
    """Add the pyranometer's value to a reading, unless it is stale."""
    is_fresh = pyranometer is not None and pyranometer.age_s <= settings.weather.stale_after_s
    return reading._replace(irradiance_w_m2=pyranometer.ghi_w_m2 if pyranometer and is_fresh else None)


class FixedWeather:
    """A `WeatherSource` whose one reading never ages."""

    fault: str | None = None

    def __init__(self, settings: Settings) -> None:
        given = settings.weather
        kind = given.columns.pressure.kind if given.columns.pressure else None
        reading = Reading(
            given.air_temp_c, given.dew_point_c, given.humidity_pct, given.pressure_hpa, kind or "station"
        )
        self._weather = as_weather(reading, settings.site.altitude_m, 0.0, "fixed")
        self.counters: Mapping[str, int] = {}

    def latest(self, frame_time_s: float) -> Weather | None:
        """Return the values given."""
        return self._weather

    def pyranometer(self, frame_time_s: float) -> None:
        """Return nothing: sunlight is never constant."""

    def close(self) -> None:
        """Do nothing: there is no device."""
