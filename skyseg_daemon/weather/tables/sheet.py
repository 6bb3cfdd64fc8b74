"""Find the header and the rows of a table among its titles, units, rules and comments."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC
from itertools import islice
from statistics import mode

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.text import SPACES, NotTextError, parse_number, sniff_separator, split_fields
from skyseg_daemon.parsing.times import DATE_ALONE, possible_times
from skyseg_daemon.parsing.units import UNITS, Quantity, unit_named
from skyseg_daemon.settings.weather import Columns
from skyseg_daemon.weather.tables.headers import code_of, names_a_time, quantities_in, time_parts, words_of

_SPACED_TIME = re.compile(rf'(?<![\S"])((?:{DATE_ALONE} +)?\d\d?:\d\d\S*(?: [AaPp][Mm]\b)?)')
_SPACED_CLOCK = re.compile(r'(?<![\S"])(\d\d?:\d\d\S* [AaPp][Mm]\b)')
_BARE_WORD = re.compile(r'"[^"]*"|\S+')
_UNIT_AFTER_NUMBER = re.compile(r"([^a-zA-Z]*\d(?:[eE][+-]?\d+)?)\s*([^\d\s.,:/+-].*)")
_LIKE_A_ROW = re.compile(r'[\s",;]*\d|[^#].*(\d:\d\d|\d{8}|\b(19|20)\d\d\b)')
_MAX_HEADER_LINES = 12
_MAX_TITLE_LINES = 150
_TIME_SCORE = 6
"""A name for the time says more than the names of all the quantities."""
_VALUE_NAME = (
    r"state|(data |measured |sensor )?val(ue)?|(mess)?wert|valeur|valor|reading|measurement|mean"
    r"|result|payload|observation"
)
_US_UNITS: dict[Quantity, str] = {"air_temp": "°F", "dew_point": "°F", "pressure": "inHg"}
_METRIC_UNITS: dict[Quantity, str] = {"air_temp": "°C", "dew_point": "°C", "pressure": "hPa"}
_WEEWX_SYSTEMS = {1.0: _US_UNITS, 16.0: _METRIC_UNITS, 17.0: _METRIC_UNITS}


@dataclass(frozen=True, slots=True)
class Sheet:
    """The shape of a table."""

    separator: str
    names: list[str]
    """With their units, where a further line gives those. Empty if there is no header."""
    bare_names: list[str]
    width: int
    header_lines: int
    joins_date: bool = False
    """Whether a space separates columns, and also stands within the one that holds date and time."""
    notes: tuple[str, ...] = ()
    """What the lines above the header say, with spaces for separators."""

    def cells(self, line: str) -> list[str]:
        """Split a line into its cells. One that is no row has none."""
        return _cells(line, self.separator, self.joins_date)

    def fits(self, cells: Sequence[str], needed: int) -> bool:
        """Tell whether the first `needed` cells are surely whole and in their columns."""
        if len(cells) >= self.width:
            return len(cells) >= needed and not any(cells[max(self.width, len(self.names)) :])
        return len(cells) > needed and self.separator != SPACES

    def whole_rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        """Yield the cells of those lines that are complete rows."""
        rows = (row for row in map(self.cells, lines) if self.fits(row, self.width))
        return (row for row in rows if any(cell[:1].isdigit() for cell in row))


def number_and_unit(cell: str) -> tuple[float | None, str]:
    """Read a cell like `48.2` or `48.2 °F`."""
    if (number := parse_number(cell)) is not None:
        return number, ""
    found = _UNIT_AFTER_NUMBER.fullmatch(cell) if len(cell) < 40 else None
    if found and is_unit(found[2]):
        return parse_number(found[1]), found[2]
    return None, ""


def is_unit(text: str) -> bool:
    """Tell whether a text spells a unit of any quantity."""
    return any(unit_named(quantity, text) for quantity in UNITS)


def unit_system_column(sheet: Sheet) -> int | None:
    """Return weewx's column `usUnits`, in which each row gives the code of its units."""
    return next((at for at, name in enumerate(sheet.bare_names) if code_of(name) == "usunits"), None)


def unit_system(cell: str) -> dict[Quantity, str] | None:
    """Return the units that a cell of that column stands for, unless it is damaged."""
    return _WEEWX_SYSTEMS.get(parse_number(cell) or 0.0)


