"""Frames as grids of numbers in a text file, as NumPy, pandas, spreadsheets and viewers write it."""

import re
from dataclasses import replace
from functools import partial
from itertools import groupby, islice
from pathlib import Path
from statistics import mode

import numpy as np

from skyseg_daemon.parsing.text import NotTextError, parse_number, read_lines, sniff_separator, split_fields
from skyseg_daemon.recordings.formats.contents import (
    MIN_SIDE_PX,
    Contents,
    UnusableFileError,
    check_file_size,
    check_image_size,
)
from skyseg_daemon.recordings.formats.radiometry import LEPTON_SHAPES
from skyseg_daemon.recordings.formats.units import pixel_unit, unit_stated
from skyseg_daemon.support.arrays import F64
from skyseg_daemon.weather.tables.headers import quantities_in

NO_GRID = "it is not a grid of numbers: save each frame as a file, with a line for each row of pixels"

_MAX_TITLE_LINES = 40
_UNIT_IN_CELL = re.compile(r"(?<=\d) ?(°[CF]|[CFK])\b")
_MISSING = re.compile(r"|[+-]?(nan|inf|infinity)|#?n/?a|null|none|#\S+[!?]", re.IGNORECASE)
_LEPTON_SIDES = {columns for _, columns in LEPTON_SHAPES}
_SHAPE_OF_LINE = {60 * 80: (60, 80)}
"""A Lepton's frame fits on one line."""
_THOUSANDS = re.compile(r"[1-9]\d[.,]\d{3}")

_Row = tuple[int, list[str]]
"""A line's number and its fields."""


def is_grid(path: Path) -> bool:
    """Tell a frame from a table or a note: long rows of numbers, with no times and no weather's names."""
    try:
        lines, _ = _without_cells_unit(list(islice(read_lines(path), _MAX_TITLE_LINES + 3)))
    except NotTextError:
        return False
    separator = sniff_separator(lines)
    rows = [split_fields(line, separator) for line in lines]
    long = [fields for fields in rows if _is_long(fields)]
    if not long or any(quantities_in(fields) for fields in long[:3]):
        return False
    numbers = [number for field in long[-1] if (number := parse_number(field)) is not None]
    if len(numbers) < len(long[-1]) / 2:
        return False
    begins_with_date = 1970 <= numbers[0] <= 2100 and 1 <= numbers[1] <= 366
    return not begins_with_date and max(map(abs, numbers)) < 1e6


def open_grid(path: Path, unit: str | None) -> Contents:
    """Check a file of grids. A given or stated unit settles whether `23,456` is 23456 or 23.456."""
    check_file_size(path)
    try:
        lines, in_cells = _without_cells_unit(list(read_lines(path)))
    except NotTextError:
        raise UnusableFileError(NO_GRID) from None
    separator = sniff_separator(lines[: 2 * _MAX_TITLE_LINES])
    rows = [(number, split_fields(line, separator)) for number, line in enumerate(lines, 1)]
    remarks = [line for line, (_, fields) in zip(lines, rows, strict=True) if not _is_long(fields)]
    stated = unit_stated([f"unit: {in_cells}", *remarks[:_MAX_TITLE_LINES], *lines[:1]])
    frames = [Contents.single(partial(_read, grid, unit or stated)) for grid in _grids(rows)]
    return replace(Contents.joined(frames), unit=stated)


def _without_cells_unit(lines: list[str]) -> tuple[list[str], str]:
    """Take off a unit that follows every number, and return it."""
    for line in lines[: _MAX_TITLE_LINES + 1]:
        if len(units := _UNIT_IN_CELL.findall(line)) >= MIN_SIDE_PX:
            return [_UNIT_IN_CELL.sub("", line) for line in lines], units[0]
    return lines, ""


def _is_long(fields: list[str]) -> bool:
    return sum(map(bool, fields)) >= MIN_SIDE_PX and not _is_comment(fields[0])


