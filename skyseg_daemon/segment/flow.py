"""How fast the picture moves at each pixel: dense Lucas-Kanade, from coarse to fine."""

from collections import deque

import cv2
import numpy as np

from skyseg_daemon.support.arrays import F32

BASELINE_S = 15.0
"""The paper's time between frames. In the 0.1 s between a live camera's, a cloud moves less than noise."""
WINDOW_PX = 9

_SHORTEST_S, _LONGEST_S = 3.0, 120.0
_COARSEST_PX = 12
_FLAT_K2 = 0.02
"""A mean squared gradient, in (K/px)², that noise alone could give. Flatter windows are taken to be still."""

Still = tuple[float, F32]
"""A time in seconds, and an image in kelvin."""


class Flow:
    """Pairs each frame of a stream with one about `BASELINE_S` earlier, whatever the frame rate."""

    def __init__(self) -> None:
        self.history: deque[Still] = deque(maxlen=round(BASELINE_S / _SHORTEST_S) + 1)
        """Earlier frames, a few seconds apart."""

    def advance(self, time_s: float, image_k: F32) -> Still | None:
        """Take in a frame, and return the earlier one whose age is nearest the baseline, if any will do."""
        history = self.history
        if history and (time_s < history[-1][0] or image_k.shape != history[-1][1].shape):
            history.clear()
        usable = [still for still in history if _SHORTEST_S <= time_s - still[0] <= _LONGEST_S]
        if not history or time_s - history[-1][0] >= _SHORTEST_S:
            history.append((time_s, image_k))
        return min(usable, key=lambda still: abs(time_s - still[0] - BASELINE_S), default=None)


def speed_px(earlier: Still | None, time_s: float, image_k: F32) -> F32:
    """Return |v| in pixels per `BASELINE_S`: 0 everywhere if there is no frame to compare with."""
    if earlier is None:
        return np.zeros_like(image_k)
    dx, dy = lucas_kanade(earlier[1], image_k)
    speed: F32 = np.sqrt(dx * dx + dy * dy) * (BASELINE_S / float(time_s - earlier[0]))
    return speed


def lucas_kanade(before: F32, after: F32) -> F32:
    """Return how far each pixel of `after` has come since `before`, as the two images dx and dy."""
    rows, columns = after.shape
    if min(rows, columns) >= 2 * _COARSEST_PX:
        coarse = lucas_kanade(np.asarray(cv2.pyrDown(before)), np.asarray(cv2.pyrDown(after)))
        shift = 2 * np.array([cv2.pyrUp(part, dstsize=(columns, rows)) for part in coarse], np.float32)
        passes = 1
    else:
        shift, passes = np.zeros((2, rows, columns), np.float32), 3
    for _ in range(passes):
        shift = _refined(before, after, shift)
    return shift


def _refined(before: F32, after: F32, shift: F32) -> F32:
    """Solve each window's normal equations, linearised about the shift found so far."""
    rows, columns = after.shape
    y, x = np.indices(after.shape, np.float32)
    from_x, from_y = x - shift[0], y - shift[1]
    # A pixel on the border, or that came from outside, says nothing.
    is_inside = (from_x >= 0) & (from_x < columns - 1) & (from_y >= 0) & (from_y < rows - 1)
    gx, gy = (cv2.Sobel(after, -1, *order, ksize=1, scale=0.5) * is_inside for order in ((1, 0), (0, 1)))
    gx[[0, -1]] = gy[:, [0, -1]] = 0
    change = cv2.remap(before, from_x, from_y, cv2.INTER_LINEAR) - after + gx * shift[0] + gy * shift[1]
    products = gx * gx, gx * gy, gy * gy, gx * change, gy * change
    xx, xy, yy, pull_x, pull_y = (cv2.blur(product, (WINDOW_PX, WINDOW_PX)) for product in products)
    xx, yy = xx + _FLAT_K2, yy + _FLAT_K2  # Damped, so that there is an answer where there is no texture.
    return np.array([yy * pull_x - xy * pull_y, xx * pull_y - xy * pull_x] / (xx * yy - xy * xy), np.float32)
