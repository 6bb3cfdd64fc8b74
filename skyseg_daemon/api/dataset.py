"""A replay whose results stay in memory."""

import math
import tempfile
from collections.abc import Sequence
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from skyseg_daemon.api.arguments import PixelUnit, StrPath, checked_unit, optional_path
from skyseg_daemon.errors import InputError
from skyseg_daemon.export import BY_SUFFIX, Target, check_target, exporting
from skyseg_daemon.replay.plan import make_plan, parse_day
from skyseg_daemon.replay.player import Player
from skyseg_daemon.support.extras import require

if TYPE_CHECKING:
    import xarray


def replay_dataset(
    path: StrPath,
    *,
    config: StrPath | None = None,
    model: StrPath | None = None,
    state: StrPath | None = None,
    day: date | str | None = None,
    start: datetime | str | float | None = None,
    interval_s: float | None = None,
    unit: PixelUnit | None = None,
    weather: StrPath | Sequence[StrPath] | None = None,
) -> "xarray.Dataset":
    """Replay a recording, and return what `skyseg export` would write as NetCDF. Needs the `export` extra.

    The dataset is wholly in memory, and takes about 80 kB for each frame of 80×60 pixels.

    Args:
        path: A file or folder of frames, or the daemon's `record.dir`.
        config: A settings file. By default, the `site.yaml` beside the frames.
        model: A file from `skyseg train`, or "thick". By default, the settings' model.
        state: A folder with a calibration to start from, which is only read.
        day: Only this day of an archive.
        start: The first frame's time, in place of any that the files have: ISO 8601 or Unix seconds.
        interval_s: From one frame to the next, with `start` or within a stack.
        unit: Of the pixels. By default it is found from their values.
        weather: Tables, in place of those beside the frames. An empty list means no weather.

    Raises:
        InputError: An argument or the recording cannot be used. The message says why.
    """
    require("xarray", "export")
    import xarray

    if interval_s is not None and not 0 < interval_s < math.inf:
        raise InputError(f"interval_s is {interval_s}, which is not a number of seconds above 0")
    tables = [weather] if isinstance(weather, str | PathLike) else weather
    # Going through the file costs little, and the two can never come to differ.
    with tempfile.TemporaryDirectory(prefix="skyseg-") as folder:
        check_target(target := Target(Path(folder, "sky.nc"), BY_SUFFIX[".nc"]), overwrite=False)
        plan = make_plan(
            Path(path),
            config=optional_path(config),
            model=optional_path(model),
            state=optional_path(state),
            day=None if day is None else parse_day(day if isinstance(day, str) else f"{day:%Y-%m-%d}"),
            start=None if start is None else str(start),
            interval_s=interval_s,
            unit=checked_unit(unit),
            weather=None if tables is None else [Path(table) for table in tables],
        )
        plan.load_kernels()
        player = Player(plan)
        with exporting(target, plan.archive.settings, plan.model_name()) as exporter:
            for result, _ in player:
                if result is not None:
                    exporter.add(result)
            player.check_gave_results()
        return xarray.load_dataset(target.path, engine="netcdf4", decode_timedelta=False)
