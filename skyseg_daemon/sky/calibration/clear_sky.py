"""The clear sky's departure from its physical model: a Kalman filter, fed by the coldest part of each frame.

That coldest part, the *floor*, is either clear sky or the thinnest part of a veil. The filter weighs the two
by all the evidence. Clear sky measures its state. A veil only says that the clear sky lies lower.
"""

import math
import sys
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.atmosphere import PERCENT, Atmosphere
from skyseg_daemon.sky.calibration.floor import Floor, Samples, fit
from skyseg_daemon.sky.scales import (
    AIR_MASS_S,
    FAINT_PCT,
    FLAT_FIELD_S,
    FLOOR_PCT,
    LEAP_PCT,
    LESSON_S,
    VEIL_PCT,
    quantile,
)
from skyseg_daemon.support.algebra import inverse
from skyseg_daemon.support.arrays import F32, F64

LEVEL_SPREAD_PCT = 6.0
"""How far a camera's bias and its window's glow may put it from the model. FLIR promises ±5 K."""
SURE = 8.0
"""Log-odds beyond which nothing is gained by being surer."""

_HAZE_SPREAD = 0.3  # In log optical depth: the air aloft is not the air at the ground.
_LEAP_CHANCE = 0.1  # A correction or a dip moves the whole picture in about one lesson of ten.
_COLDEST_SHARE = 0.03  # The least of the sky that can be the floor.
_VEIL_LASTS_S = 1800.0  # For this long, the same veil hides in every lesson, so they all count as one.


class Term(NamedTuple):
    """One state of the filter. It wanders, and forgets its past in `memory_s`."""

    name: str
    spread: float
    """Its standard deviation before anything is seen."""
    memory_s: float


TERMS = (
    Term("level", LEVEL_SPREAD_PCT, AIR_MASS_S),
    Term("jump", 1, FLAT_FIELD_S),  # In %: the saw-tooth of flat-field corrections.
    Term("haze", _HAZE_SPREAD, AIR_MASS_S),
    Term("bend", _HAZE_SPREAD / 2, AIR_MASS_S),  # In the power of the air mass.
    Term("vignetting", LEVEL_SPREAD_PCT / 2, AIR_MASS_S),  # In %: the corners see more of the housing.
    Term("corners", 1, FLAT_FIELD_S),  # In %, like the rest: a correction is not quite even.
    Term("sides", FLOOR_PCT, FLAT_FIELD_S),
    Term("tilt right", FLOOR_PCT, FLAT_FIELD_S),
    Term("tilt down", FLOOR_PCT, FLAT_FIELD_S),
)
LEVEL, JUMP, HAZE, BEND, *_ = range(len(TERMS))
_MEMORIES_S = np.array([term.memory_s for term in TERMS])
_UNITS = np.eye(len(TERMS))
_LASTING = _UNITS[LEVEL] - _UNITS[JUMP]  # What moves a jump into the level.
_FIRST_MEAN = _UNITS[LEVEL] * LEVEL_SPREAD_PCT / 2  # A window only adds, and too high a guess is soon mended.


class Evidence(Struct, frozen=True):
    """What a frame says of its floor, other than how warm it is."""

    log_odds: float
    """That it is clear sky."""
    veil_pct: float
    """How thick a veil would be that is so restless."""
    sun_is_bright: bool
    is_open: bool
    """Whether a still sky and a full Sun leave room for a faint veil at most, however warm the floor is."""
    is_featureless: bool
    """Whether most of the view is floor, and stiller than any cloud."""


