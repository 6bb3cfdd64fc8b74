"""Read the files of a catalogue, and yield their frames one by one."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from skyseg_daemon.camera.orientation import upright
from skyseg_daemon.recordings.catalogue import Entry, Index
from skyseg_daemon.recordings.formats.contents import UnusableFileError
from skyseg_daemon.recordings.formats.files import explaining_damage, open_file
from skyseg_daemon.recordings.formats.radiometry import FEW_MISSING, to_centikelvin
from skyseg_daemon.recordings.recorder import skyrec
from skyseg_daemon.recordings.timing import Timing
from skyseg_daemon.records import Flag, Frame, Pyranometer, Weather
from skyseg_daemon.settings.camera import CameraSettings

log = logging.getLogger(__name__)

_Note = Callable[[str, str], None]
"""Is told of a kind of doubt, and of one case of it in words."""


@dataclass(frozen=True, slots=True)
class Observation:
    """A frame, with the weather and the pyranometer's reading as they stood then."""

    frame: Frame
    weather: Weather | None = None
    pyranometer: Pyranometer | None = None
    resume: skyrec.Head | None = None
    """In the daemon's recordings, where the frames before do not lead up to this one: what to start from."""


def skip(what: object, cause: object, counters: Counter[str]) -> None:
    """Warn of something that is left out, and count it."""
    log.warning("skipped %s: %s", what, cause)
    counters["skipped"] += 1


def warn_once(counters: Counter[str], kind: str, text: str) -> None:
    """Count a doubt that many frames may share, and warn of the first."""
    if not counters[kind]:
        log.warning("%s", text)
    counters[kind] += 1


@dataclass(frozen=True, slots=True)
class Decoder:
    """How to turn one recording's pictures, arrays and grids into frames."""

    camera: CameraSettings
    timing: Timing
    unit: str | None
    names_from: Path | None = None
    """Where stems repeat: the folder from which a file's whole path makes its frames' names."""

    def frames_in(
        self, entry: Entry, note: _Note = lambda *_: None
    ) -> Iterator[tuple[str, Frame | UnusableFileError]]:
        """Yield each image's place and its frame, or why it has none, in time order."""
        try:
            with explaining_damage():
                yield from self._decode(entry, note)
        except UnusableFileError as error:
            yield str(entry.path), error

    def _decode(self, entry: Entry, note: _Note) -> Iterator[tuple[str, Frame | UnusableFileError]]:
        contents = open_file(entry.path, self.unit)
        if contents.count != entry.frames:
            raise UnusableFileError(f"it holds {contents.count} frames, but was listed with {entry.frames}")
        if contents.has_more:
            note("cut", f"{entry.path} holds several images, and only the first is read: save a stack")
        times_s = self.timing.times_s(contents, entry.start_s)
        is_sorted = (times_s[1:] >= times_s[:-1]).all()
        order = range(len(times_s)) if is_sorted else np.argsort(times_s, kind="stable").tolist()
        stem = self._stem(entry.path)
        for index, raw in zip(order, contents.read(order), strict=True):
            place = f"frame {index} of {entry.path}" if contents.is_stack else str(entry.path)
            try:
                pixels_ck, missing = to_centikelvin(raw, self.unit or contents.unit)
            except UnusableFileError as error:
                yield place, error
                continue
            flags = frozenset([Flag.OBSTRUCTED] if missing > FEW_MISSING else ())
            if missing:
                lack = f"{place} lacks {round(missing * pixels_ck.size)} of its pixels"
                note("incomplete", f"{lack}; here and in later frames, such are filled in")
            name = f"{stem}_{index}" if contents.is_stack else stem
            yield place, Frame(float(times_s[index]), upright(pixels_ck, self.camera), None, flags, name)

    def assumes_unit(self, entry: Entry) -> bool:
        """Say whether neither the user nor a file gives the unit of its pixels."""
        with suppress(UnusableFileError):
            return self.unit is None and open_file(entry.path).unit is None
        return True

    def _stem(self, path: Path) -> str:
        folders = () if self.names_from is None else path.parent.relative_to(self.names_from).parts
        return "_".join((*folders, path.stem))


def saved_observations(
    index: Index, decoder: Decoder, shape: tuple[int, ...], counters: Counter[str]
) -> Iterator[Observation]:
    """Yield the frames of pictures, arrays and grids that have the recording's `shape`."""
    for entry in index:
        for place, frame in decoder.frames_in(entry, partial(warn_once, counters)):
            if isinstance(frame, UnusableFileError):
                skip(place, frame, counters)
            elif (found := frame.pixels_ck.shape) != shape:
                cause = f"it is {found[1]}×{found[0]} pixels, and the others {shape[1]}×{shape[0]}"
                skip(place, cause, counters)
            else:
                yield Observation(frame)


def recorded_observations(index: Index, counters: Counter[str]) -> Iterator[Observation]:
    """Yield the frames of the daemon's recordings, each file's in the order that the pipeline had them."""
    reached = None
    for entry in index:
        try:
            with explaining_damage():
                head = skyrec.read_head(entry.path)
                resume = None if reached == (head.run, head.first_index) else head
                reached, count = None, 0
                for item in skyrec.read_frames(entry.path):
                    if isinstance(item, skyrec.Damage):
                        cause = f"damaged or cut short at byte {item.offset}"
                        skip(f"a part of {entry.path}", cause, counters)
                        continue
                    yield Observation(*item, resume)
                    resume, count = None, count + 1
                reached = None if resume else (head.run, head.first_index + count)
        except UnusableFileError as error:
            skip(entry.path, error, counters)
