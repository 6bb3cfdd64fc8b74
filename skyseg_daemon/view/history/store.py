"""The history as the view uses it: the file, and in memory whatever is not in the file yet.

Only a thread of its own writes the file, so a slow, full or broken disk cannot hold up the live page.
"""

import heapq
import logging
import math
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Self, TypeVar

from skyseg_daemon.export.timeline import Kind, Span
from skyseg_daemon.outputs.wire import State
from skyseg_daemon.view.history.file import (
    DamageError,
    HistoryError,
    HistoryFile,
    Limits,
    Row,
    set_history_aside,
)

log = logging.getLogger(__name__)

SAVE_EVERY_S = 30.0
UNSAVED_MOST = 4320
"""Rows, and spans, that memory holds: six hours at the fastest rate."""

_HURRIED_SAVE_S = 1.0
_UNSAVED_SPAN_S = 60.0
_PRUNE_EVERY_S = 600.0
_TELL_OF_DAMAGE_S = 86_400.0
_CLOSING_S = 10.0

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class History:
    """The past of one imager. One thread adds to it, and any may read. Its writer runs within a `with` block.

    Args:
        path: The file. With none, only what memory holds is remembered.
        limits: How much the file keeps.
    """

    def __init__(self, path: Path | None = None, limits: Limits | None = None) -> None:
        self.path = path
        self.imager: str | None = None
        """Whose past this is. Until one is named or heard, the one that the file has newest."""
        self._limits = limits or Limits()
        self._lock = threading.Lock()
        self._rows: dict[float, Row] = {}
        self._spans: dict[tuple[str, str, float], Span] = {}
        self._file: HistoryFile | None = None
        self._trouble: str | None = None
        self._damage, self._damage_until_s = "", -math.inf
        self._prune_due_s = -math.inf
        self._is_closing = threading.Event()
        self._writer = threading.Thread(target=self._keep_saving, name="history", daemon=True)

    def __enter__(self) -> Self:
        if self.path is not None:
            self.save()
            self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closing.set()
        if self._writer.is_alive():
            self._writer.join(_CLOSING_S)

    @property
    def fault(self) -> str | None:
        """Why history is being lost, or was within the last day."""
        return self._trouble or (self._damage if time.monotonic() < self._damage_until_s else None)

    def follow(self, imager: str) -> None:
        """Name the imager, before anything is added."""
        with self._lock:
            self.imager = imager

    def add(self, spans: Iterable[Span], row: Row | None = None) -> None:
        """Add to the past, or renew a span of the same start or a row of the same time."""
        with self._lock:
            for span in spans:
                _put(self._spans, _key(span), span)
            if row is not None:
                _put(self._rows, row.time_s, row)

    def rows(self, start_s: float, end_s: float) -> Iterator[Row]:
        """Yield the rows between two Unix times, in order. Like every reader, it may raise `HistoryError`."""
        unsaved = self._unsaved_rows(start_s, end_s)
        with self._reading() as file:
            saved = file.rows(self.imager or "", start_s, end_s) if file else ()
            for _, alike in groupby(heapq.merge(unsaved, saved, key=_time_of), _time_of):
                yield next(alike)

    def has_more_rows_than(self, most: int, start_s: float, end_s: float) -> bool:
        """Say so quickly, however many there are."""
        unsaved = len(self._unsaved_rows(start_s, end_s))
        with self._reading() as file:
            return unsaved + (file.count(self.imager or "", start_s, end_s, most + 1) if file else 0) > most

    def spans(self, kind: Kind, start_s: float, end_s: float) -> list[Span]:
        """Return the spans of a kind that touch the time between, and some of those on either side."""
        with self._lock:
            unsaved = [span for span in self._spans.values() if span.kind == kind]
        with self._reading() as file:
            saved = file.spans(self.imager or "", kind, start_s, end_s) if file else []
        return list({_key(span): span for span in saved + unsaved}.values())

    def last_s(self, kind: Kind) -> float | None:
        """Return when the newest span of a kind ended."""
        return max((span.end_s for span in self.spans(kind, math.inf, math.inf)), default=None)

    def first_s(self) -> float | None:
        """Return when what is kept begins. A span of frames can be older than the oldest row that is left."""
        with self._lock:
            times_s = [min(self._rows)] if self._rows else []
        with self._reading() as file:
            if file and (first_frame_s := file.first_frame_s(self.imager or "")) is not None:
                times_s.append(first_frame_s)
        states = self.spans("state", -math.inf, min(times_s, default=math.inf))
        return min([*times_s, *(span.start_s for span in states if span.name != State.RUNNING)], default=None)

    def save(self) -> None:
        """Write what is waiting. If that fails it goes on waiting, and `fault` says why."""
        if self.path is None:
            return
        try:
            try:
                self._write(self.path)
            except DamageError as error:
                self._close_file()
                self._note_damage(
                    f"{error} It is now {set_history_aside(self.path)}, and a new history begins."
                )
                self._write(self.path)
        except Exception as error:  # noqa: BLE001 (whatever it is, it may cost only history, and is told of)
            trouble = (
                str(error) if isinstance(error, HistoryError) else f"{self.path} cannot be kept: {error!r}."
            )
            if trouble != self._trouble:
                log.warning("%s", trouble)
            self._trouble = trouble
        else:
            if self._trouble is not None:
                log.warning("%s is being written again", self.path)
            self._trouble = None

    def _write(self, path: Path) -> None:
        if self._file is not None and self._file.has_moved():
            self._close_file()
        file = self._file = self._file or HistoryFile(path)
        stored_imager = None if self.imager else file.newest_imager()
        with self._lock:
            self.imager = self.imager or stored_imager
            rows, spans = self._rows.copy(), self._spans.copy()
        if self.imager is None or not (rows or spans):
            return
        file.write(self.imager, rows.values(), spans.values())
        with self._lock:
            self._rows = {key: row for key, row in self._rows.items() if rows.get(key) is not row}
            self._spans = {key: span for key, span in self._spans.items() if spans.get(key) is not span}
        if time.monotonic() >= self._prune_due_s or file.size_bytes() > self._limits.size_bytes:
            self._prune_due_s = time.monotonic() + _PRUNE_EVERY_S
            file.prune(self._limits)

    def _keep_saving(self) -> None:
        due_s = time.monotonic() + SAVE_EVERY_S
        while not self._is_closing.wait(_HURRIED_SAVE_S):
            if time.monotonic() >= due_s or (self._trouble is None and self._is_urgent()):
                due_s = time.monotonic() + SAVE_EVERY_S
                self.save()
        self.save()
        self._close_file()

    def _is_urgent(self) -> bool:
        """Say whether a fast replay has brought over a minute's rows, or the imager has said its last."""
        with self._lock:
            is_fast = bool(self._rows) and max(self._rows) - min(self._rows) >= _UNSAVED_SPAN_S
            return is_fast or any(span.name == State.STOPPING for span in self._spans.values())

    def _unsaved_rows(self, start_s: float, end_s: float) -> list[Row]:
        with self._lock:
            return sorted(
                (row for row in self._rows.values() if start_s <= row.time_s <= end_s), key=_time_of
            )

    @contextmanager
    def _reading(self) -> Iterator[HistoryFile | None]:
        """Yield the file. A part that cannot be read is only told of, as the rest is worth keeping."""
        try:
            yield self._file
        except DamageError as error:
            self._note_damage(f"{error} Some of the past is lost. Move the file away to begin a new history.")
            raise

    def _note_damage(self, words: str) -> None:
        if words != self._damage:
            log.warning("%s", words)
        self._damage, self._damage_until_s = words, time.monotonic() + _TELL_OF_DAMAGE_S

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()


def _put(unsaved: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    """Put a value in as the newest, and make room by dropping the one that has gone longest unchanged."""
    unsaved.pop(key, None)
    unsaved[key] = value
    if len(unsaved) > UNSAVED_MOST:
        del unsaved[next(iter(unsaved))]


def _key(span: Span) -> tuple[str, str, float]:
    return span.kind, span.name, span.start_s


def _time_of(row: Row) -> float:
    return row.time_s
