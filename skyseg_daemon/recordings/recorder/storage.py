"""The recorder's files on disk: what they are called, how they grow, and which of them must go.

Everything here may wait on the disk, so it runs on the recorder's own thread.
"""

import errno
import logging
import math
import os
import re
import secrets
import shutil
import time
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import NamedTuple

from skyseg_daemon.recordings.formats.contents import UnusableFileError
from skyseg_daemon.recordings.recorder import skyrec
from skyseg_daemon.settings import RecordSettings
from skyseg_daemon.support.clock import AgeLimit

GB = 1e9
_DAY_S = 86_400

SYNC_S = 10.0
"""What a power cut can cost. A killed process loses only the frames still queued."""
_FILES_IN_ROOM = 8  # So that deleting the oldest file frees an eighth of the room, and not all of it.
_MIN_FILE_HEADS = 2

log = logging.getLogger(__name__)


class Room(NamedTuple):
    """How much may be recorded."""

    now_bytes: float
    """Before anything more must be deleted."""
    in_all_bytes: float
    """With this imager's recordings all deleted."""


class _File(NamedTuple):
    changed_s: float
    size: int
    path: Path


class RecordFolder:
    """One imager's recordings in a folder. No other file there is counted or deleted."""

    def __init__(self, limits: RecordSettings, imager: str) -> None:
        self.deleted = 0
        self._limits = limits
        self._imager = imager
        self._prefix = re.sub(r"[^A-Za-z0-9-]+", "-", imager).strip("-")[:60] or "skyseg"
        self._own_name = re.compile(rf"{self._prefix}_\d{{8}}T\d{{6}}Z_[0-9a-f]{{8}}\{skyrec.SUFFIX}")
        self._is_own: dict[str, bool] = {}
        self._age_limit = AgeLimit(limits.max_age_days * _DAY_S) if limits.max_age_days else None
        self._doubts_clock = False

    def new_path(self, start_s: float) -> Path:
        """Name a file. Its random part keeps it apart from others when a clock repeats itself."""
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(start_s))
        return self._limits.dir / f"{self._prefix}_{stamp}_{secrets.token_hex(4)}{skyrec.SUFFIX}"

    def make_room(self, needed_bytes: int, in_use: Path | None = None) -> Room:
        """Delete what is too old, then the oldest until `needed_bytes` fit, unless they never could."""
        self._limits.dir.mkdir(parents=True, exist_ok=True)
        files = self._files()
        used = sum(file.size for file in files)
        room = self._room_beside(used)
        in_all = room + used
        spare = [file for file in files if file.path != in_use]
        can_fit = room + sum(file.size for file in spare) >= needed_bytes
        oldest_s = self._oldest_kept_s()
        for file in spare:
            if file.changed_s < oldest_s or (can_fit and room < needed_bytes):
                room += self._delete(file)
        return Room(room, in_all)

    def room_in_all_bytes(self) -> float:
        """Return how much the limits let this imager keep."""
        used = sum(file.size for file in self._files())
        return self._room_beside(used) + used

    def _oldest_kept_s(self) -> float:
        oldest_s = self._age_limit.oldest_kept_s() if self._age_limit else -math.inf
        if oldest_s is None and not self._doubts_clock:
            log.warning("The clock is not synchronised, so record.max_age_days deletes nothing until it is.")
        self._doubts_clock = oldest_s is None
        return -math.inf if oldest_s is None else oldest_s

    def _room_beside(self, used_bytes: int) -> float:
        on_disk = shutil.disk_usage(self._limits.dir).free - self._limits.min_free_gb * GB
        return min(on_disk, (self._limits.max_size_gb or math.inf) * GB - used_bytes)

    def _delete(self, file: _File) -> int:
        try:
            file.path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("Cannot delete the old recording %s: %s.", file.path, error.strerror)
            self._is_own[file.path.name] = False
            return 0
        self.deleted += 1
        return file.size

    def _files(self) -> list[_File]:
        with os.scandir(self._limits.dir) as listing:
            named = [
                entry
                for entry in listing
                if self._own_name.fullmatch(entry.name) and entry.is_file(follow_symlinks=False)
            ]
        known = self._is_own
        self._is_own = {e.name: known[e.name] if e.name in known else self._wrote(Path(e)) for e in named}
        return sorted(
            _File(e.stat().st_mtime, e.stat().st_size, Path(e)) for e in named if self._is_own[e.name]
        )

    def _wrote(self, path: Path) -> bool:
        try:
            return path.stat().st_size == 0 or skyrec.read_head(path).setup.imager == self._imager
        except (UnusableFileError, skyrec.NewerFormatError):
            return False


class Writer:
    """One file at a time, within the folder's limits. Each method raises `OSError` if the disk fails."""

    def __init__(self, folder: RecordFolder) -> None:
        self._folder = folder
        self._file: FileIO | None = None
        self._path: Path | None = None
        self._frames = self._size = self._head_size = 0
        self._room = Room(0, 0)
        self._synced_s = -math.inf

    @property
    def is_open(self) -> bool:
        """Whether there is a file to add to."""
        return self._file is not None

    @property
    def is_full(self) -> bool:
        """Whether the file has had its share of the room."""
        return self._size > max(self._room.in_all_bytes / _FILES_IN_ROOM, _MIN_FILE_HEADS * self._head_size)

    def begin(self, head: skyrec.Head) -> None:
        """Finish any file and start another."""
        self.finish()
        data = skyrec.encode_head(head)
        self._reserve(len(data))
        self._path = self._folder.new_path(head.start_s)
        self._file = FileIO(self._path, "x")
        self._frames, self._size, self._head_size = 0, 0, len(data)
        self._append(data)

    def add(self, encoded_frame: bytes) -> None:
        """Write one frame, unbuffered."""
        self._reserve(len(encoded_frame))
        self._append(encoded_frame)
        self._frames += 1

    def sync_if_due(self) -> None:
        """Now and then, push the file to the disk, apply the limits, and see that it is still there."""
        if time.monotonic() - self._synced_s < SYNC_S:
            return
        self._synced_s = time.monotonic()
        self._room = self._folder.make_room(0, self._path)
        if self._file is not None:
            os.fsync(self._file.fileno())
            if os.fstat(self._file.fileno()).st_nlink == 0:
                raise OSError(errno.ENOENT, "the file being written was deleted")

    def finish(self) -> None:
        """Close the file, if one is open."""
        if self._file is not None:
            self._append(skyrec.encode_end(self._frames))
            os.fsync(self._file.fileno())
            self._file.close()
        self._file = self._path = None

    def abandon(self) -> None:
        """After a failure, leave the file ending with a whole frame, or remove it if it has none."""
        file, path, self._file, self._path = self._file, self._path, None, None
        if file is not None and path is not None:
            with suppress(OSError), file:
                if self._frames:
                    file.truncate(self._size)
                else:
                    path.unlink()

    def _reserve(self, size: int) -> None:
        size += len(skyrec.encode_end(0))
        if self._room.now_bytes < size:
            self._room = self._folder.make_room(size, self._path)
        if self._room.now_bytes < size:
            raise OSError(errno.ENOSPC, "there is no room within record.min_free_gb and record.max_size_gb")

    def _append(self, data: bytes) -> None:
        assert self._file is not None
        left = memoryview(data)
        while left:
            left = left[self._file.write(left) :]
        self._size += len(data)
        self._room = self._room._replace(now_bytes=self._room.now_bytes - len(data))
