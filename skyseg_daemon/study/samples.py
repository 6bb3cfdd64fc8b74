"""Recorded frames, preprocessed in their time order as they would have been live, with their labels."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from skyseg_daemon.errors import InputError
from skyseg_daemon.recordings.archive import find_settings, open_archive
from skyseg_daemon.records import Frame, Weather
from skyseg_daemon.segment.flow import Flow, Still
from skyseg_daemon.settings import Settings
from skyseg_daemon.sky.preprocess import Preprocessor
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.study.labels import IGNORED, Labels, Legend
from skyseg_daemon.support.arrays import U8

log = logging.getLogger(__name__)

Advance = Callable[[float], None]
"""Told of each further share of a job that is done."""


@dataclass(frozen=True, eq=False)
class SceneSample:
    """All that is needed to fit to, or to classify, one frame out of its order."""

    name: str
    scene: Scene
    earlier: Still | None
    """What its motion is measured from."""
    label: U8 | None

    @property
    def time_s(self) -> float:
        """When it was taken."""
        return self.scene.frame.time_s


@dataclass(frozen=True)
class Excerpt:
    """A recording, or chosen frames of it."""

    path: Path
    numbers: frozenset[int] | None = None
    """Counted from 0, in time order."""


class Sampler:
    """Preprocesses one imager's frames, starting with nothing learned."""

    def __init__(self, settings: Settings) -> None:
        self._preprocessor = Preprocessor(settings)
        self._flow = Flow()

    def sample(
        self, name: str, frame: Frame, weather: Weather | None, label: U8 | None
    ) -> SceneSample | None:
        """Take the next frame. Return None if it is night."""
        if self._preprocessor.is_night(frame.time_s):
            return None
        scene = self._preprocessor.process(frame, weather)
        return SceneSample(name, scene, self._flow.advance(frame.time_s, scene.excess_k), label)


class Recordings:
    """The frames that a command was asked to work on: all of them, or only those with labels."""

    def __init__(
        self, excerpts: Sequence[Excerpt], config: Path | None, labels: Path | None, legend: Legend
    ) -> None:
        """Open every recording and find its labels, so that a wrong path is refused before any work."""
        self._parts = []
        self._labels: dict[tuple[Path, ...], Labels] = {}
        for excerpt in _merged(excerpts):
            settings = find_settings(excerpt.path, config)
            archive = open_archive(excerpt.path, settings)
            if excerpt.numbers and max(excerpt.numbers) >= len(archive):
                raise InputError(
                    f"{excerpt.path} has frames 0 to {len(archive) - 1}, not {max(excerpt.numbers)}"
                )
            folders = _label_folders(excerpt.path, labels) if labels else ()
            if folders and folders not in self._labels:
                self._labels[folders] = Labels(folders, legend)
            self._parts.append((excerpt, settings, archive, self._labels.get(folders)))

    def model_file(self) -> Path | None:
        """Return the model that the settings name, or raise `InputError` if the recordings' differ."""
        files = {settings.model for _, settings, _, _ in self._parts}
        if len({file.read_bytes() if file and file.is_file() else file and file.name for file in files}) > 1:
            raise InputError("the recordings' settings name different models: choose one with --model")
        return files.pop()

    def samples(self, advance: Advance = lambda _: None) -> Iterator[SceneSample]:
        """Yield each recording's wanted frames, once. The frames before them are preprocessed too."""
        found = 0
        for excerpt, settings, archive, labels in self._parts:
            count = max(excerpt.numbers) + 1 if excerpt.numbers else len(archive)
            sampler = Sampler(settings)
            for number, observation in zip(range(count), archive, strict=False):
                advance(1 / count / len(self._parts))
                chosen = excerpt.numbers is None or number in excerpt.numbers
                frame, name = observation.frame, f"{excerpt.path.resolve().name}@{number}"
                label = _label(labels, frame, name if excerpt.numbers else None) if chosen else None
                sample = sampler.sample(name, frame, observation.weather, label)
                if sample and chosen and (label is not None or not labels) and sample.scene.is_sky.any():
                    found += 1
                    yield sample
                elif label is not None or (chosen and excerpt.numbers):
                    log.warning("%s is left out: it was taken at night, or shows no sky", name)
        self._account(found)

    def _account(self, found: int) -> None:
        whole = {labels for excerpt, _, _, labels in self._parts if labels and not excerpt.numbers}
        unread = sorted(path for labels in whole for path in labels.unread.values())
        if unread and not found:
            raise InputError(f"no label is named as a frame is: the first is {unread[0]}")
        if not found:
            wanted = "labelled sky" if self._labels else "sky by day"
            raise InputError(f"no frame shows {wanted}: check the frames' times and the site")
        if unread:
            log.warning("labels that match no frame: %d, such as %s", len(unread), unread[0])
        if untouched := sorted(path for labels in self._labels.values() for path in labels.untouched):
            log.warning(
                "%d of the %d labels are untouched drafts, such as %s: they are skyseg's own masks, "
                "and prove nothing unless a person has checked them",
                *(len(untouched), found, untouched[0]),
            )


def _label(labels: Labels | None, frame: Frame, required_as: str | None) -> U8 | None:
    if labels is None:
        return None
    label = labels.take(frame.name, frame.pixels_ck.shape)
    if label is not None and (label != IGNORED).any():
        return label
    if required_as:
        raise InputError(f"{required_as} has no label: {frame.name}.png is missing, or ignores every pixel")
    return None


def _merged(excerpts: Iterable[Excerpt]) -> list[Excerpt]:
    """Join the excerpts of each recording, so that no frame counts twice."""
    merged: dict[Path, Excerpt] = {}
    for excerpt in excerpts:
        other = merged.get(excerpt.path.resolve(), excerpt)
        numbers = other.numbers | excerpt.numbers if other.numbers and excerpt.numbers else None
        merged[excerpt.path.resolve()] = Excerpt(other.path, numbers)
    return list(merged.values())


def _label_folders(recording: Path, labels: Path) -> tuple[Path, ...]:
    """Look in the recording, in each of its days, from the working folder, and beside the recording."""
    places = (
        [recording / labels],
        [day / labels for day in sorted(recording.glob("*/"))],
        [labels],
        [recording.resolve().parent / labels],
    )
    for place in places:
        if folders := tuple(dict.fromkeys(folder.resolve() for folder in place if folder.is_dir())):
            return folders
    raise InputError(f"found no folder {labels} for {recording}: name the labels' folder with --labels DIR")


def split_by_time(
    samples: Iterable[SceneSample], train_count: int | None
) -> tuple[list[SceneSample], list[SceneSample]]:
    """Return the earlier frames, to train on, and the strictly later ones: 7 to 5 unless a count is given."""
    ordered = sorted(samples, key=lambda sample: sample.time_s)
    count = train_count or round(len(ordered) * 7 / 12)
    test = [sample for sample in ordered[count:] if sample.time_s > ordered[count - 1].time_s]
    if count < 2 or not test:
        raise InputError(
            f"{len(ordered)} labelled images cannot be split into {max(count, 2)} to train on and later ones"
        )
    return ordered[: len(ordered) - len(test)], test
