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
    is_alone: Bools
    """For each basin, whether it touches no other."""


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
    index, peaks, is_alone = _flood(
        excess_k.ravel(), needed_k.ravel(), before.ravel(), downhill, excess_k.shape[1]
    )
    return Basins(index=index.reshape(excess_k.shape), peaks=peaks, is_alone=is_alone)


@kernel
def _flood(
    excess_k: F32, needed_k: F32, before: U8, downhill: Indices, width: int
) -> tuple[Indices, Indices, Bools]:
    """Take the pixels from the highest down. Each joins its highest neighbour, and may be a pass too."""
    size = len(excess_k)
    rank = np.full(size, size, np.int32)  # When each pixel was taken.
    parent = np.empty(len(downhill), np.int32)  # By rank. Following it leads to the basin's peak.
    touches = np.zeros(len(downhill), np.bool_)  # By a peak's rank.
    for here, pixel in enumerate(downhill):
        x = np.uint32(pixel) % np.uint32(width)
        neighbours = (
            rank[pixel - width] if pixel >= width else size,
            rank[pixel - 1] if x > 0 else size,
            rank[pixel + 1] if x < width - 1 else size,
            rank[pixel + width] if pixel + width < size else size,
        )
        rank[pixel] = here
        parent[here] = min(here, *neighbours)
        own = _peak(parent, here)
        for neighbour in neighbours:
            if neighbour == size or parent[neighbour] == own:
                continue
            other = _peak(parent, neighbour)
            if other != own:
                higher, lower = min(own, other), max(own, other)
                top, peak = downhill[higher], downhill[lower]
                was_apart = before[peak] != 0 and before[peak] != before[top]
                if excess_k[peak] - excess_k[pixel] < needed_k[peak] * (KEEP_SHARE if was_apart else 1.0):
                    parent[lower], own = higher, higher
                    touches[higher] |= touches[lower]
                else:
                    touches[higher] = touches[lower] = True
    return _number(parent, downhill, touches, size)


@helper
def _number(parent: I32, downhill: Indices, touches: Bools, size: int) -> tuple[Indices, Indices, Bools]:
    """Return the fields of `Basins`. A pixel's parent is always higher, so it has its number already."""
    index, peaks, count = np.zeros(size, np.intp), np.zeros(len(downhill) + 1, np.intp), 0
    is_alone = np.zeros(len(downhill) + 1, np.bool_)
    for here, pixel in enumerate(downhill):
        if parent[here] == here:
            count += 1
            index[pixel], peaks[count], is_alone[count] = count, pixel, not touches[here]
        else:
            index[pixel] = index[downhill[parent[here]]]
    return index, peaks[: count + 1], is_alone[: count + 1]


@helper
def _peak(parent: I32, start: int) -> int:
    """Return the peak that a pixel belongs to, and shorten its way there."""
    peak = parent[start]
    while parent[peak] != peak:
        peak = parent[peak]
    parent[start] = peak
    return int(peak)
