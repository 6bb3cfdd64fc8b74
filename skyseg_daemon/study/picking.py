"""Choose a few frames to fit to, across sky conditions, from a stream of any length."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from skyseg_daemon.records import THICK_K, Flag
from skyseg_daemon.study.samples import SceneSample
from skyseg_daemon.support.arrays import F32

FRAMES = 20
"""How many to fit to, by default: the cost of cross-validation grows as the square."""

_COVER_EDGES = (1 / 16, 1 / 3, 2 / 3, 15 / 16)
_DOUBTFUL_FLAGS = {Flag.WARMING_UP, Flag.OBSTRUCTED}
_RARE = 0.02
"""A class with less than this share of the pixels cannot be fitted: it may be nothing but errors."""
_MADE_UP_CLOUD_K = (4.0, 20.0)
_SHOWN, _ALIKE_S = 3, 120.0


class _Thinned:
    """Keeps evenly spaced members of a stream: between `size` and twice that, once there are enough."""

    def __init__(self, size: int) -> None:
        self.kept: list[SceneSample] = []
        self._size, self._seen, self._stride = size, 0, 1

    def offer(self, sample: SceneSample) -> None:
        if self._seen % self._stride == 0:
            self.kept.append(sample)
        self._seen += 1
        if len(self.kept) == 2 * self._size:
            self.kept, self._stride = self.kept[::2], 2 * self._stride


def cover(sample: SceneSample) -> float:
    """Return roughly the share of the sky that is cloud: that which is thick."""
    return float(np.mean(sample.scene.excess_k[sample.scene.is_sky] > THICK_K))


def pick(samples: Iterable[SceneSample], count: int) -> list[SceneSample]:
    """Return up to `count` frames in time order, shared evenly among five degrees of cover and over time.

    Frames that preprocessing doubts are taken only when there are too few others.
    """
    strata: dict[tuple[bool, int], _Thinned] = defaultdict(lambda: _Thinned(count))
    for sample in samples:
        if sample.scene.is_sky.any():
            doubtful = bool(_DOUBTFUL_FLAGS & sample.scene.flags)
            strata[doubtful, int(np.digitize(cover(sample), _COVER_EDGES))].offer(sample)
    picked: list[SceneSample] = []
    for doubtful in False, True:
        pools = [stratum.kept for key, stratum in sorted(strata.items()) if key[0] == doubtful]
        picked += _share_out(pools, count - len(picked))
    return sorted(picked, key=lambda sample: sample.time_s)


def _share_out(pools: list[list[SceneSample]], count: int) -> list[SceneSample]:
    turns = zip_longest(*([index] * len(pool) for index, pool in enumerate(pools)))
    takers = [index for turn in turns for index in turn if index is not None][:count]
    quotas = [(pool, takers.count(index)) for index, pool in enumerate(pools)]
    return [pool[(2 * k + 1) * len(pool) // (2 * quota)] for pool, quota in quotas for k in range(quota)]


def showcase(samples: Sequence[SceneSample]) -> list[SceneSample]:
    """Return three frames near half cover, which have the most edge to look at, in time order.

    Frames that are close in time look alike, so those are taken last.
    """
    apart: list[SceneSample] = []
    alike: list[SceneSample] = []
    for sample in sorted(samples, key=lambda sample: abs(cover(sample) - 0.5)):
        is_alike = any(abs(sample.time_s - other.time_s) < _ALIKE_S for other in apart[:_SHOWN])
        (alike if is_alike else apart).append(sample)
    return sorted((apart + alike)[:_SHOWN], key=lambda sample: sample.time_s)


def missing_class(samples: Sequence[SceneSample]) -> str | None:
    """Name the class, if any, that these frames all but lack."""
    share = np.mean([cover(sample) for sample in samples])
    return "cloud" if share < _RARE else "clear sky" if share > 1 - _RARE else None


def with_both_classes(samples: Sequence[SceneSample]) -> list[SceneSample]:
    """Add to frames that are all clear, or all cloud, copies that show the other class.

    Left alone, any clustering would split the one class in two and call half of it cloud.
    """
    missing = missing_class(samples)
    if missing is None:
        return list(samples)
    random = np.random.default_rng(0)
    copies = []
    for sample in samples:
        rows, columns = sample.scene.is_sky.shape
        level_k = np.linspace(*_MADE_UP_CLOUD_K, columns) if missing == "cloud" else 0.0
        excess_k = level_k + random.normal(0, 0.3, (rows, columns))
        copies.append(_with_excess(sample, (excess_k * sample.scene.is_sky).astype(np.float32)))
    return [*samples, *copies]


def _with_excess(sample: SceneSample, excess_k: F32) -> SceneSample:
    scene = sample.scene
    change_k = excess_k - scene.excess_k
    scene = replace(scene, excess_k=excess_k, temp_k=scene.temp_k + change_k)
    return SceneSample(sample.name, scene, None, None)
