"""What `replay_dataset` and `replay_tables` share: their keywords, and the replay itself."""

import logging
import math
from collections.abc import Iterator, Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import TypedDict

from skyseg_daemon.api.arguments import Config, StrPath, Time, optional_path, settings_of, time_as_text
from skyseg_daemon.errors import InputError
from skyseg_daemon.records import Result
from skyseg_daemon.replay.plan import Plan, make_plan, parse_day
from skyseg_daemon.replay.player import Player

log = logging.getLogger(__name__)


class ReplayOptions(TypedDict, total=False):
    """The options of `skyseg replay`, which `replay_dataset` explains."""

    config: Config | None
    model: StrPath | None
    state: StrPath | None
    day: date | str | None
    start: Time | None
    interval_s: float | None
    unit: str | None
    weather: StrPath | Sequence[StrPath] | None


def plan_of(path: StrPath, options: ReplayOptions) -> Plan:
    """Open a recording and load the kernels, or raise `InputError`."""
    if unknown := sorted(options.keys() - ReplayOptions.__optional_keys__):
        raise TypeError(
            f"{unknown[0]!r} is not one of the keywords {', '.join(ReplayOptions.__annotations__)}"
        )
    config, day, start = options.get("config"), options.get("day"), options.get("start")
    interval_s, weather = options.get("interval_s"), options.get("weather")
    if interval_s is not None and not 0 < interval_s < math.inf:
        raise InputError(f"interval_s is {interval_s}, which is not a number of seconds above 0")
    tables = [weather] if isinstance(weather, str | PathLike) else weather
    plan = make_plan(
        Path(path),
        config=None if config is None else settings_of(config),
        model=optional_path(options.get("model")),
        state=optional_path(options.get("state")),
        day=None if day is None else parse_day(f"{day:%Y-%m-%d}" if isinstance(day, date) else str(day)),
        start=None if start is None else time_as_text(start),
        interval_s=interval_s,
        unit=options.get("unit"),
        weather=None if tables is None else [Path(table) for table in tables],
    )
    for line in plan.archive.tables_read:
        log.info("read %s", line)
    plan.load_kernels()
    return plan


def results_of(plan: Plan) -> Iterator[Result]:
    """Yield each frame's result, and raise `InputError` if there was none."""
    player = Player(plan)
    yield from (result for result, _ in player if result is not None)
    player.check_gave_results()
