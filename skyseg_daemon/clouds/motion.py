"""How the cloud layers move and grow, measured over a baseline of seconds at any frame rate."""

import math
from collections import deque
from collections.abc import Iterator

import cv2
import numpy as np
from msgspec import Struct

from skyseg_daemon.clouds.drifts import DriftVotes
from skyseg_daemon.clouds.layers import LayerMap, Winds
from skyseg_daemon.clouds.matching import MATCH, Matches, match_patches
from skyseg_daemon.clouds.plane import Plane, carried
from skyseg_daemon.clouds.upwind import COVER_K
from skyseg_daemon.records import CLOUD, THICK_K
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.sky.sun import CORE_DEG
from skyseg_daemon.support.arrays import F32, F64, U8, Bools

_EVERY_S = 2.5
_BASELINE_S = 15.0
_LONGEST_TRAVEL = 0.1  # In heights of the layer: 8 px overhead. A faster layer gets a shorter baseline.
_FRESH_S = 30.0  # A drift that is older than this says nothing of how fast the clouds may be.

# Finer frames are shrunk to pixels of about this angle, but to no narrower than this.
_PIXEL_DEG, _MIN_WIDTH_PX = 0.7, 80
_BOLD_K_PX, _FAINT_K_PX = 0.8, 0.08  # The latter is about twice what the camera's noise leaves.
_SETTLING_S = 20.0  # The memory of the mean that holds the fixed pattern.
_STARTING_S = 40.0  # Until then, that mean still holds the clouds of the first frame.
_BINOMIAL = np.array([0.25, 0.5, 0.25], np.float32)
_MIN_CLEAR_SHARE = 1 / 16

_EDGE_K = 4.0  # Around `COVER_K`, a pixel turns from clear to cloud over this range.
_GROWTH_MEMORY_S = 60.0
_STEADY_PER_S = 0.001  # The growth that a steady sky shows.
_DOUBT_PX = 20.0  # Keeps a few pixels from making a trend.


class _Textures(Struct, frozen=True):
    """The pictures of one frame that are compared with another's."""

    plane: Plane
    is_cloud: Bools
    whole: F32
    """The excess, smoothed. It is NaN where it is not sky, and behind the Sun."""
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

    def update(self, now: F32, carried_before: F32, *, baseline_s: float, step_s: float) -> None:
        """Compare the same air's cloudiness, `baseline_s` apart, `step_s` after the last time."""
        change = now - carried_before
        seen = ~np.isnan(change)
        gain_px, cloud_px = float(change[seen].sum()), float(now[seen].sum())
        scale_px = cloud_px * (1 - cloud_px / max(int(np.count_nonzero(seen)), 1))
        weight = 1 - math.exp(-step_s / _GROWTH_MEMORY_S)
        self._gain_px_s += weight * (gain_px / baseline_s - self._gain_px_s)
        self._scale_px += weight * (scale_px - self._scale_px)


