"""What the forecast goes by: the irradiance's own past, and what the camera sees.

The *index* is the irradiance over the clear sky's. Everything here follows the time and not the frames, so
it comes out alike at any frame rate.
"""

import math
from collections import deque

import numpy as np
from msgspec import Struct

from skyseg_daemon.records import FORECAST_LEADS_S
from skyseg_daemon.support.arrays import F64

STEP_S = 15.0
"""Variability is the index's change over this time. Closer outcomes say much the same: one counts."""

LEADS_S = np.array(FORECAST_LEADS_S, np.float64)

Predictors = dict[str, float | F64]
"""By name, each one value for all leads or one for each. Weights are shipped and stored under these names."""

_LEAD_BEFORE = np.maximum(np.arange(len(LEADS_S)) - 1, 0)
_MEANS_S = (20.0, 90.0, 300.0, 1200.0, 3600.0)
_RANGE_S = 1200.0
_CALM = 0.003  # The variability of a cloudless sky, which is mostly the sensor's noise.
_BROKEN = 0.03  # A variability that shows broken cloud.
_GENTLE = 0.03
_BROKEN_INDEX = 0.75  # Under broken cloud, the index comes back to about this.
_BEAM_INDEX = 0.7  # The part of the index that a cloud at the Sun can take.


class CameraPredictors(Struct, frozen=True, kw_only=True):
    """What one frame says of the beam's transmittance, from 0 to 1. An array has a value for each lead."""

    at_sun: float
    """By the cloud at the Sun."""
    flux_surplus: float
    """How much more the Sun's own flux shows, or 0 if that is unknown."""
    of_view: float
    """The mean of the whole view."""
    change: F64
    """What the air upwind should bring, as far as it is in view."""
    dimming: F64
    """The same, as a dimming of the light that is measured now."""
    unseen: F64
    """For the air that is out of view, the change to `of_view`."""
    spread: F64
    """How much the transmittance of the air upwind varies."""


class Average:
    """An exponential mean over time, of a value that runs straight from each sample to the next.

    Until its time constant has passed, it is about the mean of all that it has seen.
    """

    def __init__(self, time_constant_s: float) -> None:
        self._time_constant_s = time_constant_s
        self._first_s = self._last_s = math.nan
        self._last = self.mean = 0.0

    def update(self, time_s: float, value: float) -> None:
        """Take in the next sample."""
        if math.isnan(self._first_s):
            self._first_s, self.mean = time_s, value
        elif time_s > self._last_s:
            passed = (time_s - self._last_s) / min(self._time_constant_s, time_s - self._first_s)
            kept = math.exp(-passed)
            self.mean = value + kept * (self.mean - self._last) - (value - self._last) * (1 - kept) / passed
        self._last_s, self._last = time_s, value

    @property
    def pull(self) -> float:
        """How far the mean is above the newest sample."""
        return self.mean - self._last


