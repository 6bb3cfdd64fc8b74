"""The files that tables come in: text, compressed text, workbooks and SQLite databases.

Each gives its rows as lines of text, so that one reader makes out the header, times and units of them all.
"""

import glob
import gzip
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import IO, Any, cast

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.signatures import HEAD_BYTES, format_of
from skyseg_daemon.parsing.text import NotTextError, line_starts, lines_between, lines_in, opened

TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".gz", ".zip"}
TABLE_SUFFIXES |= {".xlsx", ".xlsm", ".ods", ".sdb", ".sqlite", ".db"}
MAX_TABLE_BYTES = 512 << 20
MAX_TABLE_ROWS = 4_000_000
"""Both are for a table that must be read whole: one that is compressed, or is not in time order."""
MAX_WORKBOOK_BYTES = 128 << 20
"""Unpacked. That is some 300,000 rows of ten columns, and half a minute of reading."""
TAIL_BYTES = 32_768

_BLOCK_BYTES, _BLOCK_ROWS, _MAX_BLOCKS = 1 << 19, 4000, 1024
_TAIL_ROWS = 50
_SEARCHED_LINES = 100_000
_MAX_MEMBERS = 400
_MAX_COLUMNS = 1024
_DAMAGE = (EOFError, OSError, RuntimeError, zlib.error, zipfile.BadZipFile, UnicodeError, ValueError)


