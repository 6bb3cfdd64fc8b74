"""From a raw frame to a scene, calibrating on the way. The work has three paces.

Every frame is measured against a background. The background is renewed about once a second, from the mean of
the frames since the last time. The calibration is updated about every twelve seconds, from a single frame, so
that it meets the same noise at every rate.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from msgspec import Struct, structs

from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.records import Flag, Frame, Weather
from skyseg_daemon.settings import Settings
from skyseg_daemon.sky.background import Background, background_of
from skyseg_daemon.sky.calibration.clock import Tick
from skyseg_daemon.sky.calibration.cycle import advance
from skyseg_daemon.sky.calibration.pixels import quantile, square_around
from skyseg_daemon.sky.calibration.state import Calibration
from skyseg_daemon.sky.observe import Exposure, moon_place, observe
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.sky.sun import radii_px
from skyseg_daemon.support.arrays import F32

RENEWAL_S = 0.95
"""A background lasts this long: just under a second, so that frames a second apart each get their own."""
MEAN_SPAN_S = 2.0
"""Frames are averaged only if they all came within this time."""
LEVEL_SHIFT_K = 0.1
"""A background is void once the whole picture has moved this far, as it does at a flat-field correction."""
SUN_CHANGE_K = 1.0
"""So it is once the Sun's surround has changed this much on average: the mount has stepped, or cloud come."""

_CK_PER_K = 100
_COLDEST_CK = 10000  # Keeps a dead pixel's radiance within float32.
_SHIFT_STRIDE = 4  # One pixel in this many, across and down, is enough to show a shift.

_lens = lru_cache(maxsize=2)(Lens)


class RecentFrames(Struct, frozen=True, kw_only=True):
    """The frames of the last two seconds, while they come faster than the background is renewed."""

    renewal: Exposure
    """What the background was made from. With the calibration, it gives the same background again."""
    sum_k: F32
    count: int
    """The sum and the number of the frames since."""


class Preprocessor:
    """Turns one camera's frames, in time order, into scenes."""

    def __init__(
        self, settings: Settings, calibration: Calibration | None = None, recent: RecentFrames | None = None
    ) -> None:
        """Start with nothing learned, or go on from another's `calibration` and `recent`."""
        self._settings = settings
        self.calibration = calibration
        self.recent = recent
        self._background: Background | None = None

    def is_night(self, time_s: float) -> bool:
        """Say whether the Sun is too low for a tracker. A fixed mount has no night."""
        site, mount = self._settings.site, self._settings.mount
        return mount.type != "fixed" and sun_position_deg(site, time_s)[0] < mount.min_sun_elevation_deg

    def process(self, frame: Frame, weather: Weather | None) -> Scene:
        """Preprocess one frame, and learn from it if an update is due."""
        lens = _lens(frame.pixels_ck.shape, self._settings.camera.horizontal_fov_deg)
        if self.calibration is None or self.calibration.window.opacity.shape != lens.shape:
            self.calibration, self.recent = Calibration.unknown(lens), None
        temp_k = np.maximum(frame.pixels_ck, _COLDEST_CK).astype(np.float32, order="C") * (1 / _CK_PER_K)
        housing_k = float(frame.telemetry.housing_temp_k) if frame.telemetry else None
        exposure = Exposure(time_s=float(frame.time_s), temp_k=temp_k, housing_k=housing_k, weather=weather)
        flags = frame.flags.union(self._weather_doubts(self.calibration, exposure))

        is_blank = Flag.OBSTRUCTED in frame.flags
        if is_blank or Tick.since(self.calibration, exposure.time_s).is_due:
            self.calibration, background = self._judge(self.calibration, exposure, is_blank)
            self.recent = self._background = None
        else:
            background = self._background_between_updates(self.calibration, exposure)
        return background.scene(frame, temp_k, flags)

    def _background_between_updates(self, calibration: Calibration, exposure: Exposure) -> Background:
        recent, temp_k = self.recent, exposure.temp_k
        if recent and 0 <= (age_s := exposure.time_s - recent.renewal.time_s) < MEAN_SPAN_S:
            self._background = self._background or self._judge(calibration, recent.renewal)[1]
            if _still_holds(self._background, temp_k - recent.renewal.temp_k):
                self.recent = structs.replace(recent, sum_k=recent.sum_k + temp_k, count=recent.count + 1)
                if age_s < RENEWAL_S:
                    return self._background
                temp_k = self.recent.sum_k / np.float32(self.recent.count)
        renewal = structs.replace(exposure, temp_k=temp_k.copy())
        self.recent = RecentFrames(renewal=renewal, sum_k=np.zeros_like(temp_k), count=0)
        self._background = self._judge(calibration, renewal)[1]
        return self._background

    def _judge(
        self, calibration: Calibration, exposure: Exposure, is_blank: bool = False
    ) -> tuple[Calibration, Background]:
        lens = _lens(exposure.temp_k.shape, self._settings.camera.horizontal_fov_deg)
        observation = observe(exposure, lens, self._settings, calibration)
        if is_blank:
            observation = structs.replace(observation, in_view=np.zeros(lens.shape, bool))
        calibration, found = advance(calibration, observation)
        moon = moon_place(self._settings, observation.view, exposure.time_s)
        return calibration, background_of(calibration, observation, found, moon)

    def _weather_doubts(self, calibration: Calibration, exposure: Exposure) -> Iterator[Flag]:
        weather = exposure.weather
        if weather is None:
            yield Flag.NO_WEATHER
        elif weather.age_s > self._settings.weather.stale_after_s:
            yield Flag.WEATHER_STALE
        elif calibration.weather.update(weather, exposure.time_s).suspect:
            yield Flag.WEATHER_STALE  # The reading is passed over, and an older one stands in for it.


def _still_holds(background: Background, change_k: F32) -> bool:
    if abs(quantile(change_k[::_SHIFT_STRIDE, ::_SHIFT_STRIDE])) > LEVEL_SHIFT_K:
        return False
    if background.sun.position is None:
        return True
    surround = square_around(background.sun.position, radii_px(background.view.lens).halo)
    return bool(np.abs(change_k[surround]).mean() < SUN_CHANGE_K)
