"""The temporal variability of the floor. Cloud has texture that moves, and clear sky has none.

The frame is averaged in blocks, and each block is compared with the one above it. That leaves out all that a
camera does to a whole frame or a whole column. A pair's variability is how far that step strays from its
recent mean, beyond what noise explains. The sky's is that of its calmest neighbourhoods.
"""

import math

import cv2
import numpy as np
from msgspec import Struct, structs

from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.sky.calibration.decomposition import Decomposition
from skyseg_daemon.sky.calibration.pixels import count, quantile, resampled
from skyseg_daemon.support.arrays import F32, Bools

BLOCK_DEG = 2.7
"""Wide enough to average the noise down, and narrow enough to fit between clouds."""
MOST = 0.85
"""The share of the view that speaks for all of it. The rest may be the Sun, the corners or a stain."""
SAME_CHANGE_PCT = 0.5
"""Blocks whose changes are this near have moved together, as after a flat-field correction."""
LARGEST_JUMP_PCT = 20.0
"""No camera jumps further. Such a change is an overcast or a cover that comes or goes."""
JUMP_QUORUM = 0.5
"""A jump is followed in full if this share of the last floor has made it."""

STEP_MEMORY_S = 120.0
"""Of a pair's mean step. Any cloud shows that it moves within this time, even a smooth veil."""
SCORE_MEMORY_S = 60.0
"""Of how far it has strayed: a few updates, so that a sky that clears is soon known to be still."""
LEAST_FRAMES = 0.5
"""A mean step of fewer frames than this, once they have faded, is nothing to compare with."""
NEW_STEP_SIGMAS = 5.0
"""A step that strays by this many times its noise starts a new mean: a cloud has come or gone."""
NEIGHBOURHOOD = (5, 3)
"""In pairs, across and down: the smallest gap that can show itself still."""
CHANCE_MARGIN = 1.25
"""Few comparisons may be calm by chance, so a mean score is raised by this over the root of their number."""
CALMEST_SHARE = 0.1
"""The share of the neighbourhoods that speaks for the sky. The very calmest are so by chance."""

USUAL_NOISE_PCT = 0.15
"""A Lepton's, on a cold sky. The calibration's margins allow for this much."""
LEAST_NOISE_PCT = 0.03
"""Whole centi-kelvins and the sensor's drift leave this much in any camera."""
NOISE_GAIN = 0.5
"""The share of its error by which the noise's estimate moves in one update, with all the sky on the floor."""

_CELLS = 4  # Noise is measured on cells this many to a block's side: a Lepton 2.5's pixels.
_LOG_OFFSET = 0.3  # The mean of log(z² + this) is 0 for pure noise, and a few wild z hardly move it.
_WHOLE = 0.9999  # The mean of a block of ones, allowing for rounding.
_MAD_SIGMAS = 1.4826  # A normal distribution's standard deviation, over its median absolute deviation.
# The highest difference of a block's cells, scaled to turn two frames' noise into one's.
_THIRD_DIFFERENCE = np.array([-1, 3, -3, 1], np.float32) / math.sqrt(2 * 20)


class Blocks(Struct, frozen=True, kw_only=True):
    """One frame, averaged, and how it has changed since the last update."""

    residual_pct: F32
    stain_pct: F32
    change_pct: F32
    is_sky: Bools
    on_floor: Bools
    was_on_floor: Bools

    def mostly(self, blocks: Bools) -> bool:
        """Say whether some blocks make up most of the sky."""
        return count(blocks & self.is_sky) > MOST * count(self.is_sky)

    def common_change(self) -> tuple[float, bool]:
        """Return how far the floor has moved as a whole [%], and whether the whole sky has moved with it."""
        stayed = self.on_floor & self.was_on_floor
        if not stayed.any():
            return 0.0, False
        jump_pct = quantile(self.change_pct[stayed])
        if abs(jump_pct) > LARGEST_JUMP_PCT:
            return 0.0, False
        with_it = np.abs(self.change_pct - jump_pct) < SAME_CHANGE_PCT
        share = count(with_it & stayed) / count(self.was_on_floor)
        return jump_pct * min(share / JUMP_QUORUM, 1), self.mostly(with_it)


