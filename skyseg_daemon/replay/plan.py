"""What to replay and from what beginning, made from a user's choices."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.times import parse_time, zone_named
from skyseg_daemon.pipeline import warm_up
from skyseg_daemon.recordings.archive import Archive, find_settings, open_archive, settings_file
from skyseg_daemon.recordings.formats.units import pixel_unit
from skyseg_daemon.recordings.recorder.skyrec import read_head
from skyseg_daemon.segment.model import Model, dump_model, load_model, parse_model
from skyseg_daemon.settings import Settings
from skyseg_daemon.state.replayed import is_own_recording, read_snapshot
from skyseg_daemon.support.warm_up import warm_up_safely
from skyseg_daemon.weather.tables.files import matching_files


@dataclass(frozen=True, slots=True)
class Plan:
    """What to replay, and from what beginning."""

    archive: Archive
    model: Model | None = None
    """None: the recorded one where the recording is followed, else the shipped one."""
    snapshot: bytes | None = None
    follows_recording: bool = False
    """Whether to take up the daemon's own snapshot wherever its recording has a break."""
    has_chosen_settings: bool = True
    """If not, a followed recording brings its own."""
    part: tuple[int, int] = (1, 1)
    """Which of how many parts of one run this is. Of n parts, each takes every nth cloud id."""

    def model_name(self) -> str:
        """Describe the model of the first frame, with a checksum that tells it from any other."""
        model = self.model
        if model is None and self.follows_recording:
            model = parse_model(read_head(self.archive.index[0].path).model, "the recorded model")
        model = model or load_model(None)
        return f"{model}; CRC-32 {zlib.crc32(dump_model(model)):08x}"

    def load_kernels(self) -> None:
        """Compile or load the kernels now, so that the first frame's latency is like the others'."""
        warm_up_safely(lambda: warm_up(self.archive.settings, self.model or load_model(None)))


def make_plan(
    path: Path,
    *,
    config: Path | Settings | None = None,
    model: Path | None = None,
    state: Path | None = None,
    day: date | None = None,
    start: str | None = None,
    interval_s: float | None = None,
    unit: str | None = None,
    weather: Sequence[Path] | None = None,
) -> Plan:
    """Open the recording, the model and the state, or raise `InputError`.

    The arguments are the options of `skyseg replay`. An empty `weather` stands for `--no-weather`.
    """
    if unit is not None:
        pixel_unit(unit)
    config = config if isinstance(config, Settings) else settings_file(path, config)
    settings = config if isinstance(config, Settings) else find_settings(path, config)
    model_file = model or settings.model
    chosen_model = load_model(model_file) if model_file else None
    tables = None if weather is None else [file for pattern in weather for file in _tables_matching(pattern)]
    start_s = None if start is None else parse_time(start, zone_named(settings.site.timezone))
    archive = open_archive(path, settings, start_s=start_s, interval_s=interval_s, unit=unit, tables=tables)
    if day is not None:
        if day not in (days := archive.days()):
            raise InputError(f"{path} has no frames of {day}: it runs from {min(days)} to {max(days)}")
        archive = days[day]
    follows = state is not None and is_own_recording(state, archive)
    snapshot = read_snapshot(state) if state and not follows else None
    return Plan(archive, chosen_model, snapshot, follows, has_chosen_settings=config is not None)


def _tables_matching(pattern: Path) -> Sequence[Path]:
    if not (files := matching_files(pattern)):
        raise InputError(f"--weather needs a file, and {pattern} matches none")
    return files


def parse_day(text: str) -> date:
    """Return the date in 2018-01-08 or 2018_01_08, or raise `InputError`."""
    try:
        return date.fromisoformat(text.replace("_", "-"))
    except ValueError:
        raise InputError(f"{text!r} is not a date like 2018-01-08") from None
