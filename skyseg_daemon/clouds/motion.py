"""How the cloud layers move and grow, measured over a baseline of seconds at any frame rate."""

import math
from collections import deque

import cv2
import numpy as np
from msgspec import Struct

from skyseg_daemon.clouds.layers import STRIDE, LayerMap, Poll, blank_misfits, compare
from skyseg_daemon.clouds.matching import match_patches
from skyseg_daemon.clouds.plane import Plane
from skyseg_daemon.clouds.regions import has_cloud
from skyseg_daemon.clouds.upwind import COVER_K
from skyseg_daemon.records import THICK_K
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.sky.sun import CORE_DEG
from skyseg_daemon.support.arrays import F32, F64, U8, Bools
from skyseg_daemon.support.kernels import kernel

_EVERY_S = 2.5
_BASELINE_S = 15.0
_LONGEST_TRAVEL = 0.1  # In heights of the layer: 8 px overhead. A faster layer gets a shorter baseline.
_KEEP_S = 1800.0  # How long drifts are trusted after the last match.

# Finer frames are shrunk to pixels of about this angle, but to no narrower than this.
_PIXEL_DEG, _MIN_WIDTH_PX = 0.7, 80
_BOLD_K_PX, _FAINT_K_PX = 0.8, 0.08  # The latter is about twice what the camera's noise leaves.
_SETTLING_S = 20.0
_MIN_CLEAR_SHARE = 1 / 16

_EDGE_K = 4.0  # Around `COVER_K`, a pixel turns from clear to cloud over this range.
_GROWTH_MEMORY_S = 60.0
_STEADY_PER_S = 0.001  # The growth that a steady sky shows.
_DOUBT_PX = 20.0  # Keeps a few pixels from making a trend.


class _Textures(Struct, frozen=True):
    """The pictures of one frame that are compared with another's."""

    plane: Plane
    mask: U8
    whole: F32
    """The excess, smoothed. It is NaN at the rim, where it is not sky, and behind the Sun."""
    changing: F32
    """Less its recent mean. Faint cloud is followed in this, because the fixed pattern of the window and the
    sensor would hold it back. A filter over time leaves a steady motion as it is."""
    cloudiness: F32
    """Growth is measured on this. Interpolating the excess would swell warm clouds, and read as fading."""
    is_overcast: bool


class Growth:
    """Whether clouds are forming or fading, apart from what the wind brings into view and takes out of it."""

    def __init__(self) -> None:
        self._gain_px_s = self._scale_px = 0.0

    @property
    def per_s(self) -> float:
        """How fast the log-odds of cloud rise. It is negative as clouds fade."""
        growth = self._gain_px_s / (self._scale_px + _DOUBT_PX)
        return math.copysign(max(0.0, abs(growth) - _STEADY_PER_S), growth)

    def update(self, now: F32, before: F32, carries: F64, *, baseline_s: float, step_s: float) -> None:
        """Compare the first layer's air in two cloudinesses `baseline_s` apart, `step_s` after the last."""
        gain_px = scale_px = 0.0
        if len(carries):
            gain, cloud, count = compare(now, before, carries[0], blank_misfits(now, 1)[0])
            gain_px, scale_px = STRIDE**2 * gain, STRIDE**2 * cloud * (1 - cloud / max(count, 1))
        weight = 1 - math.exp(-step_s / _GROWTH_MEMORY_S)
        self._gain_px_s += weight * (gain_px / baseline_s - self._gain_px_s)
        self._scale_px += weight * (scale_px - self._scale_px)


