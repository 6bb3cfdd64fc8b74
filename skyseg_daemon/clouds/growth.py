"""Whether clouds are forming or fading, apart from what the wind brings into view and takes out of it."""

import math

import cv2
import numpy as np

from skyseg_daemon.clouds.plane import carried
from skyseg_daemon.clouds.upwind import COVER_K
from skyseg_daemon.support.arrays import F32, F64

_EDGE_K = 4.0  # Around `COVER_K`, a pixel turns from clear to cloud over this range.
_MEMORY_S = 60.0
_STEADY_PER_S = 0.001  # The growth that a steady sky shows.
_LEAST_SCALE_PX = 20.0  # Keeps a few pixels from making a trend.


class Growth:
    """The recent trend of the cloud in the same air."""

    def __init__(self) -> None:
        self._gain_px_s = self._scale_px = 0.0

    @property
    def per_s(self) -> float:
        """How fast the log-odds of cloud rise. It is negative as clouds fade."""
        growth = self._gain_px_s / (self._scale_px + _LEAST_SCALE_PX)
        return math.copysign(max(0.0, abs(growth) - _STEADY_PER_S), growth)

    def update(self, now_k: F32, before_k: F32, carry: F64, *, baseline_s: float, step_s: float) -> None:
        """Compare two pictures of the excess that are `baseline_s` apart, `step_s` after the last time."""
        cloudiness = _cloudiness(now_k)
        change = cloudiness - carried(_cloudiness(before_k), carry)
        seen = (~np.isnan(change)).view(np.uint8)
        seen_px, cloud_share = cv2.countNonZero(seen), cv2.mean(cloudiness, seen)[0]
        gain_px, scale_px = seen_px * cv2.mean(change, seen)[0], seen_px * cloud_share * (1 - cloud_share)
        weight = -math.expm1(-step_s / _MEMORY_S)
        self._gain_px_s += weight * (gain_px / baseline_s - self._gain_px_s)
        self._scale_px += weight * (scale_px - self._scale_px)


def _cloudiness(excess_k: F32) -> F32:
    """Interpolating the excess itself would swell warm clouds, and read as fading."""
    cloudiness: F32 = ((excess_k - (COVER_K - _EDGE_K / 2)) / _EDGE_K).clip(0, 1)
    return cloudiness
