"""The pictures of a frame that are compared with an earlier frame's, to find how the cloud has moved."""

import math

import cv2
import numpy as np
from msgspec import Struct

from skyseg_daemon.clouds.outlines import SHEET
from skyseg_daemon.clouds.plane import Plane, distances_px
from skyseg_daemon.records import CLOUD, THICK_K
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.sky.sun import CORE_DEG
from skyseg_daemon.support.arrays import F32, U8, Bools

# Finer frames are shrunk to pixels of about this angle, but to no narrower than this.
_PIXEL_DEG, _MIN_WIDTH_PX = 0.7, 80
_SETTLING_S = 20.0  # The memory of the mean that holds the fixed pattern.
_MIN_CLEAR_SHARE = 1 / 16
_BINOMIAL = np.array([0.25, 0.5, 0.25], np.float32)
_NEIGHBOURS = np.ones((3, 3), np.uint8)
_UNSEEN = np.float32(np.nan)


class Textures(Struct, kw_only=True):
    """One frame's pictures."""

    plane: Plane
    step: int
    """How many of the frame's pixels make one of these, along a side."""
    is_cloud: Bools
    is_overcast: bool
    whole: F32
    """The excess, smoothed. It is NaN where it is not sky, and behind the Sun."""
    changing: F32
    """Less its recent mean. Faint cloud is followed in this, because the fixed pattern of the window and the
    sensor would hold it back. A filter over time leaves a steady motion as it is."""
    sheet: F32 | None = None
    """The same of the sheet alone, if that has been asked for."""


class TextureMaker:
    """Makes the textures of frames of one shape, in time order."""

    def __init__(self) -> None:
        self._high_pass, self._sheet_high_pass = _HighPass(), _HighPass()

    def of(self, scene: Scene, mask: U8) -> Textures:
        """Return the next frame's."""
        time_s, lens = scene.frame.time_s, scene.view.lens
        step = max(1, min(round(lens.px(_PIXEL_DEG)), max(lens.shape) // _MIN_WIDTH_PX, min(lens.shape)))
        whole = np.asarray(
            cv2.sepFilter2D(_shrunk(_seen_k(scene), step), -1, _BINOMIAL, _BINOMIAL), np.float32
        )
        return Textures(
            plane=Plane.of(scene.view, time_s, step),
            step=step,
            is_cloud=mask[step // 2 :: step, step // 2 :: step] == CLOUD,
            is_overcast=bool(np.count_nonzero(whole < THICK_K) < _MIN_CLEAR_SHARE * whole.size),
            whole=whole,
            changing=self._high_pass(whole, time_s),
        )

    def sheet_of(self, textures: Textures, owners: U8) -> F32:
        """Return the newest frame's `sheet`, once its owners are known."""
        (rows, columns), step = textures.whole.shape, textures.step
        is_sheet = cv2.dilate(owners[::step, ::step][:rows, :columns], _NEIGHBOURS) == SHEET
        return self._sheet_high_pass(np.where(is_sheet, textures.whole, _UNSEEN), textures.plane.time_s)


class _HighPass:
    """Takes each pixel's recent mean off a run of pictures. A pixel's mean starts afresh after a NaN."""

    def __init__(self) -> None:
        self._mean: F32 | None = None
        self._time_s = -math.inf

    def __call__(self, picture: F32, time_s: float) -> F32:
        kept, self._time_s = math.exp((self._time_s - time_s) / _SETTLING_S), time_s
        changing = picture - (_UNSEEN if self._mean is None else self._mean)
        self._mean = np.where(np.isnan(changing), picture, picture - kept * changing)
        return changing


def _seen_k(scene: Scene) -> F32:
    seen_k = np.where(scene.is_sky, scene.excess_k, _UNSEEN)
    if scene.sun.position:
        (x, y), core_px = scene.sun.position, scene.view.lens.px(CORE_DEG)
        left, top = max(0, int(x - core_px)), max(0, int(y - core_px))
        around_k = seen_k[top : int(y + core_px) + 1, left : int(x + core_px) + 1]
        around_k[distances_px(around_k.shape, x - left, y - top) < core_px] = _UNSEEN
    return seen_k


def _shrunk(picture: F32, step: int) -> F32:
    if step == 1:
        return picture
    rows, columns = picture.shape[0] // step, picture.shape[1] // step
    whole = picture[: rows * step, : columns * step]
    return np.asarray(cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA), np.float32)
