"""How restless the floor of the sky is. Cloud has texture that moves, and clear sky has none.

The frame is averaged in blocks, and each block is compared with the one above it. That leaves out all that a
camera does to a whole frame or a whole column. A pair's unrest is how far that step strays from its recent
mean, beyond what noise explains. The sky's is that of its calmest neighbourhoods.
"""

import math
from typing import cast

import cv2
import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.sky.scales import CHANGE_S, LESSON_S, MOST, SIGMAS, count, quantile
from skyseg_daemon.support.arrays import F32, Bools
from skyseg_daemon.support.kernels import kernel

_BLOCK_DEG = 2.7  # Wide enough to average the noise down, and narrow enough to fit between clouds.
_BLOCK_CELLS = 4  # Noise is measured on cells this many to a block's side: a Lepton 2.5's pixels.
_USUAL_NOISE_PCT = 0.15  # A Lepton's, on a cold sky.
_LEAST_NOISE_PCT = 0.03  # Whole centi-kelvins and the sensor's drift leave this much in any camera.
_NEIGHBOURHOOD = (5, 3)  # In pairs, across and down: the smallest gap that can show itself still.
_LOG_FLOOR = 0.3  # The mean of log(z² + this) is 0 for pure noise, and a few wild z hardly move it.
_CALMEST_SHARE = 0.1  # Of the neighbourhoods. The very calmest are so by chance.
_WHOLE = 0.9999  # The mean of a block of ones, allowing for rounding.
_MAD_SIGMAS = 1.4826  # A normal distribution's standard deviation, over its median absolute deviation.
# The weights of the highest difference of a block's cells, scaled to turn two frames' noise into one's.
_DIFFERENCE = np.diff(np.eye(_BLOCK_CELLS, dtype=np.float32), _BLOCK_CELLS - 1)[:, 0]
_DIFFERENCE /= math.sqrt(2 * _DIFFERENCE.dot(_DIFFERENCE))


class Blocks(Struct, frozen=True):
    """One frame, averaged, and how it has changed since the last lesson."""

    rest_pct: F32
    """Above the floor. The window is left in, so that learning it causes no unrest."""
    unexplained_pct: F32
    """The same without the stains that are known."""
    change_pct: F32
    is_sky: Bools
    on_floor: Bools
    was_on_floor: Bools

    def mostly(self, blocks: Bools) -> bool:
        """Say whether some blocks make up most of the sky."""
        return count(blocks & self.is_sky) > MOST * count(self.is_sky)

    def common_change(self) -> tuple[float, bool]:
        """Return how far the floor has moved as a whole, and whether the whole sky has moved with it."""
        stayed = self.on_floor & self.was_on_floor
        changes_pct = self.change_pct[stayed]
        if not len(changes_pct):
            return 0.0, False
        jump_pct = quantile(changes_pct)
        with_it = np.abs(self.change_pct - jump_pct) < 0.5
        kept = count(with_it & stayed) / count(self.was_on_floor)
        return jump_pct * min(2 * kept, 1), self.mostly(with_it)


