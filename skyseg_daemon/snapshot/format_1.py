"""The calibration as format 1 stored it, and what becomes of it."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from skyseg_daemon.physics.air import Air
from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.records import Weather
from skyseg_daemon.settings.camera import CameraSettings
from skyseg_daemon.sky.calibration.clear_sky import LEVEL, ClearSky, first_guess
from skyseg_daemon.sky.calibration.obstruction import Film
from skyseg_daemon.sky.calibration.pointing import Pointing
from skyseg_daemon.sky.calibration.state import Calibration, State
from skyseg_daemon.sky.calibration.weather import Series, WeatherLog
from skyseg_daemon.sky.calibration.window import FIRST_SPREAD
from skyseg_daemon.support.arrays import F32

_FIXTURE_S = 7200.0  # What had been opaque for this long was no longer sky.
_HALVING_S = 300.0  # An opacity that had been confirmed for this long is given half the spread of a new one.
_LEVEL_ERROR_PCT = 3.0  # What format 1's level is doubted by, besides its own doubt.
_COVER_PCT = 20.0  # The rise that a covered window is given.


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
        unknown, has_weather = Calibration.unknown(lens), self.air is not None and self.air.measured
        mean, covariance = first_guess(has_weather).mean.copy(), first_guess(has_weather).covariance.copy()
        mean[LEVEL] = self.level.usual_pct
        covariance[LEVEL, LEVEL] = min(
            self.level.doubt_pct**2 + _LEVEL_ERROR_PCT**2, covariance[LEVEL, LEVEL]
        )
        offset_px = (self.aim.right_px, self.aim.down_px) if self.aim.found else None
        believed = None
        if self.weather:
            believed = Series(weather=self.weather, time_s=self.weather_time_s, span_s=self.watched_s)
        return replace(
            unknown,
            state=State.COVERED if self.blockage.covered else State.UNKNOWN,
            clear_sky=ClearSky(mean=mean, covariance=covariance),
            has_weather=has_weather,
            window=replace(
                unknown.window,
                opacity=np.where(self.blockage.opaque_s > _FIXTURE_S, 1, opacity),
                variance=(FIRST_SPREAD / (1 + known_s / _HALVING_S)) ** 2,
                is_dirty=self.is_dirty,
            ),
            film=Film(rise_pct=_COVER_PCT * self.blockage.covered),
            pointing=Pointing(sun_offset_px=offset_px, is_sun_missing=self.sun_lost),
            weather=WeatherLog(believed=believed),
            time_s=self.lesson_time_s,
            watched_s=self.watched_s,
        )


class Content(Struct):
    """The whole of a file, within its checksum."""

    calibration: Calibration1 | None = None
    stills: list[tuple[float, F32]] = []
