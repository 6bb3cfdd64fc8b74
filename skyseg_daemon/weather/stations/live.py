"""Listen to a station on a thread of its own, so that no fault of the station can delay a frame."""

import logging
import math
import re
import threading
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from typing import NamedTuple

from skyseg_daemon.records import Pyranometer, Weather, WeatherSource
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.pyranometer import PyranometerSettings
from skyseg_daemon.settings.weather import WeatherSettings
from skyseg_daemon.weather.readings import (
    FixedWeather,
    Reading,
    as_pyranometer,
    as_weather,
    checked,
    repeats_for_s,
    with_irradiance,
)
from skyseg_daemon.weather.stations.davis import DavisConsole
from skyseg_daemon.weather.stations.nmea import Nmea
from skyseg_daemon.weather.stations.ports import LineStation
from skyseg_daemon.weather.stations.station import AgedReading, BadMessageError, Station, StationError
from skyseg_daemon.weather.stations.vaisala import Vaisala

_CLOSE_WAIT_S = 1.0
_REPEAT_WARNING_S = 3600.0

_TOGETHER_S = 120.0
"""Values measured this close to the air's temperature count as one reading with it."""

_WEATHER_KEY = re.compile(rf"\bweather(?=\.({'|'.join(WeatherSettings.__struct_fields__)})\b)")

log = logging.getLogger(__name__)


def open_weather(settings: Settings) -> WeatherSource | None:
    """Start the source that the settings name, if they name one. An absent station is a `fault`.

    Raises:
        InputError: The key file cannot be read, or a mapping lacks a unit.
    """
    if settings.weather.source in (None, "none"):
        return None
    if settings.weather.source == "fixed":
        return FixedWeather(settings)
    return LiveWeather(_make_station(settings), settings)


def in_section(text: str, section: WeatherSettings) -> str:
    """The readers name their keys as those of `weather`: make a text name those of the section in use."""
    return _WEATHER_KEY.sub("pyranometer", text) if section.is_for_sunlight else text


def steady_s() -> float:
    """Read a clock that never steps, and on Linux also runs while the machine sleeps."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class LiveWeather:
    """A `WeatherSource` that keeps a station connected, with back-off, and never gives up."""

    def __init__(self, station: Station, settings: Settings) -> None:
        self.trouble: StationError | None = None
        """What has gone wrong since the last reading came."""
        self.caveat: StationError | None = None
        self._station = station
        self._settings = settings
        self._name = "Pyranometer" if settings.weather.is_for_sunlight else "Weather"
        self._newest = _Newest()  # Replaced whole, so that readers need no lock.
        self._row_interval_s = 0.0
        self._counters = Counter(readings=0, faults=0, bad_messages=0, out_of_range=0)
        self._warned_s: dict[str, float] = {}
        self._owes_all_clear = False
        self._pause_s = station.retry_s[0]
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name=self._name.lower(), daemon=True)
        self._thread.start()

    @property
    def counters(self) -> Mapping[str, int]:
        """How many readings, faults, damaged messages and impossible values there have been."""
        return dict(self._counters)

    @property
    def fault(self) -> str | None:
        """Why readings are not arriving; None while they are."""
        if trouble := self.trouble:
            return in_section(_sentence(trouble), self._settings.weather)
        newest = self.latest(0.0) or self.pyranometer(0.0)
        if newest and newest.age_s > self._settings.weather.stale_after_s:
            stale = "The station has no recent data: its newest reading is older than weather.stale_after_s."
            return in_section(stale, self._settings.weather)
        return None

    def latest(self, frame_time_s: float) -> Weather | None:
        """Return the last reading heard, whatever the frame's time."""
        newest = self._newest
        age_s = steady_s() - newest.air.measured_s
        source = str(self._settings.weather.source)
        reading = with_irradiance(newest.combined(), self.pyranometer(frame_time_s), self._settings)
        return as_weather(reading, self._settings.site.altitude_m, age_s, source)

    def pyranometer(self, frame_time_s: float) -> Pyranometer | None:
        """Return the last irradiance heard, whatever the frame's time."""
        reading, measured_s = self._newest.irradiance
        return as_pyranometer(
            reading.irradiance_w_m2, steady_s() - measured_s, self._settings.weather, self._row_interval_s
        )

    def close(self) -> None:
        """Stop listening. A request that is under way is left to time out."""
        self._stop.set()
        self._thread.join(_CLOSE_WAIT_S)

    def _run(self) -> None:
        while not self._stop.is_set():
            retry_after_s = 0.0
            try:
                with closing(self._station.listen(self._stop)) as messages:
                    for item in messages:
                        self._take(item)
            except StationError as error:
                self._note(error)
                retry_after_s = error.retry_after_s
            except Exception as error:  # noqa: BLE001  The thread must live, and the error's text may hold a key.
                self._note(
                    StationError(f"reading the station failed with {type(error).__name__}", "report this bug")
                )
            self._stop.wait(max(self._pause_s, retry_after_s))
            self._pause_s = min(2 * self._pause_s, self._station.retry_s[1])

    def _take(self, item: AgedReading | StationError | BadMessageError) -> None:
        if isinstance(item, BadMessageError):
            self._counters["bad_messages"] += 1
        elif isinstance(item, StationError):
            self._note(item)
        else:
            self._keep(item)

    def _keep(self, report: AgedReading) -> None:
        said, column = report.reading, self._settings.weather.columns.pressure
        if column and said.pressure_kind is None:
            said = said._replace(pressure_kind=column.kind)
        reading = checked(said)
        self._counters["out_of_range"] += reading.count(None) - said.count(None)
        is_for_sunlight = self._settings.weather.is_for_sunlight
        if reading.irradiance_w_m2 is not None:
            self._row_interval_s = report.row_interval_s
        if (reading.air_temp_c is not None and not is_for_sunlight) or (
            reading.irradiance_w_m2 is not None and (is_for_sunlight or report.is_pyranometer_only)
        ):
            self.trouble, self.caveat = None, report.caveat
            self._pause_s = self._station.retry_s[0]
            self._counters["readings"] += 1
            if self._owes_all_clear:
                self._owes_all_clear = False
                log.info("%s readings are arriving again.", self._name)
            if report.caveat:
                self._warn(report.caveat)
        elif said.air_temp_c is not None and not is_for_sunlight:
            self._note(
                StationError("the station's air temperature is impossible", "check the sensor and its unit")
            )
        measured_s, (before, before_s) = steady_s() - report.age_s, self._newest.irradiance
        is_same = reading.irradiance_w_m2 == before.irradiance_w_m2
        if is_same and abs(measured_s - before_s) < repeats_for_s(self._settings.weather):
            reading = reading._replace(irradiance_w_m2=None)  # It keeps its age.
        self._newest = self._newest.after(reading, measured_s)

    def _note(self, error: StationError) -> None:
        self._counters["faults"] += 1
        self._owes_all_clear |= self._warn(error)
        self.trouble = error

    def _warn(self, error: StationError) -> bool:
        """Log each kind of trouble at most once an hour, and say whether this one was logged."""
        now_s = steady_s()
        self._warned_s = {kind: at for kind, at in self._warned_s.items() if now_s - at < _REPEAT_WARNING_S}
        kind = "".join(letter for letter in str(error) if not letter.isdigit())[:200]
        if kind in self._warned_s:
            return False
        self._warned_s[kind] = now_s
        log.warning("%s: %s.", self._name, in_section(f"{error}: {error.remedy}", self._settings.weather))
        return True


