"""Finds patches of one picture in an earlier one, to a fraction of a pixel.

OpenCV's Lucas-Kanade takes only 8-bit pictures, with no holes and no change of level, so this is our own.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skyseg_daemon.support.arrays import F32, F64, Bools, Indices
from skyseg_daemon.support.kernels import helper, kernel

MATCH = np.dtype([(name, np.float64) for name in ("x", "y", "was_x", "was_y", "xx", "xy", "yy")])
"""Where a patch is and was, and the covariance of that. It is long where the patch has no detail."""
Matches = NDArray[Any]

_PATCH_PX, _SPACING_PX = 8, 5
_MAX_PATCHES, _MAX_SEARCHES = 20, 4  # In one comparison. Until a drift is known, all may be searched for.
_REACH_PX = 24
_SEARCH_STRIDE_PX = 2  # The pictures are smooth, and the alignment that follows makes up for it.
_ALIGNING_STEPS = 6
_SETTLED_PX = 0.05
# A match's misfit is the share of the patch's variance that it leaves unexplained.
_GOOD_MISFIT, _MAX_MISFIT = 0.05, 0.3
_SEARCH_PENALTY = 2.0  # Among hundreds of places, one fits fairly well by chance.
_INDEPENDENT_PX = 4  # How many independent errors a smoothed patch holds, in effect.
_TURNS = 8  # How many orders the patches are tried in.
_GOLDEN = (5**0.5 - 1) / 2


class _Patch(NamedTuple):
    """A square of the later picture. Its figures are NaN if it has a hole."""

    left: int
    top: int
    x: float
    """With `y`, the centre of its detail."""
    y: float
    variance: float
    slope_x: float
    """With `slope_y`, its mean slope, which looks like a change of level when it moves."""
    slope_y: float
    xx: float
    """With `xy` and `yy`, the moments of its slopes about that mean."""
    xy: float
    yy: float


def match_patches(
    now: F32, before: F32, is_cloud: Bools, guesses: F64, min_slope_k_px: float, turn: int = 0
) -> Matches:
    """Return a `MATCH` for each patch that is found.

    Args:
        now: The picture that the patches are in.
        before: An earlier one.
        is_cloud: Only patches with cloud are taken.
        guesses: Homographies from `now` to `before`. Where none leads to a good match, it is searched for.
        min_slope_k_px: How much a patch's slopes must vary.
        turn: Only a few patches are tried, and each turn takes others.
    """
    matches = np.empty(_MAX_PATCHES, MATCH)
    corners = _corners(now.shape, turn % _TURNS)
    return matches[: _match(now, before, is_cloud, corners, guesses, min_slope_k_px, matches)]


@lru_cache(maxsize=2 * _TURNS)
def _corners(shape: tuple[int, int], turn: int) -> Indices:
    """Return the patches' top left corners (x, y), ordered so that any first few are well spread."""
    ys, xs = (range(2, side - _PATCH_PX - 1, _SPACING_PX) for side in shape)
    corners = np.array([(x, y) for y in ys for x in xs], np.intp).reshape(-1, 2)
    return corners[((np.arange(len(corners)) + turn * len(corners) / _TURNS) * _GOLDEN % 1).argsort()]


@kernel
def _match(
    now: F32, before: F32, is_cloud: Bools, corners: Indices, guesses: F64, min_slope: float, matches: Matches
) -> int:
    count = tried = 0
    searches = _MAX_SEARCHES if len(guesses) else _MAX_PATCHES
    for corner in corners:
        if tried == len(matches) or not _has_cloud(is_cloud, corner[0], corner[1]):
            continue
        patch = _describe(now, corner[0], corner[1])
        determinant = patch.xx * patch.yy - patch.xy * patch.xy
        if not (patch.xx + patch.yy > (_PATCH_PX * min_slope) ** 2 and determinant > 0):
            continue
        tried += 1
        misfit, dx, dy = _best_guess(now, before, patch, guesses)
        if searches and misfit > _GOOD_MISFIT * patch.variance:
            searches -= 1
            near_dx, near_dy = _search(now, before, patch)
            found, found_dx, found_dy = _align(now, before, patch, near_dx, near_dy)
            if _SEARCH_PENALTY * found < misfit:
                misfit, dx, dy = _SEARCH_PENALTY * found, found_dx, found_dy
        if misfit < _MAX_MISFIT * patch.variance:
            match, scale = matches[count], misfit * _PATCH_PX**2 / _INDEPENDENT_PX / determinant
            match["x"], match["y"] = patch.x, patch.y
            match["was_x"], match["was_y"] = patch.x + dx, patch.y + dy
            match["xx"], match["xy"], match["yy"] = scale * patch.yy, -scale * patch.xy, scale * patch.xx
            count += 1
    return count


@helper
def _has_cloud(is_cloud: Bools, left: int, top: int) -> bool:
    for y in range(top, top + _PATCH_PX):
        for x in range(left, left + _PATCH_PX):
            if is_cloud[y, x]:
                return True
    return False


