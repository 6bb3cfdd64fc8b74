"""One imager's curve from a cloud's excess to the share of the Sun's beam that it passes, learned on site.

A cloud's *fill* is its excess over the contrast between the air and the clear sky, so that one curve serves
in dry air and in humid. The curve is exp(−(fill / scale)^power): Beer's law, bent, since thin cloud scatters
most of what it takes straight on. It is fitted to the mean transmittance that was seen at each fill.
"""

import math

import numpy as np
from msgspec import Struct, field

from skyseg_daemon.records import GRADE_LIMITS
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.support.arrays import F32, F64, U8

FILLS = np.linspace(0.0, 1.0, 26)
"""Where the transmittance is kept."""

# The curve before anything is learned, from the Sun's flux on one real morning of altocumulus and veils.
_FIRST_SCALE, _FIRST_POWER = 0.38, 2.5
_FIRST_WEIGHT_S = 20.0  # It counts for as much as this long a look at each fill.
_MEMORY_S = 900.0  # Of looking at one fill. So hours of clear sky make it forget nothing about cloud.
_LEAST_CONTRAST_K = (
    10.0  # In very humid air, or near the horizon, the clear sky is almost as warm as the air.
)

_SCALES, _POWERS = (axis.ravel() for axis in np.meshgrid(np.geomspace(0.08, 1.2, 70), np.linspace(1, 4, 13)))
_CANDIDATES = np.exp(-((FILLS / _SCALES[:, None]) ** _POWERS[:, None]))
_SQUARES = np.square(_CANDIDATES)


class Curve(Struct, frozen=True):
    """The curve in one frame's air."""

    scale_k: float
    """The excess that passes 1/e of the beam."""
    power: float

    def transmittance(self, excess_k: float) -> float:
        """Return the share of the beam that passes a cloud."""
        return math.exp(-math.pow(max(excess_k, 0) / self.scale_k, self.power))

    def transmittances(self, excess_k: F32) -> F32:
        """Return the same for an array."""
        passed: F32 = np.exp(-((np.maximum(excess_k, 0) / self.scale_k) ** self.power))
        return passed

    def excess_k(self, transmittance: float) -> float:
        """Return the excess that passes a share of the beam, which must be above 0."""
        return self.scale_k * math.pow(-math.log(transmittance), 1 / self.power)

    def grades(self, excess_k: F32) -> U8:
        """Return each pixel's grade from 1 to 5, were it cloud."""
        grades = np.ones(excess_k.shape, np.uint8)
        for limit in GRADE_LIMITS:
            grades += excess_k > self.excess_k(limit)
        return grades


class Observations(Struct):
    """All that has been learned. Each array has an entry for each of `FILLS`."""

    transmittance: F64 = field(default_factory=lambda: np.exp(-((FILLS / _FIRST_SCALE) ** _FIRST_POWER)))
    """The mean that was seen."""
    weight_s: F64 = field(default_factory=lambda: np.full(len(FILLS), _FIRST_WEIGHT_S))
    """How long a look that rests on."""

    def add(self, fill: float, transmittance: float, weight_s: float) -> None:
        """Take in a measurement, which is shared between the two nearest fills."""
        shares_s = weight_s * np.maximum(1 - np.abs(FILLS - min(max(fill, 0), 1)) / FILLS[1], 0)
        total_s = self.weight_s + shares_s
        self.transmittance = self.transmittance + shares_s / total_s * (transmittance - self.transmittance)
        self.weight_s = np.minimum(total_s, _MEMORY_S)

    def fit(self, contrast_k: float) -> Curve:
        """Return the curve of least squared error."""
        best = (
            _SQUARES.dot(self.weight_s) - 2 * _CANDIDATES.dot(self.weight_s * self.transmittance)
        ).argmin()
        return Curve(scale_k=float(_SCALES[best]) * contrast_k, power=float(_POWERS[best]))


def contrast_k(scene: Scene) -> float:
    """Return the excess at a fill of 1."""
    return float(max(scene.air.temp_k - scene.mean_clear_k, _LEAST_CONTRAST_K))
