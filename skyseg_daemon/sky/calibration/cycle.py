"""The calibration's cycle: predict, estimate, update. It decides what each state may teach."""

import math

import numpy as np
from msgspec.structs import replace

from skyseg_daemon.sky.calibration import obstruction
from skyseg_daemon.sky.calibration.clear_sky import LEVEL, ClearSky, first_guess
from skyseg_daemon.sky.calibration.clock import Tick
from skyseg_daemon.sky.calibration.estimate import Estimate, estimate
from skyseg_daemon.sky.calibration.observation import HALO_ERROR, Observation
from skyseg_daemon.sky.calibration.obstruction import Film
from skyseg_daemon.sky.calibration.pixels import square_around
from skyseg_daemon.sky.calibration.pointing import Pointing, StillSky
from skyseg_daemon.sky.calibration.skyline import Skyline
from skyseg_daemon.sky.calibration.state import Calibration, Departure, State
from skyseg_daemon.sky.calibration.transmissometer import Transmissometer
from skyseg_daemon.sky.calibration.window import STAIN_ERROR, Measurement, Window, patch_reach_px
from skyseg_daemon.support.arrays import F32

WARM_UP_S = 600.0
"""A new camera has learned its window and its level in this time."""
WARM_UP_UPDATES = 3
"""At a slow rate, it needs this many frames too."""
WATCHED_LIMIT_S = 1200.0
WATCHED_MEMORY_S = 259200.0
"""The time watched is counted up to that limit and fades in this, so two days off call for a new warm-up."""
SETTLING_S = 66.0
"""After a start, a gap or a dip, a camera's level takes this long to settle. Nothing is kept till then."""
DEPARTURE_PCT = 3.0
DEPARTURE_SIGMAS = 2.0
"""A floor has departed if it is that far from the prediction, and this many of its deviations more."""

FIRM_LOG_ODDS = 1.0
"""A frame is judged by the likelier state, but the filter keeps only a floor that is this surely clear."""
STILL_VEIL_PCT = 1.0
"""A floor whose variability speaks of less veil than this is still."""
CLEAR_AIR_VEIL_PCT = 0.5
"""Clear air itself varies like this much veil."""
HIDDEN_PER_VEIL = 2.5
"""A floor may hide this many times the veil that its variability speaks of, beyond that."""
PROOF_S = 300.0
"""Any veil is still now and then. A warmer floor than predicted may hide one until still this long."""
HIDDEN_PER_RISE = 2.0
"""Till then it may hide this many times its unexplained warmth."""

WINDOW_LOG_ODDS = 2.5
"""The window and the Sun's flux last for days, so they learn only from a floor that is this surely clear."""
UNSURE_FLOOR_PCT = 0.4
"""The error of any other floor, besides what the veil's own warmth makes of the stains."""
FLUX_STILLNESS = 1.0
"""The Sun's flux is learned only through a floor whose stillness alone gives these log-odds."""
SURVEY_S = 60.0
"""Once warmed up, the window as a whole and an empty skyline are looked over only this often."""

MISSING_SUN_PCT = 2.0
"""Cloud that adds less than this cannot hide the Sun."""
TURNED_SIGMAS = 2.0
"""Turning moves the sky's warmth about and adds none, so a floor this far above the prediction is cloud."""
WARMEST_CAMERA_PCT = 6.0
"""Clear sky is no further than this above the level that has been learned, or above this same level."""

INVERSION_LIMIT_S = 600.0
INVERSION_FADING = 0.1
"""Warm cloud is timed up to that limit, and this much is taken off for each second without any."""


def advance(calibration: Calibration, observation: Observation) -> tuple[Calibration, Estimate | None]:
    """Judge a frame, and learn from it if an update is due.

    Returns:
        The calibration to go on with, and what the frame says, which is None if it shows no sky.
    """
    tick = Tick.since(calibration, observation.time_s)
    rebased = _rebased(calibration, observation)
    prior = _predict(rebased, observation, tick)
    found = estimate(prior, observation, tick)
    if not tick.is_due:
        return calibration, found
    if found is None:
        return replace(rebased, settled_s=0.0), None
    return _update(prior, observation, found, tick), found


def _rebased(calibration: Calibration, observation: Observation) -> Calibration:
    """Take in the weather. If that or the pointing changes the physical model, the filter starts over."""
    new = replace(calibration, weather=observation.weather, has_weather=observation.air.measured)
    has_changed = (
        new.has_weather != calibration.has_weather
        or new.weather.overturns(calibration.weather)
        or (calibration.pointing.is_astray and not observation.pointing.is_astray)
    )
    return _without_clear_sky(new) if has_changed else new


