"""Recorded weather: any number of tables, of which only the rows around the present frame are in memory."""

import logging
import math
import re
import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate, islice, pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.text import NotTextError
from skyseg_daemon.parsing.units import UNITS, Quantity, sunlight_unit_in
from skyseg_daemon.records import Pyranometer, Weather
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.pyranometer import PyranometerSettings
from skyseg_daemon.settings.weather import Columns
from skyseg_daemon.support.arrays import F32, F64
from skyseg_daemon.weather.readings import Reading, as_pyranometer, as_weather, with_irradiance
from skyseg_daemon.weather.tables import account
from skyseg_daemon.weather.tables.columns import archive_names, meanings_of
from skyseg_daemon.weather.tables.files import (
    Section,
    TableFile,
    is_pyranometer_folder,
    matching_files,
    tables_in,
)
from skyseg_daemon.weather.tables.headers import is_own_export, names_sensor, offers, quantities_in
from skyseg_daemon.weather.tables.inference import (
    SAMPLE_LINES,
    NoWeatherError,
    naming_faults_of,
    no_air_temperature,
    read_layout,
)
from skyseg_daemon.weather.tables.layout import Layout, Rows
from skyseg_daemon.weather.tables.sheet import find_sheet, is_value_name, later_tables

_SEPARATE_SENSOR_S = 3 * 3600.0
"""How long a value holds that has rows of its own. Some programs write one only when it changes."""
_LOOK_BACK_S = 2 * 86_400.0
"""How far rows without a quantity are searched for one that has it."""
_GRID_COLUMNS = 60
"""A file of numbers that is this wide is a frame."""
_INDOORS = re.compile(r"(?i)indoor|inside|innen|interi[oe]")
_SHORT_LINES = 2000
"""A shorter table is simply read whole."""

log = logging.getLogger(__name__)


class Value(NamedTuple):
    """One quantity in one row."""

    time_s: float
    value: float
    layout: Layout
    interval_s: float
    """How far apart the rows of this quantity usually are, or 0 if there is only one."""


class TimeSeries:
    """Each quantity's values among some rows, in time order."""

    def __init__(self, rows: Rows, layout: Layout) -> None:
        self._layout = layout
        self._of: dict[Quantity, tuple[F64, F32, float]] = {}
        order = rows.times_s.argsort(kind="stable")
        for quantity, values in rows.values.items():
            known = order[~np.isnan(values[order])]
            interval_s = float(np.median(np.diff(rows.times_s[known]))) if len(known) > 1 else 0.0
            self._of[quantity] = rows.times_s[known], values[known], interval_s

    def last(self, quantity: Quantity, until_s: float, since_s: float = -math.inf) -> Value | None:
        """Return a quantity's last value between two times."""
        if quantity not in self._of:
            return None
        times_s, values, interval_s = self._of[quantity]
        at = int(times_s.searchsorted(until_s, "right")) - 1
        if at < 0 or times_s[at] < since_s:
            return None
        return Value(float(times_s[at]), float(values[at]), self._layout, interval_s)


def reading_at(time_s: float, last: Callable[[Quantity, float, float], Value | None]) -> Reading:
    """Return the last air temperature up to a time, with the moisture and pressure that go with it."""
    if (air := last("air_temp", time_s, -math.inf)) is None:
        return Reading()

    def beside_air(quantity: Quantity) -> Value | None:
        if (field := air.layout.fields.get(quantity)) and field.is_with_air:
            return last(quantity, air.time_s, air.time_s)
        return last(quantity, time_s, air.time_s - _SEPARATE_SENSOR_S)

    dew, humidity, pressure = beside_air("dew_point"), beside_air("humidity"), beside_air("pressure")
    dew_c, humidity_pct, pressure_hpa = (each.value if each else None for each in (dew, humidity, pressure))
    kind = pressure.layout.pressure_kind if pressure else None
    return Reading(air.value, dew_c, humidity_pct, pressure_hpa, kind, air.time_s)


def weather_tables_in(path: Path, mapping: Columns) -> list[TableFile]:
    """Return a file's tables of weather; if it seems to have none, its first, whose fault is then told."""
    files = tables_in(path)
    if not files:
        raise NotTextError(f"{path}: it holds no table")
    return files if len(files) == 1 else [file for file in files if _is_weather(file, mapping)] or files[:1]


