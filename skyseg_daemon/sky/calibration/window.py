"""What the window and housing add to each pixel: stains, the housing's glow, drops, snow.

Whatever is on the window is about as warm as the housing, and hides a fixed share of the sky behind it. So it
is stored as an opacity, which holds in any weather, with a variance. What tells it from cloud is that it
stays on exactly the same pixels, edges and all, and that they are never seen colder.
"""

import math
from typing import cast

import cv2
import numpy as np
from msgspec import Struct

from skyseg_daemon.sky.scales import CHANGE_S, FLOOR_PCT, SIGMAS, count
from skyseg_daemon.support.arrays import F32, Bools, flat
from skyseg_daemon.support.kernels import kernel

OPAQUE = 0.35
"""What hides more than this of the sky behind it is an obstruction. The housing's arc reaches 0.25."""
STAIN_ERROR = 0.07
"""A stain is not exactly as warm as the housing, so this share of what it adds is uncertain."""
UNKNOWN = 0.02
"""The spread of a window's opacity about its smooth terms, leaving out stains."""

_DRIFT_PER_ROOT_S = 1e-4  # Dust settles and the sensor drifts: a night makes a window nearly unknown again.
_DRIFT_PER_K = 0.002  # The housing's arc came with 20 K of warming, and is 0.2 at its thickest.
_DIRTY = 0.06  # A stain of this opacity adds about 3 K, and is worth cleaning off.
_HALF_KNOWN = (UNKNOWN / 2) ** 2
_DETAIL_PATCHES = 5  # Under a veil, only what is narrower than half this many patches is the window's.
# A kernel would work in double precision, at half the speed, as soon as it met one of Python's floats.
_ZERO, _ONE, _OPAQUE, _UNKNOWN, _SIGMAS = map(np.float32, (0, 1, OPAQUE, UNKNOWN, SIGMAS))
_GLIMPSE = np.float32((2 * FLOOR_PCT) ** 2)


class Sight(Struct, frozen=True):
    """One frame, as the window learns from it."""

    rest_pct: F32
    """Above the floor, with the known stains taken off. It is 0 where it is not usable."""
    contrast_pct: F32
    """What an opacity of 1 would add to the floor."""
    variance: F32
    """Of the floor and the Sun's halo."""
    usable: Bools
    noise_pct: float
    step_s: float
    """The time that it stands for."""
    patch_px: int
    """The side of a patch that is judged as one."""

    def blur(self, image: F32) -> F32:
        """Return an image's mean over the patch around each pixel."""
        return cast(F32, cv2.blur(image, (self.patch_px, self.patch_px)))


