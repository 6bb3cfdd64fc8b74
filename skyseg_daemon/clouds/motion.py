"""How the cloud layers move, measured over a baseline of seconds at any frame rate."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from skyseg_daemon.clouds.drifts import DriftVotes
from skyseg_daemon.clouds.growth import Growth
from skyseg_daemon.clouds.layers import LayerMap, Wind, Winds, is_same_layer
from skyseg_daemon.clouds.matching import MATCH, Matches, match_patches
from skyseg_daemon.clouds.plane import Pair, carried
from skyseg_daemon.clouds.textures import TextureMaker, Textures
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.support.arrays import F64, U8

_EVERY_S = 2.5
_BASELINE_S = 15.0
_LONGEST_TRAVEL = 0.1  # In heights of the layer: 8 px overhead. A faster layer gets a shorter baseline.
_FRESH_S = 30.0  # A drift that is older than this says nothing of how fast the clouds may be.
_STARTING_S = 40.0  # Until then, the recent mean still holds the clouds of the first frame.
_BOLD_K_PX, _FAINT_K_PX = 0.8, 0.08  # The latter is about twice what the camera's noise leaves.

_SHEET_VOTES = 3.0  # A sheet's faint patches are often mismatched, so more of them must agree.
_SHEET_KEPT_S = 900.0


class Motion:
    """Keeps the layers' winds up to date, from frames of one shape in time order."""

    def __init__(self, layer_ids: Iterator[int]) -> None:
        self.winds = Winds(layer_ids)
        self.layer_map = LayerMap()
        self.growth = Growth()
        self._maker = TextureMaker()
        self._recent: deque[Textures] = deque(maxlen=round(_BASELINE_S / _EVERY_S))
        self._pair: tuple[Textures, Textures] | None = None
        """The present frame and an earlier one, if they were compared."""
        self._votes, self._sheet_votes = DriftVotes(), DriftVotes()
        self._sheet_drift: Pair | None = None
        self._start_s = self._sheet_s = -math.inf
        self._turn = 0

    @property
    def sheet_wind(self) -> Wind | None:
        """The wind that the sheet's own texture shows, apart from the clouds in front of it."""
        return self.winds.matching(self._sheet_drift) if self._sheet_drift else None

    def update(self, scene: Scene, mask: U8) -> None:
        """Take in the next frame."""
        time_s, self._pair = scene.frame.time_s, None
        if time_s - self._sheet_s > _SHEET_KEPT_S:
            self._sheet_drift = None
        if not self._recent:
            self._start_s = time_s
            self._recent.append(self._maker.of(scene, mask))
        elif (step_s := time_s - self._recent[-1].plane.time_s) >= _EVERY_S:
            now, before = self._pair = self._maker.of(scene, mask), self._earlier(time_s)
            self._compare(now, before, step_s)
            self._recent.append(now)

    def follow_sheet(self, owners: U8) -> None:
        """Match the sheet of that frame alone. Otherwise the edges of thick cloud drown its faint texture."""
        if self._pair is None:
            return
        now, before = self._pair
        now.sheet = self._maker.sheet_of(now, owners)
        if before.sheet is None:
            return
        guesses = self._carries(now, before)
        matches = match_patches(now.sheet, before.sheet, now.is_cloud, guesses, _FAINT_K_PX, self._turn)
        if len(matches):
            self._sheet_votes.add(matches, now.plane, before.plane)
            for drift in self._sheet_votes.drifts(now.plane.time_s, most=1, least_votes=_SHEET_VOTES):
                self._sheet_drift, self._sheet_s = drift, now.plane.time_s

    def _compare(self, now: Textures, before: Textures, step_s: float) -> None:
        time_s, self._turn, drifts = now.plane.time_s, self._turn + 1, []
        if len(matches := self._match(now, before)):
            self._votes.add(matches, now.plane, before.plane)
            drifts = self._votes.drifts(time_s)
        sheet = self._sheet_drift
        if drifts and sheet and not any(is_same_layer(drift, sheet) for drift in drifts):
            drifts.append(sheet)
        self.winds.update(drifts, time_s)
        carries = self._carries(now, before)
        several = [carried(before.whole, carry) for carry in carries] if len(carries) > 1 else []
        self.layer_map = LayerMap.of(now.whole, several, now.step)
        if len(carries):
            baseline_s = time_s - before.plane.time_s
            self.growth.update(now.whole, before.whole, carries[0], baseline_s=baseline_s, step_s=step_s)

    def _earlier(self, time_s: float) -> Textures:
        """Choose the earlier frame. Until a drift is known it is the newest, in case the clouds are fast."""
        fresh = [wind.drift_rad_s for wind in self.winds.present if time_s - wind.time_s <= _FRESH_S]
        if not fresh:
            return self._recent[-1]
        baseline_s = _LONGEST_TRAVEL / max(*fresh, _LONGEST_TRAVEL / _BASELINE_S)
        return min(self._recent, key=lambda old: abs(time_s - baseline_s - old.plane.time_s))

    def _carries(self, now: Textures, before: Textures) -> F64:
        carries = [now.plane.carry(wind.drift, before.plane) for wind in self.winds.present]
        return np.array(carries).reshape(-1, 3, 3)

    def _match(self, now: Textures, before: Textures) -> Matches:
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
