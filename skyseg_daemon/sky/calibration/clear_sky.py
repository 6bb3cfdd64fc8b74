"""The Kalman filter of the clear sky. Its state is the weights of nine terms that correct the physical model.

Its measurement is a frame's floor. A floor of clear sky updates it. A veil only says that it lies lower.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.atmosphere import Atmosphere
from skyseg_daemon.sky.calibration.floor import Floor, Samples, fit_floor
from skyseg_daemon.sky.calibration.pixels import quantile
from skyseg_daemon.support.arrays import F32, F64

AIR_MASS_S = 259200.0
"""In three days another air mass has come, and what was learned of the last is mostly void."""
FLAT_FIELD_S = 90.0
"""The camera's error sinks back in about this time after each flat-field correction."""
FIRST_LEVEL_PCT = 3.0
"""The first guess at the level. A window only adds, and too high a guess is soon mended."""
NO_WEATHER_WIDENING = 2.0
"""Without weather the air is a guess, and the level and the haze are this many times as uncertain."""

COLDEST_SHARE = 0.03
"""The least of the sky that can be the floor."""
FLOOR_RANGE_PCT = 20.0
"""A floor may be a veil, so its height is left this free when it is fitted."""

SURPRISE_SIGMAS = 2.0
"""An innovation beyond this many standard deviations shows that the filter was too sure of itself."""
VEIL_SHAPE_PCT = 0.2
"""A floor that may hide this much veil says half as much of the clear sky's shape."""
VEIL_UPDATES = 150.0
"""The same veil hides in this many updates, or half an hour's, so for the level they count as one."""


class Term(NamedTuple):
    """One state of the filter, as a Gauss-Markov process."""

    name: str
    spread: float
    """Its standard deviation before anything is seen."""
    memory_s: float


TERMS = (
    Term("level", 6.0, AIR_MASS_S),  # In %: the camera's bias and its window's glow. FLIR promises ±5 K.
    Term("jump", 1.0, FLAT_FIELD_S),  # In %: the saw-tooth of flat-field corrections.
    Term("haze", 0.3, AIR_MASS_S),  # In log optical depth: the air aloft is not the air at the ground.
    Term("bend", 0.15, AIR_MASS_S),  # In the power of the air mass.
    Term("vignetting", 3.0, AIR_MASS_S),  # In %: the corners see more of the housing.
    Term("corners", 1.0, FLAT_FIELD_S),  # In %, like the rest: a correction is not quite even.
    Term("sides", 0.4, FLAT_FIELD_S),
    Term("tilt right", 0.4, FLAT_FIELD_S),
    Term("tilt down", 0.4, FLAT_FIELD_S),
)
LEVEL, JUMP, HAZE, BEND, *_ = range(len(TERMS))
_MEMORIES_S = np.array([term.memory_s for term in TERMS])
_UNITS = np.eye(len(TERMS))


