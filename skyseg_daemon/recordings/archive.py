"""Any recording, from one file to years of them, as frames in time order with their weather."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, date, timedelta
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.times import time_in_name, zone_named
from skyseg_daemon.recordings.catalogue import Catalogue, Entry, Index, Refusal
from skyseg_daemon.recordings.decoding import (
    Decoder,
    Observation,
    recorded_observations,
    saved_observations,
    skip,
    warn_once,
)
from skyseg_daemon.recordings.formats.contents import (
    FORMATS_READ,
    NOT_RADIOMETRIC,
    TEXT_SUFFIXES,
    UnusableFileError,
)
from skyseg_daemon.recordings.formats.grids import NO_GRID
from skyseg_daemon.recordings.layout import find_site_files, find_tables, is_for_other_use, walk
from skyseg_daemon.recordings.plausibility import doubt_about_unit
from skyseg_daemon.recordings.recorder import skyrec
from skyseg_daemon.recordings.timing import Timing, calendar_day
from skyseg_daemon.records import Flag, Frame, WeatherSource
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.load import load_settings
from skyseg_daemon.weather.pair import with_pyranometer
from skyseg_daemon.weather.readings import FixedWeather
from skyseg_daemon.weather.tables.files import matching_files
from skyseg_daemon.weather.tables.recorded import TableWeather, is_weather_table

WRONG_UNIT = "wrong_unit"
"""Counts the frames that disprove the unit that was assumed."""

_SAMPLE_FILES = 5
_CAUSES_SHOWN, _FILES_LOOKED_AT = 4, 200
Shot = Observation
"""Its former name."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Archive:
    """A recording that has been listed and checked. Each pass over it reads its files anew, one at a time."""

    settings: Settings
    index: Index
    decoder: Decoder | None
    """None for the daemon's own recordings."""
    shape: tuple[int, ...] = ()
    weather: WeatherSource | None = None
    """None leaves a frame with the weather that was recorded with it, if any."""
    counters: Counter[str] = field(default_factory=Counter)
    tables_read: Sequence[str] = ()
    """The weather's tables and columns, with their units."""
    assumes_unit: bool = False

    def __len__(self) -> int:
        """Return how many frames are listed. Some may yet prove damaged."""
        return self.index.frames

    def __iter__(self) -> Iterator[Observation]:
        if self.decoder is None:
            observations = recorded_observations(self.index, self.counters)
        else:
            observations = saved_observations(self.index, self.decoder, self.shape, self.counters)
        for observation in observations:
            if self.weather is not None:
                time_s = observation.frame.time_s
                weather, pyranometer = self.weather.latest(time_s), self.weather.pyranometer(time_s)
                observation = replace(observation, weather=weather, pyranometer=pyranometer)
            yield self._checked(observation) if self.assumes_unit else observation

    def _checked(self, observation: Observation) -> Observation:
        frame = observation.frame
        if (doubt := doubt_about_unit(frame, observation.weather, self.settings.site)) is None:
            return observation
        warn_once(self.counters, WRONG_UNIT, f"{frame.name}: {doubt}: give --unit, such as F or '1/64 K'")
        return replace(observation, frame=replace(frame, flags=frame.flags | {Flag.LEVEL_UNCERTAIN}))

    def days(self) -> dict[date, "Archive"]:
        """Split at midnight in `site.timezone`, or else at solar midnight. A file's start decides."""
        days = calendar_day(self.index.starts_s, self.settings.site)
        return {
            date(1970, 1, 1) + timedelta(day): replace(
                self, index=self.index.where(days == day), counters=Counter()
            )
            for day in np.unique(days).tolist()
        }


def settings_file(path: Path, config: Path | None = None) -> Path | None:
    """Return `config` if given, else the `site.yaml` beside the frames, if there is one."""
    if config is not None:
        return config
    files = find_site_files(path)
    for one, other in pairwise(files):
        if skyrec.Setup.of(load_settings(one)) != skyrec.Setup.of(load_settings(other)):
            raise InputError(f"{one} and {other} differ: replay one of their folders, or give --config")
    return files[0] if files else None


def find_settings(path: Path, config: Path | None = None) -> Settings:
    """Return the settings for a recording: from `settings_file`, or else those that the daemon recorded."""
    if file := settings_file(path, config):
        return load_settings(file)
    refusals = []
    for folder, names in walk(path):
        for name in (name for name in names if name.lower().endswith(skyrec.SUFFIX)):
            try:
                return skyrec.read_head(folder / name).setup.settings()
            except UnusableFileError as error:
                refusals.append(f"{folder / name}: {error}")
    refusals.append(f"{path} has no site.yaml beside its frames: give --config with the site's position")
    raise InputError(refusals[0])


