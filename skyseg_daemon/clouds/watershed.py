"""Divides cloud into basins, each of which slopes down from one prominent peak.

Think of the excess as a landscape. A peak's *prominence* is how far it rises above the highest pass to a
higher peak. OpenCV's watershed follows edges and not heights, and scikit-image's cannot choose its peaks as
it goes.
"""

import numpy as np
from msgspec import Struct

from skyseg_daemon.support.arrays import F32, I32, U8, Bools, Indices
from skyseg_daemon.support.kernels import helper, kernel

KEEP_SHARE = 0.5
"""What a cloud or a sheet needed to be listed, it needs only this share of to stay. So neither flickers."""

_LEVELS_PER_K = 100  # Whole numbers sort in linear time.
_TOP_LEVEL = 65535


class Basins(Struct, frozen=True):
    """Basins count from 1, the highest peak first."""

    index: Indices
    """Each pixel's basin, or 0 where there is no cloud."""
    peaks: Indices
    """Where each basin's peak lies in the flattened picture. Entry 0 stands for no basin."""


def find_basins(excess_k: F32, is_cloud: Bools, needed_k: F32, before: U8) -> Basins:
    """Give a basin to the top of each island of cloud, and to each other peak that is prominent enough.

    Args:
        excess_k: The landscape.
        is_cloud: The pixels to divide.
        needed_k: The prominence that a peak needs at each pixel.
        before: The cloud that each pixel's air was last in, or 0. A peak that was in a cloud of its own needs
            only `KEEP_SHARE` of the prominence.
    """
    pixels = np.flatnonzero(is_cloud)
    depth = (_TOP_LEVEL - _LEVELS_PER_K * excess_k.take(pixels)).clip(0, _TOP_LEVEL).astype(np.uint16)
    downhill = pixels[depth.argsort(kind="stable")]
    index, peaks = _flood(excess_k.ravel(), needed_k.ravel(), before.ravel(), downhill, excess_k.shape[1])
    return Basins(index=index.reshape(excess_k.shape), peaks=peaks)


@kernel
def _flood(
    excess_k: F32, needed_k: F32, before: U8, downhill: Indices, width: int
) -> tuple[Indices, Indices]:
    """Take the pixels from the highest down. Each joins its highest neighbour, and may be a pass too."""
    size = len(excess_k)
    rank = np.full(size, size, np.int32)  # When each pixel was taken.
    parent = np.empty(len(downhill), np.int32)  # By rank. Following it leads to the basin's peak.
    for here, pixel in enumerate(downhill):
        x = pixel % width
        neighbours = (
            rank[pixel - width] if pixel >= width else size,
            rank[pixel - 1] if x > 0 else size,
            rank[pixel + 1] if x < width - 1 else size,
            rank[pixel + width] if pixel + width < size else size,
        )
        rank[pixel] = here
        parent[here] = min(here, *neighbours)
        for neighbour in neighbours:
            if neighbour < size:
                one, other = _peak(parent, here), _peak(parent, neighbour)
                higher, lower = downhill[min(one, other)], downhill[max(one, other)]
                was_apart = before[lower] != 0 and before[lower] != before[higher]
                if excess_k[lower] - excess_k[pixel] < needed_k[lower] * (KEEP_SHARE if was_apart else 1.0):
                    parent[max(one, other)] = min(one, other)
    index, peaks, count = np.zeros(size, np.intp), np.zeros(len(downhill) + 1, np.intp), 0
    for here, pixel in enumerate(downhill):
        if parent[here] == here:
            count += 1
            index[pixel], peaks[count] = count, pixel
        else:
            index[pixel] = index[downhill[parent[here]]]
    return index, peaks[: count + 1]


@helper
def _peak(parent: I32, start: int) -> int:
    """Return the peak that a pixel belongs to, and shorten its way there."""
    peak = parent[start]
    while parent[peak] != peak:
        peak = parent[peak]
    parent[start] = peak
    return int(peak)
