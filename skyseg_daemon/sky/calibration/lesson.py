"""What a reading teaches the calibration, and when it is trusted to."""

import numpy as np

from skyseg_daemon.sky.calibration.clear_sky import LEVEL, LEVEL_SPREAD_PCT, ClearSky
from skyseg_daemon.sky.calibration.evidence import stillness
from skyseg_daemon.sky.calibration.learned import Calibration
from skyseg_daemon.sky.calibration.reading import Reading
from skyseg_daemon.sky.calibration.window import STAIN_ERROR, Sight
from skyseg_daemon.sky.glare import HALO_ERROR
from skyseg_daemon.sky.scales import CHANGE_S, FLAT_FIELD_S, FLOOR_PCT, LESSON_S, SIGMAS, SPELL_S
from skyseg_daemon.support.arrays import F32

_PATCH_DEG = 2  # The window is judged in patches this wide, which is the least that a stain blurs to.
_SURVEY_S = CHANGE_S / 2  # Once it is warmed up, the window is looked over as a whole only this often.


def learn(calibration: Calibration, reading: Reading) -> None:
    """Learn from a frame. Nothing lasting is learned from a camera that is unsettled, covered or astray."""
    step_s, floor = calibration.count_lesson(reading.exposure.time_s, reading.elapsed_s), reading.parts.floor
    calibration.film, calibration.transmissometer = reading.film, reading.transmissometer
    calibration.veil_pct = 0.0 if reading.film.covers else reading.after.rise_pct(floor)
    calibration.verdict = 1 if reading.floor_is_clear else -1
    side = reading.before.side_of(floor)
    leap, calibration.side = side * (side != calibration.side), side
    calibration.steady_s = 0.0 if leap < 0 else calibration.steady_s + step_s
    is_still = leap <= 0 and reading.floor_is_clear and reading.evidence.veil_pct < 1
    calibration.still_s = calibration.still_s + step_s if is_still else 0.0

    if reading.film.covers:
        calibration.clear_sky = calibration.clear_sky.aged(reading.elapsed_s, calibration.has_weather)
    elif calibration.steady_s < FLAT_FIELD_S - 2 * LESSON_S:
        calibration.clear_sky = reading.before
    else:
        calibration.clear_sky = _lasting_clear_sky(reading, calibration.still_s)
        if not calibration.pointing.is_astray:
            _learn_window_and_sun(calibration, reading, step_s)


def check_pointing(calibration: Calibration, reading: Reading, sun_elevation_deg: float) -> None:
    """Try a tracker's other pointings on a sky that is still, and yet does not pass for clear."""
    unrest, pointing, blocks = calibration.unrest, calibration.pointing, reading.blocks
    if reading.floor_is_clear and blocks.mostly(blocks.on_floor) and not pointing.is_astray:
        return
    if unrest.calmest_pct and reading.evidence.veil_pct > 1:
        return
    # With the Sun in place the camera can only have turned, which moves the sky's warmth about and adds none.
    before, floor = reading.before, reading.parts.floor
    if reading.exposure.aim.seen and before.rise_pct(floor) > 2 * before.spread_pct(floor):
        return
    above_pct = np.concatenate((blocks.change_pct[1:2], blocks.change_pct[:-1]))
    is_still = np.abs(blocks.change_pct - above_pct) < unrest.noise_pct
    if not blocks.mostly(is_still):
        return
    exposure, parts, still = reading.exposure, reading.parts, is_still & blocks.is_sky
    rays = np.array([unrest.average(along)[still] for along in exposure.aim.view.lens.rays])
    sky_pct = unrest.average(exposure.signal_pct - parts.halo_pct - parts.stain_pct)[still]
    warmest_pct = max(before.mean[LEVEL], LEVEL_SPREAD_PCT) + LEVEL_SPREAD_PCT
    if pointing.check_gradient(exposure.aim, sun_elevation_deg, exposure.air, rays, sky_pct, warmest_pct):
        calibration.forget_clear_sky()


def _lasting_clear_sky(reading: Reading, still_s: float) -> ClearSky:
    """A frame is judged by the likelier verdict, but only a firm one is kept, and as far as it is still.

    A veil that has been learned looks like clear sky from then on, and any veil is still now and then. So
    a floor that is warmer than expected is taken to hide one, until it has been still for minutes on end.
    """
    before, floor = reading.before, reading.parts.floor
    if before.log_odds <= 1:
        return before.capped(floor)
    hidden_pct = SIGMAS * max(reading.evidence.veil_pct - 0.5, 0)
    if still_s < SPELL_S / 2:
        hidden_pct += 2 * max(before.rise_pct(floor) - before.spread_pct(floor), 0)
    return before.measured(floor, hidden_pct) if hidden_pct > 0 else reading.after


def _learn_window_and_sun(calibration: Calibration, reading: Reading, step_s: float) -> None:
    parts, aim, unrest = reading.parts, reading.exposure.aim, calibration.unrest
    is_clear = reading.after.log_odds > SIGMAS
    variance: F32 | float = (FLOOR_PCT + STAIN_ERROR * max(calibration.veil_pct, 0)) ** 2
    if is_clear and reading.variance is not None:
        variance = reading.variance
    sight = Sight(
        rest_pct=parts.rest_pct * parts.usable.astype(np.float32),
        contrast_pct=parts.contrast_pct,
        variance=np.square(parts.halo_pct * HALO_ERROR) + variance,
        usable=parts.usable,
        noise_pct=unrest.pixel_noise_pct,
        step_s=step_s,
        patch_px=2 * max(int(aim.view.lens.px(_PATCH_DEG) / 2), 1) + 1,
    )
    time_s, window = reading.exposure.time_s, calibration.window
    is_due = time_s // _SURVEY_S != (time_s - step_s) // _SURVEY_S or calibration.watched_s < SPELL_S
    if is_due and is_clear:
        window.borrow(sight)
    window.learn(sight, is_clear)
    if is_due:
        # A tracker keeps the Sun in one place, so the window learns the lobes of its halo. They are no dirt.
        window.look_for_dirt(aim.without_halo(parts.plain), sight.patch_px)
    if is_clear and parts.flux and aim.bright and reading.sun_on_floor and stillness(unrest) > 1:
        calibration.transmissometer = calibration.transmissometer.calibrated(parts.flux, step_s)