def open_archive(
    path: Path,
    settings: Settings,
    *,
    start_s: float | None = None,
    interval_s: float | None = None,
    unit: str | None = None,
    tables: Sequence[Path] | None = None,
) -> Archive:
    """List the frames under a path and open their weather. Files that cannot be used are warned of.

    Args:
        path: A file or a folder.
        settings: Those of the imager that took the frames.
        start_s: The Unix time of the first frame, in place of any times that the files have.
        interval_s: From one frame to the next, with `start_s` or within a stack that has no times.
        unit: Of the pixels, if it is not to be found from the values.
        tables: The weather, in place of what is found or recorded. Empty for none at all.

    Raises:
        InputError: There is no usable frame, or something is ambiguous.
    """
    timing = Timing(zone_named(settings.site.timezone), start_s, interval_s)
    catalogue = Catalogue(path, timing, unit)
    if (is_recorded := catalogue.index.with_suffix(skyrec.SUFFIX)).any():
        archive = _recorded(path, settings, catalogue.index.where(is_recorded))
        if others := np.count_nonzero(~is_recorded):
            log.warning("%s holds the daemon's recordings, so %d other files are left out", path, others)
    else:
        archive = _saved(path, settings, catalogue, Decoder(settings.camera, timing, unit))
    if tables is not None:
        given = TableWeather(tables, settings)
        archive = replace(archive, weather=given, tables_read=given.read)
    elif archive.decoder is not None:
        sources = _weather(path, catalogue, settings), _pyranometer(settings)
        read = [line for source in sources if isinstance(source, TableWeather) for line in source.read]
        has_section = settings.pyranometer and settings.pyranometer.source in ("csv", "none")
        weather = with_pyranometer(*sources, settings) if has_section else sources[0]
        archive = replace(archive, weather=weather, tables_read=read)
    if catalogue.assumes_zone:
        log.warning(
            "the frames' times name no zone, so they are taken as %s, from site.timezone", timing.zone
        )
    if catalogue.doubtful_name:
        log.warning(
            "in names like %s, the last digits are taken as the time of day. "
            "If they are a count, give --start and --interval",
            catalogue.doubtful_name,
        )
    _warn_of(catalogue.refused, archive.counters)
    return archive


def _warn_of(refusals: Sequence[Refusal], counters: Counter[str]) -> None:
    """Name each file that is left out. A folder of pictures for the eye gets one line, not hundreds."""
    pictures = defaultdict(list)
    for file, cause in refusals:
        if cause.startswith(NOT_RADIOMETRIC):
            pictures[file.parent, cause].append(file)
        else:
            skip(file, cause, counters)
    for (_, cause), files in pictures.items():
        skip(_named(files), cause, counters)
        counters["skipped"] += len(files) - 1


def _named(files: Sequence[Path]) -> str:
    return f"{files[0]} and {len(files) - 1} more" if len(files) > 1 else str(files[0])


def _recorded(path: Path, settings: Settings, index: Index) -> Archive:
    firsts: dict[tuple[str, int], int] = {}
    imagers = set()
    for at, entry in enumerate(index):
        head = skyrec.read_head(entry.path)
        imagers.add(head.setup.imager)
        if (first := firsts.setdefault((head.run, head.first_index), at)) != at:
            raise InputError(f"{index[first].path} and {entry.path} are copies of one recording: remove one")
    if len(imagers) > 1:
        raise InputError(f"{path} holds recordings of several imagers: {', '.join(sorted(imagers))}")
    return Archive(settings, index, None)


def _saved(path: Path, settings: Settings, catalogue: Catalogue, decoder: Decoder) -> Archive:
    catalogue.refused += _broken_grids(catalogue, settings)
    index = _without_copies(catalogue.index, decoder, catalogue.refused)
    shape = _usual_shape(index, decoder)
    if isinstance(shape, Refusal | None):
        raise InputError(_no_frames(path, [*filter(None, [shape]), *catalogue.refused, *catalogue.strays]))
    if index.has_repeated_stems():
        _check_stems_differ_within_folders(index)
        decoder = replace(decoder, names_from=path)
    return Archive(settings, index, decoder, shape, assumes_unit=decoder.assumes_unit(index[0]))


def _no_frames(path: Path, refusals: list[Refusal]) -> str:
    """Name a file for each reason that files were passed over, those that were meant as frames first."""
    if path.is_file() and refusals:
        return f"{refusals[0].path}: {refusals[0].cause}"
    refused = {refusal.path for refusal in refusals}
    for file in islice(filter(Path.is_file, path.rglob("[!.]*")), _FILES_LOOKED_AT):
        if file.suffix not in (".yaml", ".yml") and file not in refused:
            refusals.append(Refusal(file, _why_passed_over(file, file.relative_to(path))))
    files = defaultdict(list)
    for file, cause in refusals:
        files[cause].append(file)
    named = [f"{_named(alike)}: {cause}" for cause, alike in islice(files.items(), _CAUSES_SHOWN)]
    return f"{path} holds no frames: {'; '.join(named) or f'they may be {FORMATS_READ}'}"