@dataclass(frozen=True, slots=True)
class TableFile:
    """One table on disk. This class reads plain text, and its subclasses the rest."""

    path: Path
    member: str = ""
    """Its name, in a file that can hold several."""

    def __str__(self) -> str:
        return f"{self.path} ({self.member})" if self.member else str(self.path)

    def lines(self) -> Iterator[str]:
        """Yield every line, the header's too."""
        with self._open() as raw:
            yield from lines_in(raw, self)

    def searched_lines(self) -> list[str]:
        """Return the lines among which a further table is looked for."""
        return list(islice(self.lines(), _SEARCHED_LINES))

    def tail(self) -> list[str]:
        """Return the last lines, if they can be had quickly. The very last is unfinished, or empty."""
        size = self.path.stat().st_size
        start = max(0, size - TAIL_BYTES) // 4 * 4  # On a character of UTF-16 or UTF-32.
        return lines_between(self.path, start, size)[1 if start else 0 :]

    def cuts(self) -> list[tuple[int, str]]:
        """Return places from which a long table can be read, each with its first line."""
        size = self.path.stat().st_size
        step = max(_BLOCK_BYTES, size // _MAX_BLOCKS)
        return list(line_starts(self.path, range(step, size - TAIL_BYTES, step)))

    def between(self, start: int | None, stop: int | None) -> Iterable[str]:
        """Return the lines from one cut to another. None is the table's beginning or its end."""
        return lines_between(self.path, start or 0, stop or self.path.stat().st_size)

    def check_size(self) -> None:
        """Refuse at once a table that would take minutes to read whole."""
        size = rows = 0
        with self._open() as raw:
            while size <= MAX_TABLE_BYTES and rows <= MAX_TABLE_ROWS and (data := raw.read(1 << 20)):
                size, rows = size + len(data), rows + (data.count(b"\n") or data.count(b"\r"))
        self._check(rows, size)

    def _check(self, rows: int, size: int = 0) -> None:
        if size > MAX_TABLE_BYTES or rows > MAX_TABLE_ROWS:
            limit = f"{MAX_TABLE_ROWS} rows" if rows > MAX_TABLE_ROWS else f"{MAX_TABLE_BYTES / 2**20:g} MiB"
            raise InputError(
                f"{self}: larger than the limit of {limit}: split it, or save it as plain text in time order"
            )

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with opened(self.path) as raw:
            yield raw


class _Packed(TableFile):
    """Text in a gzip file or a ZIP archive, which can only be read from its start."""

    def tail(self) -> list[str]:
        return []

    def cuts(self) -> list[tuple[int, str]]:
        return []

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with opened(self.path) as raw, _explaining(self, _DAMAGE):
            yield zipfile.ZipFile(raw).open(self.member) if self.member else cast(IO[bytes], gzip.open(raw))  # noqa: SIM115


@dataclass(frozen=True, slots=True, kw_only=True)
class Section(_Packed):
    """One of several tables that follow one another in a text."""

    whole: TableFile
    start: int
    stop: int | None
    notes: tuple[str, ...]
    """What the lines above the first table say, which holds for all."""

    @classmethod
    def of(cls, whole: TableFile, start: int, stop: int | None, notes: tuple[str, ...]) -> "Section":
        """Name some lines of a text by the first."""
        member = f"{whole.member} from line {start + 1}".strip()
        return cls(whole.path, member, whole=whole, start=start, stop=stop, notes=notes)

    def lines(self) -> Iterator[str]:
        """Yield this table's lines."""
        return islice(self.whole.lines(), self.start, self.stop)

    def check_size(self) -> None:
        """Refuse a text that is too large as a whole."""
        self.whole.check_size()


class _Worksheet(_Packed):
    def lines(self) -> Iterator[str]:
        return iter(_worksheets(self.path)[self.member])

    def tail(self) -> list[str]:
        return [*_worksheets(self.path)[self.member][-_TAIL_ROWS:], ""]

    def check_size(self) -> None:
        """Do nothing: the whole workbook has passed."""


class _DatabaseTable(TableFile):
    """A table of an SQLite database, such as weewx's `archive`. Its cuts are row ids."""

    def lines(self) -> Iterator[str]:
        return self.between(None, None)

    def searched_lines(self) -> list[str]:
        return []

    def tail(self) -> list[str]:
        with self._select("*", f"ORDER BY rowid DESC LIMIT {_TAIL_ROWS}") as rows:
            return [*map(_line, reversed(rows.fetchall())), ""]

    def cuts(self) -> list[tuple[int, str]]:
        with self._select("rowid", "ORDER BY rowid") as rows:
            ids = [row_id for n, (row_id,) in enumerate(rows, 1) if n % _BLOCK_ROWS == 0][:-1]
        with self._select("rowid, *", f"WHERE rowid IN ({','.join(map(str, ids))}) ORDER BY rowid") as rows:
            return [(row[0], _line(row[1:])) for row in rows]

    def between(self, start: int | None, stop: int | None) -> Iterator[str]:
        limits = [
            "1",
            *[f"rowid >= {start}"] * (start is not None),
            *[f"rowid < {stop}"] * (stop is not None),
        ]
        with self._select("*", f"WHERE {' AND '.join(limits)} ORDER BY rowid") as rows:
            if start is None:
                yield _line(column[0] for column in rows.description)
            yield from map(_line, rows)

    def check_size(self) -> None:
        with self._select("count(*)") as rows:
            self._check(rows.fetchone()[0])

    @contextmanager
    def _select(self, what: str, rest: str = "") -> Iterator[Any]:
        import sqlite3

        uri, table = f"{self.path.absolute().as_uri()}?mode=ro", self.member.replace('"', '""')
        with (
            _explaining(self, (sqlite3.Error, *_DAMAGE)),
            closing(sqlite3.connect(uri, uri=True)) as database,
        ):
            yield database.execute(f'SELECT {what} FROM "{table}" {rest}')


def is_pyranometer_folder(folder: Path) -> bool:
    """Tell whether a folder is named as Girasol's for irradiance, whose tables have no header."""
    return folder.absolute().name.lower().startswith("pyranometer")


def matching_files(pattern: Path) -> list[Path]:
    """Return the file of this name, the tables in this folder, or the files that match `day-*.csv`."""
    if pattern.is_dir():
        return sorted(path for path in pattern.glob("[!.~]*") if path.suffix.lower() in TABLE_SUFFIXES)
    if pattern.exists():
        return [pattern]
    return sorted(filter(Path.is_file, map(Path, glob.glob(str(pattern), recursive=True))))  # noqa: PTH207


def tables_in(path: Path) -> list[TableFile]:
    """Return what a file holds that may be tables, going by its first bytes and not by its name.

    Raises:
        NotTextError: It is damaged.
        InputError: It is sound, but in a format that is not read.
    """
    with opened(path) as raw:
        head = raw.read(HEAD_BYTES)
    if head.startswith(b"SQLite format 3\0"):
        with _DatabaseTable(path, "sqlite_master")._select("name", "WHERE type = 'table'") as rows:
            names = [str(name) for (name,) in rows]
        # weewx keeps a table of daily summaries for each quantity beside its archive.
        return [_DatabaseTable(path, name) for name in (["archive"] if "archive" in names else names)]
    if head.startswith(b"\x1f\x8b"):
        return [_Packed(path)]
    if head.startswith(b"PK\x03\x04"):
        with _explaining(path, _DAMAGE), zipfile.ZipFile(path) as bundle:
            names = bundle.namelist()
        if {"xl/workbook.xml", "content.xml"} & set(names):
            return [_Worksheet(path, name) for name in _worksheets(path)]
        names = [name for name in names if re.search(r"(?i)(^|/)[^./][^/]*\.(csv|tsv|txt|dat)$", name)]
        return [_Packed(path, name) for name in names[:_MAX_MEMBERS]]
    if kind := format_of(head):
        raise InputError(f"{path} is {kind}, which is not read as weather: save it as CSV or .xlsx")
    return [TableFile(path)]


@contextmanager
def _explaining(name: object, errors: tuple[type[Exception], ...]) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise NotTextError(f"{name}: it cannot be read ({' '.join(str(error).split())[:80]})") from None


def _line(cells: Iterable[object]) -> str:
    return "\t".join(
        re.sub(r'[\s"]+', " ", cell) if isinstance(cell, str) else "" if cell is None else str(cell)
        for cell in cells
    )


def _worksheets(path: Path) -> dict[str, list[str]]:
    with _explaining(path, (Exception,)):  # openpyxl fails on damage in every way that Python has.
        return _read_workbook(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=1)
def _read_workbook(path: Path, changed_ns: int) -> dict[str, list[str]]:
    """Return the lines of each worksheet. A table is gone through several times, and unpacking is slow."""
    with zipfile.ZipFile(path) as bundle:
        if sum(member.file_size for member in bundle.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{path}: larger than the limit of {MAX_WORKBOOK_BYTES >> 20} MiB unpacked: save it as CSV"
            )
        sheets = dict(_ods_sheets(bundle) if "content.xml" in bundle.namelist() else _xlsx_sheets(path))
    widths = {name: max(map(len, rows), default=0) for name, rows in sheets.items()}
    return {
        name: [_line(row + [None] * (widths[name] - len(row))) for row in rows]
        for name, rows in sheets.items()
    }


def _xlsx_sheets(path: Path) -> Iterator[tuple[str, list[list[object]]]]:
    from openpyxl import load_workbook

    def value(cell: Any) -> object:
        is_percent = isinstance(cell.value, int | float) and re.search(r'(?<![\\"])%', cell.number_format)
        return f"{100 * cell.value:g} %" if is_percent else cell.value

    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # Some programs state them wrongly.
            yield sheet.title, [list(map(value, row[:_MAX_COLUMNS])) for row in sheet.iter_rows() if row]


def _ods_sheets(bundle: zipfile.ZipFile) -> Iterator[tuple[str, list[list[object]]]]:
    """Read OpenDocument here, since its libraries are compiled or have no wheel."""
    from xml.etree import ElementTree

    rows: list[list[object]] = []
    row: list[object] = []
    for _, element in ElementTree.iterparse(bundle.open("content.xml")):
        tag = element.tag.rpartition("}")[2]
        said = {key.rpartition("}")[2]: text for key, text in element.items()}
        if tag in ("table-cell", "covered-table-cell"):
            repeats = min(int(said.get("number-columns-repeated", 1)), _MAX_COLUMNS - len(row))
            row += [_ods_value(said) or " ".join(element.itertext()).strip()] * repeats
        elif tag == "table-row":
            rows.append(row[: max((n for n, cell in enumerate(row, 1) if cell), default=0)])
            row = []
            element.clear()
        elif tag == "table":
            yield said.get("name", ""), rows
            rows = []


def _ods_value(said: dict[str, str]) -> str | None:
    if said.get("value-type") == "percentage":
        return f"{100 * float(said['value']):g} %"
    clock = re.sub(r"PT(\d+)H(\d+)M([\d.]+)S", r"\1:\2:\3", said.get("time-value", ""))
    return said.get("date-value") or clock or said.get("value")
