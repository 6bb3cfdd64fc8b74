"""CSV files with one row for each frame, or for each cloud in each frame."""

import csv
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import ClassVar

from skyseg_daemon.export.columns import CLOUD_HEADER, FRAME_HEADER, cloud_rows, frame_row
from skyseg_daemon.records import Result

_BLOCK_ROWS = 1000


class _Table(ABC):
    """An `Exporter`. An unknown value is an empty cell."""

    header: ClassVar[Sequence[str]]

    def __init__(self, path: Path, *_: object) -> None:
        self._path = path
        self._rows: list[Sequence[object]] = [self.header]

    @staticmethod
    @abstractmethod
    def rows_of(result: Result) -> Iterable[Sequence[object]]:
        """Return the rows that a frame gets."""

    def add(self, result: Result) -> None:
        """Write a frame's rows."""
        self._rows += self.rows_of(result)
        if len(self._rows) >= _BLOCK_ROWS:
            self.finish()

    def finish(self) -> None:
        """Write the rows that are waiting."""
        with self._path.open("a", newline="", encoding="utf-8", errors="replace") as file:
            csv.writer(file).writerows(self._rows)
        self._rows.clear()


class CloudTable(_Table):
    """One row for each cloud in each frame."""

    header = CLOUD_HEADER

    @staticmethod
    def rows_of(result: Result) -> Iterable[Sequence[object]]:
        """Return a row for each cloud, largest first."""
        return cloud_rows(result.frame.time_s, result.frame.name, result)


class FrameTable(_Table):
    """One row for each frame."""

    header = FRAME_HEADER

    @staticmethod
    def rows_of(result: Result) -> Iterable[Sequence[object]]:
        """Return the frame's one row."""
        return [frame_row(result.frame.time_s, result.frame.name, result)]
