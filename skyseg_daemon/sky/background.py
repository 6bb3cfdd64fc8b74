"""Take a frame apart into the modelled air, the Sun's halo, the window's stains, the floor and the rest."""

from functools import lru_cache

import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.atmosphere import PERCENT, one_per_cent
from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.sky.calibration.clear_sky import HAZE, TERMS, ClearSky, term_images
from skyseg_daemon.sky.calibration.floor import Floor, Samples
from skyseg_daemon.sky.calibration.window import OPAQUE, STAIN_ERROR, Window
from skyseg_daemon.sky.exposure import Exposure
from skyseg_daemon.sky.glare import measure_glare
from skyseg_daemon.sky.scales import FLOOR_PCT, LEAP_PCT, SIGMAS
from skyseg_daemon.sky.sun import BLUR_DEG, radii_px, square_around
from skyseg_daemon.support.algebra import quadratic_form, triangle_of
from skyseg_daemon.support.arrays import F32, F64, Bools, Indices, flat
from skyseg_daemon.support.kernels import kernel

_COLUMN_PCT = 0.6  # Between corrections, no column of the sensor is further off than this.
_COLUMN_PIXELS = 0.15  # A column's offset is half believed when this share of its pixels show it.
_COLUMN_SUMS = _OPEN, _TOTAL, _SQUARES, _NEAR, _NEAR_TOTAL = range(5)
_GLARE_PCT = 2.0  # Under more of the Sun's halo than this, a pixel says little of the floor.
_LEAST_CONTRAST_PCT = 2.0  # An overcast can be as warm as the housing, and the contrast is a divisor.

# The terms before the haze are 1 everywhere, so in a quadratic form they fold into its last, constant entry.
_FOLD = np.roll(np.eye(len(TERMS)), -HAZE, axis=1)[:, : len(TERMS) - HAZE + 1]
_FOLD[:HAZE, -1] = 1
_ORIGIN = np.zeros(len(TERMS) - HAZE, np.float32)


class Parts(Struct, frozen=True):
    """Images in per cent of the air's radiance: signal = model + halo + stain + floor + rest."""

    raw_pct: F32
    """Stain + floor + rest: all that physics and the Sun do not explain."""
    known_pct: F32
    """The model, seen through the window's stains."""
    halo_pct: F32
    stain_pct: F32
    floor_pct: F32
    rest_pct: F32
    """Cloud above the floor, noise, and whatever is new on the window."""
    contrast_pct: F32
    """What an opacity of 1 would add to the floor."""
    floor: Floor
    terms: F32
    usable: Bools
    """In view, and hidden by neither the Sun's core nor anything hot."""
    plain: Bools
    """Usable, and out of the Sun's glare."""
    on_floor: Bools
    flux: float | None
    """The Sun's [deg² × the radiance at 0 °C × 100]: 0 if it is hidden, and None if it is out of view."""

    def image_of(self, weights: F64) -> F32:
        """Return the surface that some weights of the terms make."""
        return _image_of(weights, self.terms, self.raw_pct.shape)

    def variance_of(self, covariance: F64) -> F32:
        """Return the variance of a surface whose weights have some covariance."""
        triangle = triangle_of(_FOLD.T.dot(covariance).dot(_FOLD))
        return quadratic_form(triangle, self.terms[HAZE:], _ORIGIN).reshape(self.raw_pct.shape)


