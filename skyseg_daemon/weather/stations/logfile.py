"""Follow the table that a logger keeps adding to: a text file, or a database such as weewx's."""

import math
import time
from itertools import islice
from pathlib import Path
from threading import Event

from skyseg_daemon.errors import InputError
from skyseg_daemon.settings import Settings
from skyseg_daemon.weather.readings import Reading
from skyseg_daemon.weather.stations.station import AgedReading, Messages, StationError, dated
from skyseg_daemon.weather.tables.files import TAIL_BYTES, TableFile, matching_files
from skyseg_daemon.weather.tables.inference import no_air_temperature, read_layout
from skyseg_daemon.weather.tables.layout import Layout
from skyseg_daemon.weather.tables.recorded import TimeSeries, reading_at, weather_tables_in, zone_assumed

_LONGEST_POLL_S = 5.0
_REMEDY = "check the logger and its settings"


class LogFile:
    """Reads only the table's ends, so that its size does not matter. It may be replaced at any time."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._pattern = settings.weather.path or Path()
        self._poll_s = min(settings.weather.poll_s, _LONGEST_POLL_S)
        self.retry_s = (self._poll_s, 4 * self._poll_s)

    def listen(self, stop: Event) -> Messages:
        """Yield the newest values whenever the file has changed."""
        seen, layout = (self._pattern, 0, 0, 0), None
        while not stop.is_set():
            try:
                path = max(matching_files(self._pattern), key=_changed_ns, default=self._pattern)
                status = path.stat()
                now = (path, status.st_ino, status.st_size, _changed_ns(path))
                if now != seen:
                    file = weather_tables_in(path, self._settings.weather.columns)[-1]
                    has_only_grown = now[:2] == seen[:2] and TAIL_BYTES < seen[2] < now[2]
                    if layout is None or not has_only_grown:
                        layout = read_layout(file, self._settings)
                    seen = now
                    yield from self._newest(file, layout)
            except OSError as error:
                raise StationError(f"{self._pattern}: {error.strerror}", _REMEDY) from None
            except InputError as error:
                raise StationError(str(error), _REMEDY) from None
            stop.wait(self._poll_s)

    def _newest(self, file: TableFile, layout: Layout) -> Messages:
        """Go by the order of the rows, so that one which is dated in the future does not stay the newest."""
        head = list(islice(file.lines(), layout.sheet.header_lines, layout.sheet.header_lines + 10))
        rows = layout.read(file.tail()[:-1])  # A line without its ending is still being written.
        first_s = layout.sure_times_s(head)
        if first_s and len(rows.times_s) and first_s[0] > first_s[-1] >= rows.times_s[-1]:
            rows, until_s = layout.read(head), first_s[0]
        else:
            until_s = max(
                rows.times_s[-len(layout.fields) if layout.sensor_columns else -1 :], default=-math.inf
            )
        series, now_s = TimeSeries(rows, layout), time.time()
        caveat = StationError(*zone_assumed(layout)) if layout.is_zone_assumed else None

        def aged(reading: Reading) -> AgedReading:
            report = dated(reading, now_s)
            return report._replace(caveat=report.caveat or caveat, is_pyranometer_only=is_pyranometer_only)

        weather = self._settings.weather
        has_thermometer = "air_temp" in layout.fields or weather.columns.air_temp is not None
        is_pyranometer_only = weather.is_for_sunlight or not has_thermometer
        if sunlight := series.last("irradiance", until_s):
            reading = Reading(time_s=sunlight.time_s, irradiance_w_m2=sunlight.value)
            yield aged(reading)._replace(row_interval_s=sunlight.interval_s)
        if weather.is_for_sunlight:
            if not sunlight:
                yield StationError(
                    f"{file}: its last rows have no irradiance", "set weather.columns.irradiance"
                )
        elif (reading := reading_at(until_s, series.last)).air_temp_c is not None:
            yield aged(reading)
        elif "air_temp" in layout.fields:
            yield StationError(f"{file}: its last rows have no air temperature, or no line ending", _REMEDY)
        elif not (sunlight and is_pyranometer_only):
            yield StationError(f"{file}: {no_air_temperature(layout.names)}", _REMEDY)


def _changed_ns(path: Path) -> int:
    """SQLite may keep the newest rows in a log beside the database."""
    return max(
        file.stat().st_mtime_ns for file in (path, Path(f"{path}-wal")) if file == path or file.exists()
    )