class Unrest(Struct):
    """The recent past of every block."""

    last_pct: F32
    """The last lesson's frame, above the physical model."""
    was_on_floor: Bools
    step_pct: F32
    """The recent mean of each pair's step, and how many frames are in it."""
    step_count: F32
    strayed: F32
    """The recent sum of each pair's log(z² + `_LOG_FLOOR`), and how many frames are in it."""
    strayed_count: F32
    noise_pct: float = _USUAL_NOISE_PCT
    """Of one cell in one frame."""
    calmest_pct: float | None = None
    """The unrest of the calmest neighbourhoods, or None if too little sky has stayed on the floor."""
    known_share: float = 0.0
    """The share of the neighbourhoods that have stayed on the floor."""

    @classmethod
    def unknown(cls, lens: Lens) -> "Unrest":
        """Return the past of a camera that has seen nothing."""
        rows, columns = (max(round(size / lens.px(_BLOCK_DEG)), 2) for size in lens.shape)
        pairs = np.zeros((rows - 1, columns), np.float32)
        last_pct, was_on_floor = np.zeros(lens.shape, np.float32), np.zeros((rows, columns), bool)
        return cls(last_pct, was_on_floor, pairs, pairs.copy(), pairs.copy(), pairs.copy())

    @property
    def step_noise_pct(self) -> float:
        """The noise of the step between two blocks."""
        return self.noise_pct * math.sqrt(2) / _BLOCK_CELLS

    @property
    def pixel_noise_pct(self) -> float:
        """The noise of one pixel. On a finer sensor a cell is the mean of several."""
        return self.noise_pct * max(len(self.last_pct) / len(self.was_on_floor) / _BLOCK_CELLS, 1)

    @property
    def extra_noise_pct(self) -> float:
        """How much noisier the camera is than a usual one, for which the calibration's margins allow."""
        return max(self.pixel_noise_pct - _USUAL_NOISE_PCT, 0.0)

    def forget(self) -> None:
        """Forget the sky, and keep the camera's noise."""
        for recent in (self.was_on_floor, self.step_count, self.strayed, self.strayed_count):
            recent[:] = 0

    def average(self, image: F32, cells: int = 1) -> F32:
        """Return an image's mean in each block, or in each of `cells` × `cells` parts of it."""
        rows, columns = self.was_on_floor.shape
        return _shrunk(image, cells * rows, cells * columns)

    def blocks(self, raw_pct: F32, rest_pct: F32, stain_pct: F32, is_sky: Bools, on_floor: Bools) -> Blocks:
        """Average a frame. A block is sky, or on the floor, if all of it is."""
        rows, columns = self.was_on_floor.shape
        images = raw_pct - self.last_pct, rest_pct, stain_pct, is_sky, on_floor
        means = _shrunk(np.concatenate(images), len(images) * rows, columns).reshape(-1, rows, columns)
        change, rest, stain, is_whole = means[0], means[1], means[2], means[3:] > _WHOLE
        return Blocks(rest + stain, rest, change, is_whole[0], is_whole[1], self.was_on_floor)

    def learn(self, blocks: Blocks, raw_pct: F32, elapsed_s: float) -> None:
        """Take in a lesson's frame."""
        self._measure_noise(raw_pct - self.last_pct, blocks.on_floor & self.was_on_floor)
        self.last_pct, self.was_on_floor = raw_pct, blocks.on_floor
        past = self.step_pct, self.step_count, self.strayed, self.strayed_count
        _follow_steps(
            blocks.rest_pct, blocks.on_floor, self.step_noise_pct, math.exp(-elapsed_s / CHANGE_S), *past
        )
        self._find_calmest(elapsed_s)

    def _find_calmest(self, elapsed_s: float) -> None:
        total, frames = (
            cv2.boxFilter(sums, -1, _NEIGHBOURHOOD, normalize=False, borderType=cv2.BORDER_CONSTANT)
            for sums in (self.strayed, self.strayed_count)
        )
        known = frames > math.prod(_NEIGHBOURHOOD) / 2
        total, frames = total[known], frames[known]
        if not len(frames):
            self.calmest_pct = None
            return
        self.known_share = len(frames) / known.size
        # A neighbourhood of few comparisons may be calm by chance, so it is judged by its upper bound.
        ratio = math.exp(quantile(cast(F32, total / frames + SIGMAS / 2 / np.sqrt(frames)), _CALMEST_SHARE))
        now_pct = self.step_noise_pct * math.sqrt(max(ratio - 1, 0))
        before_pct = now_pct if self.calmest_pct is None else self.calmest_pct
        self.calmest_pct = now_pct + (before_pct - now_pct) * math.exp(-elapsed_s / (2 * LESSON_S))

    def _measure_noise(self, change_pct: F32, stayed: Bools) -> None:
        """Follow the roughness of the change where the sky has stayed on the floor: down fast, up slowly."""
        if count(stayed) < _BLOCK_CELLS:
            return
        # The highest difference down a block's cells leaves out all smooth cloud.
        cells = self.average(change_pct, _BLOCK_CELLS)[:, 1::_BLOCK_CELLS]
        rough_pct = cells.reshape(len(stayed), _BLOCK_CELLS, -1).transpose(0, 2, 1)[stayed].dot(_DIFFERENCE)
        noise_pct = _MAD_SIGMAS * quantile(np.abs(rough_pct))
        share = len(rough_pct) / stayed.size
        rate = (share if noise_pct < self.noise_pct else share * share) / 2
        self.noise_pct = max(self.noise_pct + rate * (noise_pct - self.noise_pct), _LEAST_NOISE_PCT)


def _shrunk(image: F32, rows: int, columns: int) -> F32:
    return cast(F32, cv2.resize(image, (columns, rows), interpolation=cv2.INTER_AREA))


@kernel
def _follow_steps(
    rest_pct: F32,
    on_floor: Bools,
    noise_pct: float,
    kept: float,
    step_pct: F32,
    step_count: F32,
    strayed: F32,
    strayed_count: F32,
) -> None:
    """Let each pair's past fade to a share `kept`, and add this frame's step if the pair is on the floor."""
    for y in range(step_pct.shape[0]):
        for x in range(step_pct.shape[1]):
            frames = step_count[y, x] * kept
            strayed[y, x] *= kept * kept
            strayed_count[y, x] *= kept * kept
            if on_floor[y, x] and on_floor[y + 1, x]:
                stray_pct = rest_pct[y + 1, x] - rest_pct[y, x] - step_pct[y, x]
                # The mean has noise of its own, which shrinks as frames are added.
                z_squared = stray_pct * stray_pct / (noise_pct * noise_pct) * frames / (frames + 0.5)
                if frames > 0.5:
                    strayed[y, x] += math.log(z_squared + _LOG_FLOOR)
                    strayed_count[y, x] += 1
                frames = 1 if z_squared > 4 * SIGMAS * SIGMAS else frames + 1  # A cloud has come or gone.
                step_pct[y, x] += stray_pct / frames
            step_count[y, x] = frames