def is_weather_table(path: Path, mapping: Columns | None = None) -> bool:
    """Tell a weather table, even an ambiguous one, from the other files that lie beside frames."""
    try:
        return any(_is_weather(file, mapping or Columns()) for file in tables_in(path))
    except InputError:
        return False


def _is_weather(file: TableFile, mapping: Columns) -> bool:
    try:
        sheet = find_sheet(lines := list(islice(file.lines(), SAMPLE_LINES)), mapping)
    except InputError:
        return False
    first_row = sheet.cells(lines[sheet.header_lines])
    meanings = meanings_of(sheet, first_row, sheet.notes)
    has_sunlight = mapping.of("irradiance").name in sheet.bare_names or any(
        offers(meaning, "irradiance") or sunlight_unit_in(meaning)[0] for meaning in meanings
    )
    if is_own_export(sheet.bare_names):
        return False
    if is_pyranometer_folder(file.path.parent):
        return sheet.width == 2 or has_sunlight
    named = mapping.of("air_temp").name
    if not sheet.names:
        is_mapped = isinstance(named, int) and named <= sheet.width < _GRID_COLUMNS
        return sheet.width in (7, 8) or is_mapped or bool(archive_names(sheet, first_row))
    is_long = any(map(is_value_name, sheet.bare_names)) and any(
        names_sensor(cell) for line in lines for cell in sheet.cells(line)
    )
    has_others = quantities_in(sheet.bare_names) + quantities_in(meanings) > 0
    return has_others or has_sunlight or is_long or named in sheet.bare_names


def _sections_of(file: TableFile, mapping: Columns) -> Sequence[TableFile]:
    """Part a text that holds one table after another, and keep those of weather."""
    if not (lines := file.searched_lines()):
        return [file]
    with naming_faults_of(file):
        sheet = find_sheet(lines[:SAMPLE_LINES], mapping)
    starts = [0, *later_tables(lines, sheet, mapping)] if sheet.names else [0]
    sections = (Section.of(file, *span, sheet.notes) for span in zip_longest(starts, starts[1:]))
    return [each for each in sections if len(starts) > 1 and _is_weather(each, mapping)] or [file]


@dataclass(frozen=True, slots=True, eq=False)
class _Block:
    """A stretch of a table that is read at once."""

    file: TableFile
    layout: Layout
    start_s: float
    end_s: float
    cuts: tuple[int | None, int | None] = (None, None)

    def overlaps(self, later: "_Block") -> bool:
        return self.file != later.file and (later.start_s < self.end_s or later.start_s == self.start_s)

    def read(self) -> Rows:
        lines = self.file.lines() if self.cuts == (None, None) else self.file.between(*self.cuts)
        with naming_faults_of(self.file):
            return self.layout.read(
                islice(lines, self.layout.sheet.header_lines * (self.cuts[0] is None), None)
            )


class _Timeline:
    """The blocks that have one quantity."""

    def __init__(self, blocks: Iterable[_Block]) -> None:
        self.blocks = sorted(blocks, key=lambda block: (block.start_s, str(block.file)))
        self._starts_s = [block.start_s for block in self.blocks]
        self._reach_s = list(accumulate((block.end_s for block in self.blocks), max))

    def last(
        self, value_in: Callable[[_Block], Value | None], until_s: float, since_s: float
    ) -> Value | None:
        best = None
        count = bisect_right(self._starts_s, until_s)
        since_s = max(since_s, min(until_s, self._reach_s[count - 1]) - _LOOK_BACK_S) if count else since_s
        for at in reversed(range(count)):
            if self._reach_s[at] < since_s:
                break
            if self.blocks[at].end_s >= since_s and (value := value_in(self.blocks[at])):
                best = value if best is None or value.time_s > best.time_s else best
                since_s = max(since_s, math.nextafter(best.time_s, math.inf))
        return best


