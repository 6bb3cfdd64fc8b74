"""The Sun's glare: its halo, how much light comes from it, and the sky under it."""

import math

import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.sky.scales import quantile
from skyseg_daemon.sky.sun import Point, radii_px, square_around
from skyseg_daemon.support.arrays import F32
from skyseg_daemon.support.kernels import kernel

HALO_ERROR = 0.12
"""A real halo has rays and lobes, so a pixel of it is typically this share off the round model."""


class Glare(Struct, frozen=True):
    """What the Sun adds to a frame, in the frame's unit."""

    halo: F32
    flux: float
    """Its sum over the core and the glare, times a pixel's solid angle in square degrees."""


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
    too_low, median = -np.inf, np.inf if len(values) else 0.0
    for i in range(len(values)):
        if (too_low < values[i]) & (values[i] < median):
            balance = np.float32(0)
            for j in range(len(values)):
                balance += weights[j] if values[j] <= values[i] else -weights[j]
            too_low, median = (too_low, values[i]) if balance >= 0 else (values[i], median)
    return median


@kernel
def _fill_inwards(
    excess: F32, halo: F32, sun_x: float, sun_y: float, core_px: float, reach_px: int, noise: float
) -> None:
    """Weigh each pixel against its outer neighbours by their variances. Thicker cloud varies more."""
    rows, columns = excess.shape
    for ring in range(reach_px, 0, -1):
        for y in range(max(int(sun_y) - ring, 0), min(int(sun_y) + ring + 1, rows)):
            for x in range(max(int(sun_x) - ring, 0), min(int(sun_x) + ring + 1, columns)):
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
