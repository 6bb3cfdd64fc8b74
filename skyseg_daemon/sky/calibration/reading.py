"""Read one frame against the calibration: find its floor, weigh the evidence, and give the clear sky."""

import math
from functools import lru_cache

import cv2
import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.sky.background import Parts, take_apart
from skyseg_daemon.sky.calibration.clear_sky import LEVEL, LEVEL_SPREAD_PCT, ClearSky, Evidence
from skyseg_daemon.sky.calibration.evidence import SMALL_FLOOR, SUN_ERROR, Transmissometer, gather
from skyseg_daemon.sky.calibration.learned import Calibration
from skyseg_daemon.sky.calibration.obstruction import Film, has_pinned_edges, usable_pixels
from skyseg_daemon.sky.calibration.unrest import Blocks
from skyseg_daemon.sky.calibration.window import OPAQUE, STAIN_ERROR
from skyseg_daemon.sky.exposure import Exposure
from skyseg_daemon.sky.glare import HALO_ERROR, fill_under_glare
from skyseg_daemon.sky.scales import FAINT_PCT, FLOOR_PCT, LEAP_PCT, LESSON_S, quantile
from skyseg_daemon.sky.sun import BLUR_DEG, radii_px, square_around
from skyseg_daemon.support.arrays import F32, U8, Bools, flat
from skyseg_daemon.support.kernels import kernel


class Reading(Struct, frozen=True):
    """What one frame says, given all that came before it."""

    exposure: Exposure
    elapsed_s: float
    """Since the last lesson."""
    parts: Parts
    blocks: Blocks
    evidence: Evidence
    sun_on_floor: bool
    before: ClearSky
    """The clear sky that was expected, with this frame's odds that its floor is that."""
    floor_is_clear: bool
    after: ClearSky
    """The best estimate, with this frame in it."""
    variance: F32 | None
    """Of that estimate in each pixel, if the floor is clear."""
    transmissometer: Transmissometer
    film: Film
    is_pinned: bool
    """Whether edges stand still that the window does not know of."""
    is_sky: Bools


class Sky(Struct, frozen=True):
    """A frame's images, in per cent of the air's radiance."""

    clear_pct: F32
    """With no cloud and no Sun, through the window as it is."""
    excess_pct: F32
    error_pct: F32
    """The standard error of the excess, where the sky is clear."""
    stain_pct: F32


def read(calibration: Calibration, exposure: Exposure, elapsed_s: float) -> Reading | None:
    """Return a frame's reading, or None if it shows no sky. Of the calibration, only the unrest changes."""
    unrest, window = calibration.unrest, calibration.window
    expected = calibration.clear_sky.aged(elapsed_s, calibration.has_weather)
    usable = usable_pixels(exposure, expected.mean[LEVEL])
    parts = take_apart(exposure, usable, expected, window, calibration.veil_pct, unrest.extra_noise_pct)
    if parts is None:
        return None
    floor = parts.floor
    blocks = unrest.blocks(parts.raw_pct, parts.rest_pct, parts.stain_pct, parts.plain, parts.on_floor)
    jump_pct, as_a_whole = blocks.common_change()
    # A film must be warmer than both the filter and the model allow, or a misled filter would blind us.
    warmth_pct = min(expected.rise_pct(floor), float(floor.mean_terms.dot(floor.weights)) - LEVEL_SPREAD_PCT)
    film = calibration.film.followed(blocks, jump_pct, as_a_whole, warmth_pct, elapsed_s)
    # A jump beyond any correction's may last, if it moved the clouds too. A veil that closes does not.
    may_last = jump_pct > LEAP_PCT and quantile(blocks.change_pct[blocks.is_sky]) > LEAP_PCT
    expected = expected.jumped(jump_pct, may_last)
    if elapsed_s >= LESSON_S:
        unrest.learn(blocks, parts.raw_pct, elapsed_s)

    sun_on_floor = _is_sun_on_floor(exposure, parts)
    meter = calibration.transmissometer.read(parts.flux, sun_on_floor, elapsed_s)
    gathered = gather(unrest, meter, parts.flux, exposure.aim.bright)
    if (meter.transmittance(parts.flux) or 0) > 1 - SUN_ERROR:  # No film lets the whole beam through.
        film = Film()
    before = expected.weighed(floor, gathered)
    # A close call goes to the last verdict, or a faint veil would come and go from frame to frame.
    floor_is_clear = before.log_odds + calibration.verdict > 0
    after = before.measured(floor) if floor_is_clear else before.capped(floor)
    return Reading(
        exposure=exposure,
        elapsed_s=elapsed_s,
        parts=parts,
        blocks=blocks,
        evidence=gathered,
        sun_on_floor=sun_on_floor,
        before=before,
        floor_is_clear=floor_is_clear,
        after=after,
        variance=parts.variance_of(after.covariance) if floor_is_clear else None,
        transmissometer=meter,
        film=film,
        is_pinned=floor_is_clear and has_pinned_edges(blocks, unrest.step_noise_pct),
        is_sky=np.zeros_like(usable) if film.covers else usable & (window.opacity <= OPAQUE),
    )


