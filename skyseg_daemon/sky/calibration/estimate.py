"""Judge one frame against the prediction: find its floor, weigh the evidence, and say which pixels are sky.

Nothing is learned here, so any frame can be judged. `cycle` decides what is kept.
"""

import math

import numpy as np
from msgspec import Struct

from skyseg_daemon.sky.calibration import evidence
from skyseg_daemon.sky.calibration.clear_sky import (
    JUMP,
    ClearSky,
    surface,
    surface_variance,
    term_images,
)
from skyseg_daemon.sky.calibration.clock import UPDATE_INTERVAL_S, Tick
from skyseg_daemon.sky.calibration.decomposition import Decomposition, Expectation, decompose
from skyseg_daemon.sky.calibration.evidence import Evidence
from skyseg_daemon.sky.calibration.observation import Observation
from skyseg_daemon.sky.calibration.obstruction import Film
from skyseg_daemon.sky.calibration.pixels import quantile
from skyseg_daemon.sky.calibration.state import Calibration, State
from skyseg_daemon.sky.calibration.transmissometer import Transmissometer
from skyseg_daemon.sky.calibration.variability import Blocks, Variability
from skyseg_daemon.sky.calibration.visibility import Visibility, visibility_of
from skyseg_daemon.sky.calibration.window import Window
from skyseg_daemon.support.arrays import F32, Bools

HYSTERESIS = 1.0
"""The log-odds that the last state is given, or a faint veil would come and go from frame to frame."""
LASTING_JUMP_PCT = 3.0
"""A jump beyond any flat-field correction's may be a lasting step, if it moved the clouds too."""
SUN_ON_FLOOR_PCT = 0.75
"""The Sun shines through the floor if the sky around it is less than this above it."""
BRIGHTEST_CAMERA_PCT = 6.0
"""A film must be this much warmer than the physical model too, or a misled filter would blind the camera."""
LEAST_VEIL_SHARE = 0.5
"""A veil adds at least this share of what its variability speaks of..."""
LEAST_VEIL_PCT = 2.0
"""...or this much, if that is less."""

_PRIORS = {State.CLEAR: 1, State.VEILED: -1}


class Estimate(Struct, frozen=True, kw_only=True):
    """What one frame says, given all that came before it."""

    state: State
    log_odds: float
    """That the floor is clear sky."""
    parts: Decomposition
    blocks: Blocks
    evidence: Evidence
    predicted: ClearSky
    """The clear sky that was expected, with the camera's jump in it."""
    updated: ClearSky
    """The best estimate, with this frame in it."""
    surface_pct: F32
    surface_variance: F32 | None
    """That estimate in each pixel, and its variance if the floor is clear."""
    window: Window
    """As it was known before this frame."""
    variability: Variability
    transmissometer: Transmissometer
    sun_on_floor: bool
    film: Film
    visibility: Visibility

    @property
    def is_sky(self) -> Bools:
        """The pixels that show sky, but for where a branch has swayed to."""
        return self.visibility.is_sky & (self.state is not State.COVERED)

    @property
    def excess_pct(self) -> F32:
        """How far each pixel is above the clear sky."""
        return self.parts.residual_pct + self.parts.floor_pct - self.surface_pct


def estimate(prior: Calibration, observation: Observation, tick: Tick) -> Estimate | None:
    """Return what a frame says, or None if it shows no sky."""
    terms = term_images(observation.atmosphere)
    expected = _expectation(prior, terms)
    visibility = visibility_of(prior, observation, observation.atmosphere.clear_pct + expected.surface_pct)
    parts = decompose(observation, visibility.is_judged, expected)
    if parts is None:
        return None

    blocks = prior.variability.blocks(parts)
    predicted, film = _follow_whole_picture(prior, parts, blocks, tick)
    if prior.transmissometer.is_undimmed(observation.glare.flux):  # No film lets the whole beam through.
        film = Film()
    variability = prior.variability
    if tick.is_due:
        variability = variability.update(blocks, parts.anomaly_pct, tick.step_s)
    sun_on_floor = _is_sun_on_floor(observation, parts, visibility.near_skyline)
    meter = prior.transmissometer.update(observation.glare.flux, sun_on_floor, tick.elapsed_s)
    gathered = evidence.gather(variability, meter, observation)
    # A frame between two updates is judged as the next update would judge it.
    kept = math.exp(-max(tick.elapsed_s, UPDATE_INTERVAL_S) / evidence.MEMORY_S)
    log_odds = evidence.weigh(kept * prior.log_odds, gathered, predicted, parts.floor)
    state = _next_state(prior.state, log_odds, film)

    updated = predicted.update(parts.floor) if state is State.CLEAR else predicted.cap(parts.floor)
    surface_pct = surface(updated.mean, terms)
    if state is not State.CLEAR:
        least_veil_pct = min(LEAST_VEIL_SHARE * gathered.veil_pct, LEAST_VEIL_PCT)
        surface_pct = np.minimum(surface_pct, parts.floor_pct - least_veil_pct)
    return Estimate(
        state=state,
        log_odds=log_odds,
        parts=parts,
        blocks=blocks,
        evidence=gathered,
        predicted=predicted,
        updated=updated,
        surface_pct=surface_pct,
        surface_variance=surface_variance(updated.covariance, terms) if state is State.CLEAR else None,
        window=prior.window,
        variability=variability,
        transmissometer=meter,
        sun_on_floor=sun_on_floor,
        film=film,
        visibility=visibility,
    )


def _next_state(last: State, log_odds: float, film: Film) -> State:
    if film.covers:
        return State.COVERED
    return State.CLEAR if log_odds + HYSTERESIS * _PRIORS.get(last, 0) > 0 else State.VEILED


def _expectation(prior: Calibration, terms: F32) -> Expectation:
    return Expectation(
        clear_sky=prior.clear_sky,
        terms=terms,
        surface_pct=surface(prior.clear_sky.mean, terms),
        opacity=prior.window.opacity,
        opacity_variance=prior.window.variance,
        extra_noise_pct=prior.variability.extra_noise_pct,
    )


def _follow_whole_picture(
    prior: Calibration, parts: Decomposition, blocks: Blocks, tick: Tick
) -> tuple[ClearSky, Film]:
    """A picture that moves and keeps its pattern shows the camera's jump, or a film that grows."""
    jump_pct, as_a_whole = blocks.common_change()
    warmth_pct = min(
        prior.clear_sky.innovation_pct(parts.floor), parts.floor.level_pct - BRIGHTEST_CAMERA_PCT
    )
    film = prior.film.update(blocks, jump_pct if as_a_whole else None, warmth_pct, tick.elapsed_s)
    if prior.state is State.COVERED:
        return prior.clear_sky, film
    predicted = prior.clear_sky.shift(jump_pct)
    # The end of a dip leaves nothing to last, and under a veil nothing could show whether it has.
    is_step = min(jump_pct, predicted.mean[JUMP]) > LASTING_JUMP_PCT and prior.log_odds > 0
    if is_step and quantile(blocks.change_pct[blocks.is_sky]) > LASTING_JUMP_PCT:
        predicted = predicted.allow_step(jump_pct)
    return predicted, film


def _is_sun_on_floor(observation: Observation, parts: Decomposition, near_skyline: Bools) -> bool:
    around = observation.glare.surround
    residual_pct = parts.residual_pct[around]
    return (
        bool(residual_pct.size)
        and not near_skyline[around].any()
        and quantile(residual_pct) < SUN_ON_FLOOR_PCT
    )