def _sentence(error: StationError) -> str:
    cause = str(error)
    return f"{cause[0].upper() if cause.startswith('the ') else cause[0]}{cause[1:]}: {error.remedy}."


def _make_station(settings: Settings) -> Station:
    """Make the station for any source but `fixed` and `none`. The larger are imported only if chosen."""
    weather = settings.weather
    if isinstance(weather, PyranometerSettings) and weather.source == "modbus":
        from skyseg_daemon.weather.stations.modbus import ModbusPyranometer

        return ModbusPyranometer(weather)
    address = None if weather.address is None else str(weather.address)
    match weather.source:
        case "vaisala":
            has_pyranometer = weather.is_for_sunlight or weather.columns.irradiance is not None
            return LineStation(Vaisala(address, has_pyranometer=has_pyranometer), weather)
        case "nmea":
            return LineStation(Nmea(address), weather)
        case "davis":
            return DavisConsole(weather)
        case "csv":
            from skyseg_daemon.weather.stations.logfile import LogFile

            return LogFile(settings)
        case _:
            from skyseg_daemon.weather.stations.web import WebStation

            return WebStation(settings)


class _Timed(NamedTuple):
    reading: Reading = Reading()
    measured_s: float = -math.inf

    def near(self, other_s: float) -> bool:
        return abs(self.measured_s - other_s) <= _TOGETHER_S


class _Newest(NamedTuple):
    """The last messages that held each value, with their times on a clock that never steps."""

    air: _Timed = _Timed()
    moisture: _Timed = _Timed()
    pressure: _Timed = _Timed()
    irradiance: _Timed = _Timed()

    def after(self, reading: Reading, measured_s: float) -> "_Newest":
        """Take in one checked reading."""
        for before in self.air, self.irradiance:
            if reading.time_s is not None and reading.time_s == before.reading.time_s:
                measured_s = before.measured_s  # Fetched again: the wall clock may have stepped since.
        held = _Timed(reading, measured_s)
        has_moisture = reading.dew_point_c is not None or reading.humidity_pct is not None
        has_better = self.pressure.reading.pressure_kind == "station" != reading.pressure_kind
        keep_pressure = reading.pressure_hpa is None or (has_better and self.pressure.near(measured_s))
        return _Newest(
            self.air if reading.air_temp_c is None else held,
            held if has_moisture else self.moisture,
            self.pressure if keep_pressure else held,
            self.irradiance if reading.irradiance_w_m2 is None else held,
        )

    def combined(self) -> Reading:
        """Return the air's temperature with the values that belong to it."""
        moisture, pressure = (
            held.reading if held.near(self.air.measured_s) else Reading()
            for held in (self.moisture, self.pressure)
        )
        return Reading(
            self.air.reading.air_temp_c,
            moisture.dew_point_c,
            moisture.humidity_pct,
            pressure.pressure_hpa,
            pressure.pressure_kind,
        )