class ClearSky(Struct, frozen=True, kw_only=True):
    """The filter's state. Each step returns a new one."""

    mean: F64
    covariance: F64

    def predict(self, elapsed_s: float, has_weather: bool) -> "ClearSky":
        """Let time pass: each term and its variance drift back towards the first guess."""
        kept, first = np.exp(-elapsed_s / _MEMORIES_S), first_guess(has_weather)
        return ClearSky(
            mean=first.mean + (self.mean - first.mean) * kept,
            covariance=first.covariance + (self.covariance - first.covariance) * np.outer(kept, kept),
        )

    def shift(self, jump_pct: float) -> "ClearSky":
        """Follow the whole picture where it has moved and kept its pattern, which no cloud does."""
        return ClearSky(mean=self.mean + jump_pct * _UNITS[JUMP], covariance=self.covariance)

    def allow_step(self, jump_pct: float) -> "ClearSky":
        """Allow that a jump was a lasting step of the level, and will not sink back."""
        into_level = jump_pct * (_UNITS[LEVEL] - _UNITS[JUMP])
        return ClearSky(mean=self.mean, covariance=self.covariance + np.outer(into_level, into_level))

    def find_floor(self, samples: Samples) -> Floor:
        """Fit the terms to the coldest samples: at any height, but held to the shape that is expected."""
        above_pct = samples.values_pct + samples.stains_pct - self.mean.astype(np.float32) @ samples.terms
        guess = self.shift(quantile(above_pct, COLDEST_SHARE)).mean
        return fit_floor(samples, guess, self._widened(JUMP, FLOOR_RANGE_PCT**2))

    def innovation_pct(self, floor: Floor) -> float:
        """Return how far a floor lies above this clear sky."""
        return float(floor.mean_terms @ (floor.weights - self.mean))

    def spread_pct(self, floor: Floor) -> float:
        """Return the standard deviation of this clear sky where a floor lies."""
        mean_terms = floor.mean_terms
        return math.sqrt(abs(mean_terms @ self.covariance @ mean_terms))

    def update(self, floor: Floor, hidden_pct: float = 0.0) -> "ClearSky":
        """Take a floor for clear sky, though it may hide a veil of `hidden_pct`.

        This is the Kalman update in its information form.
        """
        information, projection = floor.information, floor.projection
        if hidden_pct > 0:  # A veil has a shape of its own, and a level, which is marginalised out.
            trust = 1 / (1 + (hidden_pct / VEIL_SHAPE_PCT) ** 2)
            of_level = information[LEVEL]
            share = of_level / (of_level[LEVEL] + 1 / (VEIL_UPDATES * hidden_pct**2 * trust))
            information = trust * (information - np.outer(share, of_level))
            projection = trust * (projection - share * projection[LEVEL])
        covariance = np.linalg.inv(np.linalg.inv(self._inflated(floor, hidden_pct)) + information)
        return ClearSky(
            mean=self.mean + covariance @ (projection - information @ self.mean),
            covariance=(covariance + covariance.T) / 2,
        )

    def cap(self, floor: Floor) -> "ClearSky":
        """Take a floor for a veil. That tells nothing, unless it is colder than the clear sky should be."""
        innovation_pct = self.innovation_pct(floor)
        if innovation_pct >= 0:
            return self
        covariance = self._widened(LEVEL, innovation_pct**2)
        gain = covariance @ floor.mean_terms
        mean = self.mean + gain * (innovation_pct / (gain @ floor.mean_terms))
        return ClearSky(mean=mean, covariance=covariance)

    def _inflated(self, floor: Floor, hidden_pct: float) -> F64:
        """Return the covariance, widened by as much of the innovation as neither it nor a veil explains."""
        innovation_pct = self.innovation_pct(floor)
        surprise = innovation_pct**2 - (SURPRISE_SIGMAS * self.spread_pct(floor)) ** 2
        if surprise <= 0 or 0 < innovation_pct <= hidden_pct:
            return self.covariance
        return self._widened(JUMP, surprise)

    def _widened(self, term: int, variance: float) -> F64:
        covariance = self.covariance.copy()
        covariance[term, term] += variance
        return covariance


@lru_cache(maxsize=2)
def first_guess(has_weather: bool) -> ClearSky:
    """Return the filter's state before anything is seen."""
    spreads = np.array([term.spread for term in TERMS])
    spreads[[LEVEL, HAZE]] *= 1 if has_weather else NO_WEATHER_WIDENING
    return ClearSky(mean=FIRST_LEVEL_PCT * _UNITS[LEVEL], covariance=np.diag(spreads**2))


def term_images(atmosphere: Atmosphere) -> F32:
    """Return what one unit of each term adds to each pixel, as one image for each term."""
    terms = _camera_terms(atmosphere.haze_pct.shape).copy()
    terms[HAZE], terms[BEND] = atmosphere.haze_pct, atmosphere.bend_pct
    return terms


def surface(weights: F64, terms: F32) -> F32:
    """Return the image that some weights of the terms make."""
    image: F32 = weights.astype(np.float32) @ terms.reshape(len(TERMS), -1)
    return image.reshape(terms.shape[1:])


def surface_variance(covariance: F64, terms: F32) -> F32:
    """Return each pixel's variance in a surface whose weights have some covariance."""
    rows = terms.reshape(len(TERMS), -1)
    variance: F32 = np.einsum("ij,ij->j", covariance.astype(np.float32) @ rows, rows)
    return np.abs(variance).reshape(terms.shape[1:])


@lru_cache(maxsize=2)
def _camera_terms(shape: tuple[int, int]) -> F32:
    down, right = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    corners = ((right**2 + down**2) / 2) ** 2
    images = {"vignetting": corners, "corners": corners, "sides": right**4}
    images |= {"tilt right": right, "tilt down": down}
    return np.array([images.get(term.name, np.ones(shape)) for term in TERMS], np.float32)
