"""The history's SQLite file. `docs/history.md` describes its format."""

import fcntl
import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from skyseg_daemon.errors import SkysegError
from skyseg_daemon.export.timeline import Kind, Span
from skyseg_daemon.support.files import check_replaceable, set_aside
from skyseg_daemon.view.shades import KEOGRAM_ROWS

VERSION = 1
APPLICATION_ID = b"SKYH"

_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
BEGIN;
PRAGMA application_id = {int.from_bytes(APPLICATION_ID)};
PRAGMA user_version = {VERSION};
CREATE TABLE imagers (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
CREATE TABLE headers (id INTEGER PRIMARY KEY, columns TEXT NOT NULL UNIQUE);
CREATE TABLE frames (
    time REAL NOT NULL, imager INTEGER NOT NULL, header INTEGER NOT NULL,
    cells BLOB NOT NULL, keogram BLOB NOT NULL, UNIQUE (time, imager)
);
CREATE TABLE spans (
    imager INTEGER NOT NULL, kind TEXT NOT NULL, name TEXT NOT NULL, start_time REAL NOT NULL,
    end_time REAL NOT NULL, run TEXT NOT NULL, detail TEXT NOT NULL,
    PRIMARY KEY (imager, kind, name, start_time)
) WITHOUT ROWID;
CREATE INDEX spans_by_end ON spans (imager, kind, end_time);
COMMIT;
"""
_OF_IMAGER = "imager = (SELECT id FROM imagers WHERE name = :imager)"
_SPANS = (
    "SELECT kind, name, start_time, end_time, run, detail FROM spans INDEXED BY spans_by_end "
    f"WHERE {_OF_IMAGER} AND kind = :kind"
)
_APPLICATION_ID_AT = 68  # In the header of every SQLite file.
_SQLITE_MAGIC = b"SQLite format 3\0"
_SQLITE_SUFFIXES = (".sqlite", ".sqlite3", ".db")
_BUSY_S = 2.0
_BLOCK_ROWS = 500
_DAY_S = 86_400
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)

_decode_header = msgspec.json.Decoder(tuple[str, ...]).decode


class HistoryError(SkysegError):
    """The file cannot be used. The message says why, and what to do."""


class DamageError(HistoryError):
    """The file is skyseg's own, and is damaged."""


class Row(NamedTuple):
    """One frame."""

    time_s: float
    header: tuple[str, ...]
    """The frame table's columns, as they were when the row was made."""
    cells: list[object]
    keogram: bytes
    """The shades of the picture's middle column, from the top."""


class Limits(NamedTuple):
    """How much is kept. Days count only if they have frames, so a clock that jumps ahead deletes nothing."""

    days: int = 400
    size_bytes: int = 1_000_000_000


class HistoryFile:
    """One thread writes it. Any may read, each on a connection of its own.

    Raises:
        HistoryError: From every method. A file that skyseg did not write is never changed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._explaining("opened"), ExitStack() as stack:
            path.parent.mkdir(parents=True, exist_ok=True)
            # This stays open: closing any descriptor of the file would release SQLite's own locks.
            self._file = stack.enter_context(path.open("a+b", buffering=0))
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.fstat(self._file.fileno()).st_size and not self._is_marked():
                raise HistoryError(
                    f"{path} is not a skyseg history, or its beginning is damaged. It is left as it is: "
                    "move it away, and a new history begins."
                )
            self._db = stack.enter_context(closing(sqlite3.connect(path, _BUSY_S, check_same_thread=False)))
            self._prepare()
            self._resources = stack.pop_all()

    def close(self) -> None:
        """Let go of the file."""
        self._resources.close()

    def has_moved(self) -> bool:
        """Say whether the path no longer leads to the file that was opened."""
        try:
            return not os.path.samestat(os.fstat(self._file.fileno()), self.path.stat())
        except OSError:
            return True

    def write(self, imager: str, rows: Iterable[Row], spans: Iterable[Span]) -> None:
        """Add or renew rows and spans, all or none, so that a power cut cannot undo it."""
        with self._explaining("written"), self._db:
            if not self._is_marked():
                raise DamageError(f"{self.path} is damaged: its beginning was overwritten.")
            imager_id, header_ids = self._id_of("imagers", "name", imager), {}
            for row in rows:
                if row.header not in header_ids:
                    header_ids[row.header] = self._id_of("headers", "columns", _json(row.header))
                cells = zlib.compress(msgspec.json.encode(row.cells))
                self._db.execute(
                    "INSERT OR REPLACE INTO frames VALUES (?, ?, ?, ?, ?)",
                    (row.time_s, imager_id, header_ids[row.header], cells, row.keogram),
                )
            self._db.executemany(
                "INSERT OR REPLACE INTO spans VALUES (?, ?, ?, ?, ?, ?, ?)",
                [(imager_id, s.kind, s.name, s.start_s, s.end_s, s.run, s.detail) for s in spans],
            )

    def size_bytes(self) -> int:
        """Return the size that the file has once its journal is written into it."""
        with self._explaining("read"):
            return int(self._value("PRAGMA page_count") * self._value("PRAGMA page_size"))

    def prune(self, limits: Limits) -> None:
        """Delete the oldest that is beyond the limits, a block at a time so that the journal stays small."""
        with self._explaining("written"):
            keep_from_s = self._start_of_newest_days_s(limits.days)
            while (block_end_s := self._oldest_block_end_s()) is not None:
                until_s = (
                    block_end_s
                    if self.size_bytes() > limits.size_bytes
                    else min(block_end_s, keep_from_s - 1e-3)
                )
                with self._db:
                    deleted = self._db.execute("DELETE FROM frames WHERE time <= ?", [until_s]).rowcount
                    deleted += self._db.execute("DELETE FROM spans WHERE end_time <= ?", [until_s]).rowcount
                if not deleted:
                    break
            self._value("PRAGMA wal_checkpoint")  # So that the file by itself is never far behind.

    def newest_imager(self) -> str | None:
        """Return the name of the imager that was written of last, or else of the one added last."""
        names = self._read(
            "SELECT name FROM imagers "
            "ORDER BY id = (SELECT imager FROM frames ORDER BY rowid DESC LIMIT 1) DESC, id DESC LIMIT 1"
        )
        return str(names[0][0]) if names else None

    def first_frame_s(self, imager: str) -> float | None:
        """Return the time of the oldest row."""
        times = self._read(f"SELECT time FROM frames WHERE {_OF_IMAGER} ORDER BY time LIMIT 1", imager=imager)
        return float(times[0][0]) if times else None

    def count(self, imager: str, start_s: float, end_s: float, most: int) -> int:
        """Count the rows between two times, but no further than `most`."""
        rows = f"SELECT 1 FROM frames WHERE {_OF_IMAGER} AND time BETWEEN :start AND :end LIMIT :most"
        [(count,)] = self._read(
            f"SELECT count(*) FROM ({rows})", imager=imager, start=start_s, end=end_s, most=most
        )
        return int(count)

    def rows(self, imager: str, start_s: float, end_s: float) -> Iterator[Row]:
        """Yield the rows between two times, in order. No connection is held while the caller has one."""
        query = (
            f"SELECT time, header, cells, keogram FROM frames WHERE {_OF_IMAGER} "
            "AND time >= :start AND time <= :end AND time > :done ORDER BY time LIMIT :most"
        )
        done_s = -1.0
        while block := self._read(
            query, imager=imager, start=max(start_s, done_s), end=end_s, done=done_s, most=_BLOCK_ROWS
        ):
            rows = self._decoded(block)
            yield from rows
            done_s = rows[-1].time_s

    def spans(self, imager: str, kind: Kind, start_s: float, end_s: float) -> list[Span]:
        """Return the spans of a kind that touch the time between, and the nearest on either side."""
        clauses = (
            "end_time < :start ORDER BY end_time DESC LIMIT 1",
            "end_time >= :start AND start_time <= :end",
            "end_time > :end AND start_time > :end ORDER BY end_time LIMIT 1",
        )
        query = " UNION ALL ".join(f"SELECT * FROM ({_SPANS} AND {clause})" for clause in clauses)
        return [Span(*span) for span in self._read(query, imager=imager, kind=kind, start=start_s, end=end_s)]

    def _decoded(self, block: list[Any]) -> list[Row]:
        try:
            headers = {key: _decode_header(text) for key, text in self._read("SELECT * FROM headers")}
            rows = [
                Row(time_s, headers[key], _cells_of(cells), keogram) for time_s, key, cells, keogram in block
            ]
            if any((len(row.cells), len(row.keogram)) != (len(row.header), KEOGRAM_ROWS) for row in rows):
                raise ValueError("a row has the wrong length")
        except (ValueError, KeyError, TypeError, zlib.error, msgspec.DecodeError) as error:
            raise DamageError(f"{self.path} is damaged: {error}.") from None
        return rows

    def _is_marked(self) -> bool:
        return os.pread(self._file.fileno(), len(APPLICATION_ID), _APPLICATION_ID_AT) == APPLICATION_ID

    def _prepare(self) -> None:
        version = self._value("PRAGMA user_version")
        if version > VERSION:
            raise HistoryError(
                f"{self.path} was written by a later skyseg. It is left as it is: upgrade skyseg."
            )
        if version == 0:
            self._db.executescript(_SCHEMA)  # Before the log is on, so that the mark is in the file itself.
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA journal_size_limit = 8000000")
        self._db.execute("PRAGMA synchronous = FULL")
        self._value("SELECT max(time) FROM frames")

    def _id_of(self, table: str, column: str, text: str) -> int:
        self._db.execute(f"INSERT OR IGNORE INTO {table} ({column}) VALUES (?)", [text])
        return int(self._value(f"SELECT id FROM {table} WHERE {column} = ?", text))

    def _start_of_newest_days_s(self, days: int) -> float:
        """Return when the oldest of so many UTC days with frames began, or 0 if there are fewer."""
        start_s = float("inf")
        for _ in range(days):
            if (newest_s := self._value("SELECT max(time) FROM frames WHERE time < ?", start_s)) is None:
                return 0.0
            start_s = newest_s // _DAY_S * _DAY_S
        return start_s

    def _oldest_block_end_s(self) -> float | None:
        ends_s = (
            self._value(
                f"SELECT max({time}) FROM (SELECT {time} FROM {table} ORDER BY 1 LIMIT {_BLOCK_ROWS})"
            )
            for table, time in (("frames", "time"), ("spans", "end_time"))
        )
        return min((end_s for end_s in ends_s if end_s is not None), default=None)

    def _value(self, query: str, *arguments: object) -> Any:
        return self._db.execute(query, arguments).fetchall()[0][0]

    def _read(self, query: str, **arguments: object) -> list[Any]:
        address = f"{self.path.absolute().as_uri()}?mode=ro"
        with self._explaining("read"), closing(sqlite3.connect(address, _BUSY_S, uri=True)) as db:
            return db.execute(query, arguments).fetchall()

    @contextmanager
    def _explaining(self, done: str) -> Iterator[None]:
        try:
            yield
        except BlockingIOError:
            raise HistoryError(f"{self.path} is kept by another view: give each its own file.") from None
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
                raise DamageError(f"{self.path} is damaged: {error}.") from None
            cause = getattr(error, "strerror", None) or error
            remedy = "Check the disk's free space and the folder's permissions."
            raise HistoryError(f"{self.path} cannot be {done}: {cause}. {remedy}") from None


def check_history_path(path: Path) -> None:
    """Raise `InputError` if a path plainly names something else: another database, or another kind of file.

    A file that is named like a database and does not begin like one may be a damaged history, so it passes.
    """

    def may_be_history(path: Path) -> bool:
        with path.open("rb") as file:
            head = file.read(_APPLICATION_ID_AT + len(APPLICATION_ID))
        if head.startswith(_SQLITE_MAGIC):
            return head[_APPLICATION_ID_AT:] == APPLICATION_ID or len(head) <= _APPLICATION_ID_AT
        return path.suffix in _SQLITE_SUFFIXES

    check_replaceable(path, may_be_history, "a history")


def set_history_aside(path: Path) -> Path:
    """Move a closed, damaged history out of the way with its journal, and return where it is."""
    aside = set_aside(path)
    if (journal := Path(f"{path}-wal")).exists():
        journal.replace(f"{aside}-wal")
    Path(f"{path}-shm").unlink(missing_ok=True)
    return aside


def _cells_of(packed: bytes) -> list[object]:
    return msgspec.json.decode(zlib.decompress(packed), type=list)


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