def _predict(calibration: Calibration, observation: Observation, tick: Tick) -> Calibration:
    has_weather = calibration.has_weather
    if tick.is_gap:
        calibration = _restarted(calibration)
    return replace(
        calibration,
        clear_sky=calibration.clear_sky.predict(tick.elapsed_s, has_weather),
        proven=calibration.proven.predict(tick.elapsed_s, has_weather) if calibration.proven else None,
        window=calibration.window.predict(tick.elapsed_s, observation.housing_k),
    )


def _restarted(calibration: Calibration) -> Calibration:
    """Forget the last minutes."""
    return replace(
        calibration,
        state=State.UNKNOWN,
        has_pinned_edges=False,
        window=calibration.window.restart(),
        skyline=calibration.skyline.restart(),
        variability=calibration.variability.restart(),
        film=Film(),
        settled_s=0.0,
        still_s=0.0,
    )


def _without_clear_sky(calibration: Calibration) -> Calibration:
    """Start the filter over, because the model that it corrects has changed."""
    first = first_guess(calibration.has_weather)
    return replace(_restarted(calibration), clear_sky=first, proven=None, log_odds=0.0)


def _update(prior: Calibration, observation: Observation, found: Estimate, tick: Tick) -> Calibration:
    new = _timed(prior, observation, found, tick)
    if found.state is not State.COVERED:
        is_settled = new.settled_s >= SETTLING_S
        new = replace(new, clear_sky=_kept_clear_sky(found, new.still_s) if is_settled else found.predicted)
        if new.still_s >= PROOF_S and found.evidence.veil_pct < CLEAR_AIR_VEIL_PCT:
            new = replace(new, proven=new.clear_sky)
        if is_settled and not new.pointing.is_astray:
            meter, window = _kept_flux(observation, found, tick), _kept_window(new, observation, found, tick)
            new = replace(new, transmissometer=meter, window=window)
        new = replace(new, skyline=_kept_skyline(new, observation, found, tick))
    pointing = _checked_pointing(new.pointing, observation, found) if observation.is_tracker else new.pointing
    return new if pointing == new.pointing else _without_clear_sky(replace(new, pointing=pointing))


def _timed(prior: Calibration, observation: Observation, found: Estimate, tick: Tick) -> Calibration:
    """Keep what every frame tells, whatever its state: the verdict, the evidence and the timers."""
    floor, is_clear = found.parts.floor, found.state is State.CLEAR
    departure = _departure(found)
    leap = Departure.NONE if departure is prior.departure else departure
    is_still = is_clear and leap is not Departure.WARMER and found.evidence.veil_pct < STILL_VEIL_PCT
    unwatched_s = tick.elapsed_s - tick.watched_s
    watched_s = min(prior.watched_s, WATCHED_LIMIT_S) * math.exp(-unwatched_s / WATCHED_MEMORY_S)
    if obstruction.is_notable(found.visibility.is_hot) and found.state is not State.COVERED:
        inversion_s = min(prior.inversion_s + tick.watched_s, INVERSION_LIMIT_S)
    else:
        inversion_s = max(prior.inversion_s - INVERSION_FADING * tick.elapsed_s, 0.0)
    return replace(
        prior,
        state=found.state,
        log_odds=found.log_odds if found.is_sky.any() else prior.log_odds,
        departure=departure,
        veil_pct=0.0 if found.state is State.COVERED else found.updated.innovation_pct(floor),
        has_pinned_edges=is_clear
        and obstruction.has_pinned_edges(
            found.blocks, found.variability.step_noise_pct, prior.has_pinned_edges, tick.elapsed_s
        ),
        variability=found.variability,
        transmissometer=found.transmissometer,
        film=found.film,
        pointing=replace(observation.pointing, is_sun_missing=_is_sun_missing(observation, found)),
        time_s=observation.time_s,
        interval_s=0.0 if prior.time_s is None else tick.elapsed_s,
        watched_s=watched_s + min(tick.watched_s, WARM_UP_S / WARM_UP_UPDATES),
        settled_s=0.0 if leap is Departure.COLDER else prior.settled_s + tick.watched_s,
        still_s=prior.still_s + tick.step_s if is_still else 0.0,
        inversion_s=inversion_s,
    )


def _is_survey_due(new: Calibration, tick: Tick) -> bool:
    return new.watched_s < WARM_UP_S or (new.time_s or 0) % SURVEY_S < tick.step_s


def _departure(found: Estimate) -> Departure:
    innovation_pct = found.predicted.innovation_pct(found.parts.floor)
    if abs(innovation_pct) <= DEPARTURE_PCT + DEPARTURE_SIGMAS * found.predicted.spread_pct(
        found.parts.floor
    ):
        return Departure.NONE
    return Departure.WARMER if innovation_pct > 0 else Departure.COLDER


