"""The Sun's glare: its halo, how much light comes from it, and the sky under it."""

import math

import numpy as np

from skyseg_daemon.physics.geometry import Lens, Point
from skyseg_daemon.sky.calibration.observation import HALO_ERROR
from skyseg_daemon.sky.calibration.pixels import quantile, square_around
from skyseg_daemon.sky.sun import radii_px
from skyseg_daemon.support.arrays import F32
from skyseg_daemon.support.kernels import kernel

NEIGHBOUR_SIGMAS = 2.0
"""A pixel differs from its outer neighbours by this many times the noise..."""
NEIGHBOUR_SHARE = 0.5
"""...and by this share of their excess, since thicker cloud varies more."""
MOST_PULL_SIGMAS = 2.0
"""It is drawn towards them by at most this many times the halo's error."""


def measure_halo(image: F32, lens: Lens, sun: Point) -> F32:
    """Return the Sun's halo in an image that is otherwise flat but for cloud: the paper's a / (r² + b²)^1.5.

    Its a is the one whose removal leaves the least outward slope, in absolute value. Cloud is a plateau with
    a few edges, so slopes see past it where levels would not.
    """
    radii, (rows, columns) = radii_px(lens), image.shape
    right = np.arange(columns, dtype=np.float32) - np.float32(sun[0])
    down = np.arange(rows, dtype=np.float32) - np.float32(sun[1])
    squared_px = right**2 + down[:, None] ** 2
    blurred_px = squared_px + radii.blur**2
    profile: F32 = 1 / (blurred_px * np.sqrt(blurred_px))

    # Each pixel of a ring, with the next one out. The two lie half a pixel either side of the radii.
    in_ring = (squared_px >= (radii.core - 0.5) ** 2) & (squared_px < (radii.glare - 0.5) ** 2)
    in_ring[[0, -1]] = in_ring[:, [0, -1]] = False
    y, x = np.divmod(np.flatnonzero(in_ring), columns)
    if not len(x):
        return np.zeros_like(image)
    distance_px = np.sqrt(squared_px[y, x])
    outer = np.rint((y + down[y] / distance_px, x + right[x] / distance_px)).astype(np.intp)
    falls = profile[y, x] - profile[outer[0], outer[1]]
    ratios = (image[y, x] - image[outer[0], outer[1]]) / falls
    return profile * max(_weighted_median(ratios, falls), 0)


def measure_flux(image: F32, lens: Lens, sun: Point) -> float:
    """Return the sum of the Sun's core and glare above the sky around them, times a pixel's area [deg²]."""
    radii = radii_px(lens)
    rows, columns = square = square_around(sun, radii.halo + 1)
    patch = image[square]
    right = np.arange(patch.shape[1]) + (columns.start - sun[0])
    down = np.arange(patch.shape[0]) + (rows.start - sun[1])
    distance_px = np.hypot(right, down[:, None])
    disc, ring = (
        patch[distance_px < radii.glare],
        patch[(distance_px >= radii.glare) & (distance_px < radii.halo)],
    )
    return float((disc - quantile(ring)).sum()) / lens.px(1) ** 2 if ring.size else 0.0


def fill_under_glare(excess: F32, halo: F32, lens: Lens, sun: Point, noise: float) -> None:
    """Replace what the Sun's core hides by what lies around it, and draw the glare towards that too."""
    radii = radii_px(lens)
    _fill_inwards(excess, halo, float(sun[0]), float(sun[1]), radii.core, math.ceil(radii.halo), noise)


def _weighted_median(values: F32, weights: F32) -> float:
    """NumPy's own weighted quantile takes ten times as long."""
    order = values.argsort()
    totals = weights[order].cumsum()
    return float(values[order[np.argmax(totals >= totals[-1] / 2)]])


@kernel
def _fill_inwards(
    excess: F32, halo: F32, sun_x: float, sun_y: float, core_px: float, reach_px: int, noise: float
) -> None:
    """Weigh each pixel against its outer neighbours by their variances. Each ring needs the one before."""
    rows, columns = excess.shape
    for ring in range(reach_px, 0, -1):
        for y in range(max(int(sun_y) - ring, 0), min(int(sun_y) + ring + 1, rows)):
            for x in range(max(int(sun_x) - ring, 0), min(int(sun_x) + ring + 1, columns)):
                squared_px = (x - sun_x) ** 2 + (y - sun_y) ** 2
                if not (ring - 1) ** 2 <= squared_px < ring**2:
                    continue
                total = count = 0.0
                for out_y in range(max(y - 1, 0), min(y + 2, rows)):
                    for out_x in range(max(x - 1, 0), min(x + 2, columns)):
                        is_outer = (out_x - sun_x) ** 2 + (out_y - sun_y) ** 2 >= ring**2
                        total += excess[out_y, out_x] * is_outer
                        count += is_outer
                outer = total / max(count, 1.0)
                # Next to the core the halo is so steep that a fraction of a pixel changes it much.
                error = (HALO_ERROR + (core_px**2 / max(squared_px, 1.0)) ** 4) * halo[y, x]
                spread = NEIGHBOUR_SIGMAS * noise + NEIGHBOUR_SHARE * abs(outer)
                pull = (outer - excess[y, x]) * error**2 / (error**2 + spread**2)
                pull = min(max(pull, -MOST_PULL_SIGMAS * error), MOST_PULL_SIGMAS * error)
                excess[y, x] = outer if squared_px < core_px**2 else excess[y, x] + pull