@helper
def _describe(now: F32, left: int, top: int) -> _Patch:
    total = squares = sum_x = sum_y = xx = xy = yy = centre_x = centre_y = 0.0
    for y in range(top, top + _PATCH_PX):
        for x in range(left, left + _PATCH_PX):
            value, gx, gy = (
                now[y, x],
                (now[y, x + 1] - now[y, x - 1]) / 2,
                (now[y + 1, x] - now[y - 1, x]) / 2,
            )
            total, squares = total + value, squares + np.float64(value) ** 2
            sum_x, sum_y, xx, xy, yy = sum_x + gx, sum_y + gy, xx + gx * gx, xy + gx * gy, yy + gy * gy
            centre_x, centre_y = centre_x + x * (gx * gx + gy * gy), centre_y + y * (gx * gx + gy * gy)
    count, detail = _PATCH_PX**2, xx + yy if xx + yy > 0 else math.nan
    return _Patch(
        left=left,
        top=top,
        x=centre_x / detail,
        y=centre_y / detail,
        variance=(squares - total * total / count) / count,
        slope_x=sum_x / count,
        slope_y=sum_y / count,
        xx=xx - sum_x * sum_x / count,
        xy=xy - sum_x * sum_y / count,
        yy=yy - sum_y * sum_y / count,
    )


@helper
def _best_guess(now: F32, before: F32, patch: _Patch, guesses: F64) -> tuple[float, float, float]:
    """Align a patch from where each homography puts it, and return the best of `_align`'s answers."""
    best = math.inf, 0.0, 0.0
    for h in guesses:
        scale = h[2, 0] * patch.x + h[2, 1] * patch.y + h[2, 2]
        if scale > 0:
            was_x = (h[0, 0] * patch.x + h[0, 1] * patch.y + h[0, 2]) / scale
            was_y = (h[1, 0] * patch.x + h[1, 1] * patch.y + h[1, 2]) / scale
            found = _align(now, before, patch, was_x - patch.x, was_y - patch.y)
            if found[0] < best[0]:
                best = found
    return best


@helper
def _align(now: F32, before: F32, patch: _Patch, dx: float, dy: float) -> tuple[float, float, float]:
    """Slide a patch from a shift to its best fit, by Lucas and Kanade's method.

    Returns the variance that is left, which is not finite if the patch left the sky, and the shift.
    """
    misfit, count, determinant = math.inf, _PATCH_PX**2, patch.xx * patch.yy - patch.xy * patch.xy
    for _ in range(_ALIGNING_STEPS):
        left, top = patch.left + dx, patch.top + dy
        if not (0 <= left < before.shape[1] - _PATCH_PX and 0 <= top < before.shape[0] - _PATCH_PX):
            return math.inf, dx, dy
        was, right, lower = before[int(top) :, int(left) :], left % 1, top % 1
        around = now[patch.top - 1 :, patch.left - 1 :]
        total = squares = pull_x = pull_y = 0.0
        for j in range(_PATCH_PX):
            for i in range(_PATCH_PX):
                high = was[j, i] + right * (was[j, i + 1] - was[j, i])
                low = was[j + 1, i] + right * (was[j + 1, i + 1] - was[j + 1, i])
                gap = high + lower * (low - high) - around[j + 1, i + 1]
                total, squares = total + gap, squares + gap * gap
                pull_x += gap * ((around[j + 1, i + 2] - around[j + 1, i]) / 2 - patch.slope_x)
                pull_y += gap * ((around[j + 2, i + 1] - around[j, i + 1]) / 2 - patch.slope_y)
        misfit = abs(squares - total * total / count) / count
        step_x = (patch.yy * pull_x - patch.xy * pull_y) / determinant
        step_y = (patch.xx * pull_y - patch.xy * pull_x) / determinant
        dx, dy = dx - step_x, dy - step_y
        if step_x * step_x + step_y * step_y < _SETTLED_PX**2:
            break
    return misfit, dx, dy


@helper
def _search(now: F32, before: F32, patch: _Patch) -> tuple[float, float]:
    """Return the shift at which a patch fits best, looking only at every few rows and columns."""
    stride, (rows, columns) = _SEARCH_STRIDE_PX, before.shape
    least, best_dx, best_dy = math.inf, math.nan, math.nan
    wanted, count = now[patch.top :, patch.left :], (_PATCH_PX // stride) ** 2
    for top in range(max(0, patch.top - _REACH_PX), min(rows - _PATCH_PX, patch.top + _REACH_PX), stride):
        for left in range(
            max(0, patch.left - _REACH_PX), min(columns - _PATCH_PX, patch.left + _REACH_PX), stride
        ):
            was, total, squares = before[top:, left:], 0.0, 0.0
            for j in range(_PATCH_PX // stride):
                for i in range(_PATCH_PX // stride):
                    gap = was[stride * j, stride * i] - wanted[stride * j, stride * i]
                    total, squares = total + gap, squares + gap * gap
            if squares - total * total / count < least:
                least = squares - total * total / count
                best_dx, best_dy = float(left - patch.left), float(top - patch.top)
    return best_dx, best_dy
