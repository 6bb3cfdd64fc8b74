"""Whether a pyranometer can be believed, judged by its own readings and by the camera's."""

import math

from msgspec.structs import replace

from skyseg_daemon.records import Pyranometer
from skyseg_daemon.sunlight.clear_sky import brightest_w_m2
from skyseg_daemon.sunlight.faults import Lagging, Noisy, Stuck, WrongScale
from skyseg_daemon.sunlight.readings import (
    DAYLIGHT_W_M2,
    MAX_LAG_S,
    CameraLog,
    CameraReading,
    Comparison,
    Estimate,
    Nowcast,
)

LATE = "the pyranometer's readings have stopped, or are too old to use"
DEAD = "the pyranometer reads next to nothing in daylight"
TOO_HIGH = "the pyranometer reads more than this sky can give: check its unit and scale"
STUCK = "the pyranometer is stuck at one value"
SHADED = (
    "the pyranometer reads far too little for a shining Sun: it is shaded or dirty, or its scale is wrong"
)
NOISY = "the pyranometer leaps about while the sky does not: check its wiring"
SLOW = "the pyranometer lags behind the Sun: it is slow, far away, or its clock is wrong"
SPIKES = "the pyranometer gives spikes, which are left out: check its wiring"

_OVERDUE_S, _OVERDUE_INTERVALS = 100.0, 2.5  # The next reading is late after both.
_JITTER_S = 0.5  # In a reading's time, which is worked out from its age.
_DARK_W_M2 = 5.0

# A spike leaves the camera's index by this much more than the reading before, and than the camera has moved.
_SPIKE_INDEX, _SPIKE_AGAINST_S = 0.55, 45.0
_LONGEST_SPIKE_S = 20.0
_SPIKES_TOLD_S = 600.0


class PyranometerCheck:
    """Follows one pyranometer through frames in time order."""

    def __init__(self) -> None:
        self.fault: str | None = None
        """What is wrong with it, if anything. It is still believed between `SPIKES`."""
        self._camera, self._nowcast = CameraLog(), Nowcast()
        self._stuck, self._scale, self._noisy, self._lagging = Stuck(), WrongScale(), Noisy(), Lagging()
        self._verdict: str | None = None
        self._measured_s = self._arrived_s = -math.inf
        self._interval_s = self._ghi_w_m2 = 0.0
        self._spike_began_s: float | None = None
        self._spikes_s = -math.inf, -math.inf

    def estimate(self, reading: Pyranometer | None, now: CameraReading) -> Estimate | None:
        """Return the irradiance at a frame's time, or None if there is no pyranometer to believe."""
        self._camera.add(now)
        if reading is None or not math.isfinite(reading.ghi_w_m2):
            self.fault = LATE if math.isfinite(self._arrived_s) else None
            return None
        is_too_old = reading.age_s + reading.averaging_s / 2 > MAX_LAG_S
        newer_s, is_same = now.time_s - reading.age_s - self._measured_s, reading.ghi_w_m2 == self._ghi_w_m2
        if not is_too_old and newer_s > (_JITTER_S if is_same else 0.0):
            self._take(self._camera.compare(reading, now), now.time_s)
        patience_s = max(_OVERDUE_S, _OVERDUE_INTERVALS * max(self._interval_s, reading.averaging_s))
        self.fault = LATE if is_too_old or now.time_s - self._arrived_s > patience_s else self._verdict
        if self.fault or (estimate := self._nowcast.estimate(now)) is None:
            return None
        if now.time_s - self._spikes_s[0] < _SPIKES_TOLD_S:
            self.fault = SPIKES
        return replace(estimate, ghi_w_m2=min(estimate.ghi_w_m2, brightest_w_m2(now.clear_w_m2)))

    def _take(self, reading: Comparison, time_s: float) -> None:
        measured_s, was_believed = reading.camera.time_s, self._verdict is None
        self._interval_s = measured_s - self._measured_s if math.isfinite(self._measured_s) else 0.0
        self._measured_s, self._arrived_s, self._ghi_w_m2 = measured_s, time_s, reading.ghi_w_m2
        self._verdict = self._judge(reading)
        if self._verdict is None and not (was_believed and self._is_spike(reading)):
            self._nowcast.believe(reading)

    def _judge(self, reading: Comparison) -> str | None:
        is_impossible = reading.ghi_w_m2 > brightest_w_m2(reading.camera.clear_w_m2)
        if reading.camera.clear_w_m2 < DAYLIGHT_W_M2:
            self._stuck = Stuck()
            return TOO_HIGH if is_impossible else None
        if reading.ghi_w_m2 < _DARK_W_M2:
            return DEAD
        if self._stuck.stands(reading) and not is_impossible:
            return STUCK
        is_off_scale = self._scale.stands(reading, is_impossible=is_impossible)
        if self._noisy.stands(reading):
            return NOISY
        if is_impossible:
            return TOO_HIGH
        if self._lagging.stands(reading):
            return SLOW
        return (SHADED if self._scale.sign < 0 else TOO_HIGH) if is_off_scale else None

    def _is_spike(self, reading: Comparison) -> bool:
        """A leap that lasts is no spike. The sensor may have met a cloud's edge that missed the camera."""
        last, now = self._nowcast.last, reading.camera
        has_leapt = False
        if last and now.beam is not None and abs(reading.offset) - abs(last.offset) > _SPIKE_INDEX:
            seen = [each.index for each in self._camera.between(now.time_s - _SPIKE_AGAINST_S, math.inf)]
            has_leapt = abs(reading.index - last.index) > _SPIKE_INDEX + max(seen) - min(seen)
        began_s, self._spike_began_s = self._spike_began_s, None
        if not has_leapt or now.clear_w_m2 < DAYLIGHT_W_M2:
            if began_s is not None:
                self._spikes_s = self._spikes_s[1], began_s
            return False
        if now.time_s - (began_s := now.time_s if began_s is None else began_s) > _LONGEST_SPIKE_S:
            return False
        self._spike_began_s = began_s
        return True
