"""The *floor* of a frame: the smooth surface under its coldest part. Cloud only ever adds warmth."""

import numpy as np
from msgspec import Struct

from skyseg_daemon.sky.scales import FLOOR_PCT, LEAP_PCT
from skyseg_daemon.support.algebra import inverse, solve
from skyseg_daemon.support.arrays import F32, F64
from skyseg_daemon.support.kernels import kernel

_PATCHES = 30  # A frame's errors are correlated: it has about this many independent patches.
_ROUNDS = 5  # Of reweighting. More move the floor by less than the noise.


class Samples(Struct, frozen=True):
    """Some pixels of a frame, one to a column."""

    rows: F32
    """What a unit of each term adds to them. The last row is how far they are above the physical model."""
    variances: F32
    stains_pct: F32
    """What has been taken off them for a stain that may since have been wiped away."""


class Floor(Struct, frozen=True):
    """A weighted sum of terms, of which the first is 1 everywhere."""

    weights: F64
    mean_terms: F64
    """Each term's mean over the pixels that lie on it."""
    information: F64
    projection: F64
    """The two sides of the normal equations of those pixels: information @ state = projection."""


def fit(samples: Samples, weights: F64, covariance: F64) -> Floor:
    """Fit a floor by reweighted least squares, from a first guess at the weights and its covariance."""
    precision = inverse(covariance)
    prior = np.concatenate((precision, precision.dot(weights)[:, None]), axis=1)[None]
    trust, scratch = np.empty((2, len(samples.variances)), np.float32)
    normal = np.empty(prior.shape[1:])
    for _ in range(_ROUNDS):
        _weigh_samples(samples.rows, samples.variances, samples.stains_pct, weights, trust)
        _sum_normal_equations(samples.rows, trust, scratch, normal)
        weights = solve(prior + normal)[0]
    information = normal[:, :-1].copy()
    return Floor(weights, information[0] / information[0, 0], information, normal[:, -1])


@kernel
def _weigh_samples(rows: F32, variances: F32, stains_pct: F32, weights: F64, trust: F32) -> None:
    """A sample above the floor is soon given up as cloud. One below it is a gap, and draws it down."""
    one, full = np.float32(1), np.float32(_PATCHES / len(trust))
    for term in range(len(rows)):
        weight = np.float32(-weights[term]) if term < len(weights) else one
        for i in range(len(trust)):
            trust[i] = weight * rows[term, i] + (trust[i] if term else np.float32(0))
    for i in range(len(trust)):
        misfit_pct, variance = trust[i], variances[i] + np.float32(FLOOR_PCT**2)
        is_gap = (misfit_pct < 0) & (stains_pct[i] == 0)
        doubt = one + misfit_pct * misfit_pct / (np.float32(LEAP_PCT**2) if is_gap else variance + variance)
        trust[i] = full / (variance * doubt * doubt)


@kernel
def _sum_normal_equations(rows: F32, trust: F32, trusted: F32, normal: F64) -> None:
    """Two sums are taken at a time, since each step of one must wait for the last."""
    for term in range(len(normal)):
        for i in range(len(trust)):
            trusted[i] = trust[i] * rows[term, i]
        for other in range(len(normal), term - 1, -2):
            total = before = np.float32(0)
            for i in range(len(trust)):
                total, before = total + trusted[i] * rows[other, i], before + trusted[i] * rows[other - 1, i]
            normal[term, other], normal[term, other - 1] = total, before
        for other in range(term):
            normal[term, other] = normal[other, term]
