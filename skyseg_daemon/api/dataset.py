"""A replay whose images and time series stay in memory, as an xarray Dataset."""

import tempfile
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from skyseg_daemon.api.arguments import Config, StrPath, Time
from skyseg_daemon.api.replaying import ReplayOptions, plan_of, results_of
from skyseg_daemon.export import BY_SUFFIX, Target, check_target, exporting
from skyseg_daemon.support.extras import require

if TYPE_CHECKING:
    import xarray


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

    The dataset is wholly in memory. Loading it takes about 100 kB for each frame of 80×60 pixels.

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
    """Read the file with no cache of its chunks. The library's own would add half as much memory again."""
    import netCDF4
    import xarray

    with netCDF4.Dataset(path) as file:
        for variable in file.variables.values():
            if variable.ndim == 3:
                variable.set_var_chunk_cache(size=0)
        store = xarray.backends.NetCDF4DataStore(file)  # type: ignore[no-untyped-call]
        sky = xarray.open_dataset(store, decode_timedelta=False).load()
    sky.set_close(None)
    return sky
