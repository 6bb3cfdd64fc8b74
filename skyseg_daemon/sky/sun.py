"""The Sun in a frame: its size and its place.

The Moon is a small warm spot too, and is taken out here.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.support.arrays import F32
from skyseg_daemon.support.kernels import kernel

Point = tuple[float, float]

BLUR_DEG = 0.55
"""The paper's b: how far the lens spreads a point."""
CORE_DEG = 1.7
"""Within this angle of the Sun nothing can be measured, so the excess is filled in from around it."""
GLARE_DEG = 3.1
"""Out to here the excess is still partly filled in."""
HALO_DEG = 4.1
"""Out to here the Sun adds a kelvin or more."""

_BRIGHT_K = 380.0  # Nothing outdoors but the Sun is this hot. It still is through thin cloud.


class Radii(NamedTuple):
    """The angles of these names, in a lens's pixels."""

    blur: float
    core: float
    glare: float
    halo: float


class Spot(Struct, frozen=True):
    """A small warm spot."""

    x: float
    y: float
    peak_k: float
    contrast_k: float
    """How far its peak stands above all that is around it."""

    @property
    def is_bright(self) -> bool:
        """Whether it can only be the Sun, behind thin cloud at most."""
        return self.peak_k > _BRIGHT_K


@lru_cache(maxsize=2)
def radii_px(lens: Lens) -> Radii:
    """Return the Sun's radii in pixels. No lens is taken to be sharper than a pixel."""
    px_per_deg = max(lens.px(1), 0.5 / BLUR_DEG)
    return Radii(*(px_per_deg * angle_deg for angle_deg in (BLUR_DEG, CORE_DEG, GLARE_DEG, HALO_DEG)))


def could_hold_sun(temp_k: F32) -> bool:
    """Say whether any pixel is as hot as a bright Sun."""
    return bool(temp_k.max() > _BRIGHT_K)


def find_spot(temp_k: F32, lens: Lens, near: Point, reach_deg: float) -> Spot | None:
    """Find the warmest spot around a point, if it is as pointed as the Sun.

    A spot is ranked by its coolest central pixel, so that one stuck pixel cannot pass for the Sun.
    """
    core_px = radii_px(lens).core
    side = max(int(core_px), 2)
    rows, columns = square_around(near, lens.px(reach_deg))
    around_k = temp_k[rows, columns].copy()
    if min(around_k.shape) < side:
        return None
    left, top = _warmest_square(around_k, side)
    middle = columns.start + left + (side - 1) / 2, rows.start + top + (side - 1) / 2
    rows, columns = square_around(middle, core_px + side / 2)
    peak_k, contrast_k, total, x, y = _rise_above_rim(temp_k[rows, columns].copy())
    # A small cloud that hides the Sun fills more than half of the core.
    if not total or (peak_k <= _BRIGHT_K and total / contrast_k > math.pi * core_px**2 / 2):
        return None
    return Spot(columns.start + x, rows.start + y, peak_k, contrast_k)


@kernel
def _warmest_square(image: F32, side: int) -> tuple[int, int]:
    """Return the top left corner (x, y) of the square whose coolest pixel is the warmest."""
    best, best_x, best_y = np.float32(-np.inf), 0, 0
    for y in range(image.shape[0] - side + 1):
        for x in range(image.shape[1] - side + 1):
            cell, coolest = 0, image[y, x]
            while (coolest > best) & (cell < side * side):
                coolest, cell = min(coolest, image[y + cell // side, x + cell % side]), cell + 1
            if coolest > best:
                best, best_x, best_y = coolest, x, y
    return best_x, best_y


@kernel
def _rise_above_rim(patch: F32) -> tuple[float, float, float, float, float]:
    """Return a patch's peak, and the height, volume and centroid (x, y) of what stands above all its rim."""
    rows, columns = patch.shape
    peak = rim = np.float32(-np.inf)
    for y in range(rows):
        for x in range(columns):
            peak = max(peak, patch[y, x])
            if (y == 0) | (y == rows - 1) | (x == 0) | (x == columns - 1):
                rim = max(rim, patch[y, x])
    total = total_x = total_y = 0.0
    for y in range(rows):
        for x in range(columns):
            rise = float(max(patch[y, x], rim) - rim)
            total, total_x, total_y = total + rise, total_x + rise * x, total_y + rise * y
    return float(peak), float(peak - rim), total, total_x / total, total_y / total


def remove_moon(temp_k: F32, lens: Lens, near: Point, reach_deg: float) -> None:
    """Paint out the sharpest peak around where the Moon should be. It may fill just one pixel."""
    core_px = radii_px(lens).core
    around_k = temp_k[square_around(near, lens.px(reach_deg))]
    if around_k.size:
        without_peaks_k = cv2.morphologyEx(around_k, cv2.MORPH_OPEN, np.ones((round(2 * core_px) | 1,) * 2))
        x, y = cv2.minMaxLoc(around_k - without_peaks_k)[-1]
        moon = square_around((x, y), core_px)
        around_k[moon] = without_peaks_k[moon]


def square_around(middle: Point, reach_px: float) -> tuple[slice, slice]:
    """Return the rows and columns within reach of a point. They select nothing if it is too far outside."""
    left, right = round(middle[0] - reach_px), round(middle[0] + reach_px) + 1
    top, bottom = round(middle[1] - reach_px), round(middle[1] + reach_px) + 1
    if left < 0 or top < 0:
        left, right, top, bottom = max(left, 0), max(right, 0), max(top, 0), max(bottom, 0)
    return slice(top, bottom), slice(left, right)
