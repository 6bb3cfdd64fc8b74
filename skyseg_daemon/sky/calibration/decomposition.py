"""Take a frame apart: signal = modelled air + the Sun's halo + stains + floor + columns + residual."""

from functools import lru_cache

import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.sky.calibration.clear_sky import COLDEST_SHARE, TERMS, ClearSky, surface
from skyseg_daemon.sky.calibration.floor import Floor, Samples
from skyseg_daemon.sky.calibration.observation import Observation
from skyseg_daemon.sky.calibration.pixels import count, quantile
from skyseg_daemon.support.arrays import F32, Bools

OPAQUE = 0.35
"""What hides more than this share of the sky behind it is an obstruction. The housing's arc reaches 0.25."""
GLARE_PCT = 2.0
"""Under more of the Sun's halo than this, a pixel says little of the floor."""
LEAST_CONTRAST_PCT = 2.0
"""An overcast can be as warm as the housing, and the contrast is a divisor."""

SAMPLE_SPACING_DEG = 1.1
"""Pixels that are nearer than the lens blurs tell little more of a smooth surface."""
LEAST_SAMPLES = 2 * len(TERMS)
"""With fewer, the terms could fit anything."""
SAMPLE_STAIN_ERROR = 0.14
"""This share of a stain is uncertain in a sample. It is high, as all of one stain's samples err alike."""
SAMPLE_NOISE_SIGMAS = 2.0
"""A noisy camera's samples are given this much more room, or the floor would sink to the coldest."""
PLAIN_STAIN_PCT = 1.0
"""What a stain adds beyond this may have been wiped away, so a cold sample there is no gap in cloud."""

ON_FLOOR_PCT = 1.0
"""With a usual camera, a pixel that is less than this above the floor lies on it."""
ON_FLOOR_SIGMAS = 2.5
"""A noisier camera is allowed this many times its extra noise, too."""

COLUMN_PCT = 0.6
"""Between flat-field corrections, no column of the sensor is further off than this."""
COLUMN_SHARE = 0.15
"""A column's offset is half believed when this share of its pixels show it."""
EVEN_COLUMN_PCT = 0.4
"""A column that varies by less than this from top to bottom holds no cloud."""
WORST_COLUMN_PCT = 3.0
"""Just after a correction, such a column may be this far off."""


class Decomposition(Struct, frozen=True, kw_only=True):
    """The parts of one frame."""

    anomaly_pct: F32
    """Stains + floor + columns + residual: all that physics and the Sun do not explain."""
    stain_pct: F32
    floor_pct: F32
    columns_pct: F32
    """One offset for each column of the sensor."""
    residual_pct: F32
    """Cloud above the floor, noise, and whatever is new on the window."""
    contrast_pct: F32
    """What an opacity of 1 would add to the floor."""
    floor: Floor
    usable: Bools
    """May be sky, and is not under the Sun's core."""
    glare_free: Bools
    """Usable, and out of the Sun's glare."""
    on_floor: Bools


class Expectation(Struct, frozen=True, kw_only=True):
    """What is known of a frame before it is taken apart."""

    clear_sky: ClearSky
    terms: F32
    surface_pct: F32
    """The predicted clear sky, its terms, and the image that they make."""
    opacity: F32
    opacity_variance: F32
    extra_noise_pct: float
    """How much noisier the camera is than a usual one."""


def decompose(observation: Observation, may_be_sky: Bools, expected: Expectation) -> Decomposition | None:
    """Return the parts of a frame, or None if too little sky is in view to find its floor."""
    atmosphere, glare = observation.atmosphere, observation.glare
    usable = may_be_sky.copy()
    usable[glare.core] = False
    glare_free = usable & (glare.halo_pct < GLARE_PCT)
    is_open = glare_free & (expected.opacity <= OPAQUE)
    grid = _sample_grid(observation.view.lens)
    # A window that is known to be all opaque is still looked at, or its cleaning would never be noticed.
    chosen = np.flatnonzero(grid & (is_open if count(grid & is_open) >= LEAST_SAMPLES else glare_free))
    if len(chosen) < LEAST_SAMPLES:
        return None

    anomaly_pct = observation.signal_pct - atmosphere.clear_pct - glare.halo_pct
    # A stain stands out less from a veil.
    veil_pct = max(quantile((anomaly_pct - expected.surface_pct).take(chosen), COLDEST_SHARE), 0)
    contrast_pct = np.maximum(atmosphere.contrast_pct - veil_pct, LEAST_CONTRAST_PCT)
    stain_pct = expected.opacity * contrast_pct
    stains_pct = stain_pct.take(chosen)
    samples = Samples(
        terms=expected.terms.reshape(len(TERMS), -1).take(chosen, axis=1),
        values_pct=anomaly_pct.take(chosen) - stains_pct,
        variances=expected.opacity_variance.take(chosen) * atmosphere.contrast_pct.take(chosen) ** 2
        + (SAMPLE_STAIN_ERROR * stains_pct) ** 2
        + (SAMPLE_NOISE_SIGMAS * expected.extra_noise_pct) ** 2,
        stains_pct=np.maximum(stains_pct - PLAIN_STAIN_PCT, 0),
    )
    floor = expected.clear_sky.find_floor(samples)
    floor_pct = surface(floor.weights, expected.terms)
    above_pct = anomaly_pct - floor_pct - stain_pct
    columns_pct = column_offsets(above_pct, is_open)
    residual_pct = above_pct - columns_pct
    return Decomposition(
        anomaly_pct=anomaly_pct,
        stain_pct=stain_pct,
        floor_pct=floor_pct,
        columns_pct=columns_pct,
        residual_pct=residual_pct,
        contrast_pct=contrast_pct,
        floor=floor,
        usable=usable,
        glare_free=glare_free,
        on_floor=is_open & (residual_pct < ON_FLOOR_PCT + ON_FLOOR_SIGMAS * expected.extra_noise_pct),
    )


def column_offsets(above_pct: F32, is_open: Bools) -> F32:
    """Return the offset of each column's amplifier, which changes with every flat-field correction.

    It is measured where the column is near the floor. Just after a correction it can be larger, and is then
    told from cloud by being the same from top to bottom.
    """
    rows = len(above_pct)
    is_near = is_open & (np.abs(above_pct) < COLUMN_PCT)
    near_pct = (above_pct * is_near).sum(0) / (is_near.sum(0, np.float32) + COLUMN_SHARE * rows)
    open_pct, pixels = above_pct * is_open, np.maximum(is_open.sum(0, np.float32), 1)
    mean_pct = open_pct.sum(0) / pixels
    variance = (open_pct**2).sum(0) / pixels - mean_pct**2
    is_even = (pixels > rows / 2) & (variance < EVEN_COLUMN_PCT**2) & (np.abs(mean_pct) < WORST_COLUMN_PCT)
    offsets_pct: F32 = np.where(is_even, mean_pct, near_pct)
    return offsets_pct


@lru_cache(maxsize=2)
def _sample_grid(lens: Lens) -> Bools:
    grid, stride = np.zeros(lens.shape, bool), lens.whole_px(SAMPLE_SPACING_DEG)
    grid[::stride, ::stride] = True
    return grid
