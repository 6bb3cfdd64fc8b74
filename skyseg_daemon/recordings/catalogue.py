"""List a recording's files of frames in time order, from their names and headers alone."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.times import NoZoneError, RepeatedHourError
from skyseg_daemon.parsing.zones import AmbiguousTimeError
from skyseg_daemon.recordings.formats.contents import (
    FITS_SUFFIXES,
    FOREIGN_SUFFIXES,
    PICTURE_SUFFIXES,
    STACK_SUFFIXES,
    TCAM_SUFFIXES,
    TEXT_SUFFIXES,
    Contents,
    NotFramesError,
    UnusableFileError,
)
from skyseg_daemon.recordings.formats.dumps import is_dump
from skyseg_daemon.recordings.formats.files import explaining_damage, open_file
from skyseg_daemon.recordings.formats.grids import is_grid
from skyseg_daemon.recordings.formats.radiometry import LEPTON_SHAPES, to_centikelvin
from skyseg_daemon.recordings.layout import (
    is_for_other_use,
    is_own_table,
    mentions_weather,
    natural_key,
    walk,
)
from skyseg_daemon.recordings.recorder import skyrec
from skyseg_daemon.recordings.timing import (
    LAST_TIME_S,
    Timing,
    check_no_counter,
    ends_in_fractions,
    stamps_lack_zone,
    time_of,
    zones_in_names,
)
from skyseg_daemon.support.arrays import F64, Bools
from skyseg_daemon.weather.tables.files import TABLE_SUFFIXES

_NO_TIME = "it has no time in its name: give --start and --interval"
_FASTEST_INTERVAL_S = 0.02
_FRAME_SUFFIXES = {*PICTURE_SUFFIXES, *STACK_SUFFIXES, *TEXT_SUFFIXES, *FOREIGN_SUFFIXES, skyrec.SUFFIX}
_MAY_HAVE_OWN_TIMES = {".npz", *FITS_SUFFIXES, *TCAM_SUFFIXES, skyrec.SUFFIX}
_PACKED_SUFFIXES = {".gz", ".bz2", ".xz", ".zst", ".zip"}
_INDEX_COLUMNS = (("start_s", "f8"), ("end_s", "f8"), ("frames", "i4"), ("folder", "i4"))


class Entry(NamedTuple):
    """One file, with the times of its first and last frames."""

    path: Path
    start_s: float
    end_s: float
    frames: int


def _as_rows(entries: Sequence[Entry], folder: int) -> NDArray[Any]:
    names = [os.fsencode(entry.path.name) for entry in entries]
    longest = max(map(len, names), default=1)
    columns = np.dtype([*_INDEX_COLUMNS, ("name", f"S{longest}")])
    return np.array([(*entry[1:], folder, name) for entry, name in zip(entries, names, strict=True)], columns)


@dataclass(frozen=True)
class Index:
    """Entries kept as rows of an array, at about 40 bytes each instead of 500."""

    _folders: Sequence[Path]
    _rows: NDArray[Any]

    @classmethod
    def of(cls, entries_by_folder: Iterable[Sequence[Entry]]) -> "Index":
        """Gather entries, one folder's at a time, and put them in time order."""
        folders, parts = [], [_as_rows([], 0)]
        for number, entries in enumerate(filter(None, entries_by_folder)):
            folders.append(entries[0].path.parent)
            parts.append(_as_rows(entries, number))
        rows = np.concatenate(parts)
        return cls(folders, rows[rows["start_s"].argsort(kind="stable")])

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, at: int) -> Entry:
        start_s, end_s, frames, folder, name = self._rows[at].item()
        return Entry(self._folders[folder] / os.fsdecode(name), start_s, end_s, frames)

    def __iter__(self) -> Iterator[Entry]:
        return (self[at] for at in range(len(self)))

    @property
    def frames(self) -> int:
        """How many frames the files hold in all."""
        return int(self._rows["frames"].sum())

    @property
    def starts_s(self) -> F64:
        """The time of each file's first frame."""
        return self._rows["start_s"]

    def where(self, keep: Bools) -> "Index":
        """Return some of the entries."""
        return Index(self._folders, self._rows[keep])

    def with_suffix(self, suffix: str) -> Bools:
        """Mark the files of one kind."""
        return np.strings.endswith(np.strings.lower(self._rows["name"]), suffix.encode())

    def overlapping(self) -> Bools:
        """Mark the files that share a moment with another."""
        starts_s, reach_s = self._rows["start_s"], np.maximum.accumulate(self._rows["end_s"])
        marks = np.zeros(len(self), np.bool_)
        marks[1:] = starts_s[1:] <= reach_s[:-1]
        marks[:-1] |= marks[1:].copy()
        return marks

    def has_repeated_stems(self) -> bool:
        """Say whether two files would give their masks the same name."""
        stems = np.char.rpartition(np.strings.lower(self._rows["name"]), b".")[:, 0]
        stems.sort()
        return bool((stems[1:] == stems[:-1]).any())