class ClearSky(Struct, frozen=True):
    """The filter's state. Each step returns a new one, so a frame can be judged without being learned."""

    mean: F64
    covariance: F64
    log_odds: float = 0.0
    """That the floor is clear sky."""

    @classmethod
    def unknown(cls, has_weather: bool) -> "ClearSky":
        """Return the state before anything is seen."""
        return cls(_FIRST_MEAN, _first_covariance(has_weather))

    def aged(self, elapsed_s: float, has_weather: bool) -> "ClearSky":
        """Let time pass: each term and its variance drift back towards what they began with."""
        kept, first = np.exp(-elapsed_s / _MEMORIES_S), _first_covariance(has_weather)
        covariance = first + (self.covariance - first) * kept[:, None].dot(kept[None])
        mean = _FIRST_MEAN + (self.mean - _FIRST_MEAN) * kept
        return ClearSky(mean, covariance, self.log_odds * math.exp(-2 * elapsed_s / FLAT_FIELD_S))

    def jumped(self, jump_pct: float, may_last: bool) -> "ClearSky":
        """Follow the whole picture where it has moved and kept its pattern, which no cloud does."""
        mean, covariance = self.mean.copy(), self.covariance
        mean[JUMP] += jump_pct
        # The end of a dip leaves nothing to last, and under a veil nothing could show whether it has.
        if may_last and mean[JUMP] > LEAP_PCT and self.log_odds > 0:
            covariance = covariance + jump_pct**2 * np.outer(_LASTING, _LASTING)
        return ClearSky(mean, covariance, self.log_odds)

    def fit_floor(self, samples: Samples) -> Floor:
        """Fit the terms to the coldest samples: at any height, but held to the shape that is expected."""
        weights, terms, values_pct = self.mean.copy(), samples.rows[:-1], samples.rows[-1]
        rest_pct = values_pct + samples.stains_pct - weights.astype(np.float32).dot(terms)
        weights[JUMP] += quantile(rest_pct, _COLDEST_SHARE)
        return fit(samples, weights, _widened(self.covariance, JUMP, VEIL_PCT**2))

    def rise_pct(self, floor: Floor) -> float:
        """Return how far a floor lies above this clear sky."""
        return float(floor.mean_terms.dot(floor.weights - self.mean))

    def spread_pct(self, floor: Floor) -> float:
        """Return the standard deviation of this clear sky where a floor lies."""
        return math.sqrt(abs(floor.mean_terms.dot(self.covariance).dot(floor.mean_terms)))

    def weighed(self, floor: Floor, evidence: Evidence) -> "ClearSky":
        """Weigh clear sky against a veil, by Bayes's rule, and keep the odds."""
        rise_pct, variance = max(self.rise_pct(floor), 0), self.spread_pct(floor) ** 2

        def density(mean_pct: float, spread_pct: float) -> float:
            total = variance + spread_pct**2
            return math.exp(-((rise_pct - mean_pct) ** 2) / total / 2) / math.sqrt(math.tau * total)

        leap_pct = VEIL_PCT if evidence.is_open else LEAP_PCT
        clear = (1 - _LEAP_CHANCE) * density(0, 0) + _LEAP_CHANCE * density(0, leap_pct)
        if evidence.is_featureless:  # The filter may have been misled, so the model gets a say again.
            clear += _LEAP_CHANCE * density(-float(floor.mean_terms.dot(self.mean)), LEVEL_SPREAD_PCT)
        # A veil is either a usual one, or as thick as its unrest says. Now and then it is anything at all.
        usual_pct = LEVEL_SPREAD_PCT if evidence.sun_is_bright else VEIL_PCT
        veiled = (density(usual_pct, usual_pct) + density(evidence.veil_pct, evidence.veil_pct / 2)) / 2
        likelihood = max(clear, sys.float_info.min) / (veiled + _LEAP_CHANCE / PERCENT)
        log_odds = self.log_odds + evidence.log_odds + math.log(likelihood)
        return ClearSky(self.mean, self.covariance, min(max(log_odds, -SURE), SURE))

    def measured(self, floor: Floor, hidden_pct: float = 0.0) -> "ClearSky":
        """Take a floor for clear sky, though it may hide a veil of `hidden_pct` beyond the faintest."""
        rise_pct, covariance = self.rise_pct(floor), self.covariance
        surprise = rise_pct**2 - (2 * self.spread_pct(floor)) ** 2
        if surprise > 0 and not 0 < rise_pct <= hidden_pct:
            # It is the camera's or a veil's if it can be, and otherwise shows that the level was wrong.
            is_level = abs(rise_pct) > 2 * LEAP_PCT and (rise_pct < 0 or hidden_pct < 1)
            covariance = _widened(covariance, LEVEL if is_level else JUMP, surprise)
        information, projection = floor.information, floor.projection
        if hidden_pct > 0:  # A veil has a shape of its own, and a level.
            trust = 1 / (1 + (2 * hidden_pct / FLOOR_PCT) ** 2)
            of_level = information[LEVEL]
            share = of_level / (of_level[LEVEL] + LESSON_S / _VEIL_LASTS_S / hidden_pct**2 / trust)
            information = trust * (information - share[:, None] * of_level)
            projection = trust * (projection - share * projection[LEVEL])
        covariance = inverse(inverse(covariance) + information)
        mean = self.mean + covariance.dot(projection - information.dot(self.mean))
        return ClearSky(mean, (covariance + covariance.T) / 2, self.log_odds)

    def capped(self, floor: Floor) -> "ClearSky":
        """Take a floor for a veil. That tells nothing, unless it is colder than the clear sky should be."""
        rise_pct = self.rise_pct(floor)
        if rise_pct >= 0:
            return self
        covariance = _widened(self.covariance, LEVEL, rise_pct**2)
        gain = covariance @ floor.mean_terms
        return ClearSky(self.mean + gain * (rise_pct / (gain @ floor.mean_terms)), covariance, self.log_odds)

    def side_of(self, floor: Floor) -> int:
        """Return 1 if a floor is warmer than this sky's error and a leap allow, −1 if colder, or else 0."""
        rise_pct, allowed_pct = self.rise_pct(floor), 2 * (FAINT_PCT + self.spread_pct(floor))
        return (rise_pct > allowed_pct) - (rise_pct < -allowed_pct)


def term_images(atmosphere: Atmosphere) -> F32:
    """Return what one unit of each term adds to each pixel, with a row for each term."""
    terms = _camera_terms(atmosphere.haze_pct.shape).copy()
    terms[HAZE], terms[BEND] = atmosphere.haze_pct.ravel(), atmosphere.bend_pct.ravel()
    return terms


@lru_cache(maxsize=2)
def _camera_terms(shape: tuple[int, int]) -> F32:
    down, right = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    flat, corners, sides = np.ones(shape), ((right**2 + down**2) / 2) ** 2, (right**2) ** 2
    terms = flat, flat, flat, flat, corners, corners, sides, right, down
    return np.array(terms, np.float32).reshape(len(TERMS), -1)


@lru_cache(maxsize=2)
def _first_covariance(has_weather: bool) -> F64:
    """Without weather the air is a guess, and its terms are twice as uncertain."""
    spreads = np.array([term.spread for term in TERMS], float)
    spreads[[LEVEL, HAZE]] *= 1 if has_weather else 2
    return np.diag(spreads**2)


def _widened(covariance: F64, term: int, variance: float) -> F64:
    widened = covariance.copy()
    widened[term, term] += variance
    return widened
