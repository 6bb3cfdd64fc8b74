"""The *floor* of a frame: the smooth surface under its coldest part. Cloud only ever adds warmth."""

import numpy as np
from msgspec import Struct

from skyseg_daemon.support.arrays import F32, F64

ROUGHNESS_PCT = 0.4
"""How far clear sky lies from a smooth surface, through a known window."""
GAP_PCT = 3.0
"""A sample this far below the floor is a gap in cloud, and still draws the floor down to it."""
INDEPENDENT_PATCHES = 30
"""A frame's errors are correlated, so all its samples count as this many."""
ROUNDS = 5
"""Of reweighting. More move the floor by less than the noise."""


class Samples(Struct, frozen=True, kw_only=True):
    """Some pixels of a frame."""

    terms: F32
    """What a unit of each term adds to them, with a row for each term."""
    values_pct: F32
    """How far they are above the physical model, without the window's stains."""
    variances: F32
    """What a doubtful window and a noisy camera add to the floor's roughness [%²]."""
    stains_pct: F32
    """What has been taken off them for a plain stain, which may since have been wiped away."""


class Floor(Struct, frozen=True, kw_only=True):
    """A weighted sum of terms, of which the first is 1 everywhere. It is the Kalman filter's measurement."""

    weights: F64
    information: F64
    projection: F64
    """The normal equations of the samples that lie on it: information @ state = projection."""
    mean_terms: F64
    """Each term's mean over those samples."""

    @property
    def level_pct(self) -> float:
        """How far it lies above the physical model, on average."""
        return float(self.mean_terms @ self.weights)


def fit_floor(samples: Samples, guess: F64, covariance: F64) -> Floor:
    """Fit a floor by reweighted least squares, with a guess at its weights and its covariance as a prior."""
    precision = np.linalg.inv(covariance)
    prior_projection = precision @ guess
    variances = samples.variances + ROUGHNESS_PCT**2
    full_trust = INDEPENDENT_PATCHES / len(variances) / variances
    above_scales = 2 * variances
    below_scales = np.where(samples.stains_pct == 0, GAP_PCT**2, above_scales)
    weights, columns = guess, np.ascontiguousarray(samples.terms.T)
    for _ in range(ROUNDS):
        # Geman and McClure's weights, but lopsided: a sample above the floor is soon given up as cloud.
        misfits_pct = samples.values_pct - weights.astype(np.float32) @ samples.terms
        scales = np.where(misfits_pct < 0, below_scales, above_scales)
        trusted = samples.terms * (full_trust / (1 + misfits_pct**2 / scales) ** 2)
        information = (trusted @ columns).astype(np.float64)
        projection = (trusted @ samples.values_pct).astype(np.float64)
        weights = np.linalg.solve(precision + information, prior_projection + projection)
    mean_terms = information[0] / information[0, 0]
    return Floor(weights=weights, information=information, projection=projection, mean_terms=mean_terms)
