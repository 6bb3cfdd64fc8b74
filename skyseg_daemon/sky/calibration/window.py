"""What the window and housing add to each pixel: stains, the housing's glow, drops, snow.

Whatever is on the window is about as warm as the housing, and hides a fixed share of the sky behind it. So it
is kept as an opacity, which holds in any weather, and each pixel's opacity is a Kalman filter of its own.
What tells a mark from cloud is that it stays on the same pixels, and that they are never seen colder.
"""

import math

import cv2
import numpy as np
from msgspec import Struct, structs

from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.sky.calibration.decomposition import OPAQUE
from skyseg_daemon.sky.calibration.pixels import blurred, grown, patches_by_rim, resampled
from skyseg_daemon.support.arrays import F32, Bools

FIRST_SPREAD = 0.02
"""Of a window's opacity about the smooth terms, leaving out stains."""
STAIN_ERROR = 0.07
"""A stain is not exactly as warm as the housing, so this share of what it adds is uncertain."""
PATCH_REACH_DEG = 1.0
"""A pixel is judged with those this near it, which is the least that a stain blurs to."""

DRIFT_PER_ROOT_S = 1e-4
"""Of the opacity. Dust settles and the sensor drifts: a night makes a window nearly unknown again."""
DRIFT_PER_K = 0.002
"""The same as the housing warms or cools. A real housing's arc came with 20 K of warming."""
WARMING_STEP_K = 2.0
"""The housing's temperature is allowed for in steps of this, so that its noise does not add up."""
MOST_WARMING_K = 20.0
"""A greater change makes the window no less sure than this one does."""

CALM_SIGMAS = 2.0
"""A patch that has changed by less than this many times a pixel's noise has stood still."""
OUTLIER_SIGMAS = 2.5
"""A patch that is this many standard deviations from what was expected is something else."""
PATCH_NOISE = 0.5
"""The variance of a patch's noise, over a pixel's. Neighbours share much of theirs."""
STILL_NOISE = 2.0
"""The variance of a still pixel's measurement, over its noise's. Some of that lasts from frame to frame."""
GLIMPSE_PCT = 0.8
"""The error of a glimpse between clouds, which counts for less than still sky."""
WIPEABLE = 0.02
"""A higher opacity than this is a mark, which can be wiped off or dry."""
DRYING_SPREAD = 0.02
"""A mark that has shrunk may go on drying, by this much opacity at most in an update."""

HOLD_S = 120.0
"""No cloud keeps its outline for this long."""
FIRST_HOLD_S = 60.0
"""Where the window is little known a mark is likelier, and this is long enough."""
LITTLE_KNOWN = 0.01
"""The spread of the opacity of such a pixel."""
CLEAR_RIM = 2.0
"""A mark has this many times as much clear sky around it as warm. A cloud's still middle has none."""
NEW_MARK_VARIANCE = 2.0
"""Of a new mark's opacity, over that of the one measurement that it is taken from."""
NEIGHBOUR_SPREAD = 0.007
"""How far a pixel's opacity is from its neighbours'."""

DETAIL_PATCHES = 5
"""Under a veil, only what is narrower than half this many patches is taken for the window's."""
DETAIL_STEP_PCT = 1.0
"""Such detail is followed by at most this much..."""
DETAIL_MEMORY_S = 240.0
"""...in this time, so that a passing ripple leaves little trace."""

DIRTY = 0.06
"""A stain of this opacity adds about 3 K, and is worth cleaning off."""


class Measurement(Struct, frozen=True, kw_only=True):
    """One frame, as the window learns from it."""

    residual_pct: F32
    """Above the floor, with the known stains taken off. It is 0 where it is not usable."""
    contrast_pct: F32
    """What an opacity of 1 would add to the floor."""
    variance: F32
    """Of the floor and the Sun's halo [%²]."""
    usable: Bools
    floor_is_clear: bool
    noise_pct: float
    step_s: float
    """The time that it stands for."""
    reach_px: int
    """From the middle of a patch to its edge."""


