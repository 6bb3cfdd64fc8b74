"""The times of a table's rows: which columns hold them, and how they are put together."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, timedelta, tzinfo

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.text import parse_number
from skyseg_daemon.parsing.times import DATE_ALONE, month_number, possible_times
from skyseg_daemon.parsing.zones import split_zone
from skyseg_daemon.weather.tables.headers import time_parts
from skyseg_daemon.weather.tables.zones import zone_in_value

Cells = Sequence[Sequence[str]]
"""Some of a table's rows."""

_CLOCK = r"\d\d?[:h]\d\d[\d:.,]*( ?[AaPp][Mm]?)?( ?[A-Z]{1,4}| ?[+-][\d:]+)?"
_DATE_AND_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])")
_MIDNIGHT = re.compile(r"[T ]+(00?:00(:00(\.0+)?)?|12:00(:00)? ?AM)$")
_OF_THE_DAY = ("year", "month", "day", "day_of_year", "date")
_UNNAMED_PARTS = (
    ("year", "day_of_year", "month", "day", "hour"),
    ("year", "month", "day", "hour"),
    ("year", "day_of_year", "hour"),
    ("date", "hour"),
)
"""The orders in which tables without a header spread a time. Minutes and seconds may follow."""


@dataclass(frozen=True, slots=True)
class TimeColumns:
    """Where a row's time is."""

    parts: dict[str, int]
    """The column of the `whole` time, or those of its `date`, `clock`, `year`, `hour` and so on."""
    zone_at: int | None = None
    """The column in which each row names its zone."""
    zone_label: str = ""

    def text(self, cells: Sequence[str]) -> str:
        """Put a row's cells together as one written time."""
        if "whole" in self.parts:
            return cells[self.parts["whole"]]
        if "date_and_hour" in self.parts:
            return f"{cells[self.parts['date_and_hour']]}00"
        parted = {part: split_zone(cells[at]) for part, at in self.parts.items()}
        cell = {part: _as_whole_number(text) for part, (text, _) in parted.items()}
        zone = next((zone for _, zone in reversed(parted.values()) if zone), "")
        try:
            return f"{_day(cell)} {_clock(cell)} {zone}".strip()
        except (ValueError, OverflowError):
            return ""

    def zone(self, cells: Sequence[str], otherwise: tzinfo | None) -> tzinfo | None:
        """Return the zone of a row's time."""
        if self.zone_at is None:
            return otherwise
        return zone_in_value(cells[self.zone_at], self.zone_label, otherwise) or otherwise


def time_columns(names: Sequence[str], rows: Cells, date_at: int | None, time_at: int | None) -> TimeColumns:
    """Find a table's time, given the columns that the settings name as its date and its time, if any."""
    named = time_parts(names)
    unnamed = [at for at, name in enumerate(names) if not name and rows[0][at].isalpha()]
    zones = (at for at in named.pop("zone", unnamed) if zone_in_value(rows[0][at], names[at], UTC))
    zone_at = next(zones, None)
    zone = zone_at, "" if zone_at is None else names[zone_at]
    dates = named.pop("date", []) if date_at is None else [date_at]
    times = named.pop("unix", []) + named.pop("time", [])
    times = times if time_at is None else [time_at]
    if time_at is not None and date_at is None and (parts := _whole_time(names, rows, times, [])):
        return TimeColumns(parts, *zone)
    parts = _whole_time(names, rows, times, dates) or _spread_time(names, rows, times, dates, named)
    if not parts and not times and not dates:
        varying = [at for at in range(len(names)) if at == 0 or len(rows) == 1 or rows[0][at] != rows[-1][at]]
        parts = _whole_time(names, rows, varying, [])
    if not (parts := parts or (None if any(names) else _unnamed_parts(rows))):
        raise InputError(
            "no column holds both date and time: set weather.columns.time.name, and date.name if apart"
        )
    return TimeColumns(parts, *zone)


def _whole_time(
    names: Sequence[str], rows: Cells, times: list[int], dates: list[int]
) -> dict[str, int] | None:
    """Choose among the columns that hold a day with its time. One that needs no zone is preferred."""
    if times:  # A spreadsheet writes a date as its midnight.
        dates = [at for at in dates if not all(_MIDNIGHT.search(split_zone(row[at])[0]) for row in rows)]
    whole = [at for at in times + dates if 2 * sum(_is_whole(row[at]) for row in rows[:5]) > len(rows[:5])]
    if not whole:
        return None

    def is_compact(at: int) -> bool:
        return all(_DATE_AND_HOUR.fullmatch(row[at]) for row in rows)

    def needs_zone(at: int) -> tuple[bool, bool]:
        with suppress(InputError):
            if possible_times(rows[0][at], None) and not is_compact(at):
                return False, False
        return True, not re.search("(?i)utc|gmt", names[at])

    at = min(whole, key=needs_zone)
    return {"date_and_hour" if is_compact(at) else "whole": at}