def _grids(rows: list[_Row]) -> list[list[_Row]]:
    """Part a file's frames: they stand between titles or blank lines, or each on a line of its own."""
    runs = [list(run) for is_long, run in groupby(rows, lambda row: _is_long(row[1])) if is_long]
    if not runs:
        raise UnusableFileError(NO_GRID if any(any(fields) for _, fields in rows) else "it is empty")
    height, total, width = len(runs[0]), sum(map(len, runs)), sum(map(bool, runs[0][-1][1]))
    if shape := _SHAPE_OF_LINE.get(width):
        lines = [row for run in runs for row in run if not _is_heading(row[1])]
        return [[(n, fields[at : at + shape[1]]) for at in range(0, width, shape[1])] for n, fields in lines]
    if len(runs) > 1 and 2 * height >= width and (total, width) not in LEPTON_SHAPES:
        is_whole = len(runs[1]) == height or (height, width) in LEPTON_SHAPES
        if is_whole or total > 1.4 * width:  # A frame turned on its side is not so tall.
            check_image_size(height, width)
            return runs
    if total < 2:
        raise UnusableFileError(NO_GRID)
    filled = [row for row in rows[runs[0][0][0] - 1 :] if any(row[1]) and not _is_comment(row[1][0])]
    end = filled.index(runs[-1][-1]) + 1
    return [filled[:end] + [row for row in filled[end : end + 1] if parse_number(row[1][0]) is not None]]


def _read(rows: list[_Row], unit: str | None) -> F64:
    check_image_size(max(len(rows), MIN_SIDE_PX), max(len(fields) for _, fields in rows))
    rows = _without_margins(rows)
    width = mode(len(fields) for _, fields in rows)
    for number, fields in rows:
        if len(fields) != width:
            raise UnusableFileError(f"damaged: line {number} has {len(fields)} values, and others {width}")
    check_image_size(len(rows), width)
    grid = np.array([_numbers(*row) for row in rows])
    if not all(_THOUSANDS.fullmatch(field) for _, fields in rows for field in fields):
        return grid
    if unit is None:
        raise UnusableFileError(f"{rows[0][1][0]} could be centi-kelvin or °C: give --unit cK or --unit C")
    return 1000 * grid if pixel_unit(unit.split(" or ")[-1]).scale < 0.1 else grid


def _is_comment(field: str) -> bool:
    return field.startswith("#") and not _MISSING.fullmatch(field)


def _without_margins(rows: list[_Row]) -> list[_Row]:
    """Drop a row of column names, and columns that are empty or number the rows."""
    if _is_heading(rows[0][1][1:]):
        rows = rows[1:]
    # At a Lepton's width, an empty column is dead pixels.
    while (width := len(rows[0][1])) > MIN_SIDE_PX and width not in _LEPTON_SIDES:
        if min(len(fields) for _, fields in rows) > MIN_SIDE_PX and _is_heading([row[0] for _, row in rows]):
            rows = [(number, fields[1:]) for number, fields in rows]
        elif not any(any(fields[width - 1 :]) for _, fields in rows):
            rows = [(number, fields[: width - 1]) for number, fields in rows]
        else:
            break
    return [(number, fields if any(fields[width:]) else fields[:width]) for number, fields in rows]


def _is_heading(fields: list[str]) -> bool:
    numbers = [number for field in fields if (number := parse_number(field)) is not None]
    counts_up = len(numbers) > 2 and numbers[0] <= 2 and (np.diff(numbers) == 1).all()
    return bool(counts_up) or not (numbers or any(field and _MISSING.fullmatch(field) for field in fields))


def _numbers(line_number: int, fields: list[str]) -> list[float]:
    numbers = []
    for field in fields:
        number = parse_number(field)
        if number is None and not _MISSING.fullmatch(field):
            raise UnusableFileError(f"damaged: {field[:20]!r} on line {line_number} is not a number")
        numbers.append(np.nan if number is None else number)
    return numbers