def is_value_name(name: str) -> bool:
    """Tell whether a header is that of a long table's one column of values."""
    return re.fullmatch(_VALUE_NAME, " ".join(words_of(name))) is not None


def notes_in(lines: Sequence[str], separator: str) -> tuple[str, ...]:
    """Return lines of metadata as plain text. A line of keys over a line of values gives `key: value`."""
    rows = [_header_cells(line.lstrip("#"), separator) for line in lines if line.strip()]
    notes: list[str] = []
    at = 0
    while at < len(rows):
        keys, values = rows[at], rows[at + 1] if at + 1 < len(rows) else []
        is_keys = sum(map(bool, keys)) > 2 and all(parse_number(key) is None for key in keys)
        is_pair = separator != SPACES and is_keys and len(values) == len(keys) and all(values[:2])
        notes += map(": ".join, zip(keys, values, strict=True)) if is_pair else [" ".join(filter(None, keys))]
        at += 1 + is_pair
    return tuple(note[:400] for note in notes if note)


def find_sheet(lines: Sequence[str], mapping: Columns) -> Sheet:
    """Make out a table's shape from its first lines, or raise `NotTextError` if they hold no row."""
    separator = sniff_separator(lines)
    first = _first_row(lines, separator, mapping)
    places = [n for n in range(first) if re.search(r"\w", lines[n])][-_MAX_HEADER_LINES:]
    above = [lines[n].lstrip("#") for n in places]
    rows = [_header_cells(line, separator) for line in above]
    width = len(_cells(lines[first], separator))
    scores = [_score(row, mapping) for row in rows]
    if not any(scores):
        names = rows[-1] if rows and len(rows[-1]) == width and all(rows[-1][1:]) else []
        return Sheet(
            separator,
            names,
            names,
            width,
            first,
            notes=notes_in(lines[: places[-1] if names else first], separator),
        )
    chosen = max(range(len(rows)), key=lambda n: (scores[n], n))
    joins_date = separator == SPACES and not {"date", "time"} <= time_parts(rows[chosen]).keys()
    if separator == SPACES:
        width = len(_cells(lines[first], separator, joins_date))
        rows = [
            row if len(row) == width else _aligned(line, lines[first], joins_date)
            for row, line in zip(rows, above, strict=True)
        ]
    bare = rows[chosen]
    if chosen and len(rows[chosen - 1]) == len(bare) and not rows[chosen - 1][0]:  # Names on two lines.
        bare = _joined(rows[chosen - 1], bare)
    below = [row for row in rows[chosen + 1 :] if not any(map(_is_time, row))]
    above_too = [row for row in rows[:chosen][-1:] if len(row) == len(bare) and bare is rows[chosen]]
    with_units = [row for row in below + above_too if any(map(is_unit, row))]
    words_only = [row for row in below[:1] if not any(map(parse_number, row))]
    names = _joined(bare, [*with_units, *words_only, []][0])
    if width > len(bare) + 1 and re.search(
        r"\d\.\d", lines[first]
    ):  # Unnamed columns, and not decimal commas.
        names = names + [""] * (width - len(bare))
    width = max((n for n, name in enumerate(bare, 1) if name), default=0)
    return Sheet(
        separator, names, bare, width, first, joins_date, notes_in(lines[: places[chosen]], separator)
    )


def later_tables(lines: Sequence[str], sheet: Sheet, mapping: Columns) -> Iterator[int]:
    """Yield where each further table begins, with its titles. A header that is only repeated begins none."""
    after_row = sheet.header_lines
    for n in (n for n in range(after_row, len(lines)) if _LIKE_A_ROW.match(lines[n])):
        above = (_header_cells(line.lstrip("#"), sheet.separator) for line in lines[after_row:n])
        if any(_is_header(row, sheet.cells(lines[n])) for row in above):
            with suppress(NotTextError):
                if (
                    other := find_sheet(lines[after_row : n + _MAX_TITLE_LINES], mapping)
                ).names != sheet.names:
                    sheet = other
                    yield after_row
        after_row = n + 1


def _is_header(cells: Sequence[str], row: Sequence[str]) -> bool:
    return names_a_time(cells) or (len(cells) == len(row) and quantities_in(cells) > 0)