def take_apart(
    exposure: Exposure,
    usable: Bools,
    clear_sky: ClearSky,
    window: Window,
    veil_pct: float,
    extra_noise_pct: float,
) -> Parts | None:
    """Return the parts of a frame, or None if too little sky is in view to find its floor.

    Args:
        exposure: The frame.
        usable: The pixels that may show sky.
        clear_sky: What is expected of the floor.
        window: What is known of the stains.
        veil_pct: How far the last floor lay above the clear sky. A stain stands out less from a veil.
        extra_noise_pct: How much noisier the camera is than a usual one.
    """
    atmosphere, aim, lens = exposure.atmosphere, exposure.aim, exposure.aim.view.lens
    known_pct = atmosphere.clear_pct + window.opacity * atmosphere.contrast_pct
    flux: float | None
    if aim.position and aim.seen:
        glare = measure_glare(exposure.signal_pct - known_pct, lens, aim.position)
        halo_pct, flux = glare.halo, glare.flux * PERCENT * one_per_cent(exposure.air.temp_k)
        usable = usable.copy()
        usable[square_around(aim.position, radii_px(lens).core)] = False
    else:
        halo_pct, flux = np.zeros(lens.shape, np.float32), 0.0 if aim.position else None
    raw_pct = exposure.signal_pct - atmosphere.clear_pct - halo_pct
    plain = usable & (halo_pct < _GLARE_PCT)
    is_open = plain & (window.opacity <= OPAQUE)
    # A window that is known to be all opaque is still looked at, or its cleaning would never be noticed.
    for pixels in is_open, plain:
        (chosen,) = (pixels & _sample_grid(lens)).ravel().nonzero()
        if len(chosen) >= 2 * len(TERMS):
            break
    else:
        return None

    contrast_pct = (atmosphere.contrast_pct - max(veil_pct, 0)).clip(_LEAST_CONTRAST_PCT, np.inf)
    stain_pct, terms = window.opacity * contrast_pct, term_images(atmosphere)
    rows = np.empty((len(TERMS) + 1, len(chosen)), np.float32)
    samples = Samples(rows, np.empty_like(rows[0]), np.empty_like(rows[0]))
    images = raw_pct, stain_pct, window.variance, atmosphere.contrast_pct
    _take_samples(chosen, terms, extra_noise_pct, rows, samples.variances, samples.stains_pct, *flat(*images))
    floor = clear_sky.fit_floor(samples)
    floor_pct = _image_of(floor.weights, terms, lens.shape)
    rest_pct = raw_pct - floor_pct - stain_pct
    _level_columns(rest_pct, is_open, np.zeros((len(_COLUMN_SUMS), lens.shape[1]), np.float32))
    return Parts(
        raw_pct=raw_pct,
        known_pct=known_pct,
        halo_pct=halo_pct,
        stain_pct=stain_pct,
        floor_pct=floor_pct,
        rest_pct=rest_pct,
        contrast_pct=contrast_pct,
        floor=floor,
        terms=terms,
        usable=usable,
        plain=plain,
        on_floor=is_open & (rest_pct < 1 + SIGMAS * extra_noise_pct),
        flux=flux,
    )


def _image_of(weights: F64, terms: F32, shape: tuple[int, ...]) -> F32:
    image: F32 = weights.astype(np.float32).dot(terms).reshape(shape)
    return image


@kernel
def _take_samples(
    chosen: Indices,
    terms: F32,
    extra_noise_pct: float,
    rows: F32,
    variances: F32,
    stains_pct: F32,
    raw_pct: F32,
    stain_pct: F32,
    opacity_variance: F32,
    contrast_pct: F32,
) -> None:
    for i in range(len(chosen)):
        at = np.uint32(chosen[i])
        for term in range(len(terms)):
            rows[term, i] = terms[term, at]
        contrast, stain = contrast_pct[at], stain_pct[at]
        error, noise = 2 * STAIN_ERROR * stain, 2 * extra_noise_pct
        rows[len(terms), i] = raw_pct[at] - stain
        variances[i] = opacity_variance[at] * contrast * contrast + error * error + noise * noise
        stains_pct[i] = stain - 1 if stain > 1 else 0


@kernel
def _level_columns(rest_pct: F32, is_open: Bools, sums: F32) -> None:
    """Each column of the sensor has an amplifier of its own, whose offset changes with every correction.

    It is measured where the column is near the floor. Just after a correction it can be larger, and is then
    told from cloud by being the same from top to bottom.
    """
    rows, columns = rest_pct.shape
    for y in range(rows):
        for x in range(columns):
            value, counts = rest_pct[y, x], np.float32(is_open[y, x])
            near = counts * np.float32(abs(value) < np.float32(_COLUMN_PCT))
            sums[_OPEN, x] += counts
            sums[_TOTAL, x] += counts * value
            sums[_SQUARES, x] += counts * value * value
            sums[_NEAR, x] += near
            sums[_NEAR_TOTAL, x] += near * value
    for x in range(columns):
        count = sums[_OPEN, x]
        mean = sums[_TOTAL, x] / count
        is_even = 2 * count > rows and sums[_SQUARES, x] / count - mean * mean < FLOOR_PCT * FLOOR_PCT
        near_mean = sums[_NEAR_TOTAL, x] / (sums[_NEAR, x] + _COLUMN_PIXELS * rows)
        sums[_TOTAL, x] = mean if is_even and abs(mean) < LEAP_PCT else near_mean
    for y in range(rows):
        for x in range(columns):
            rest_pct[y, x] -= sums[_TOTAL, x]


@lru_cache(maxsize=2)
def _sample_grid(lens: Lens) -> Bools:
    """Pixels that are nearer than the lens blurs tell little more of a smooth surface."""
    grid, stride = np.zeros(lens.shape, bool), max(round(lens.px(2 * BLUR_DEG)), 1)
    grid[::stride, ::stride] = True
    return grid