class History:
    """The index's own past."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque()
        self._means = [Average(time_s) for time_s in _MEANS_S]
        self._variabilities = Average(60.0), Average(300.0), Average(1200.0)
        self._index = self._trend = self._above = self._below = 0.0

    def update(self, time_s: float, index: float) -> None:
        """Take in the index at a later time."""
        recent = self._recent
        if recent:
            kept, change = math.exp((recent[-1][0] - time_s) / _RANGE_S), index - self._index
            self._above = max(0.0, kept * (self._above - change))
            self._below = max(0.0, kept * (self._below + change))
            while len(recent) > 1 and time_s - recent[1][0] >= STEP_S:
                recent.popleft()
            then_s, then = recent[0]
            steps = max((time_s - then_s) / STEP_S, 1.0)
            self._trend = (index - then) / steps
            step = abs(index - then) / math.sqrt(steps)  # Cloud's changes grow about as the root of the time.
            for variability in self._variabilities:
                variability.update(time_s, step)
        recent.append((time_s, index))
        self._index = index
        for mean in self._means:
            mean.update(time_s, index)

    @property
    def highest(self) -> float:
        """The highest index of the last twenty minutes or so."""
        return self._index + self._above

    @property
    def gentle_trend(self) -> float:
        """The index's change in a step, softly limited: a veil's slope goes on, and an edge's does not."""
        return _GENTLE * math.tanh(self._trend / _GENTLE)

    def for_change(self) -> Predictors:
        """Return the predictors of the index's change. Under a steady sky all are 0."""
        to_20_s, to_90_s, to_5_min, to_20_min, to_hour = (mean.pull for mean in self._means)
        variability = self._variabilities[1].mean
        broken = variability / (variability + _BROKEN)
        return {
            "to_mean_of_20_s": to_20_s,
            "to_mean_of_90_s": to_90_s,
            "to_mean_of_5_min": to_5_min,
            "to_mean_of_20_min": to_20_min,
            "to_mean_of_hour": to_hour,
            "broken_to_mean_of_20_s": broken * to_20_s,
            "broken_to_mean_of_5_min": broken * to_5_min,
            "broken_to_usual": broken * (_BROKEN_INDEX - self._index),
            "gentle_trend": self.gentle_trend,
        }

    def for_ramps(self) -> Predictors:
        """Return the predictors of a drop and of a rise."""
        level = min(self._index, 1.2) - _BROKEN_INDEX
        return {
            "level": level,
            "level_squared": level * level,
            "to_mean_of_20_s": self._means[0].pull,
            "to_mean_of_5_min": self._means[2].pull,
            "below_recent_highest": math.sqrt(self._above),
            "above_recent_lowest": math.sqrt(self._below),
        } | self.for_band()

    def for_band(self) -> Predictors:
        """Return the predictors of how far the forecast may be off."""
        minute, _, twenty_minutes = (
            math.log((each.mean + _CALM) / _BROKEN) / 2 for each in self._variabilities
        )
        return {"constant": 1.0, "variability_of_minute": minute, "variability_of_20_min": twenty_minutes}


class CameraHistory:
    """The past of what the camera sees, beside the index."""

    def __init__(self) -> None:
        self._unexplained = Average(60.0), Average(300.0)
        self._view, self._index = Average(60.0), Average(10.0)

    def update(self, time_s: float, index: float, camera: CameraPredictors) -> None:
        """Take in a later frame."""
        for mean in self._unexplained:
            mean.update(time_s, index - _BEAM_INDEX * camera.at_sun)
        self._view.update(time_s, camera.of_view)
        self._index.update(time_s, index)

    def for_change(self, camera: CameraPredictors, by_history: F64, gentle_trend: float) -> Predictors:
        """Return the predictors of the index's change, given the change that its own past foretells."""
        return {
            "by_history": by_history,
            "upwind_change": camera.change,
            "upwind_dimming": camera.dimming,
            "upwind_darkening": np.minimum(camera.dimming, 0.0),  # Cloud is surer to come than a gap to last.
            "upwind_change_sooner": camera.change[_LEAD_BEFORE],  # The speed may have been overrated.
            "upwind_unseen": camera.unseen,
            "unexplained_to_mean_of_minute": self._unexplained[0].pull,
            "unexplained_to_mean_of_5_min": self._unexplained[1].pull,
            "flux_surplus": camera.flux_surplus,
            "view_to_mean_of_minute": self._view.pull,
            "to_mean_of_10_s": self._index.pull,
            "gentle_trend": gentle_trend,
        }

    @staticmethod
    def for_ramps(camera: CameraPredictors, change: F64, log_odds_by_history: F64) -> Predictors:
        """Return the predictors of a drop and of a rise, given the change that is expected."""
        return {
            "constant": 1.0,
            "drop_by_history": log_odds_by_history[:, 0] / 4,
            "rise_by_history": log_odds_by_history[:, 1] / 4,
            "deepest_change": np.sqrt(np.maximum.accumulate(np.maximum(-change, 0))),
            "highest_change": np.sqrt(np.maximum.accumulate(np.maximum(change, 0))),
            "upwind_spread": np.sqrt(np.maximum.accumulate(camera.spread)),
            "view_above_sun": camera.of_view - camera.at_sun,
        }
