"""The Sun in a frame: its size, its place, how much light comes from it, and the sky under its glare.

The Moon is a small warm spot too, and is taken out here.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.sky.scales import quantile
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
HALO_ERROR = 0.12
"""A real halo has rays and lobes, so a pixel of it is typically this share off the round model."""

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


class Glare(Struct, frozen=True):
    """What the Sun adds to a frame, in the frame's unit."""

    halo: F32
    flux: float
    """Its sum over the core and the glare, times a pixel's solid angle in square degrees."""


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


def measure_glare(image: F32, lens: Lens, sun: Point) -> Glare:
    """Measure the Sun in an image that is otherwise flat but for cloud."""
    blur_px, core_px, glare_px, halo_px = radii_px(lens)
    profile = np.empty_like(image)
    _draw_profile(*sun, blur_px, profile)
    rows, columns = square = square_around(sun, halo_px + 1)
    patch, x, y = image[square].copy(), sun[0] - columns.start, sun[1] - rows.start
    ring, ratios, weights = np.empty((3, patch.size), np.float32)
    disc_sum, disc_count, ring_count = _disc_and_ring(patch, x, y, glare_px, halo_px, ring)
    flux = (disc_sum - disc_count * quantile(ring[:ring_count])) / lens.px(1) ** 2
    count = _outward_steps(image, profile, *sun, core_px - 0.5, glare_px - 0.5, ratios, weights)
    # The multiple of the profile whose removal leaves the least outward slope, in absolute value. Cloud is a
    # plateau with a few edges, so slopes see past it where levels would not.
    profile *= max(_weighted_median(ratios[:count], weights), 0)
    return Glare(profile, flux)


def fill_under_glare(excess: F32, halo: F32, lens: Lens, sun: Point, noise: float) -> None:
    """Replace what the Sun's core hides by what lies around it, and draw the glare towards that too."""
    radii = radii_px(lens)
    _fill_inwards(excess, halo, *sun, radii.core, math.ceil(radii.halo), noise)


def square_around(middle: Point, reach_px: float) -> tuple[slice, slice]:
    """Return the rows and columns within reach of a point. They select nothing if it is too far outside."""
    left, right = round(middle[0] - reach_px), round(middle[0] + reach_px) + 1
    top, bottom = round(middle[1] - reach_px), round(middle[1] + reach_px) + 1
    if left < 0 or top < 0:
        left, right, top, bottom = max(left, 0), max(right, 0), max(top, 0), max(bottom, 0)
    return slice(top, bottom), slice(left, right)


@kernel
def _draw_profile(sun_x: float, sun_y: float, blur_px: float, profile: F32) -> None:
    """The paper's halo, 1 / (r² + b²)^1.5."""
    for y in range(profile.shape[0]):
        least = np.float32((y - sun_y) * (y - sun_y) + blur_px * blur_px)
        for x in range(profile.shape[1]):
            right = np.float32(np.int32(x)) - np.float32(sun_x)
            squared = right * right + least
            profile[y, x] = np.float32(1) / (squared * math.sqrt(squared))


@kernel
def _disc_and_ring(
    image: F32, sun_x: float, sun_y: float, disc_px: float, ring_px: float, ring: F32
) -> tuple[float, int, int]:
    """List the pixels of a ring. Return the sum and the number of those inside it, and its own number."""
    disc_sum, disc_count, ring_count = 0.0, 0, 0
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            distance_px = math.sqrt((x - sun_x) * (x - sun_x) + (y - sun_y) * (y - sun_y))
            if distance_px < disc_px:
                disc_sum, disc_count = disc_sum + image[y, x], disc_count + 1
            elif distance_px < ring_px:
                ring[ring_count], ring_count = image[y, x], ring_count + 1
    return disc_sum, disc_count, ring_count


@kernel
def _outward_steps(
    image: F32,
    profile: F32,
    sun_x: float,
    sun_y: float,
    inner_px: float,
    outer_px: float,
    ratios: F32,
    falls: F32,
) -> int:
    """List the profile's fall from each pixel of a ring to the next one out, and the image's over that."""
    rows, columns = image.shape
    count = 0
    for y in range(max(int(sun_y - outer_px), 1), min(int(sun_y + outer_px) + 1, rows - 1)):
        for x in range(max(int(sun_x - outer_px), 1), min(int(sun_x + outer_px) + 1, columns - 1)):
            distance_px = math.sqrt((x - sun_x) * (x - sun_x) + (y - sun_y) * (y - sun_y))
            if (inner_px <= distance_px) & (distance_px < outer_px):
                out = int(y + (y - sun_y) / distance_px + 0.5), int(x + (x - sun_x) / distance_px + 0.5)
                falls[count] = fall = profile[y, x] - profile[out]
                ratios[count], count = (image[y, x] - image[out]) / fall, count + 1
    return count


@kernel
def _weighted_median(values: F32, weights: F32) -> float:
    """Return the least value that has half of the weight at or below it, or 0 if there is none."""
    median = np.inf if len(values) else 0.0
    for i in range(len(values)):
        balance = np.float32(0)
        for j in range(len(values)):
            balance += weights[j] if values[j] <= values[i] else -weights[j]
        if (balance >= 0) & (values[i] < median):
            median = values[i]
    return median


@kernel
def _fill_inwards(
    excess: F32, halo: F32, sun_x: float, sun_y: float, core_px: float, reach_px: int, noise: float
) -> None:
    """Weigh each pixel against its outer neighbours by their variances. Thicker cloud varies more."""
    rows, columns = excess.shape
    top, left = max(int(sun_y) - reach_px, 0), max(int(sun_x) - reach_px, 0)
    bottom, right = min(int(sun_y) + reach_px + 1, rows), min(int(sun_x) + reach_px + 1, columns)
    for ring in range(reach_px, 0, -1):
        for y in range(top, bottom):
            for x in range(left, right):
                squared_px = (x - sun_x) * (x - sun_x) + (y - sun_y) * (y - sun_y)
                if (squared_px < (ring - 1) * (ring - 1)) | (squared_px >= ring * ring):
                    continue
                total = count = 0.0
                for out_y in range(max(y - 1, 0), min(y + 2, rows)):
                    for out_x in range(max(x - 1, 0), min(x + 2, columns)):
                        across, down = out_x - sun_x, out_y - sun_y
                        is_outer = across * across + down * down >= ring * ring
                        total, count = total + excess[out_y, out_x] * is_outer, count + is_outer
                # Next to the core the halo is so steep that a fraction of a pixel changes it much.
                nearness = core_px * core_px / max(squared_px, 1.0)
                nearness *= nearness
                outer, error = total / max(count, 1.0), (HALO_ERROR + nearness * nearness) * halo[y, x]
                own, spread = excess[y, x], 2 * noise + abs(outer) / 2
                pull = (outer - own) * error * error / (error * error + spread * spread)
                blend = own + min(max(pull, -2 * error), 2 * error)
                excess[y, x] = outer if squared_px < core_px * core_px else blend
