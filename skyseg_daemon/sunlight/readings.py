"""A pyranometer's readings beside the camera's, and the irradiance now that follows from the two."""

import math
from bisect import bisect_left

from msgspec import Struct

from skyseg_daemon.records import Pyranometer
from skyseg_daemon.sunlight.predictors import STEP_S, Average

MAX_LAG_S = 1500.0
"""A reading is of no use once the middle of the time that it covers is longer ago than this."""

DAYLIGHT_W_M2 = 100.0
"""Under a dimmer clear sky, a sensor's offset and the skyline say more than the clouds do."""

_LOG_EVERY_S = 1.0
_FRESH_S = 15.0  # A reading of the last seconds is published as it is.
_GAIN_OVER_S = 1800.0
_MISS_MEMORY, _FIRST_MISS = 20, 0.05  # In readings, and in the index.
_QUIET_INDEX = 0.001  # Smaller residuals are the sensor's noise.
_LARGEST_RESIDUAL = 1.0  # In twilight the index can be anything.
_LEAST_CORRELATION = 0.01
_HIDDEN_BY_MEAN = 0.5
_UNSCORED_SHARE = (
    0.4  # Of an estimate's variance. The rest already shows in the forecast's errors against it.
)


class CameraReading(Struct, frozen=True, kw_only=True, gc=False):
    """What the pyranometer is held against."""

    time_s: float
    clear_w_m2: float
    index: float
    """The camera's irradiance over the clear sky's."""
    beam: float | None
    """The beam's transmittance, if the camera can see the Sun's place. If not, it can contradict nothing."""


class Comparison(Struct, frozen=True, kw_only=True, gc=False):
    """One reading, and the camera's over the same time."""

    ghi_w_m2: float
    averaging_s: float
    camera: CameraReading
    """Its time is the end of the time that the reading covers."""

    @property
    def index(self) -> float:
        """The reading over the clear sky's."""
        return max(self.ghi_w_m2, 0.0) / self.camera.clear_w_m2

    @property
    def offset(self) -> float:
        """How far the reading's index is above the camera's."""
        return self.index - self.camera.index


class Estimate(Struct, frozen=True, kw_only=True, gc=False):
    """The irradiance at a frame's time."""

    ghi_w_m2: float
    index_error: float
    """Its standard error in the index, as far as a forecast that is scored against it cannot show it."""


class CameraLog:
    """The camera's readings of the last hour or so, at most one a second."""

    def __init__(self) -> None:
        self._readings: list[CameraReading] = []

    def add(self, now: CameraReading) -> None:
        """Take in a later frame."""
        readings = self._readings
        if not readings or now.time_s - readings[-1].time_s >= _LOG_EVERY_S:
            readings.append(now)
            if now.time_s - readings[0].time_s > 3 * MAX_LAG_S:
                del readings[: self._position(now.time_s - 2 * MAX_LAG_S)]

    def between(self, start_s: float, end_s: float) -> list[CameraReading]:
        """Return the readings from the one nearest to a time to the one nearest to another."""
        return self._readings[self._position(start_s) : self._position(end_s) + 1]

    def compare(self, reading: Pyranometer, now: CameraReading) -> Comparison:
        """Set a reading beside what the camera saw while it was measured."""
        end_s = now.time_s - reading.age_s
        seen = (
            [now]
            if reading.age_s + reading.averaging_s == 0
            else self.between(end_s - reading.averaging_s, end_s)
        )
        beams = [each.beam for each in seen if each.beam is not None]
        camera = CameraReading(
            time_s=end_s,
            clear_w_m2=sum(each.clear_w_m2 for each in seen) / len(seen),
            index=sum(each.index for each in seen) / len(seen),
            beam=sum(beams) / len(beams) if len(beams) == len(seen) else None,
        )
        return Comparison(ghi_w_m2=reading.ghi_w_m2, averaging_s=reading.averaging_s, camera=camera)

    def _position(self, time_s: float) -> int:
        readings = self._readings
        after = min(bisect_left(readings, time_s, key=lambda each: each.time_s), len(readings) - 1)
        is_before_nearer = after > 0 and time_s - readings[after - 1].time_s < readings[after].time_s - time_s
        return after - is_before_nearer


class Nowcast:
    """Brings the last believed reading up to date by the change that the camera has seen since.

    A reading is taken as a lasting *gain* times the camera's index, plus a *residual* that belongs to the
    cloud of the moment. The next reading shows how long residuals last, and how far an estimate is off.
    """

    def __init__(self) -> None:
        self.last: Comparison | None = None
        self._measured, self._seen = Average(_GAIN_OVER_S), Average(_GAIN_OVER_S)
        self._gain, self._interval_s = 1.0, STEP_S
        self._covariance = self._variance = self._squared_miss = _FIRST_MISS**2

    def believe(self, reading: Comparison) -> None:
        """Take in a later reading."""
        time_s = reading.camera.time_s
        if reading.camera.clear_w_m2 < DAYLIGHT_W_M2:
            self.last = reading
            return
        if self.last is not None and self.last.camera.clear_w_m2 >= DAYLIGHT_W_M2:
            self._interval_s = max(time_s - self.last.camera.time_s, _LOG_EVERY_S)
            before, residual = self._residual(self.last), self._residual(reading)
            miss = residual - before * self._kept(self._interval_s)
            self._squared_miss += (miss * miss - self._squared_miss) / _MISS_MEMORY
            self._covariance += (before * residual - self._covariance) / _MISS_MEMORY
            self._variance += ((before * before + residual * residual) / 2 - self._variance) / _MISS_MEMORY
        self._measured.update(time_s, reading.index)
        self._seen.update(time_s, reading.camera.index)
        self._gain, self.last = self._measured.mean / self._seen.mean, reading

    def estimate(self, now: CameraReading) -> Estimate | None:
        """Return the irradiance at a frame's time, if any reading has been believed."""
        if (last := self.last) is None:
            return None
        age_s = max(now.time_s - last.camera.time_s, 0.0)
        if age_s + last.averaging_s <= _FRESH_S:
            return Estimate(ghi_w_m2=max(last.ghi_w_m2, 0.0), index_error=0.0)
        lag_s = age_s + last.averaging_s / 2
        index = self._gain * now.index + self._residual(last) * self._kept(lag_s)
        # The error grows as a random walk's. A mean hides some of it, since it smooths the misses too.
        hidden = 1 + min(last.averaging_s / self._interval_s, 1.0) * _HIDDEN_BY_MEAN
        error = math.sqrt(_UNSCORED_SHARE * self._squared_miss * hidden * min(lag_s / self._interval_s, 1.0))
        return Estimate(ghi_w_m2=max(index, 0.0) * now.clear_w_m2, index_error=error)

    def _residual(self, reading: Comparison) -> float:
        return min(reading.index - self._gain * reading.camera.index, _LARGEST_RESIDUAL)

    def _kept(self, lag_s: float) -> float:
        """Return the share of a residual that is left after a time."""
        correlation = self._covariance / (self._variance + _QUIET_INDEX**2)
        return math.pow(max(correlation, _LEAST_CORRELATION), lag_s / self._interval_s)
