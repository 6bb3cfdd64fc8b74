"""The ways in which a pyranometer fails, each with the test that shows it.

Each test follows the readings in time order, and says after each whether its fault stands.
"""

import math
from collections import deque

from skyseg_daemon.sunlight.predictors import STEP_S, Average
from skyseg_daemon.sunlight.readings import Comparison

_FORGOTTEN_S = 7200.0  # A verdict that the camera has had no chance to renew lapses after this long.


class Stuck:
    """One value lasts, although cloud or the Sun's climb should have moved it."""

    _HELD_S, _MOVED_INDEX, _MOVED_W_M2 = 120.0, 0.15, 10.0

    def __init__(self) -> None:
        self._first: Comparison | None = None
        self._is_stuck = False

    def stands(self, reading: Comparison) -> bool:
        """One new value does not mend it, since a station may repeat each for minutes."""
        first = self._first = self._first or reading
        then, now = first.camera, reading.camera
        is_held = now.time_s - then.time_s >= self._HELD_S
        if reading.ghi_w_m2 != first.ghi_w_m2:
            self._first, self._is_stuck = reading, self._is_stuck and is_held and not reading.averaging_s
        elif is_held:
            self._is_stuck |= abs(now.index - then.index) > self._MOVED_INDEX
            self._is_stuck |= abs(now.clear_w_m2 - then.clear_w_m2) * then.index > self._MOVED_W_M2
        return self._is_stuck


class WrongScale:
    """It reads far more or far less than the camera.

    That shows only while the Sun shines: the camera cannot tell a bright overcast from a dark one, nor an
    overcast from a tracker that has stopped. Any sky can clear the sensor, by agreement.
    """

    _SHINING = 0.5  # The least transmittance at which the beam is most of the light.
    _UNVEILED = 0.9  # Below this, the camera may take a cloud for much thinner than it is.
    _LASTING_S = 45.0
    # Shares of the camera's figure. The first is too little under a veil, and the second in any air.
    _DARK, _SHADED = 0.35, 0.5
    _DIM, _DIMMED = (
        0.7,
        0.7,
    )  # Smoke can leave the first share, but cannot at once leave the second of the usual.
    _BRIGHT, _LOW_SUN_W_M2 = 1.35, 100.0  # With a low Sun, a slight tilt adds the second.
    _AGREEING = 0.1  # Under cloud, a verdict stands until a reading is this near the camera's, or beyond it.
    _MENDED, _HIGHEST_USUAL = 0.8, 1.25
    _USUAL_S = 3600.0

    def __init__(self) -> None:
        self.sign = 0
        """1 if it reads too much, −1 if too little, and 0 if neither."""
        self._usual = Average(self._USUAL_S)
        self._hint: int | None = None
        self._hint_s = -math.inf

    def stands(self, reading: Comparison, *, is_impossible: bool) -> bool:
        """A reading that no sky gives is too much, whatever the camera sees."""
        camera = reading.camera
        hint = 1 if is_impossible else self._hint_of(reading)
        if hint != self._hint:
            self._hint, self._hint_s = hint, camera.time_s
        if hint is not None and camera.time_s - self._hint_s >= self._LASTING_S:
            self.sign = hint
        return self.sign != 0

    def _hint_of(self, reading: Comparison) -> int | None:
        """Return the sign that one reading points to, or None if it says nothing."""
        camera, share = reading.camera, reading.index / reading.camera.index
        if (beam := camera.beam) is None:
            return 0
        if beam >= self._SHINING and share > self._BRIGHT + self._LOW_SUN_W_M2 / camera.clear_w_m2:
            return 1
        if beam >= self._SHINING and share < self._DARK:
            return -1
        if beam >= self._UNVEILED:
            return self._hint_in_full_sun(share, camera.time_s)
        return self.sign if self.sign * (share - 1) > self._AGREEING else 0

    def _hint_in_full_sun(self, share: float, time_s: float) -> int | None:
        usual = min(self._usual.mean, self._HIGHEST_USUAL)
        if share < max(self._SHADED, min(self._DIM, self._DIMMED * usual)):
            return -1
        if self.sign < 0 and share < self._MENDED * min(usual, 1.0):
            return None
        self._usual.update(time_s, share)
        return 0


class Noisy:
    """It keeps leaping while the camera sees no reason."""

    _LEAP_INDEX = 0.15
    _OFF_SCALE_INDEX = 2.0  # Above this, a wrong unit makes a leap of every ripple.
    _MEMORY = 20  # In steps.
    _NOISY, _QUIET = 0.4, 0.15  # Shares of the steps.

    def __init__(self) -> None:
        self._before: Comparison | None = None
        self._leaping, self._is_noisy = 0.0, False

    def stands(self, reading: Comparison) -> bool:
        """Readings are compared a step apart, so that the verdict does not depend on how often they come."""
        before = self._before = self._before or reading
        then, now = before.camera, reading.camera
        if now.time_s - then.time_s >= STEP_S - 1:
            self._before = reading
            allowed = self._LEAP_INDEX * math.sqrt((now.time_s - then.time_s) / STEP_S)
            leap = min(reading.index, self._OFF_SCALE_INDEX) - min(before.index, self._OFF_SCALE_INDEX)
            has_leapt = abs(leap) > allowed + 2 * abs(now.index - then.index)
            if now.beam is not None or self._is_noisy:
                self._leaping += (has_leapt - self._leaping) / self._MEMORY
            self._is_noisy = self._leaping > (self._QUIET if self._is_noisy else self._NOISY)
        return self._is_noisy


class Lagging:
    """Its changes over a minute have little to do with the camera's.

    The test is their correlation, since the camera knows when the light changes better than by how much.
    """

    _OVER_S = 60.0
    _NOTICED_INDEX, _EDGE_INDEX = 0.05, 0.2  # A smaller change says nothing, and a larger one no more.
    _MEMORY = 24.0  # In steps that see a whole edge. One edge is seen by four.
    _LAGGING, _FOLLOWING = 0.35, 0.5

    def __init__(self) -> None:
        self._steps: deque[Comparison] = deque(maxlen=round(self._OVER_S / STEP_S))
        self._product = self._own_square = self._camera_square = 0.5
        self._is_lagging, self._judged_s = False, -math.inf

    def stands(self, reading: Comparison) -> bool:
        """It takes several cloud edges to tell."""
        steps, now = self._steps, reading.camera
        if now.beam is None:
            steps.clear()
        elif not steps or now.time_s - steps[-1].camera.time_s >= STEP_S - 1:
            before = steps[0] if steps else reading
            steps.append(reading)
            changes = reading.index - before.index, now.index - before.camera.index
            if max(map(abs, changes)) > self._NOTICED_INDEX:
                self._add(*(change / max(abs(change), self._EDGE_INDEX) for change in changes))
                self._judged_s = now.time_s
        return self._is_lagging and now.time_s - self._judged_s < _FORGOTTEN_S

    def _add(self, own: float, camera: float) -> None:
        kept = 1 - (own * own + camera * camera) / 2 / self._MEMORY
        self._product = kept * self._product + own * camera / self._MEMORY
        self._own_square = kept * self._own_square + own * own / self._MEMORY
        self._camera_square = kept * self._camera_square + camera * camera / self._MEMORY
        correlation = self._product / math.sqrt(self._own_square * self._camera_square)
        self._is_lagging = correlation < (self._FOLLOWING if self._is_lagging else self._LAGGING)
