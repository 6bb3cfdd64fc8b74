"""Finds the layers' drifts: each matched patch votes for one, and a layer is where many votes agree."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skyseg_daemon.clouds.matching import Matches
from skyseg_daemon.clouds.plane import Pair, Plane
from skyseg_daemon.support.arrays import F64, Indices
from skyseg_daemon.support.kernels import helper, kernel

_MAX_LAYERS = 3

_VOTE = np.dtype([(name, np.float64) for name in ("time_s", "east", "north", "ee", "en", "nn")])
"""A drift, and the inverse of its covariance."""
_Votes = NDArray[Any]

_MEMORY_S = 90.0  # A vote's weight falls by a factor of e in this time.
_KEPT_S = 270.0
_LEAST_ERROR_PX = 0.1  # No match is better than this: clouds change, and the pointing is not exact.
_SPREAD = 0.04  # Nor does a layer move quite as one: this is a share of its drift.
_AGREE, _APART = 9.0, 25.0  # Squared standard deviations within which a vote backs a layer, or no other.
_MIN_FIRST_VOTES, _MIN_FIRST_SHARE = 1.5, 0.2  # Matches of noise alone scatter, and reach neither.
_MIN_FURTHER_VOTES, _MIN_FURTHER_SHARE = 3.0, 0.06
_SEEDS, _SEED_EVERY = 10, 3  # The mean shift starts from this many of the newest votes, this far apart.


class DriftVotes:
    """The votes of the last minutes, oldest first."""

    def __init__(self) -> None:
        self._votes: _Votes = np.empty(0, _VOTE)

    def add(self, matches: Matches, now: Plane, before: Plane) -> None:
        """Let the patches that were matched between two frames vote."""
        kept = self._votes[self._votes["time_s"].searchsorted(now.time_s - _KEPT_S) :]
        self._votes = np.empty(len(kept) + len(matches), _VOTE)
        self._votes[: len(kept)], new = kept, self._votes[len(kept) :]
        new["time_s"] = now.time_s
        _cast(matches, now.from_pixels, before.from_pixels, float(now.time_s - before.time_s), new)

    def drifts(
        self, time_s: float, most: int = _MAX_LAYERS, least_votes: float = _MIN_FIRST_VOTES
    ) -> list[Pair]:
        """Return each layer's drift (east, north), the best backed first."""
        weights = np.exp((self._votes["time_s"] - time_s) / _MEMORY_S)
        total, drifts = weights.sum(), list[Pair]()
        needed = max(least_votes, _MIN_FIRST_SHARE * total)
        while len(drifts) < most:
            seeds = np.flatnonzero(weights)[::-_SEED_EVERY][:_SEEDS].copy()
            backing, east, north = _take_mode(self._votes, weights, seeds)
            if not backing >= needed:
                break
            drifts.append((float(east), float(north)))
            needed = max(_MIN_FURTHER_VOTES, _MIN_FURTHER_SHARE * total)
        return drifts


@kernel
def _cast(matches: Matches, now: F64, before: F64, baseline_s: float, votes: _Votes) -> None:
    """Turn each match, and its covariance, into a vote. `now` and `before` take pixels to places."""
    for i in range(len(matches)):
        match, vote = matches[i], votes[i]
        east, north, _ = _place(now, match["x"], match["y"])
        was_east, was_north, up = _place(before, match["was_x"], match["was_y"])
        vote["east"], vote["north"] = (east - was_east) / baseline_s, (north - was_north) / baseline_s
        # The Jacobian: how the drift changes with x and with y.
        scale = 1 / (up * baseline_s)
        a, b = (
            (before[0, 0] - was_east * before[2, 0]) * scale,
            (before[0, 1] - was_east * before[2, 1]) * scale,
        )
        c, d = (
            (before[1, 0] - was_north * before[2, 0]) * scale,
            (before[1, 1] - was_north * before[2, 1]) * scale,
        )
        xx, xy, yy = match["xx"] + _LEAST_ERROR_PX**2, match["xy"], match["yy"] + _LEAST_ERROR_PX**2
        spread = _SPREAD**2 * (vote["east"] ** 2 + vote["north"] ** 2)
        ee = a * a * xx + 2 * a * b * xy + b * b * yy + spread
        en = a * c * xx + (a * d + b * c) * xy + b * d * yy
        nn = c * c * xx + 2 * c * d * xy + d * d * yy + spread
        determinant = ee * nn - en * en
        vote["ee"], vote["en"], vote["nn"] = nn / determinant, -en / determinant, ee / determinant


@helper
def _place(h: F64, x: float, y: float) -> tuple[float, float, float]:
    """Return a pixel's place, and the sine of its elevation up to scale. All is NaN below the horizon."""
    up = h[2, 0] * x + h[2, 1] * y + h[2, 2]
    up = up if up > 0 else math.nan
    return (h[0, 0] * x + h[0, 1] * y + h[0, 2]) / up, (h[1, 0] * x + h[1, 1] * y + h[1, 2]) / up, up


@kernel
def _take_mode(votes: _Votes, weights: F64, seeds: Indices) -> tuple[float, float, float]:
    """Return the backing and the drift of the best mode near the seeds, and zero the weights of its votes."""
    best = 0.0, math.nan, math.nan
    for seed in seeds:
        shifted = _mean_shift(votes, weights, votes[seed]["east"], votes[seed]["north"])
        if shifted[0] > best[0]:
            best = shifted
    backing, east, north = _mean_shift(votes, weights, best[1], best[2])
    for i in range(len(votes)):
        weights[i] *= _distance(votes[i], east, north) >= _APART
    return backing, east, north


@helper
def _mean_shift(votes: _Votes, weights: F64, east: float, north: float) -> tuple[float, float, float]:
    """Return a drift's backing, and the mean of the votes around it, weighed by certainty and nearness."""
    backing = ee = en = nn = pull_east = pull_north = 0.0
    for i in range(len(votes)):
        vote, distance = votes[i], _distance(votes[i], east, north)
        if distance < _APART:
            backing += weights[i] * max(0.0, 1 - distance / _AGREE)
            weight = weights[i] * (_APART - distance) ** 2
            ee, en, nn = ee + weight * vote["ee"], en + weight * vote["en"], nn + weight * vote["nn"]
            pull_east += weight * (vote["ee"] * vote["east"] + vote["en"] * vote["north"])
            pull_north += weight * (vote["en"] * vote["east"] + vote["nn"] * vote["north"])
    determinant = ee * nn - en * en
    if not determinant > 0:
        return 0.0, math.nan, math.nan
    return (
        backing,
        (nn * pull_east - en * pull_north) / determinant,
        (ee * pull_north - en * pull_east) / determinant,
    )


@helper
def _distance(vote: Any, east: float, north: float) -> float:
    """Return the squared standard deviations between a vote and a drift."""
    e, n = vote["east"] - east, vote["north"] - north
    return float(e * e * vote["ee"] + 2 * e * n * vote["en"] + n * n * vote["nn"])