class Variability(Struct, frozen=True, kw_only=True):
    """The recent past of every block, and the camera's noise."""

    last_pct: F32
    """The anomaly of the last update's frame."""
    was_on_floor: Bools
    step_pct: F32
    step_frames: F32
    """The recent mean of each pair's step, and how many frames are in it."""
    score: F32
    score_frames: F32
    """The recent sum of each pair's log(z² + 0.3), z being its stray over its noise, and its frames."""
    noise_pct: float = USUAL_NOISE_PCT
    """Of one cell in one frame."""
    calmest_pct: float | None = None
    """The variability of the calmest neighbourhoods, or None if too little sky has stayed on the floor."""
    known_share: float = 0.0
    """The share of the neighbourhoods that have stayed on the floor."""

    @classmethod
    def unknown(cls, lens: Lens) -> "Variability":
        """Return the past of a camera that has seen nothing."""
        rows, columns = (max(round(size / lens.px(BLOCK_DEG)), 2) for size in lens.shape)
        pairs = np.zeros((rows - 1, columns), np.float32)
        return cls(
            last_pct=np.zeros(lens.shape, np.float32),
            was_on_floor=np.zeros((rows, columns), bool),
            step_pct=pairs,
            step_frames=pairs,
            score=pairs,
            score_frames=pairs,
        )

    @property
    def step_noise_pct(self) -> float:
        """The noise of the step between two blocks."""
        return self.noise_pct * math.sqrt(2) / _CELLS

    @property
    def pixel_noise_pct(self) -> float:
        """The noise of one pixel. On a finer sensor a cell is the mean of several."""
        return self.noise_pct * max(len(self.last_pct) / len(self.was_on_floor) / _CELLS, 1)

    @property
    def extra_noise_pct(self) -> float:
        """How much noisier the camera is than a usual one."""
        return max(self.pixel_noise_pct - USUAL_NOISE_PCT, 0.0)

    def restart(self) -> "Variability":
        """Forget the sky, and keep the camera's noise."""
        none, nowhere = np.zeros_like(self.score), np.zeros_like(self.was_on_floor)
        return structs.replace(self, was_on_floor=nowhere, step_frames=none, score=none, score_frames=none)

    def average(self, image: F32) -> F32:
        """Return an image's mean in each block."""
        return resampled(image, self.was_on_floor.shape)

    def blocks(self, parts: Decomposition) -> Blocks:
        """Average a frame. A block is sky, or on the floor, if all of it is."""
        return Blocks(
            residual_pct=self.average(parts.residual_pct),
            stain_pct=self.average(parts.stain_pct),
            change_pct=self.average(parts.anomaly_pct - self.last_pct),
            is_sky=self.average(parts.glare_free.astype(np.float32)) > _WHOLE,
            on_floor=self.average(parts.on_floor.astype(np.float32)) > _WHOLE,
            was_on_floor=self.was_on_floor,
        )

    def update(self, blocks: Blocks, anomaly_pct: F32, step_s: float) -> "Variability":
        """Take in a frame that stands for some time."""
        noise_pct = self._noise_pct(anomaly_pct - self.last_pct, blocks.on_floor & self.was_on_floor)
        seen = structs.replace(self, last_pct=anomaly_pct, was_on_floor=blocks.on_floor, noise_pct=noise_pct)
        return seen._follow_steps(blocks, step_s)._find_calmest()

    def _noise_pct(self, change_pct: F32, stayed: Bools) -> float:
        """Follow the roughness of the change where the sky has stayed on the floor: down fast, up slowly."""
        if count(stayed) < _CELLS:
            return self.noise_pct
        # The highest difference down one column of a block's cells leaves out all smooth cloud.
        rows, columns = stayed.shape
        cells = resampled(change_pct, (rows * _CELLS, columns * _CELLS))[:, 1::_CELLS]
        rough_pct = (_THIRD_DIFFERENCE @ cells.reshape(rows, _CELLS, columns))[stayed]
        error_pct = _MAD_SIGMAS * quantile(np.abs(rough_pct)) - self.noise_pct
        share = len(rough_pct) / stayed.size
        gain = NOISE_GAIN * (share if error_pct < 0 else share**2)
        return max(self.noise_pct + gain * error_pct, LEAST_NOISE_PCT)

    def _follow_steps(self, blocks: Blocks, step_s: float) -> "Variability":
        # The stains are left in, so that learning one changes no step.
        above_pct = blocks.residual_pct + blocks.stain_pct
        stray_pct = above_pct[1:] - above_pct[:-1] - self.step_pct
        is_seen = blocks.on_floor[1:] & blocks.on_floor[:-1]
        frames = self.step_frames * math.exp(-step_s / STEP_MEMORY_S)
        # A fading mean has the noise of twice as many frames as it weighs.
        z_squared = (stray_pct / self.step_noise_pct) ** 2 * frames / (frames + 1 / 2)
        is_scored, kept = is_seen & (frames > LEAST_FRAMES), math.exp(-step_s / SCORE_MEMORY_S)
        new_frames = np.where(z_squared > NEW_STEP_SIGMAS**2, 1, frames + 1)
        return structs.replace(
            self,
            step_pct=self.step_pct + is_seen * stray_pct / new_frames,
            step_frames=np.where(is_seen, new_frames, frames),
            score=self.score * kept + is_scored * np.log(z_squared + _LOG_OFFSET),
            score_frames=self.score_frames * kept + is_scored,
        )

    def _find_calmest(self) -> "Variability":
        score, frames = (
            cv2.boxFilter(sums, -1, NEIGHBOURHOOD, normalize=False, borderType=cv2.BORDER_CONSTANT)
            for sums in (self.score, self.score_frames)
        )
        is_known = frames > math.prod(NEIGHBOURHOOD) / 2
        if not is_known.any():
            return structs.replace(self, calmest_pct=None)
        score, frames = score[is_known], frames[is_known]
        bounds = np.asarray(score / frames + CHANCE_MARGIN / np.sqrt(frames), np.float32)
        variance_ratio = math.exp(quantile(bounds, CALMEST_SHARE))
        calmest_pct = self.step_noise_pct * math.sqrt(max(variance_ratio - 1, 0))
        return structs.replace(self, calmest_pct=calmest_pct, known_share=len(frames) / is_known.size)