def _first_row(lines: Sequence[str], separator: str, mapping: Columns) -> int:
    """Return where the rows begin: below a header that is beyond doubt, or else at the first like a row."""
    wordy = (n for n, line in enumerate(lines) if len(re.findall(r"[^\W\d_]", line)) > len(line.strip()) / 6)
    headers = ((n, _header_cells(lines[n].lstrip("#"), separator)) for n in islice(wordy, _MAX_TITLE_LINES))
    sure = (n for n, cells in headers if _score(cells, mapping) > _TIME_SCORE and not _is_row(cells))
    header = next(sure, -1)
    below = range(header + 1, len(lines))
    rows = ((n, cells) for n in below if _is_row(cells := _cells(lines[n], separator)))
    if (
        header < 0
    ):  # Metadata that is full of numbers begins with a word, and has another width than the rows.
        width = mode([len(_cells(line, separator)) for line in reversed(lines) if line.strip()] or [0])
        rows = ((n, cells) for n, cells in rows if len(cells) == width or not cells[0][:1].isalpha())
    first = next((n for n, _ in rows), None)
    if first is None and header >= 0:  # The times are the trouble, and the user should hear that.
        first = next((n for n in below if any(map(parse_number, _cells(lines[n], separator)))), None)
    if first is None:
        raise NotTextError("it has no row with a time and a value")
    return first


def _cells(line: str, separator: str, joins_date: bool = False) -> list[str]:
    if line.startswith(("#", "<")):
        return []
    if separator == SPACES and '"' not in line:
        line = (_SPACED_TIME if joins_date else _SPACED_CLOCK).sub(r'"\1"', line)
    return split_fields(line.removesuffix("<br>"), separator)


def _header_cells(line: str, separator: str) -> list[str]:
    return _cells(" " + line, separator)


def _is_row(cells: Sequence[str]) -> bool:
    """Tell whether cells are mostly values, with something like a time among them."""
    filled = [cell for cell in cells if cell]
    if len(filled) < 2 or filled[0].endswith(":") or filled[0] == "TOA5" or _names_time(cells):
        return False
    values = sum(
        number_and_unit(cell)[0] is not None or cell.strip("-").upper() in ("", "NAN", "NA")
        for cell in filled
    )
    has_year = any(re.fullmatch(r"(19|20)\d\d([.,]0|[01]\d[0-3]\d)?", cell) for cell in filled) and values > 3
    return values > 0 and (has_year or any(map(_is_time, filled)))


def _names_time(cells: Sequence[str]) -> bool:
    """Tell a line such as `Start time,2024-06-20 12:00,5` from a row that names its zone."""
    return names_a_time([cell for cell in cells if not (cell.isupper() and len(cell) < 5)])


def _is_time(cell: str) -> bool:
    try:
        return bool(re.match(rf"\d\d?:\d\d|{DATE_ALONE}", cell) or possible_times(cell, UTC))
    except InputError:
        return True


def _score(names: Sequence[str], mapping: Columns) -> int:
    """Say how much a line looks like the one that names the columns."""
    mapped = {str(mapping.of(quantity).name).casefold() for quantity in UNITS}
    named = sum(name.casefold() in mapped for name in names if parse_number(name) is None)
    quantities = quantities_in(names) or any(map(is_value_name, names))
    is_metadata = not (quantities or named) and sum(parse_number(name) is not None for name in names) > 1
    return 0 if is_metadata or len(names) < 2 else _TIME_SCORE * names_a_time(names) + quantities + 2 * named


def _aligned(header: str, row: str, joins_date: bool) -> list[str]:
    """Give each word of a space-aligned header to the column that it stands over."""
    pattern = re.compile(rf"{(_SPACED_TIME if joins_date else _SPACED_CLOCK).pattern}|{_BARE_WORD.pattern}")
    spans = [cell.span() for cell in pattern.finditer(row)]
    names = [""] * len(spans)
    for word in _BARE_WORD.finditer(header):
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in spans]
        column = overlaps.index(max(overlaps))
        names[column] = f"{names[column]} {word[0]}".strip()
    return names


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    return [f"{name} {lower[n] if n < len(lower) else ''}".strip() for n, name in enumerate(upper)]
