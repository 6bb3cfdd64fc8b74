"""The calibration as format 1 stored it, and what becomes of it."""

import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.air import Air
from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.records import Weather
from skyseg_daemon.settings.camera import CameraSettings
from skyseg_daemon.sky.calibration.clear_sky import LEVEL, ClearSky
from skyseg_daemon.sky.calibration.learned import Calibration
from skyseg_daemon.sky.calibration.obstruction import Film
from skyseg_daemon.sky.calibration.window import UNKNOWN
from skyseg_daemon.sky.pointing import Pointing
from skyseg_daemon.sky.scales import LEAP_PCT, SPELL_S, VEIL_PCT
from skyseg_daemon.support.arrays import F32

_FIXTURE_S = 7200.0  # What had been opaque for this long was no longer sky.


class _Level(Struct):
    usual_pct: float
    doubt_pct: float


class _Aim(Struct):
    right_px: float
    down_px: float
    found: bool


class _Blockage(Struct):
    opaque_s: F32
    covered: bool


class Calibration1(Struct):
    """The fields that still have a meaning. The others held the last minute of sky, or a haze."""

    window: tuple[F32, F32, F32, F32, F32]
    """The opacity, and for how long it had been confirmed. The rest timed stains that were not yet known."""
    blockage: _Blockage
    level: _Level
    aim: _Aim
    air: Air | None
    weather: Weather | None
    weather_time_s: float
    lesson_time_s: float | None
    watched_s: float
    is_dirty: bool
    sun_lost: bool

    def migrated(self) -> Calibration:
        """Return today's calibration. It is less sure than format 1 was, which could take a veil for sky."""
        opacity, known_s, *_ = self.window
        lens = Lens((len(opacity), len(opacity[0])), CameraSettings().horizontal_fov_deg)
        new = Calibration.unknown(lens)
        new.window.opacity = np.where(self.blockage.opaque_s > _FIXTURE_S, 1, opacity)
        new.window.variance = UNKNOWN**2 / (1 + 2 * known_s / SPELL_S) ** 2
        new.window.time_s, new.window.is_dirty = self.lesson_time_s or 0.0, self.is_dirty

        new.has_weather = self.air is not None and self.air.measured
        unknown = ClearSky.unknown(new.has_weather)
        mean, covariance = unknown.mean.copy(), unknown.covariance.copy()
        mean[LEVEL] = self.level.usual_pct
        covariance[LEVEL, LEVEL] = min(self.level.doubt_pct**2 + LEAP_PCT**2, covariance[LEVEL, LEVEL])
        new.clear_sky = ClearSky(mean, covariance)

        offset_px = (self.aim.right_px, self.aim.down_px) if self.aim.found else None
        new.pointing = Pointing(offset_px, is_sun_missing=self.sun_lost)
        new.film = Film(VEIL_PCT * self.blockage.covered)
        new.weather, new.weather_time_s = self.weather, self.weather_time_s
        new.lesson_time_s, new.watched_s = self.lesson_time_s, self.watched_s
        return new


class Content(Struct):
    """The whole of a file, within its checksum."""

    calibration: Calibration1 | None = None
    stills: list[tuple[float, F32]] = []