class Motion:
    """Keeps the layers' winds up to date, from frames of one shape in time order."""

    def __init__(self, layer_ids: Iterator[int]) -> None:
        self.winds = Winds(layer_ids)
        self.layer_map = LayerMap()
        self.growth = Growth()
        self._recent: deque[_Textures] = deque(maxlen=round(_BASELINE_S / _EVERY_S))
        self._settled: F32 | None = None
        self._votes = DriftVotes()
        self._turn = 0
        self._start_s = -math.inf

    def update(self, scene: Scene, plane: Plane, mask: U8) -> None:
        """Take in the next frame."""
        step_s = plane.time_s - self._recent[-1].plane.time_s if self._recent else math.inf
        if step_s < _EVERY_S:
            return
        lens = scene.view.lens
        step = max(1, min(round(lens.px(_PIXEL_DEG)), max(lens.shape) // _MIN_WIDTH_PX, min(lens.shape)))
        now = self._textures_of(scene, mask, step, step_s)
        if self._recent:
            self._compare(now, self._earlier(plane.time_s), step, step_s)
        self._recent.append(now)

    def _compare(self, now: _Textures, before: _Textures, step: int, step_s: float) -> None:
        time_s, self._turn = now.plane.time_s, self._turn + 1
        matches = self._match(now, before)
        if len(matches):
            self._votes.add(matches, now.plane, before.plane)
        self.winds.update(self._votes.drifts(time_s) if len(matches) else [], time_s)
        carries = self._carries(now, before)
        several = [carried(before.whole, carry) for carry in carries] if len(carries) > 1 else []
        self.layer_map = LayerMap.of(now.whole, several, step)
        was = carried(before.cloudiness, carries[0]) if len(carries) else np.full_like(now.whole, np.nan)
        self.growth.update(now.cloudiness, was, baseline_s=time_s - before.plane.time_s, step_s=step_s)

    def _textures_of(self, scene: Scene, mask: U8, step: int, step_s: float) -> _Textures:
        time_s, seen_k = scene.frame.time_s, np.where(scene.is_sky, scene.excess_k, np.float32(np.nan))
        if scene.sun.position:
            (x, y), core_px = scene.sun.position, scene.view.lens.px(CORE_DEG)
            down, right = np.ogrid[: seen_k.shape[0], : seen_k.shape[1]]
            seen_k[np.square(right - x) < core_px**2 - np.square(down - y)] = np.nan
        if step > 1:
            seen_k, mask = _shrunk(seen_k, step), mask[step // 2 :: step, step // 2 :: step]
        whole = np.asarray(cv2.sepFilter2D(seen_k, -1, _BINOMIAL, _BINOMIAL), np.float32)
        if self._settled is None:
            self._settled, self._start_s = np.full_like(whole, np.nan), time_s
        changing = whole - self._settled
        self._settled = np.where(
            np.isnan(changing), whole, whole - math.exp(-step_s / _SETTLING_S) * changing
        )
        return _Textures(
            plane=Plane.of(scene.view, time_s, step),
            is_cloud=mask == CLOUD,
            whole=whole,
            changing=changing,
            cloudiness=((whole - (COVER_K - _EDGE_K / 2)) / _EDGE_K).clip(0, 1),
            is_overcast=bool(np.count_nonzero(whole < THICK_K) < _MIN_CLEAR_SHARE * whole.size),
        )

    def _earlier(self, time_s: float) -> _Textures:
        """Choose the earlier frame. Until a drift is known it is the newest, in case the clouds are fast."""
        fresh = [wind.drift_rad_s for wind in self.winds.present if time_s - wind.time_s <= _FRESH_S]
        if not fresh:
            return self._recent[-1]
        baseline_s = _LONGEST_TRAVEL / max(*fresh, _LONGEST_TRAVEL / _BASELINE_S)
        return min(self._recent, key=lambda old: abs(time_s - baseline_s - old.plane.time_s))

    def _carries(self, now: _Textures, before: _Textures) -> F64:
        carries = [now.plane.carry(wind.drift, before.plane) for wind in self.winds.present]
        return np.array(carries).reshape(-1, 3, 3)

    def _match(self, now: _Textures, before: _Textures) -> Matches:
        if not now.is_cloud.any():
            return np.empty(0, MATCH)
        guesses = self._carries(now, before)
        textures = [(now.changing, before.changing, _FAINT_K_PX)]
        # A cloud that stands still shows only in `whole`, but under overcast what stands still is the window.
        if not now.is_overcast:
            is_starting = before.plane.time_s - self._start_s < _STARTING_S
            textures.insert(0 if is_starting else 1, (now.whole, before.whole, _BOLD_K_PX))
        for texture, earlier, min_slope_k_px in textures:
            matches = match_patches(texture, earlier, now.is_cloud, guesses, min_slope_k_px, self._turn)
            if len(matches):
                break
        return matches


def _shrunk(image: F32, step: int) -> F32:
    rows, columns = image.shape[0] // step, image.shape[1] // step
    whole = image[: rows * step, : columns * step]
    return np.asarray(cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA), np.float32)