class Window(Struct, frozen=True, kw_only=True):
    """What is known of each pixel."""

    opacity: F32
    variance: F32
    last_pct: F32
    """Above the floor in the last update, stains included."""
    mark_pct: F32
    held_s: F32
    """A value that a warm patch keeps coming back to, and for how long it has been there."""
    detail_pct: F32
    """The fine pattern that has stood still under the present veil. It is void once clear sky is seen."""
    housing_k: float | None = None
    """The housing's temperature when the variance last allowed for it."""
    is_dirty: bool = False

    @classmethod
    def unknown(cls, shape: tuple[int, int]) -> "Window":
        """Return a window of which nothing is known."""
        zeros = np.zeros(shape, np.float32)
        variance = zeros + FIRST_SPREAD**2
        return cls(
            opacity=zeros, variance=variance, last_pct=zeros, mark_pct=zeros, held_s=zeros, detail_pct=zeros
        )

    def predict(self, elapsed_s: float, housing_k: float) -> "Window":
        """Widen the variance for the time that has passed, and for a housing that has warmed or cooled."""
        drifted = np.minimum(self.variance + min(DRIFT_PER_ROOT_S**2 * elapsed_s, 1), FIRST_SPREAD**2)
        variance = np.maximum(self.variance, drifted)
        if self.housing_k is None:
            return structs.replace(self, variance=variance, housing_k=housing_k)
        warming_k = min(abs(housing_k - self.housing_k), MOST_WARMING_K)
        if warming_k <= WARMING_STEP_K:
            return structs.replace(self, variance=variance)
        return structs.replace(self, variance=variance + (DRIFT_PER_K * warming_k) ** 2, housing_k=housing_k)

    def restart(self) -> "Window":
        """Stop timing the marks that were about to be learned."""
        return structs.replace(self, held_s=np.zeros_like(self.held_s))

    def update(self, seen: Measurement) -> "Window":
        """Learn from a frame."""
        above_pct = seen.residual_pct + self.opacity * seen.contrast_pct * seen.usable
        patch_pct = blurred(above_pct, seen.reach_px)
        tolerance_pct = STAIN_ERROR * np.abs(patch_pct) + CALM_SIGMAS * seen.noise_pct
        is_calm = seen.usable & (blurred(np.abs(above_pct - self.last_pct), seen.reach_px) < tolerance_pct)

        innovation_pct = blurred(seen.residual_pct, seen.reach_px)
        spread_pct = np.sqrt(
            self.variance * seen.contrast_pct**2 + seen.variance + PATCH_NOISE * seen.noise_pct**2
        )
        is_warm = seen.usable & (innovation_pct >= OUTLIER_SIGMAS * spread_pct)
        too_cold_pct = np.maximum(-innovation_pct - OUTLIER_SIGMAS * spread_pct, 0)
        is_wiped = seen.usable & (too_cold_pct > 0) & (self.opacity > WIPEABLE)
        is_calm &= ~is_wiped

        window = structs.replace(self, last_pct=above_pct)._wipe(seen, is_wiped)
        if not seen.floor_is_clear:
            return window._follow_detail(seen, is_calm)
        is_glimpse = seen.usable & ~is_wiped & (seen.residual_pct < spread_pct)
        window = window._measure(seen, is_calm & ~is_warm, is_glimpse, too_cold_pct * is_calm)
        holds = np.abs(patch_pct - self.mark_pct) < tolerance_pct
        return window._time_marks(seen, patch_pct, holds, is_calm, is_warm)._adopt_marks(seen, holds, is_warm)

    def borrow(self, reach_px: int) -> "Window":
        """Let a pixel that is little known take after its better known neighbours."""
        around = np.reciprocal(blurred(np.reciprocal(self.variance), reach_px))
        is_unsure = around + NEIGHBOUR_SPREAD**2 < self.variance
        if not is_unsure.any():
            return self
        theirs = blurred(self.opacity / self.variance, reach_px) * around
        return structs.replace(
            self,
            opacity=np.where(is_unsure, theirs, self.opacity),
            variance=np.where(is_unsure, around + NEIGHBOUR_SPREAD**2, self.variance),
        )

    def inspect(self, where: Bools, reach_px: int) -> "Window":
        """Note whether any patch is stained. What reaches in from the frame's edge is the housing's glow."""
        framed = np.pad(self.opacity > DIRTY, 1, constant_values=True).view(np.uint8)
        cv2.floodFill(framed, None, (0, 0), (0,))
        is_clean = ~(framed[1:-1, 1:-1].view(bool) & where)
        return structs.replace(self, is_dirty=not grown(is_clean, reach_px).all())

    def _wipe(self, seen: Measurement, is_wiped: Bools) -> "Window":
        """No cloud makes a mark colder, so one that is has been wiped or has dried."""
        if not is_wiped.any():
            return self
        gone = is_wiped * np.minimum(np.maximum(-seen.residual_pct / seen.contrast_pct, 0), self.opacity)
        variance = self.variance + np.minimum(gone, DRYING_SPREAD) ** 2
        return structs.replace(self, opacity=self.opacity - gone, variance=variance)

    def _measure(self, seen: Measurement, is_still: Bools, is_glimpse: Bools, surprise_pct: F32) -> "Window":
        """The Kalman update of each pixel that shows clear sky."""
        variance = self.variance + (surprise_pct / seen.contrast_pct) ** 2
        noise = np.where(is_still, np.float32(STILL_NOISE * seen.noise_pct**2), np.float32(GLIMPSE_PCT**2))
        gain = (
            (is_still | is_glimpse) * variance / (variance + (seen.variance + noise) / seen.contrast_pct**2)
        )
        opacity = (self.opacity + gain * seen.residual_pct / seen.contrast_pct).clip(-OPAQUE, 1)
        no_detail = np.zeros_like(opacity)
        return structs.replace(self, opacity=opacity, variance=variance * (1 - gain), detail_pct=no_detail)

    def _time_marks(
        self, seen: Measurement, patch_pct: F32, holds: Bools, is_calm: Bools, is_warm: Bools
    ) -> "Window":
        """Time how long each warm patch holds one value. A cloud that passes in front only pauses it."""
        is_new = ~holds & ((patch_pct < self.mark_pct) | is_calm | (self.held_s == 0))
        held_s = (self.held_s + holds * np.float32(seen.step_s)) * (is_warm & ~is_new)
        return structs.replace(self, mark_pct=np.where(is_new, patch_pct, self.mark_pct), held_s=held_s)

    def _adopt_marks(self, seen: Measurement, holds: Bools, is_warm: Bools) -> "Window":
        """Take in each patch that has held for long enough, if clear sky surrounds it."""
        is_little_known = self.variance > LITTLE_KNOWN**2
        has_held = holds & ((self.held_s >= HOLD_S) | (is_little_known & (self.held_s >= FIRST_HOLD_S)))
        if not has_held.any():
            return self
        votes = np.where(is_warm, np.float32(-CLEAR_RIM), np.float32(1))
        is_mark = patches_by_rim(has_held, seen.usable & ~has_held, votes, seen.reach_px)
        opacity = (self.opacity + seen.residual_pct / seen.contrast_pct).clip(-OPAQUE, 1)
        variance = (
            NEW_MARK_VARIANCE * (seen.variance + STILL_NOISE * seen.noise_pct**2) / seen.contrast_pct**2
        )
        return structs.replace(
            self,
            opacity=np.where(is_mark, opacity, self.opacity),
            variance=np.where(is_mark, variance, self.variance),
            held_s=self.held_s * ~is_mark,
        )

    def _follow_detail(self, seen: Measurement, is_calm: Bools) -> "Window":
        """Follow the fine pattern that stands still under a veil."""
        shape, side_px = seen.usable.shape, 2 * seen.reach_px + 1
        patches_pct = resampled(seen.residual_pct, tuple(math.ceil(size / side_px) for size in shape))
        smooth_pct = cv2.resize(cv2.medianBlur(patches_pct, DETAIL_PATCHES), shape[::-1])
        lacking_pct = (seen.residual_pct - smooth_pct - self.detail_pct).clip(
            -DETAIL_STEP_PCT, DETAIL_STEP_PCT
        )
        detail_pct = self.detail_pct + is_calm * lacking_pct * (seen.step_s / DETAIL_MEMORY_S)
        return structs.replace(self, detail_pct=detail_pct)


def patch_reach_px(lens: Lens) -> int:
    """Return how far a patch reaches from its middle."""
    return max(int(lens.px(PATCH_REACH_DEG)), 1)
