"""A replay whose images and time series stay in memory, as an xarray Dataset."""

import tempfile
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from skyseg_daemon.api.arguments import Config, StrPath, Time
from skyseg_daemon.api.replaying import ReplayOptions, plan_of, results_of
from skyseg_daemon.export import BY_SUFFIX, Target, check_target, exporting
from skyseg_daemon.support.extras import require

if TYPE_CHECKING:
    import xarray

_BLOCK_FRAMES = 64


def replay_dataset(
    path: StrPath,
    *,
    config: Config | None = None,
    model: StrPath | None = None,
    state: StrPath | None = None,
    day: date | str | None = None,
    start: Time | None = None,
    interval_s: float | None = None,
    unit: str | None = None,
    weather: StrPath | Sequence[StrPath] | None = None,
) -> "xarray.Dataset":
    """Replay a recording, and return what `skyseg export` would write as NetCDF. Needs the `export` extra.

    The dataset is wholly in memory, and takes about 90 kB for each frame of 80×60 pixels.

    Args:
        path: A file or folder of frames, or the daemon's `record.dir`.
        config: A settings file, or a mapping with its keys. By default, the `site.yaml` beside the frames.
        model: A file from `skyseg train`, or "thick". By default, the settings' model.
        state: A folder with a calibration to start from, which is only read.
        day: Only this day of an archive.
        start: The first frame's time, in place of any that the files have: ISO 8601 or Unix seconds.
        interval_s: From one frame to the next, with `start` or within a stack.
        unit: Of the pixels, such as "F" or "1/64 K". By default it is found from their values.
        weather: Tables, in place of those beside the frames. An empty list means no weather.

    Raises:
        InputError: An argument or the recording cannot be used. The message says why.
    """
    require("xarray", "export")
    options = ReplayOptions(
        config=config,
        model=model,
        state=state,
        day=day,
        start=start,
        interval_s=interval_s,
        unit=unit,
        weather=weather,
    )
    # Going through the file costs little, and the two can never come to differ.
    with tempfile.TemporaryDirectory(prefix="skyseg-") as folder:
        check_target(target := Target(Path(folder, "sky.nc"), BY_SUFFIX[".nc"]), overwrite=False)
        plan = plan_of(path, options)
        with exporting(target, plan.archive.settings, plan.model_name()) as exporter:
            for result in results_of(plan):
                exporter.add(result)
        return _load(target.path)


def _load(path: Path) -> "xarray.Dataset":
    """Decode the images a block at a time. All at once, their working copies would add half as much again."""
    import xarray

    with xarray.open_dataset(path, engine="netcdf4", decode_timedelta=False, cache=False) as sky:
        for stored in (variable for variable in sky.variables.values() if variable.ndim == 3):
            images = np.empty(stored.shape, stored.dtype)
            for at in range(0, len(images), _BLOCK_FRAMES):
                images[at : at + _BLOCK_FRAMES] = stored[at : at + _BLOCK_FRAMES].to_numpy()
            stored.data = images
        return sky.load()
