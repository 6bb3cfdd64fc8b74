"""The one pass over a frame that weighs each pixel's features: cloud's Gaussian against clear sky's."""

import math

import numpy as np

from skyseg_daemon.segment.model import Gaussian
from skyseg_daemon.support.arrays import F32, F64


class LogOdds:
    """log p(cloud | x) − log p(clear | x), for pixels on their own.

    The difference of two Gaussians' logarithms is one quadratic, which costs a quarter of the two.
    """

    def __init__(self, clear: Gaussian, cloud: Gaussian, prior: float = 0.5) -> None:
        # Measured from 0 K, the terms would be huge and cancel badly in single precision.
        self._origin = ((np.array(clear.mean) + cloud.mean) / 2).astype(np.float32)
        form = _log_density_form(cloud, self._origin) - _log_density_form(clear, self._origin)
        self._square, self._linear = form[:-1, :-1].astype(np.float32), 2 * form[:-1, -1:].astype(np.float32)
        self._constant = np.array(form[-1, -1] + logit(prior), np.float32)

    def __call__(self, vectors: F32) -> F32:
        """Return the log-odds of each column."""
        centred = vectors - self._origin[:, None]
        terms = self._square.dot(centred)
        terms += self._linear
        terms *= centred
        return sum(terms, self._constant)


def logit(probability: float) -> float:
    """Return a probability's log-odds."""
    return math.log(probability / (1 - probability))


def _log_density_form(gaussian: Gaussian, origin: F32) -> F64:
    """Return the Q for which log(weight × density) is zᵀQz, with z = (x − origin, 1), bar a constant."""
    centre = np.column_stack([np.eye(len(origin)), origin - np.array(gaussian.mean)])
    form: F64 = -0.5 * centre.T @ np.linalg.inv(gaussian.covariance) @ centre
    form[-1, -1] += math.log(gaussian.weight) - 0.5 * np.linalg.slogdet(gaussian.covariance)[1]
    return form