class TableWeather:
    """A `WeatherSource` of saved tables. A damaged one is skipped with a warning.

    Making one raises `InputError` if a table is ambiguous or too large, naming the setting that it needs.
    """

    def __init__(
        self, paths: Iterable[Path], settings: Settings, warn: Callable[[str], None] = log.warning
    ) -> None:
        self.counters: Counter[str] = Counter()
        self.fault: str | None = None
        self._settings, self._warn = settings, warn
        self._warned: set[object] = set()
        self._frame_time_s = math.nan
        self._in_use: dict[_Block, TimeSeries] = {}
        self._used_before: dict[_Block, TimeSeries] = {}
        blocks = self._open(list(paths))
        self._timelines = {each: _Timeline(b for b in blocks if each in b.layout.fields) for each in UNITS}
        self.read = account.columns_read({block.file: block.layout for block in blocks})
        """Each table and column that is taken, with its unit."""
        self.end_s = max((block.end_s for block in blocks), default=0.0)
        if blocks:
            self._check(blocks)

    def latest(self, frame_time_s: float) -> Weather | None:
        """Return the last row up to this time that has an air temperature."""
        pyranometer = self.pyranometer(frame_time_s)
        reading = with_irradiance(reading_at(frame_time_s, self._last), pyranometer, self._settings)
        self._warn_if_absent("air_temp", "air temperature", reading.time_s)
        age_s = frame_time_s - (reading.time_s or 0.0)
        weather = as_weather(reading, self._settings.site.altitude_m, age_s, "table")
        self.fault = None if weather else "No weather table has an air temperature from before this frame."
        return weather

    def pyranometer(self, frame_time_s: float) -> Pyranometer | None:
        """Return the last row up to this time that has an irradiance."""
        if frame_time_s != self._frame_time_s:
            self._frame_time_s, self._used_before, self._in_use = frame_time_s, self._in_use, {}
        found = self._last("irradiance", frame_time_s, -math.inf)
        if found or not self._timelines["air_temp"].blocks:  # Many stations have the column and no sensor.
            self._warn_if_absent("irradiance", "irradiance", found.time_s if found else None)
        if found is None:
            return None
        return as_pyranometer(
            found.value, frame_time_s - found.time_s, self._settings.weather, found.interval_s
        )

    def close(self) -> None:
        """Let go of the rows."""
        self._in_use, self._used_before = {}, {}

    def _open(self, paths: Sequence[Path]) -> list[_Block]:
        """List the tables' blocks. A table that is of no use is skipped, unless all are."""
        mapping, blocks, refusals = self._settings.weather.columns, [], {}
        files: list[TableFile] = []
        for path in paths:
            with self._skipping_damage(path):
                files += [
                    part for file in weather_tables_in(path, mapping) for part in _sections_of(file, mapping)
                ]
        indoors = {file for file in files if _INDOORS.search(f"{file.path.name} {file.member}")}
        for file in files:
            try:
                if file in indoors and len(indoors) < len(files):
                    raise NoWeatherError(f"{file}: its name says that it is of the air indoors")
                with self._skipping_damage(file):
                    blocks += _blocks_of(file, read_layout(file, self._settings))
            except InputError as error:
                if not isinstance(error, NoWeatherError) and not isinstance(file, Section):
                    raise
                refusals[file] = error
        for file, refusal in refusals.items():
            if not blocks:
                raise refusal
            self._skip(file, refusal)
        return blocks

    def _check(self, blocks: Sequence[_Block]) -> None:
        first, mapping = blocks[0], self._settings.weather.columns
        if not self._timelines["air_temp"].blocks:
            cause = f"{first.file}: {no_air_temperature(first.layout.names)}"
            if mapping.of("air_temp").name is not None or not self._timelines["irradiance"].blocks:
                raise InputError(cause)
            if not isinstance(self._settings.weather, PyranometerSettings):
                self._warn(f"only the irradiance is read from {cause}")
        if (name := mapping.of("irradiance").name) is not None and not self._timelines["irradiance"].blocks:
            self._warn(f"no weather table has {name!r}, which weather.columns.irradiance names")
        if assumed := next((block for block in blocks if block.layout.is_zone_assumed), None):
            self._warn(": ".join([str(assumed.file), *zone_assumed(assumed.layout)]))
        for block in blocks:
            left = [doubt for each, doubt in block.layout.left.items() if not self._timelines[each].blocks]
            for doubt in filter(self._is_first, (*block.layout.doubts, *left)):
                self._warn(f"{block.file}: {doubt}")
        for quantity, timeline in self._timelines.items():
            filled = (block for block in timeline.blocks if not block.layout.fields[quantity].is_empty)
            if tie := next((pair for pair in pairwise(filled) if pair[0].overlaps(pair[1])), None):
                self._warn(
                    f"{tie[0].file} and {tie[1].file} both have {quantity} for {_utc(tie[1].start_s)}, "
                    "and each frame gets the newer row: to use one alone, name it with --weather"
                )

    def _last(self, quantity: Quantity, until_s: float, since_s: float) -> Value | None:
        def value_in(block: _Block) -> Value | None:
            if block not in self._in_use:
                self._in_use[block] = self._used_before.get(block) or self._load(block)
            return self._in_use[block].last(quantity, until_s, since_s)

        return self._timelines[quantity].last(value_in, until_s, since_s)

    def _load(self, block: _Block) -> TimeSeries:
        rows = block.layout.read([])
        with self._skipping_damage(block.file):
            rows = block.read()
        rows, skipped, gaps = account.review(rows, block.layout, self._settings.site)
        if self._is_first(block):
            self.counters["rows_skipped"] += skipped
        if news := [gap for gap in gaps if self._is_first((block.file, re.sub(r"\d", "", gap)))]:
            self._warn(f"{block.file}: {'; '.join(news)}")
        return TimeSeries(rows, block.layout)

    def _warn_if_absent(self, quantity: Quantity, name: str, found_s: float | None) -> None:
        """Say once that a frame has no recent row: the tables may be of another day, or in another zone."""
        is_recent = found_s and self._frame_time_s - found_s <= self._settings.weather.stale_after_s
        if (
            not is_recent
            and (blocks := self._timelines[quantity].blocks)
            and self._is_first((name, not found_s))
        ):
            minutes = f" the {(self._frame_time_s - found_s) / 60:.0f} minutes" if found_s else ""
            first, last = _utc(blocks[0].start_s), _utc(max(block.end_s for block in blocks))
            self._warn(
                f"the weather has no {name} from{minutes} before the frame of {_utc(self._frame_time_s)}: "
                f"its rows run from {first} to {last}; check their day and timezone"
                + (", or raise weather.stale_after_s" if found_s else "")
            )

    @contextmanager
    def _skipping_damage(self, table: Path | TableFile) -> Iterator[None]:
        try:
            yield
        except NotTextError as error:
            self._skip(table, error)

    def _skip(self, table: Path | TableFile, error: InputError) -> None:
        if self._is_first(table):
            self.counters["tables_skipped"] += 1
            self._warn(f"skipped a weather table: {error}")

    def _is_first(self, occasion: object) -> bool:
        is_first = occasion not in self._warned
        self._warned.add(occasion)
        return is_first