class Refusal(NamedTuple):
    """A file that was left out."""

    path: Path
    cause: str


class Catalogue:
    """What lies under a path. Making one raises `InputError` if the frames' times are in doubt."""

    def __init__(self, path: Path, timing: Timing, unit: str | None) -> None:
        self.texts: list[Path] = []
        """Tables and other text files that are not frames. Some may be weather."""
        self.refused: list[Refusal] = []
        """Files that were meant as frames."""
        self.strays: list[Refusal] = []
        """Sound files that were not: worth a word only if there is nothing else."""
        self.assumes_zone = False
        """Whether a name's time was taken to be in the site's zone."""
        self.doubtful_name: str | None = None
        """One whose last digits were taken for a clock, though they could be a count."""
        self._timing, self._is_chosen_file, self._counted = timing, not path.is_dir(), 0
        self._unit = unit
        self._stated: dict[Path, tzinfo | None] = {}
        self.index = Index.of(self._entries_in(folder, names) for folder, names in walk(path))

    def _entries_in(self, folder: Path, names: list[str]) -> list[Entry]:
        if self._timing.start_s is not None:
            names.sort(key=natural_key)
        paths = [path for path in (folder / name for name in names) if self._may_hold_frames(path)]
        if self._timing.start_s is None:
            doubtful = check_no_counter(path for path in paths if not _has_own_time(path))
            self.doubtful_name = self.doubtful_name or doubtful
            self._stated = zones_in_names(paths)
        entries = list(filter(None, map(self._try, paths)))
        stems = [entry.path.stem for entry in sorted(entries, key=lambda entry: entry.start_s)]
        has_fractions = self._timing.start_s is None and (
            not _are_apart(entries, 0) or ends_in_fractions(stems)
        )
        return self._with_fractions(entries) if has_fractions else entries

    def _may_hold_frames(self, path: Path) -> bool:
        suffix = path.suffix.lower()
        if self._is_chosen_file:
            return True
        if is_for_other_use(path.stem):
            return False
        if suffix in _PACKED_SUFFIXES and Path(path.stem).suffix.lower() in {
            *STACK_SUFFIXES,
            *PICTURE_SUFFIXES,
        }:
            self.refused.append(Refusal(path, f"it is packed as {suffix}, which is not read: unpack it"))
            return False
        is_text_frame = suffix in TEXT_SUFFIXES and (is_grid(path) or is_dump(path))
        if not is_text_frame and (suffix in TABLE_SUFFIXES or mentions_weather(path)):
            self.texts += [] if is_own_table(path) else [path]
            return False
        return suffix in _FRAME_SUFFIXES

    def _try(self, path: Path) -> Entry | None:
        try:
            if path.suffix.lower() == skyrec.SUFFIX:
                return self._recorded(path)
            start_s = self._timing.start_s
            return self._timed(path) if start_s is None else self._next(path, start_s)
        except UnusableFileError as error:
            self.refused.append(Refusal(path, str(error)))
        except skyrec.NewerFormatError:
            raise
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return None

    def _recorded(self, path: Path) -> Entry:
        if self._timing.start_s is not None:
            raise InputError("the daemon's recordings keep their own times: leave out --start")
        start_s = skyrec.read_head(path).start_s
        return Entry(path, start_s, start_s, skyrec.count_frames(path))

    def _timed(self, path: Path) -> Entry | None:
        doubt: InputError = UnusableFileError(_NO_TIME)
        try:
            named_s = time_of(path, self._zone_of(path))
        except RepeatedHourError as error:  # It must not stop the rest, nor be merged with the other hour.
            named_s, doubt = None, UnusableFileError(str(error))
        except AmbiguousTimeError as error:
            named_s, doubt = None, error
        if named_s is not None and path.suffix.lower() in PICTURE_SUFFIXES:
            self.assumes_zone = self.assumes_zone or self._lacks_zone(path)
            return Entry(path, named_s, named_s, 1)
        contents = self._open_unless_stray(path) if named_s is None else open_file(path)
        if contents is None:
            return None
        if contents.began_s is not None and (named_s is None or self._lacks_zone(path)):
            return self._entry(path, contents, contents.began_s)
        if named_s is None and not self._timing.has_own_times(contents):
            raise doubt
        lacks_zone = self._lacks_zone(path) if contents.stamps is None else stamps_lack_zone(contents.stamps)
        self.assumes_zone = self.assumes_zone or lacks_zone
        return self._entry(path, contents, named_s or 0.0)

    def _zone_of(self, path: Path) -> tzinfo | None:
        return self._stated.get(path) or self._timing.zone

    def _lacks_zone(self, path: Path) -> bool:
        try:
            time_of(path, self._stated.get(path))
        except AmbiguousTimeError as error:
            return isinstance(error, NoZoneError)
        return False

    def _next(self, path: Path, start_s: float) -> Entry | None:
        first_s = start_s + self._counted * (self._timing.interval_s or 0.0)
        try:
            contents = self._open_unless_stray(path)
        except UnusableFileError:
            self._counted += 1  # A damaged frame keeps its place, so the later ones keep their times.
            raise
        if contents is None:
            return None
        if self._counted and self._timing.interval_s is None:
            raise InputError("there is more than one frame: give --interval")
        self._counted += contents.count
        return self._entry(path, contents, first_s)

    def _open_unless_stray(self, path: Path) -> Contents | None:
        try:
            contents = open_file(path)
            if (
                path.suffix.lower() == ".npy" and not contents.is_stack
            ):  # Telemetry can be as large as a frame.
                with explaining_damage():
                    image = next(contents.read([0]))
                if image.shape not in LEPTON_SHAPES:
                    to_centikelvin(image, self._unit)
        except NotFramesError as error:
            self.strays.append(Refusal(path, str(error)))
            return None
        return contents

    def _entry(self, path: Path, contents: Contents, first_s: float) -> Entry:
        times_s = self._timing.times_s(contents, first_s)
        if times_s.max() > LAST_TIME_S:
            raise InputError("its time would be centuries from now: --interval is in seconds")
        return Entry(path, float(times_s.min()), float(times_s.max()), contents.count)

    def _with_fractions(self, entries: list[Entry]) -> list[Entry]:
        """Read a last `_123` as a part of a second, if a camera could have been that fast."""
        finer = []
        for entry in entries:
            is_named = (
                entry.frames == 1 and entry.path.suffix.lower() not in _MAY_HAVE_OWN_TIMES - FITS_SUFFIXES
            )
            time_s = None
            with suppress(AmbiguousTimeError):
                time_s = (
                    time_of(entry.path, self._zone_of(entry.path), with_fraction=True) if is_named else None
                )
            finer.append(
                entry
                if time_s is None
                else entry._replace(start_s=(fine_s := entry.start_s // 1 + time_s % 1), end_s=fine_s)
            )
        return finer if _are_apart(finer, _FASTEST_INTERVAL_S) else entries


def _has_own_time(path: Path) -> bool:
    """Say whether a file gives its time inside, so that the digits of its name do not matter."""
    if (suffix := path.suffix.lower()) not in {".npz", *FITS_SUFFIXES}:
        return suffix in _MAY_HAVE_OWN_TIMES
    try:
        contents = open_file(path)
    except UnusableFileError:
        return True
    return contents.stamps is not None or contents.began_s is not None


def _are_apart(entries: Iterable[Entry], gap_s: float) -> bool:
    return all(b - a > gap_s for a, b in pairwise(sorted(entry.start_s for entry in entries)))