def sky_of(calibration: Calibration, reading: Reading) -> Sky:
    """Return the clear sky under a frame, and how far above it each pixel is."""
    parts, window, unrest = reading.parts, calibration.window, calibration.unrest
    noise_pct = unrest.pixel_noise_pct + unrest.extra_noise_pct
    atmosphere, aim = reading.exposure.atmosphere, reading.exposure.aim
    clear_pct = parts.image_of(reading.after.mean)
    if reading.variance is not None:
        excess_pct, error_pct = parts.rest_pct + parts.floor_pct - clear_pct, np.empty_like(clear_pct)
        around_pct = cv2.dilate(excess_pct, _ring(aim.view.lens))
        doubts = reading.variance, window.variance, atmosphere.contrast_pct, parts.stain_pct, parts.halo_pct
        # The model of the air holds only roughly for a pointing that was found by trial.
        least = noise_pct**2 + calibration.pointing.is_astray
        _add_up_errors(least, *flat(*doubts, excess_pct, around_pct, error_pct))
    else:
        # The verdict is that all is cloud. What is unsure is how thick it is, and not where.
        clear_pct = np.minimum(clear_pct, parts.floor_pct - min(reading.evidence.veil_pct / 2, 2))
        excess_pct = parts.rest_pct + parts.floor_pct - clear_pct - window.detail_pct
        error_pct = np.full_like(excess_pct, noise_pct)
    if aim.position and aim.seen:
        fill_under_glare(excess_pct, parts.halo_pct, aim.view.lens, aim.position, noise_pct)
    clear_pct += parts.known_pct
    return Sky(clear_pct, excess_pct, error_pct, parts.stain_pct)


@kernel
def _add_up_errors(
    least_variance: float,
    sky_variance: F32,
    opacity_variance: F32,
    contrast_pct: F32,
    stain_pct: F32,
    halo_pct: F32,
    excess_pct: F32,
    around_pct: F32,
    error_pct: F32,
) -> None:
    """Fill in the standard error of a clear pixel. `around_pct` is the greatest excess one blur away."""
    least, skirt = np.float32(least_variance), np.float32(FLOOR_PCT)
    for i in range(len(error_pct)):
        halo, contrast, stain = halo_pct[i], contrast_pct[i], np.float32(STAIN_ERROR) * stain_pct[i]
        # A halo's faint skirt is as uncertain as it is bright, since the lens throws glints into it.
        glare = max(np.float32(HALO_ERROR) * halo, min(halo, skirt))
        window = opacity_variance[i] * contrast * contrast + stain * stain
        error = math.sqrt(least + abs(sky_variance[i]) + window + glare * glare)
        # A lens spreads all light over several pixels, so what stands alone is a flicker of the sensor.
        error_pct[i] = max(error, excess_pct[i] - around_pct[i] - around_pct[i])


def is_level_uncertain(reading: Reading) -> bool:
    """Say whether the floor may well be the opposite of what it was taken for."""
    before, floor, evidence = reading.before, reading.parts.floor, reading.evidence
    rise_pct, spread_pct = before.rise_pct(floor), before.spread_pct(floor)
    is_close = abs(before.log_odds) < 2
    if not reading.floor_is_clear:
        return is_close or evidence.is_featureless  # Too warm for sky, and too still for cloud.
    if rise_pct > (2 if is_close else LEAP_PCT + spread_pct):
        return True
    # It is wide and a little restless, and nothing vouches for it.
    is_unvouched = not evidence.sun_is_bright and spread_pct > FAINT_PCT and evidence.veil_pct > 1
    return is_unvouched and bool(reading.blocks.on_floor.mean() > 2 * SMALL_FLOOR)


@lru_cache(maxsize=2)
def _ring(lens: Lens) -> U8:
    """The pixels that lie one blur away from the middle one."""
    inside = 2 * max(round(lens.px(BLUR_DEG)), 1) - 1
    return np.pad(np.zeros((inside, inside), np.uint8), 1, constant_values=1)


def _is_sun_on_floor(exposure: Exposure, parts: Parts) -> bool:
    aim = exposure.aim
    if aim.position is None:
        return False
    around = square_around(aim.position, radii_px(aim.view.lens).halo)
    return quantile(parts.rest_pct[around]) < FAINT_PCT / 2
