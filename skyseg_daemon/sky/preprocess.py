"""From a raw frame to a scene, calibrating on the way."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from skyseg_daemon.physics.ephemeris import moon_position_deg, sun_position_deg
from skyseg_daemon.physics.geometry import Lens, View, direction_of
from skyseg_daemon.records import Flag, Frame, Weather
from skyseg_daemon.settings import Settings
from skyseg_daemon.sky.calibration.learned import Calibration
from skyseg_daemon.sky.calibration.lesson import check_pointing, learn
from skyseg_daemon.sky.calibration.obstruction import NOTABLE_SHARE
from skyseg_daemon.sky.calibration.reading import Reading, Sky, is_level_uncertain, read, sky_of
from skyseg_daemon.sky.exposure import Exposure, air_at, expose
from skyseg_daemon.sky.kelvin import in_kelvin
from skyseg_daemon.sky.pointing import POINTING_ERROR_DEG
from skyseg_daemon.sky.scales import LESSON_S, SPELL_S, count
from skyseg_daemon.sky.scene import Scene, SunSpot
from skyseg_daemon.sky.sun import remove_moon, square_around
from skyseg_daemon.support.arrays import F32, Bools

_CENTI = 100
_COLDEST_CK = _CENTI * _CENTI  # Keeps a dead pixel's radiance within float32.

_lens = lru_cache(maxsize=2)(Lens)


class Preprocessor:
    """Turns one camera's frames, in time order, into scenes."""

    def __init__(self, settings: Settings, calibration: Calibration | None = None) -> None:
        self._settings = settings
        self.calibration = calibration

    def is_night(self, time_s: float) -> bool:
        """Say whether the Sun is too low for a tracker. A fixed mount has no night."""
        site, mount = self._settings.site, self._settings.mount
        return mount.type != "fixed" and sun_position_deg(site, time_s)[0] < mount.min_sun_elevation_deg

    def process(self, frame: Frame, weather: Weather | None) -> Scene:
        """Preprocess one frame, and learn from it if a lesson is due."""
        lens = _lens(frame.pixels_ck.shape, self._settings.camera.horizontal_fov_deg)
        if self.calibration is None or self.calibration.window.opacity.shape != lens.shape:
            self.calibration = Calibration.unknown(lens)
        calibration = self.calibration
        temp_k = np.maximum(frame.pixels_ck, _COLDEST_CK).astype(np.float32, order="C") * (1 / _CENTI)
        sun_deg = sun_position_deg(self._settings.site, frame.time_s)
        exposure = self._expose(calibration, frame, weather, temp_k, lens, sun_deg)

        elapsed_s = calibration.catch_up(exposure)
        reading = None if Flag.OBSTRUCTED in frame.flags else read(calibration, exposure, elapsed_s)
        is_sky = reading.is_sky if reading else np.zeros(lens.shape, bool)
        sky = sky_of(calibration, reading) if reading else _unseen_sky(exposure)
        kelvins = in_kelvin(sky, is_sky, exposure.air.temp_k)
        _look_for_sun(calibration, exposure, kelvins.excess_k, is_sky)
        flux = reading.parts.flux if reading else None
        aim, transmittance = exposure.aim, calibration.transmissometer.transmittance(flux)

        if reading is None:
            calibration.steady_s = 0.0
        elif elapsed_s >= LESSON_S:
            learn(calibration, reading)
            if self._settings.mount.type != "fixed":
                check_pointing(calibration, reading, sun_deg[0])
        return Scene(
            frame=frame,
            air=exposure.air,
            view=aim.view,
            sun=SunSpot(*sun_deg, aim.position, aim.seen, flux, transmittance),
            is_sky=is_sky,
            temp_k=temp_k,
            stain_pct=sky.stain_pct,
            excess_k=kelvins.excess_k,
            error_k=kelvins.error_k,
            clear_k=kelvins.clear_k,
            mean_clear_k=kelvins.mean_clear_k,
            flags=frame.flags.union(self._doubts(calibration, reading, weather)),
        )

    def _expose(
        self,
        calibration: Calibration,
        frame: Frame,
        weather: Weather | None,
        temp_k: F32,
        lens: Lens,
        sun_deg: tuple[float, float],
    ) -> Exposure:
        site, mount, pointing = self._settings.site, self._settings.mount, calibration.pointing
        was_astray = pointing.is_astray
        aim = pointing.aim(temp_k, lens, mount, *sun_deg)
        if was_astray and not pointing.is_astray:
            calibration.forget_clear_sky()
        if mount.type == "fixed":
            temp_k = _without_moon(temp_k, aim.view, *moon_position_deg(site, frame.time_s))
        air = air_at(site, frame.time_s, calibration.last_weather(frame.time_s, weather))
        return expose(frame, temp_k, air, aim, mount.min_sky_elevation_deg)

    def _doubts(
        self, calibration: Calibration, reading: Reading | None, weather: Weather | None
    ) -> Iterator[Flag]:
        if weather is None:
            yield Flag.NO_WEATHER
        elif weather.age_s > self._settings.weather.stale_after_s:
            yield Flag.WEATHER_STALE
        if calibration.watched_s < SPELL_S:
            yield Flag.WARMING_UP
        if calibration.window.is_dirty:
            yield Flag.DIRTY_WINDOW
        if calibration.pointing.fault:
            yield Flag.SUN_LOST
        if reading is None or reading.is_pinned or _is_obstructed(reading):
            yield Flag.OBSTRUCTED
        if reading and is_level_uncertain(reading):
            yield Flag.LEVEL_UNCERTAIN


def _is_obstructed(reading: Reading) -> bool:
    hidden = count(reading.exposure.in_view) - count(reading.is_sky)
    return hidden > NOTABLE_SHARE * reading.is_sky.size


def _unseen_sky(exposure: Exposure) -> Sky:
    nothing = np.zeros_like(exposure.signal_pct)
    return Sky(exposure.atmosphere.clear_pct, nothing, nothing + 1, nothing)


def _without_moon(temp_k: F32, view: View, elevation_deg: float, azimuth_deg: float) -> F32:
    place = view.project(direction_of(elevation_deg, azimuth_deg))
    if place is None or not view.lens.contains(*place):
        return temp_k
    temp_k = temp_k.copy()
    remove_moon(temp_k, view.lens, place, POINTING_ERROR_DEG / 2)
    return temp_k


def _look_for_sun(calibration: Calibration, exposure: Exposure, excess_k: F32, is_sky: Bools) -> None:
    """The Sun is missing from when its place shows clear sky without it, until it is seen again."""
    aim, pointing = exposure.aim, calibration.pointing
    if aim.seen or aim.position is None:
        pointing.is_sun_missing = False
    elif not pointing.is_sun_missing:
        place = square_around(aim.position, 1)
        pointing.is_sun_missing = bool(excess_k[place].max() < 2 and is_sky[place].all())