def survey(settings: Settings) -> tuple[list[str], list[str]]:
    """Return what is read from the newest match of `weather.path`, and the doubts about its last rows."""
    paths = sorted(matching_files(settings.weather.path or Path()), key=lambda path: path.stat().st_mtime)
    doubts: list[str] = []
    tables = TableWeather(paths[-1:], settings, doubts.append)
    tables.latest(tables.end_s)
    return tables.read, doubts


def zone_assumed(layout: Layout) -> tuple[str, str]:
    """Return the doubt about a table whose times name no zone, and its remedy."""
    doubt = f"its times name no known zone, so they are taken as {layout.zone}, from site.timezone"
    return doubt, "set weather.timezone to the zone that they are in"


def _utc(time_s: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(time_s))


def _blocks_of(file: TableFile, layout: Layout) -> list[_Block]:
    """Cut a long table into blocks if samples show it to be in time order. Any other is one block."""
    lines = list(islice(file.lines(), layout.sheet.header_lines, _SHORT_LINES))
    if layout.sheet.header_lines + len(lines) == _SHORT_LINES:
        head, tail = layout.sure_times_s(lines[:50]), layout.sure_times_s(file.tail()[-51:])
        cuts = [(at, time_s) for at, line in file.cuts() for time_s in layout.sure_times_s([line])]
        samples_s = [*head, *(time_s for _, time_s in cuts), *tail]
        if head and tail and samples_s in (sorted(samples_s), sorted(samples_s, reverse=True)):
            edges = pairwise([(None, head[0]), *cuts, (None, tail[-1])])
            return [
                _Block(file, layout, min(a_s, b_s), max(a_s, b_s), (a, b)) for (a, a_s), (b, b_s) in edges
            ]
        file.check_size()
    times_s = _Block(file, layout, 0, 0).read().times_s
    return [_Block(file, layout, float(times_s.min()), float(times_s.max()))] if len(times_s) else []