class Motion:
    """Keeps the drifts of the layers up to date, from frames of one shape in time order."""

    def __init__(self) -> None:
        self.drifts: F64 = np.empty((0, 2))
        """A row (east, north) for each layer, the best seen first."""
        self.layer_map = LayerMap()
        self.growth = Growth()
        self._recent: deque[_Textures] = deque(maxlen=round(_BASELINE_S / _EVERY_S))
        self._settled: F32 | None = None
        self._poll = Poll()
        self._turn = 0
        self._start_s = self._found_s = -math.inf

    def update(self, scene: Scene, plane: Plane, mask: U8) -> None:
        """Take in the next frame."""
        time_s = scene.frame.time_s
        if self._recent and time_s - self._recent[-1].plane.time_s < _EVERY_S:
            return
        lens = scene.view.lens
        step = max(1, min(round(lens.px(_PIXEL_DEG)), max(lens.shape) // _MIN_WIDTH_PX, min(lens.shape)))
        now = self._textures_of(scene, plane, mask, step)
        if self._recent:
            before, self._turn = self._earlier(time_s), self._turn + 1
            self._count(self._match(now, before), now.plane, before.plane)
            carries = now.plane.carry(self.drifts, before.plane)
            self.layer_map = LayerMap.of(now.whole, before.whole, carries, step)
            baseline_s, step_s = time_s - before.plane.time_s, time_s - self._recent[-1].plane.time_s
            self.growth.update(
                now.cloudiness, before.cloudiness, carries, baseline_s=baseline_s, step_s=step_s
            )
        self._recent.append(now)

    def _textures_of(self, scene: Scene, plane: Plane, mask: U8, step: int) -> _Textures:
        excess_k, is_sky = scene.excess_k, scene.is_sky
        if step > 1:
            plane, excess_k, is_sky = (
                Plane.of(scene.view, plane.time_s, step),
                _shrunk(excess_k, step),
                _shrunk(is_sky, step) > 0.99,
            )
            mask = mask[step // 2 :: step, step // 2 :: step].copy()
        if self._settled is None:
            self._settled, self._start_s = np.full_like(excess_k, np.nan), plane.time_s
        kept = math.exp((self._recent[-1].plane.time_s - plane.time_s) / _SETTLING_S) if self._recent else 0.0
        x, y = ((px + 0.5) / step - 0.5 for px in scene.sun.position or (math.inf, math.inf))
        out = np.empty((4, *excess_k.shape), np.float32)
        out.fill(np.nan)
        open_px = _make_textures(
            excess_k, is_sky, x, y, scene.view.lens.px(CORE_DEG) / step, kept, self._settled, out
        )
        return _Textures(plane, mask, out[1], out[2], out[3], open_px < _MIN_CLEAR_SHARE * excess_k.size)

    def _earlier(self, time_s: float) -> _Textures:
        """Choose the earlier frame. Until a drift is known it is the newest, in case the clouds are fast."""
        if time_s - self._found_s > 2 * _BASELINE_S or time_s - self._recent[-1].plane.time_s >= _BASELINE_S:
            return self._recent[-1]
        fastest = max(math.hypot(*drift) for drift in self.drifts.tolist())
        baseline_s = _LONGEST_TRAVEL / max(fastest, _LONGEST_TRAVEL / _BASELINE_S)
        return min(self._recent, key=lambda old: abs(time_s - baseline_s - old.plane.time_s))

    def _match(self, now: _Textures, before: _Textures) -> F64:
        if not has_cloud(now.mask):
            return np.empty(0)
        guesses = now.plane.carry(self.drifts, before.plane)
        textures = [(now.changing, before.changing, _FAINT_K_PX)]
        # A cloud that stands still shows only in `whole`, but under overcast what stands still is the window.
        if not now.is_overcast:
            # At the start, `changing` holds a ghost of the first frame.
            starting = before.plane.time_s - self._start_s < 2 * _SETTLING_S
            textures.insert(0 if starting else 1, (now.whole, before.whole, _BOLD_K_PX))
        for texture, earlier, min_slope_k_px in textures:
            matches = match_patches(texture, earlier, now.mask, guesses, min_slope_k_px, self._turn)
            if len(matches):
                break
        return matches

    def _count(self, matches: F64, now: Plane, before: Plane) -> None:
        if len(matches):
            self._poll.add(matches, now, before)
            drifts = self._poll.drifts()
            if len(drifts):
                self.drifts, self._found_s = drifts, now.time_s
        if now.time_s - self._found_s > _KEEP_S:
            self.drifts = self.drifts[:0]


def _shrunk(image: F32 | Bools, step: int) -> F32:
    rows, columns = image.shape[0] // step, image.shape[1] // step
    whole = np.asarray(image[: rows * step, : columns * step], np.float32)
    return np.asarray(cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA), np.float32)


@kernel
def _make_textures(
    excess_k: F32,
    is_sky: Bools,
    sun_x: float,
    sun_y: float,
    core_px: float,
    kept: float,
    settled: F32,
    out: F32,
) -> int:
    """Fill `out`, which is NaN, with what can be seen, and then with the pictures of `_Textures`.

    It brings `settled`, the recent mean, up to date, and returns how many pixels are free of thick cloud.
    """
    open_px = 0
    for y in range(excess_k.shape[0]):
        for x in range(excess_k.shape[1]):
            if is_sky[y, x] & ((x - sun_x) * (x - sun_x) + (y - sun_y) * (y - sun_y) >= core_px * core_px):
                out[0, y, x] = excess_k[y, x]
    for y in range(excess_k.shape[0] - 2):
        for x in range(excess_k.shape[1] - 2):
            corners = out[0, y, x] + out[0, y, x + 2] + out[0, y + 2, x] + out[0, y + 2, x + 2]
            sides = out[0, y, x + 1] + out[0, y + 1, x] + out[0, y + 1, x + 2] + out[0, y + 2, x + 1]
            whole = corners / 16 + sides / 8 + out[0, y + 1, x + 1] / 4
            changing, share = whole - settled[y + 1, x + 1], 0.5 + (whole - COVER_K) / _EDGE_K
            settled[y + 1, x + 1] = whole if np.isnan(changing) else whole - kept * changing
            out[1, y + 1, x + 1], out[2, y + 1, x + 1] = whole, changing
            out[3, y + 1, x + 1] = 0.0 if share < 0 else 1.0 if share > 1 else share
            open_px += whole < THICK_K
    return open_px
