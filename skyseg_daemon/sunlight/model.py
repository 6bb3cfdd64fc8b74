"""The three regressions of a forecast: of the index's change, of the chances of ramps, and of the band.

There are two such models. One goes by the index's own past. The other corrects it by what the camera sees.
"""

from functools import cache
from importlib.resources import files

import msgspec
import numpy as np
from msgspec import Struct

from skyseg_daemon.sunlight.predictors import LEADS_S
from skyseg_daemon.sunlight.regression import Evidence, Pace, Regression, Weights
from skyseg_daemon.support.arrays import F32, F64

WEIGHTS_FILE = "weights.json"

BELOW, ABOVE = range(2)
"""The columns of whatever is kept for both sides of the band."""
SIDES = np.array([-1.0, 1.0])
"""The signs of those sides, and of a drop and a rise."""

TAIL = 0.1
"""The share of outcomes that should pass each side of the band."""

_BAND_RATE = 0.05
_BAND_FACTORS = 0.25, 5.0


class ModelWeights(Struct, frozen=True, kw_only=True):
    """One model's weights before anything is learned on site, by predictor and then [output][lead]."""

    change: dict[str, list[list[float]]]
    ramps: dict[str, list[list[float]]]
    """Of the log odds of a drop and of a rise."""
    band: dict[str, list[list[float]]]
    """Of the logarithm of the band's width below the forecast and above it."""


class ShippedWeights(Struct, frozen=True, kw_only=True):
    """What `tools/fit_forecast.py` writes."""

    fitted_to: dict[str, str]
    """The data of each model."""
    history: ModelWeights
    camera: ModelWeights


@cache
def shipped_weights() -> ShippedWeights:
    """Return the weights that come with skyseg."""
    return msgspec.json.decode(files(__package__).joinpath(WEIGHTS_FILE).read_bytes(), type=ShippedWeights)


class LearnedModel(Struct, kw_only=True):
    """What one model has learned on site."""

    change: Evidence
    ramps: Evidence
    band_factors: F32
    """By which the band is widened, indexed [lead, side]."""

    @classmethod
    def nothing(cls, weights: ModelWeights) -> "LearnedModel":
        """Return it as it is at a first start."""
        return cls(
            change=Evidence.none(tuple(weights.change), outputs=1),
            ramps=Evidence.none(tuple(weights.ramps), outputs=2),
            band_factors=np.ones((len(LEADS_S), 2), np.float32),
        )


class Model:
    """Shipped weights, as corrected by what is learned."""

    def __init__(self, weights: ModelWeights, learned: LearnedModel, change: Pace, ramps: Pace) -> None:
        self.change = Regression(weights.change, learned.change, change, is_logistic=False)
        self.ramps = Regression(weights.ramps, learned.ramps, ramps, is_logistic=True)
        self.band = Weights(weights.band)
        self._band_factors = learned.band_factors

    def widths(self, rows: F64) -> F64:
        """Return how far the band reaches, in the index, indexed [lead, side]."""
        return np.exp(self.band.predict(rows)) * self._band_factors

    def adapt_band(self, has_passed: F64, importance: F64) -> None:
        """Move each side of the band so that, in the long run, `TAIL` of the outcomes pass it."""
        self._band_factors *= np.exp(_BAND_RATE * importance[:, None] * (has_passed - TAIL))
        np.clip(self._band_factors, *_BAND_FACTORS, out=self._band_factors)