class Window(Struct):
    """What is known of each pixel."""

    opacity: F32
    variance: F32
    last_pct: F32
    """Above the floor in the last lesson, stains included."""
    rise_pct: F32
    """A value above its opacity that a patch keeps coming back to, and for how long it has been there."""
    held_s: F32
    detail_pct: F32
    """The fine pattern that has stood still under the present veil. It is void once clear sky is seen."""
    time_s: float = 0.0
    housing_k: float | None = None
    """The time and the housing's temperature, as they were when the variance last allowed for them."""
    is_dirty: bool = False

    @classmethod
    def unknown(cls, shape: tuple[int, int]) -> "Window":
        """Return a window of which nothing is known."""
        zeros = np.zeros(shape, np.float32)
        return cls(zeros, zeros + UNKNOWN**2, zeros.copy(), zeros.copy(), zeros.copy(), zeros.copy())

    def age(self, time_s: float, housing_k: float) -> None:
        """Widen the variance for the time that has passed, and for a housing that has warmed or cooled."""
        elapsed_s, self.time_s = abs(time_s - self.time_s), time_s
        widest = np.maximum(self.variance, UNKNOWN**2)
        self.variance = np.minimum(self.variance + _DRIFT_PER_ROOT_S**2 * elapsed_s, widest)
        warming_k = 0.0 if self.housing_k is None else abs(housing_k - self.housing_k)
        if self.housing_k is None or warming_k > 2:
            self.housing_k = housing_k
            self.variance += min(_DRIFT_PER_K * warming_k, 2 * UNKNOWN) ** 2
        if elapsed_s > CHANGE_S:
            self.held_s[:] = 0

    def learn(self, sight: Sight, floor_is_clear: bool) -> None:
        """Learn from a lesson's frame."""
        now_pct = sight.rest_pct + self.opacity * sight.contrast_pct * sight.usable.astype(np.float32)
        mean_pct, seen_pct = sight.blur(sight.rest_pct), sight.blur(now_pct)
        change_pct, self.last_pct = sight.blur(np.abs(now_pct - self.last_pct)), now_pct
        tolerance_pct = np.abs(seen_pct) * STAIN_ERROR + 2 * sight.noise_pct
        calm, warm = (change_pct < tolerance_pct) & sight.usable, np.empty_like(sight.usable)
        seen = sight.rest_pct, mean_pct, sight.contrast_pct, sight.variance, sight.usable
        _measure(sight.noise_pct, floor_is_clear, *flat(*seen, calm, warm, self.opacity, self.variance))
        if not floor_is_clear:
            self._settle_detail(sight, calm)
            return
        self.detail_pct.fill(0)
        ripe, state = np.empty_like(calm), (self.variance, self.rise_pct, self.held_s)
        if _time_rises(sight.step_s, *flat(seen_pct, tolerance_pct, calm, warm, ripe, *state)):
            self._adopt(sight, ripe, warm)

    def look_for_dirt(self, plain: Bools, patch_px: int) -> None:
        """Note whether any patch is stained. What reaches in from the frame's edge is the housing's glow."""
        framed = cv2.copyMakeBorder(
            (self.opacity > _DIRTY).view(np.uint8), 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=(1,)
        )
        cv2.floodFill(framed, None, (0, 0), (0,))
        stained = framed[1:-1, 1:-1].view(bool) & plain
        self.is_dirty = bool(cv2.erode(stained.view(np.uint8), np.ones((patch_px, patch_px), np.uint8)).any())

    def borrow(self, sight: Sight) -> None:
        """Let a pixel that is little known take after its better known neighbours."""
        unsure = self.variance > _HALF_KNOWN / 2
        if unsure.any():
            around = np.reciprocal(sight.blur(np.reciprocal(self.variance)))
            unsure &= around + _HALF_KNOWN / 2 < self.variance
            self.opacity = np.where(unsure, sight.blur(self.opacity / self.variance) * around, self.opacity)
            self.variance = np.where(unsure, around + _HALF_KNOWN / 2, self.variance)

    def _adopt(self, sight: Sight, ripe: Bools, warm: Bools) -> None:
        """Take in each patch that has held, if clear sky surrounds it. A cloud's still middle has none."""
        patch, rim = np.ones((sight.patch_px, sight.patch_px), np.uint8), sight.usable & ~ripe
        if not count(cv2.dilate(ripe.view(np.uint8), patch).view(bool) & rim & ~warm):
            return
        patches, labels = cv2.connectedComponents(ripe.view(np.uint8), ltype=cv2.CV_16U)
        reach = cv2.dilate(labels, patch)
        clear_rim, warm_rim = (np.bincount(reach[rim & side], minlength=patches) for side in (~warm, warm))
        adopted = (clear_rim > 2 * warm_rim)[np.asarray(labels, np.intp)] & ripe
        if adopted.any():
            contrast_pct, variance = sight.contrast_pct[adopted], sight.variance[adopted]
            opacity = self.opacity[adopted] + sight.rest_pct[adopted] / contrast_pct
            self.opacity[adopted], self.held_s[adopted] = opacity.clip(-OPAQUE, 1), 0
            self.variance[adopted] = 2 * (variance + 2 * sight.noise_pct**2) / contrast_pct**2

    def _settle_detail(self, sight: Sight, calm: Bools) -> None:
        """Follow the fine pattern that stands still under a veil, by at most 1 % in two times of change."""
        shrink = 1 / sight.patch_px
        patches = cv2.resize(sight.rest_pct, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
        smooth_pct = cv2.resize(cv2.medianBlur(patches, _DETAIL_PATCHES), sight.rest_pct.shape[::-1])
        lacking_pct = (sight.rest_pct - smooth_pct - self.detail_pct).clip(-1, 1)
        self.detail_pct += calm * lacking_pct * (sight.step_s / (2 * CHANGE_S))


@kernel
def _measure(
    noise_pct: float,
    floor_is_clear: bool,
    rest_pct: F32,
    mean_pct: F32,
    contrast_pct: F32,
    floor_variance: F32,
    usable: Bools,
    calm: Bools,
    warm: Bools,
    opacity: F32,
    variance: F32,
) -> None:
    """Update each pixel's own Kalman filter, and note in `warm` whether its patch is too warm to be clear."""
    noise = np.float32(noise_pct * noise_pct / 2)
    for i in range(len(opacity)):
        known, doubt, rest, per_pct = opacity[i], variance[i], rest_pct[i], _ONE / contrast_pct[i]
        spread = math.sqrt(doubt / (per_pct * per_pct) + floor_variance[i] + noise)
        below, is_warm = -mean_pct[i] - _SIGMAS * spread, (mean_pct[i] >= _SIGMAS * spread) & usable[i]
        # No cloud makes a stain colder, so it has been wiped or has dried. It may go on drying.
        is_wiped = (below > 0) & (known > _UNKNOWN) & usable[i]
        gone = min(max(-rest * per_pct, _ZERO), known) if is_wiped else _ZERO
        is_calm, drying = calm[i] & ~is_wiped, min(gone, _UNKNOWN)
        surprise = below * per_pct if floor_is_clear & is_calm & (below > 0) else _ZERO
        doubt += drying * drying + surprise * surprise
        # A glimpse between clouds counts for less than still sky.
        is_still, is_glimpse = is_calm & ~is_warm, (rest < spread) & usable[i] & ~is_wiped
        error = (floor_variance[i] + (np.float32(4) * noise if is_still else _GLIMPSE)) * per_pct * per_pct
        gain = doubt / (doubt + error) if floor_is_clear & (is_still | is_glimpse) else _ZERO
        opacity[i] = min(max(known - gone + gain * rest * per_pct, -_OPAQUE), _ONE)
        variance[i], calm[i], warm[i] = doubt * (_ONE - gain), is_calm, is_warm


@kernel
def _time_rises(
    step_s: float,
    seen_pct: F32,
    tolerance_pct: F32,
    calm: Bools,
    warm: Bools,
    ripe: Bools,
    variance: F32,
    rise_pct: F32,
    held_s: F32,
) -> bool:
    """Time how long each warm patch holds one value, and say whether any is `ripe`.

    No cloud keeps its outline for minutes. One that passes in front of a stain only pauses its time.
    """
    step, is_any = np.float32(step_s), False
    for i in range(len(seen_pct)):
        seen, rise, held = seen_pct[i], rise_pct[i], held_s[i]
        holds = abs(seen - rise) < tolerance_pct[i]
        is_fresh = ~holds & ((seen < rise) | calm[i] | (held == _ZERO))
        held = (held + step if holds else held) if warm[i] & ~is_fresh else _ZERO
        is_ripe = holds & (held >= (CHANGE_S / 2 if variance[i] > _HALF_KNOWN else CHANGE_S))
        rise_pct[i], held_s[i], ripe[i], is_any = seen if is_fresh else rise, held, is_ripe, is_any | is_ripe
    return is_any