def _spread_time(
    names: Sequence[str], rows: Cells, times: list[int], dates: list[int], named: dict[str, list[int]]
) -> dict[str, int] | None:
    """Put together a day and a time of day from named columns, and of the same zone if there are two."""
    parts = {part: columns[0] for part, columns in named.items() if part not in ("date", "zone")}
    if "day" in parts and "month" not in parts:
        parts["day_of_year" if "year" in parts else "date"] = parts.pop("day")
    if dates:
        parts = {part: at for part, at in parts.items() if part not in _OF_THE_DAY}
        parts["date"] = min(dates, key=lambda at: "utc" not in names[at].lower())
    if not any(day <= parts.keys() for day in ({"date"}, {"year", "day_of_year"}, {"year", "month", "day"})):
        return None
    if times:
        is_utc = "date" in parts and "utc" in names[parts["date"]].lower()
        at = min(times, key=lambda at: ("utc" in names[at].lower()) != is_utc)
        parts = {part: n for part, n in parts.items() if part not in ("hour", "minute", "second")}
        return parts | {
            _clock_form(rows, at, is_hour=not re.search("(?i)h.?mm|mn|min|^[A-Z]{3}$", names[at])): at
        }
    if "hour" in parts:
        at = parts.pop("hour")
        return parts | {"hour" if "minute" in parts else _clock_form(rows, at, is_hour=True): at}
    if "second_of_day" in parts:
        return parts
    has_fraction = "day_of_year" in parts and any(
        (parse_number(row[parts["day_of_year"]]) or 0) % 1 for row in rows
    )
    return parts if has_fraction else None


def _clock_form(rows: Cells, at: int, *, is_hour: bool) -> str:
    """Tell how a column gives the time of day: as `12:30`, `1230`, `123000`, or 12.5 hours."""
    cells = [cell for row in rows if parse_number(cell := split_zone(row[at])[0]) is not None]
    if 2 * len(cells) <= len(rows):
        return "clock"
    digits = max(len(re.split("[.,]", cell)[0]) for cell in cells)
    if digits <= 2 and is_hour and max(parse_number(cell) or 0 for cell in cells) <= 24:
        return "hour"
    return "hhmm" if digits <= 4 else "hhmmss"


def _unnamed_parts(rows: Cells) -> dict[str, int] | None:
    """Find a run of columns that gives every row a time, in a table without a header."""
    for start in range(min(len(rows[0]), 4)):
        for order in _UNNAMED_PARTS:
            parts = dict(zip(order, range(start, len(rows[0])), strict=False))
            if len(parts) < len(order) or not re.match(r"(19|20)\d\d|\d+[-/.]\w+[-/.]", rows[0][start]):
                continue
            at = parts.pop("hour")
            parts[form := _clock_form(rows, at, is_hour=True)] = at
            if _gives_times(parts, rows):
                for finer in ("minute", "second") if form == "hour" else ():
                    if not _refines(parts, at := at + 1, rows):
                        break
                    parts[finer] = at
                return parts
    return None


def _gives_times(parts: dict[str, int], rows: Cells) -> bool:
    texts = map(TimeColumns(parts).text, rows)
    return sum(bool(possible_times(text, UTC, "day-first") or _is_whole(text)) for text in texts) > 0.9 * len(
        rows
    )


def _refines(parts: dict[str, int], at: int, rows: Cells) -> bool:
    """Tell minutes from a measurement: they are whole, and either never change or tell rows apart."""
    if at >= len(rows[0]) or not all(
        row[at].isdecimal() and len(row[at]) < 3 and int(row[at]) < 60 for row in rows
    ):
        return False
    coarse = {TimeColumns(parts).text(row) for row in rows}
    return len({row[at] for row in rows}) == 1 or len(coarse) < len({tuple(row) for row in rows})


def _is_whole(cell: str) -> bool:
    """Tell whether a cell holds a day together with a time of day."""
    if re.fullmatch(rf"\d{{5}}([.,]0+)?|\d{{8}}|{DATE_ALONE}|{_CLOCK}", split_zone(cell)[0]):
        return False
    try:
        return bool(possible_times(cell, None))
    except InputError:
        return True


def _number(cell: str) -> float:
    if (number := parse_number(cell)) is None or number < 0:
        raise ValueError(cell)
    return number


def _as_whole_number(cell: str) -> str:
    """Undo what saving as floats does: `2024.0` and `2.024e+03` are 2024."""
    if "e" in cell.lower() and (number := parse_number(cell)) is not None:
        cell = f"{number:f}"
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def _month(cell: str) -> int:
    return int(cell) if cell.isdecimal() else month_number(cell)


def _clock(cell: dict[str, str]) -> str:
    clock = cell.get("clock") or _time_of_day(cell)
    if "millisecond" in cell:
        clock = re.sub(r"(:\d\d:\d\d)(\.0+)?$", rf"\1.{_number(cell['millisecond']):03.0f}", clock)
    return clock


def _day(cell: dict[str, str]) -> str:
    if "date" in cell:
        return _MIDNIGHT.sub("", cell["date"])
    year = int(cell["year"])
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    days = [date(year, _month(cell["month"]), int(cell["day"]))] if "month" in cell and "day" in cell else []
    if "day_of_year" in cell:
        days.append(date(year, 1, 1) + timedelta(int(_number(cell["day_of_year"])) - 1))
    if days[0] != days[-1] or days[0].year != year:
        raise ValueError(cell)
    return str(days[0])


def _time_of_day(cell: dict[str, str]) -> str:
    if "hour" in cell:
        hours, minutes, seconds = (_number(cell.get(part, "0")) for part in ("hour", "minute", "second"))
        seconds += round(3600 * (hours // 1 if "minute" in cell else hours)) + 60 * minutes
    elif "hhmm" in cell or "hhmmss" in cell:
        digits = _number(cell["hhmmss"]) if "hhmmss" in cell else 100 * _number(cell["hhmm"])
        return f"{digits // 10_000:.0f}:{digits // 100 % 100:02.0f}:{digits % 100:09.6f}"
    elif "second_of_day" in cell:
        seconds = _number(cell["second_of_day"])
    elif "clock" in cell:
        raise ValueError(cell)
    else:
        seconds = round(86_400 * (_number(cell["day_of_year"]) % 1))
    return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:09.6f}"
