"""The Sun in a frame: its size and its place.

The Moon is a small warm spot too, and is taken out here.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.geometry import Lens, Point
from skyseg_daemon.sky.calibration.pixels import square_around
from skyseg_daemon.support.arrays import F32

BLUR_DEG = 0.55
"""The paper's b: how far the lens spreads a point."""
CORE_DEG = 1.7
"""Within this angle of the Sun nothing can be measured, so the excess is filled in from around it."""
GLARE_DEG = 3.1
"""Out to here the excess is still partly filled in."""
HALO_DEG = 4.1
"""Out to here the Sun adds a kelvin or more."""

BRIGHT_K = 380.0
"""Nothing outdoors but the Sun is this hot. It still is through thin cloud."""
WIDEST_SPOT = 0.5
"""A dim spot that fills more than this share of the core is a small cloud, and not the Sun."""


class Radii(NamedTuple):
    """The angles of these names, in a lens's pixels."""

    blur: float
    core: float
    glare: float
    halo: float


class Spot(Struct, frozen=True, kw_only=True):
    """A small warm spot."""

    x: float
    y: float
    peak_k: float
    contrast_k: float
    """How far its peak stands above all that is around it."""

    @property
    def is_bright(self) -> bool:
        """Whether it can only be the Sun, behind thin cloud at most."""
        return self.peak_k > BRIGHT_K


@lru_cache(maxsize=2)
def radii_px(lens: Lens) -> Radii:
    """Return the Sun's radii in pixels. No blur is taken to be under half a pixel."""
    px_per_deg = max(lens.px(1), 0.5 / BLUR_DEG)
    return Radii(*(px_per_deg * angle_deg for angle_deg in (BLUR_DEG, CORE_DEG, GLARE_DEG, HALO_DEG)))


def could_hold_sun(temp_k: F32) -> bool:
    """Say whether any pixel is as hot as a bright Sun."""
    return bool(temp_k.max() > BRIGHT_K)


def find_spot(temp_k: F32, lens: Lens, near: Point, reach_deg: float) -> Spot | None:
    """Find the warmest spot around a point, if it is as pointed as the Sun.

    A spot is ranked by its coolest central pixel, so that one stuck pixel cannot pass for the Sun.
    """
    core_px = radii_px(lens).core
    side = max(int(core_px), 2)
    rows, columns = square_around(near, lens.px(reach_deg))
    around_k = temp_k[rows, columns]
    if min(around_k.shape) < side:
        return None
    coolest_k = cv2.erode(around_k, np.ones((side, side), np.uint8), anchor=(0, 0))[: 1 - side, : 1 - side]
    left, top = cv2.minMaxLoc(coolest_k)[-1]
    middle = columns.start + left + (side - 1) / 2, rows.start + top + (side - 1) / 2

    rows, columns = square_around(middle, core_px + side / 2)
    patch_k = temp_k[rows, columns]
    rim_k = float(np.concatenate((patch_k[0], patch_k[-1], patch_k[:, 0], patch_k[:, -1])).max())
    peak_k, moments = float(patch_k.max()), cv2.moments(np.maximum(patch_k - rim_k, 0))
    if peak_k == rim_k:
        return None
    area_px = moments["m00"] / (peak_k - rim_k)
    if peak_k <= BRIGHT_K and area_px > WIDEST_SPOT * math.pi * core_px**2:
        return None
    x, y = moments["m10"] / moments["m00"], moments["m01"] / moments["m00"]
    return Spot(x=columns.start + x, y=rows.start + y, peak_k=peak_k, contrast_k=peak_k - rim_k)


def remove_moon(temp_k: F32, lens: Lens, near: Point, reach_deg: float) -> None:
    """Paint out the sharpest peak around where the Moon should be. It may fill just one pixel."""
    core_px = radii_px(lens).core
    around_k = temp_k[square_around(near, lens.px(reach_deg))]
    if around_k.size:
        without_peaks_k = cv2.morphologyEx(around_k, cv2.MORPH_OPEN, np.ones((round(2 * core_px) | 1,) * 2))
        x, y = cv2.minMaxLoc(around_k - without_peaks_k)[-1]
        moon = square_around((x, y), core_px)
        around_k[moon] = without_peaks_k[moon]
