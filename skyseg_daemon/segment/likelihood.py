"""The one pass over a frame that weighs each pixel's features: cloud's Gaussian against clear sky's."""

import math

import numpy as np

from skyseg_daemon.segment.model import Gaussian
from skyseg_daemon.support.arrays import F32, F64
from skyseg_daemon.support.kernels import kernel


class LogOdds:
    """log p(cloud | x) − log p(clear | x), for pixels on their own.

    The difference of two Gaussians' logarithms is one quadratic, which costs a quarter of the two.
    """

    def __init__(self, clear: Gaussian, cloud: Gaussian, prior: float = 0.5) -> None:
        # Measured from 0 K, the terms would be huge and cancel badly in single precision.
        self._origin = ((np.array(clear.mean) + cloud.mean) / 2).astype(np.float32)
        form = _log_density_form(cloud, self._origin) - _log_density_form(clear, self._origin)
        form[-1, -1] += logit(prior)
        self._form = form.astype(np.float32)

    def __call__(self, vectors: F32) -> F32:
        """Return the log-odds of each column."""
        return _quadratic(self._form, vectors - self._origin[:, None])


@kernel
def _quadratic(form: F32, vectors: F32) -> F32:
    """Return zᵀQz for each column x, where z = (x, 1), with no array for each product."""
    size, pixels = vectors.shape
    result = np.full(pixels, form[size, size])
    for i in range(size):
        linear, square, own = form[i, size] + form[size, i], form[i, i], vectors[i]
        for pixel in range(pixels):
            result[pixel] += (linear + square * own[pixel]) * own[pixel]
        for j in range(i):
            cross, other = form[i, j] + form[j, i], vectors[j]
            for pixel in range(pixels):
                result[pixel] += cross * own[pixel] * other[pixel]
    return result


def logit(probability: float) -> float:
    """Return a probability's log-odds."""
    return math.log(probability / (1 - probability))


def _log_density_form(gaussian: Gaussian, origin: F32) -> F64:
    """Return the Q for which log(weight × density) is zᵀQz, with z = (x − origin, 1), bar a constant."""
    centre = np.column_stack([np.eye(len(origin)), origin - np.array(gaussian.mean)])
    form: F64 = -0.5 * centre.T @ np.linalg.inv(gaussian.covariance) @ centre
    form[-1, -1] += math.log(gaussian.weight) - 0.5 * np.linalg.slogdet(gaussian.covariance)[1]
    return form