def _why_passed_over(file: Path, within: Path) -> str:
    if name := next(filter(is_for_other_use, (*within.parent.parts, file.stem)), None):
        return f"the name {name} marks it as visible light or labels"
    if file.suffix.lower() in TEXT_SUFFIXES:
        return "it is a weather table" if is_weather_table(file) else NO_GRID
    return f"it is not read as frames: unpack or convert it to {FORMATS_READ}"


def _weather(path: Path, catalogue: Catalogue, settings: Settings) -> WeatherSource | None:
    source, log_file = settings.weather.source, settings.weather.path
    if source == "none":
        return None
    if source == "fixed":
        return FixedWeather(settings)
    if source == "csv" and log_file and (tables := matching_files(log_file)):
        return TableWeather(tables, settings)
    tables = find_tables(path, catalogue.texts, settings)
    if source == "csv":
        instead = "the tables beside the frames are used" if tables else "there is no weather"
        log.warning("weather.path matches no file (%s), so %s", log_file, instead)
    return TableWeather(tables, settings) if tables else None


def _pyranometer(settings: Settings) -> WeatherSource | None:
    """Open the table of the `pyranometer` section, if it has one. A device is never asked."""
    own = settings.for_pyranometer()
    if own is None or own.weather.source != "csv" or own.weather.path is None:
        return None
    if not (tables := matching_files(own.weather.path)):
        log.warning("pyranometer.path matches no file (%s)", own.weather.path)
    return TableWeather(tables, own)


def _broken_grids(catalogue: Catalogue, settings: Settings) -> list[Refusal]:
    """Return the CSV files that are named like frames, but are neither grids nor weather."""
    return [
        Refusal(path, NO_GRID)
        for path in catalogue.texts
        if path.suffix.lower() == ".csv"
        and _has_time(path.stem)
        and not is_weather_table(path, settings.weather.columns)
    ]


def _has_time(name: str) -> bool:
    with suppress(InputError):
        return time_in_name(name, UTC) is not None
    return False


def _without_copies(index: Index, decoder: Decoder, refused: list[Refusal]) -> Index:
    """Of files that share a moment, refuse the unusable and the copies. Two that differ are an error."""
    keep = np.ones(len(index), np.bool_)
    kept: tuple[Entry, Frame] | None = None
    suspects = np.flatnonzero(index.overlapping()).tolist()
    for at in sorted(suspects, key=lambda at: (index[at].start_s, len(str(index[at].path)))):
        entry = index[at]
        first = _first_frame(entry, decoder)
        if isinstance(first, UnusableFileError):
            cause = str(first)
        elif kept is None or entry.start_s > kept[0].end_s:
            kept = entry, first
            continue
        elif entry[1:] == kept[0][1:] and np.array_equal(first.pixels_ck, kept[1].pixels_ck):
            cause = f"it is a copy of {kept[0].path.name}"
        else:
            raise InputError(
                f"{kept[0].path} and {entry.path} are different frames of the same time: "
                "replay one camera's files, or give --start and --interval"
            )
        keep[at] = False
        refused.append(Refusal(entry.path, cause))
    return index.where(keep)


def _check_stems_differ_within_folders(index: Index) -> None:
    """Refuse a pair like `frame_1.png` and `frame_1.npy`, which would be counted as two frames."""
    seen: dict[Path, Path] = {}
    for entry in index:
        if (other := seen.setdefault(entry.path.with_suffix(""), entry.path)) != entry.path:
            raise InputError(f"{other} and {entry.path.name} would have the same mask: keep one of them")


def _usual_shape(index: Index, decoder: Decoder) -> tuple[int, ...] | Refusal | None:
    """Return the commonest shape among the first usable files, or if none is usable, the first's fault."""
    firsts = (_first_frame(entry, decoder) for entry in index)
    frames = islice((first for first in firsts if isinstance(first, Frame)), _SAMPLE_FILES)
    if shapes := Counter(frame.pixels_ck.shape for frame in frames):
        return shapes.most_common(1)[0][0]
    return Refusal(index[0].path, str(_first_frame(index[0], decoder))) if len(index) else None


def _first_frame(entry: Entry, decoder: Decoder) -> Frame | UnusableFileError:
    """Return a file's first usable frame, or else its first fault."""
    faults = []
    for _, frame in islice(decoder.frames_in(entry), 1000):
        if isinstance(frame, Frame):
            return frame
        faults.append(frame)
    return faults[0]
