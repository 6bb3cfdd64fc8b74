"""Run a model on scenes."""

from collections.abc import Callable
from functools import partial

import cv2
from msgspec import Struct

from skyseg_daemon.segment.features import feature_vectors
from skyseg_daemon.segment.flow import Flow, Still
from skyseg_daemon.segment.likelihood import LogOdds
from skyseg_daemon.segment.model import Model
from skyseg_daemon.segment.mrf import Lattice, probability_table
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.support.arrays import F32, U8, Bools

_IMPOSSIBLE = -1e12
"""Log-odds that no neighbours can outvote."""


class Segmentation(Struct, frozen=True):
    """One frame's classes. The arrays are its own."""

    mask: U8
    """`CLEAR`, `CLOUD` or `NOT_SKY`."""
    probability: U8
    """Of cloud, given the pixel's features and its neighbours' classes: 255 is 1."""


class Segmenter:
    """Any of the five methods. With x1 to x3 a mask depends on the model and the scene alone."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.flow = Flow()
        """The frames of the last seconds, which only x4 keeps."""
        self._log_odds = LogOdds(model.clear, model.cloud, model.tuning.prior)
        self._probabilities = probability_table(model.reliability)
        self._optimise = _optimiser(model)

    def segment(self, scene: Scene) -> Segmentation:
        """Classify the next scene."""
        moves = self.model.recipe.features == "x4"
        return self.classify(scene, self.flow.advance(scene.frame.time_s, scene.excess_k) if moves else None)

    def classify(self, scene: Scene, earlier: Still | None) -> Segmentation:
        """Classify any scene, given the frame that its motion is to be measured from."""
        return self.decide(
            self.weigh(feature_vectors(self.model.recipe, scene, earlier), scene), scene.is_sky
        )

    def weigh(self, vectors: F32, scene: Scene) -> F32:
        """Return each pixel's log-odds of cloud before its neighbours' classes are heard, as a flat array."""
        log_odds = self._log_odds(vectors)
        if self.model.recipe.is_relative:  # Cloud only ever adds warmth.
            log_odds += cv2.threshold(scene.excess_k, 0, _IMPOSSIBLE, cv2.THRESH_BINARY_INV)[1].ravel()
        return log_odds

    def decide(self, log_odds: F32, is_sky: Bools) -> Segmentation:
        """Settle the classes, and give each pixel its probability."""
        return Segmentation(*self.settle(log_odds, is_sky).images(self._probabilities))

    def settle(self, log_odds: F32, is_sky: Bools) -> Lattice:
        """Return the field of classes, optimised by the model's method."""
        recipe = self.model.recipe
        lattice = Lattice(log_odds, is_sky, self.model.tuning.beta if recipe.is_mrf else 0.0, recipe.cliques)
        self._optimise(lattice)
        return lattice


def _leave_as_it_is(_: Lattice) -> None:
    pass


def _optimiser(model: Model) -> Callable[[Lattice], None]:
    match model.recipe.method:
        case "kmeans" | "gmm":
            return _leave_as_it_is
        case "icm-mrf":
            return Lattice.iterate_modes
        case "sa-icm-mrf":
            return partial(Lattice.anneal, alpha=model.tuning.alpha)
        case "graph-cut":
            from skyseg_daemon.segment.graph_cut import cut

            return cut
