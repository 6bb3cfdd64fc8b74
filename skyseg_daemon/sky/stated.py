"""What the settings say is not sky: the lowest sky, a stated skyline, and ignored pixels."""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

from skyseg_daemon.errors import InputError
from skyseg_daemon.physics.geometry import View
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.surroundings import ignored_pixels
from skyseg_daemon.sky.calibration.pixels import bearings_deg
from skyseg_daemon.support.arrays import F64, Bools

_STEPS_PER_DEG = 10  # Of the azimuths at which a stated skyline is looked up: finer than any pixel.


def stated_sky(settings: Settings, view: View) -> Bools:
    """Return the pixels that may be sky, for all that the settings say."""
    mount, picture = settings.mount, settings.camera.ignore
    may_be_sky = view.sin_elevation >= math.sin(math.radians(mount.min_sky_elevation_deg))
    if mount.skyline:
        azimuths_deg, elevations_deg = bearings_deg(view)
        steps = (azimuths_deg * _STEPS_PER_DEG).astype(np.intp)
        may_be_sky &= elevations_deg >= _skyline_deg(mount.skyline).take(steps, mode="wrap")
    if picture:
        may_be_sky &= ~ignored_in(view.lens.shape, picture)
    return may_be_sky


@lru_cache(maxsize=2)
def ignored_in(shape: tuple[int, int], picture: bytes) -> Bools:
    """Return the pixels that a picture marks, or raise an `InputError` if it does not fit such a frame."""
    is_ignored = ignored_pixels(picture)
    if is_ignored.shape != shape:
        rows, columns = is_ignored.shape
        raise InputError(
            f"camera.ignore is {columns}×{rows} pixels, and the frames are {shape[1]}×{shape[0]}"
        )
    return is_ignored


@lru_cache(maxsize=2)
def _skyline_deg(points: tuple[tuple[float, float], ...]) -> F64:
    """Join each point to the next the short way round, and the last to the first if that closes a circle."""
    turns_deg = [(end[0] - start[0] + 180) % 360 - 180 for start, end in pairwise([*points, points[0]])]
    is_circle = abs(sum(turns_deg)) > 180
    steps_deg = (np.arange(360 * _STEPS_PER_DEG) + 0.5) / _STEPS_PER_DEG
    skyline_deg = np.zeros_like(steps_deg)
    lines = pairwise([*points, points[0]] if is_circle else points)
    for ((azimuth_deg, start_deg), (_, end_deg)), turn_deg in zip(lines, turns_deg, strict=False):
        along_deg = (steps_deg - azimuth_deg) * math.copysign(1, turn_deg) % 360
        line_deg = np.interp(along_deg, [0, abs(turn_deg)], [start_deg, end_deg], right=0)
        skyline_deg = np.maximum(skyline_deg, line_deg)
    return skyline_deg