def _kept_clear_sky(found: Estimate, still_s: float) -> ClearSky:
    """A veil that has been learned looks like clear sky from then on, so a hidden one is allowed for."""
    predicted, floor = found.predicted, found.parts.floor
    if found.log_odds <= FIRM_LOG_ODDS:
        return predicted.cap(floor)
    hidden_pct = HIDDEN_PER_VEIL * max(found.evidence.veil_pct - CLEAR_AIR_VEIL_PCT, 0)
    if still_s < PROOF_S:
        hidden_pct += HIDDEN_PER_RISE * max(predicted.innovation_pct(floor) - predicted.spread_pct(floor), 0)
    return predicted.update(floor, hidden_pct) if hidden_pct > 0 else found.updated


def _kept_window(new: Calibration, observation: Observation, found: Estimate, tick: Tick) -> Window:
    parts, window, reach_px = found.parts, new.window, patch_reach_px(observation.view.lens)
    is_clear = found.log_odds > WINDOW_LOG_ODDS
    floor_variance: F32 | float = (UNSURE_FLOOR_PCT + STAIN_ERROR * max(new.veil_pct, 0)) ** 2
    if is_clear and found.surface_variance is not None:
        floor_variance = found.surface_variance
    measurement = Measurement(
        residual_pct=parts.residual_pct * parts.usable,
        contrast_pct=parts.contrast_pct,
        variance=np.square(HALO_ERROR * observation.glare.halo_pct) + floor_variance,
        usable=parts.usable,
        floor_is_clear=is_clear,
        noise_pct=found.variability.pixel_noise_pct,
        step_s=tick.step_s,
        reach_px=reach_px,
    )
    is_inspected = _is_survey_due(new, tick)
    if is_inspected and is_clear:
        window = window.borrow(reach_px)
    window = window.update(measurement)
    if not is_inspected:
        return window
    # A tracker keeps the Sun in one place, so the window learns the lobes of its halo. They are no dirt.
    away_from_sun = parts.glare_free.copy()
    away_from_sun[observation.glare.surround] = False
    return window.inspect(away_from_sun, reach_px)


def _kept_skyline(new: Calibration, observation: Observation, found: Estimate, tick: Tick) -> Skyline:
    look, is_lost = found.visibility.look, observation.is_tracker and new.pointing.fault
    if is_lost or (new.skyline.is_idle(look) and not _is_survey_due(new, tick)):
        return new.skyline
    return new.skyline.update(look, observation.in_view & ~found.is_sky, tick.watched_s)


def _kept_flux(observation: Observation, found: Estimate, tick: Tick) -> Transmissometer:
    flux = observation.glare.flux
    is_clear = found.log_odds > WINDOW_LOG_ODDS and found.evidence.stillness > FLUX_STILLNESS
    if flux and is_clear and observation.sun.bright and found.sun_on_floor:
        return found.transmissometer.calibrate(flux, tick.step_s)
    return found.transmissometer


def _is_sun_missing(observation: Observation, found: Estimate) -> bool:
    """The Sun is missing from when its place shows clear sky without it, until it is seen again."""
    sun = observation.sun
    if sun.seen or sun.place is None or not observation.view.lens.contains(*sun.place):
        return False
    place = square_around(sun.place, 1)
    is_bare = found.is_sky[place].all() and found.excess_pct[place].max() < MISSING_SUN_PCT
    return observation.pointing.is_sun_missing or bool(is_bare)


def _checked_pointing(pointing: Pointing, observation: Observation, found: Estimate) -> Pointing:
    """Try a tracker's other pointings on a sky that is still, and yet does not pass for clear."""
    blocks, variability, predicted, floor = (
        found.blocks,
        found.variability,
        found.predicted,
        found.parts.floor,
    )
    if found.state is State.CLEAR and blocks.mostly(blocks.on_floor) and not pointing.is_astray:
        return pointing
    if variability.calmest_pct and found.evidence.veil_pct > STILL_VEIL_PCT:
        return pointing
    if observation.sun.seen and predicted.innovation_pct(floor) > TURNED_SIGMAS * predicted.spread_pct(floor):
        return pointing
    above_pct = np.concatenate((blocks.change_pct[1:2], blocks.change_pct[:-1]))
    is_still = blocks.is_sky & (np.abs(blocks.change_pct - above_pct) < variability.noise_pct)
    if not blocks.mostly(is_still):
        return pointing
    seen_pct = observation.signal_pct - observation.glare.halo_pct - found.parts.stain_pct
    sky = StillSky(
        air=observation.air,
        rays=np.array([variability.average(along)[is_still] for along in observation.view.lens.rays]),
        seen_pct=variability.average(seen_pct)[is_still],
        warmest_level_pct=max(predicted.mean[LEVEL], WARMEST_CAMERA_PCT) + WARMEST_CAMERA_PCT,
    )
    return pointing.best_fitting(observation.view, observation.sun, sky)
