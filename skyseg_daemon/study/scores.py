"""How well masks match labels: Youden's J, the Jaccard index, F1 and the ROC curve."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from skyseg_daemon.records import CLEAR, CLOUD
from skyseg_daemon.segment.model import Model
from skyseg_daemon.segment.segmenter import Segmentation, Segmenter
from skyseg_daemon.study.samples import SceneSample
from skyseg_daemon.support.arrays import F64, U8


@dataclass(frozen=True, slots=True)
class Counts:
    """Labelled pixels, and how many of them a mask got right. One that it calls not sky is wrong."""

    found: int = 0
    cloud: int = 0
    kept: int = 0
    clear: int = 0

    @classmethod
    def of(cls, label: U8, mask: U8) -> "Counts":
        """Compare one mask with its label."""
        cloud, clear, right = label == CLOUD, label == CLEAR, label == mask
        return cls(*(int(np.count_nonzero(each)) for each in (cloud & right, cloud, clear & right, clear)))

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.found + other.found,
            self.cloud + other.cloud,
            self.kept + other.kept,
            self.clear + other.clear,
        )

    @property
    def cloud_share(self) -> float:
        """The share of the labelled pixels that is cloud."""
        return _share(self.cloud, self.cloud + self.clear)

    @property
    def sensitivity(self) -> float:
        """The share of cloud that was found."""
        return _share(self.found, self.cloud)

    @property
    def specificity(self) -> float:
        """The share of clear sky that was kept clear."""
        return _share(self.kept, self.clear)

    @property
    def youden(self) -> float:
        """J."""
        return self.sensitivity + self.specificity - 1

    @property
    def jaccard(self) -> float:
        """Cloud in both, over cloud in either."""
        return _share(self.found, self.cloud + self.clear - self.kept)

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and sensitivity."""
        return _share(2 * self.found, self.found + self.cloud + self.clear - self.kept)


def _share(part: int, whole: int) -> float:
    """A class that is absent counts as right."""
    return part / whole if whole else 1.0


@dataclass(frozen=True, slots=True)
class ImageScore:
    """One method on one labelled frame."""

    name: str
    time_s: float
    counts: Counts
    cost_ms: float | None = None
    """Processor time from scene to mask, if skyseg made it."""


@dataclass
class Scores:
    """One method on many labelled frames."""

    images: list[ImageScore] = field(default_factory=list)
    histogram: F64 = field(default_factory=lambda: np.zeros((2, 256)))
    """Of `probability`, over the clear pixels and over the cloud pixels."""

    @property
    def pooled(self) -> Counts:
        """All the frames' pixels together."""
        return sum((image.counts for image in self.images), Counts())

    def mean(self, measure: str) -> float:
        """Return a measure of `Counts` taken on each image and then averaged, as the paper does."""
        return float(np.mean([getattr(image.counts, measure) for image in self.images]))

    @property
    def cost_ms(self) -> float | None:
        """The mean time for a frame, if it is known."""
        costs_ms = [image.cost_ms for image in self.images if image.cost_ms is not None]
        return float(np.mean(costs_ms)) if costs_ms else None

    def roc(self) -> F64 | None:
        """Return the false and true positive rates of `probability` ≥ 256, 255, … 0, given both classes."""
        above = np.pad(self.histogram[:, ::-1].cumsum(axis=1), ((0, 0), (1, 0)))
        return above / above[:, -1:] if above[:, -1].all() else None

    @property
    def roc_area(self) -> float | None:
        """The area under the ROC curve."""
        curve = self.roc()
        return None if curve is None else float(np.trapezoid(curve[1], curve[0]))


def score(model: Model, samples: Iterable[SceneSample]) -> Scores:
    """Run a model on labelled frames, one at a time."""
    segmenter, scores = Segmenter(model), Scores()
    for sample in samples:
        assert sample.label is not None
        result, cost_ms = _timed(segmenter, sample)
        counts = Counts.of(sample.label, result.mask)
        scores.images.append(ImageScore(sample.name, sample.time_s, counts, cost_ms))
        for row, value in zip(scores.histogram, (CLEAR, CLOUD), strict=True):
            row += np.bincount(result.probability[sample.label == value], minlength=256)
    return scores


def _timed(segmenter: Segmenter, sample: SceneSample) -> tuple[Segmentation, float]:
    """The best of three runs leaves out compiling, and most of what other programs cost."""
    costs_s = []
    for _ in range(3):
        start_s = time.thread_time()
        result = segmenter.classify(sample.scene, sample.earlier)
        costs_s.append(time.thread_time() - start_s)
    return result, 1000 * min(costs_s)
