"""How one weather table is laid out, and its rows read accordingly."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal, NamedTuple

import numpy as np

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.times import (
    DateOrder,
    DateOrderError,
    possible_times,
    settle_repeated_hour,
)
from skyseg_daemon.parsing.units import PressureKind, Quantity, Unit, unit_named
from skyseg_daemon.parsing.zones import AmbiguousTimeError
from skyseg_daemon.support.arrays import F32, F64
from skyseg_daemon.weather.readings import LIMITS
from skyseg_daemon.weather.tables.headers import names_a_time
from skyseg_daemon.weather.tables.sheet import Sheet, number_and_unit, unit_system
from skyseg_daemon.weather.tables.times import TimeColumns

_MISSING_F = (-99, -99.9, -99.99)
"""Marks for a missing value that, as °F, are within the limits of the air's temperature."""
_MISSING = re.compile(r"\D*|[+-]?[67]?9{2,}([.,][09]*)?(,\w)?")
"""A cell that says it has no value. Any other that gives none was discarded."""

UnitOrigin = Literal["stated", "set", "assumed"]


class Field(NamedTuple):
    """Where one quantity is."""

    name: str
    column: int
    unit: Unit
    unit_origin: UnitOrigin
    """Unless the settings set it, a row that states its own unit is read in that."""
    sensor: tuple[str, ...]
    """What its rows have in the `sensor_columns` of a long table."""
    is_with_air: bool
    """Whether it is in the rows that have the air's temperature."""
    is_empty: bool
    """Whether the table's ends show no value of it."""
    interval_s: float = 0.0
    """For an energy: how far apart its rows are."""


class Rows(NamedTuple):
    """What some lines of a table hold, in the file's order."""

    times_s: F64
    values: dict[Quantity, F32]
    """NaN where a value is missing or impossible."""
    damaged: int
    discarded: Counter[Quantity]
    """How many cells held something that is no possible value."""


@dataclass(frozen=True, slots=True)
class Layout:
    """All that is needed to read a table's rows."""

    sheet: Sheet
    time: TimeColumns
    zone: tzinfo | None
    order: DateOrder | None
    fields: dict[Quantity, Field]
    pressure_kind: PressureKind | None
    sensor_columns: tuple[int, ...]
    station: tuple[int, str] | None
    """In a table of several stations: the column that names them, and the one to read."""
    names: list[str]
    """Of its columns, or of a long table's sensors."""
    unit_system_at: int | None
    """The column in which each row gives its units, if there is one."""
    doubts: tuple[str, ...]
    """About the columns that were taken, each with the setting that settles it."""
    left: dict[Quantity, str]
    """For a quantity that has no field, the doubt about a column that resembles it."""
    is_zone_assumed: bool = False

    def read(self, lines: Iterable[str]) -> Rows:
        """Convert the rows among these lines."""
        times_s, values, sensors = array("d"), array("f"), array("b")
        later_s: dict[int, float] = {}
        wanted = list(dict.fromkeys(field.sensor for field in self.fields.values()))
        damaged, discarded = 0, Counter[Quantity]()
        for cells, moments in self.timed(lines):
            system = self._unit_system(cells) if moments else None
            if system is None:
                damaged += 1
            elif (sensor := self.sensor_of(cells)) in wanted:
                if len(moments) > 1:
                    later_s[len(times_s)] = moments[1]
                times_s.append(moments[0])
                sensors.append(wanted.index(sensor))
                for quantity, field in self.fields.items():
                    cell = cells[field.column] if sensor == field.sensor else ""
                    values.append(value := _value(cell, quantity, field, system.get(quantity, "")))
                    if math.isnan(value) and not _MISSING.fullmatch(cell):
                        discarded[quantity] += 1
        by_quantity = np.frombuffer(values, np.float32).reshape(-1, len(self.fields)).T
        settled_s = _settled(np.frombuffer(times_s), later_s, sensors)
        return Rows(settled_s, dict(zip(self.fields, by_quantity, strict=True)), damaged, discarded)

    def sure_times_s(self, lines: Iterable[str]) -> list[float]:
        """Return the times of those rows whose time does not depend on their neighbours."""
        return [moments[0] for _, moments in self.timed(lines) if len(moments) == 1]

    def timed(self, lines: Iterable[str]) -> Iterator[tuple[list[str], tuple[float, ...]]]:
        """Yield each row of the station with the times that it could have: none if it is damaged."""
        station_at = self.station[0] if self.station else 0
        others = (*self.sensor_columns, self.time.zone_at or 0, self.unit_system_at or 0, station_at)
        needed = 1 + max(
            *self.time.parts.values(), *(field.column for field in self.fields.values()), *others
        )
        for cells in map(self.sheet.cells, lines):
            moments: tuple[float, ...] = ()
            if self.sheet.fits(cells, needed):
                if self.station and cells[self.station[0]] != self.station[1]:
                    continue
                try:
                    moments = possible_times(
                        self.time.text(cells), self.time.zone(cells, self.zone), self.order
                    )
                except DateOrderError:
                    raise
                except AmbiguousTimeError:  # One row's zone is damaged. If all are, `read_layout` says so.
                    pass
            if not moments and self._is_another_header(cells):
                raise InputError(f"its columns change to {', '.join(cells[:8])}: split it there")
            is_remark = 2 * len(cells) < self.sheet.width and not "".join(cells[:1])[:1].isdigit()
            if moments or (any(cell[:1].isdigit() for cell in cells) and not is_remark):
                yield cells, moments

    def sensor_of(self, cells: Sequence[str]) -> tuple[str, ...]:
        """Return whose a long table's row is."""
        return tuple(cells[at] for at in self.sensor_columns)

    def _unit_system(self, cells: Sequence[str]) -> dict[Quantity, str] | None:
        return {} if self.unit_system_at is None else unit_system(cells[self.unit_system_at])

    def _is_another_header(self, cells: Sequence[str]) -> bool:
        """Tell whether a line begins another table, whose columns are not in the places of this one's."""
        names = self.sheet.bare_names
        used = [*self.time.parts.values(), *(field.column for field in self.fields.values())]
        is_header = (
            bool(names) and len(cells) > 1 and names_a_time(cells) and not set(names).isdisjoint(cells)
        )
        return is_header and any(cells[at : at + 1] != names[at : at + 1] for at in used)


def _value(cell: str, quantity: Quantity, field: Field, rows_unit: str) -> float:
    number, cells_unit = number_and_unit(cell)
    stated = "" if field.unit_origin == "set" else cells_unit or rows_unit
    unit = unit_named(quantity, stated) if stated else field.unit
    value = unit.per(field.interval_s).convert(number) if unit and number not in _MISSING_F else None
    low, high = LIMITS[quantity]
    return value if value is not None and low <= value <= high else math.nan


def _settled(times_s: F64, later_s: dict[int, float], sensors: Sequence[int]) -> F64:
    """Move the rows of a repeated hour's second pass to their own time, for each sensor apart."""
    for sensor in {sensors[at] for at in later_s}:
        own = np.flatnonzero(np.asarray(sensors) == sensor).tolist()
        doubtful = {n: later_s[at] for n, at in enumerate(own) if at in later_s}
        for n in list(settle_repeated_hour(times_s[own].tolist(), doubtful)):
            times_s[own[n]] = doubtful[n]
    return times_s
