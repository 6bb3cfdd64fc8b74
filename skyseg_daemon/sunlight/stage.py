"""The pipeline's last stage: from the camera's view of the beam, and any pyranometer, to W/m²."""

import math

import numpy as np

from skyseg_daemon.records import Flag, Forecast, ForecastSkill, Irradiance, Pyranometer
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.sunlight.clear_sky import Solis, sines_ahead
from skyseg_daemon.sunlight.forecast import Forecaster, LearnedForecast, published
from skyseg_daemon.sunlight.outcomes import Situation
from skyseg_daemon.sunlight.predictors import CameraPredictors
from skyseg_daemon.sunlight.pyranometer import PyranometerCheck
from skyseg_daemon.sunlight.readings import CameraReading, Estimate
from skyseg_daemon.sunlight.transmittance import CLEAR_LIGHT, Light
from skyseg_daemon.sunlight.verification import Sums

PYRANOMETER, CAMERA = "pyranometer", "camera"

RENEW_EVERY_S = 0.9
"""Frames that come sooner after a forecast carry the same one."""

MAX_GAP_S = 900.0
"""After a longer time without a frame, the recent past is forgotten."""

_MAX_INDEX = 2.0  # In twilight it can be anything.
_MIN_LEARNING_DEG = 5.0  # With a lower Sun, the clear-sky index is mostly the error of its divisor.
_MIN_CLEAR_W_M2 = 0.1
_DIFFUSE_INDEX, _MIN_BEAM = 0.35, 0.02  # What the index has beyond the first is taken to be beam.

# The standard error of the camera's index. A clear sky's is that of the aerosol, and cloud adds the second.
# With the Sun out of view, broken cloud adds the third.
_CLEAR_ERROR, _CLOUD_ERROR, _SHADOW_ERROR = 0.06, 0.06, 0.2
_BLIND_ERROR = 0.35


class Sunlight:
    """Measures, forecasts and scores the irradiance, for frames in time order."""

    def __init__(self, latitude: float, regressions: dict[str, LearnedForecast]) -> None:
        self.regressions = regressions
        """What is kept across restarts, by the source of the outcomes."""
        self.totals: dict[str, Sums] = {}
        """Over all outcomes since this object was made, by source."""
        self._latitude = latitude
        self._time_s = -math.inf
        self._source = PYRANOMETER if PYRANOMETER in regressions else CAMERA
        self._averaging_s = 0.0
        self.pause()

    def pause(self) -> None:
        """Forget the last minutes, as at nightfall, and keep what was learned."""
        self.pyranometer_beam: float | None = None
        """The beam's transmittance by a pyranometer, if the last frame had a fresh reading to believe."""
        self.situation: Situation | None = None
        """What the newest forecast was made from."""
        self._check = PyranometerCheck()
        self._forecasters: dict[str, Forecaster] = {}
        self._forecast: dict[str, Forecast] = {}
        self._last_light, self._is_twilight = CLEAR_LIGHT, False

    @property
    def fault(self) -> str | None:
        """What is wrong with the pyranometer, if anything."""
        return self._check.fault

    def skill(self) -> ForecastSkill | None:
        """Return the running score against the present source, or None until it has enough outcomes."""
        learned = self.regressions.get(self._source)
        if learned is None or not (scores := learned.sums.scores()):
            return None
        return ForecastSkill(
            against=self._source,
            leads=scores,
            span_s=round(learned.scored_s, 1),
            averaging_s=self._averaging_s if self._source == PYRANOMETER else None,
        )

    def update(self, scene: Scene, light: Light | None, pyranometer: Pyranometer | None) -> Irradiance | None:
        """Return a frame's irradiance, or None with the Sun down. With no `light`, the last stands in."""
        time_s, sun = scene.frame.time_s, scene.sun
        if sun.elevation_deg <= 0 or not 0 <= time_s - self._time_s <= MAX_GAP_S:
            self.pause()
        self._time_s, self.pyranometer_beam = time_s, None
        if sun.elevation_deg <= 0:
            return None
        was_twilight, self._is_twilight = self._is_twilight, sun.elevation_deg < _MIN_LEARNING_DEG
        if was_twilight and not self._is_twilight:
            self._forecasters.clear()  # Their past would mislead them.
        if Flag.OBSTRUCTED in scene.flags and not sun.seen:
            light = None  # What hides the Sun may be no cloud.
        known = self._last_light = light or self._last_light

        clear_sky, sine = Solis.of(scene.air, time_s), math.sin(math.radians(sun.elevation_deg))
        clear_w_m2, clear_dni_w_m2 = max(clear_sky.ghi_w_m2(sine), _MIN_CLEAR_W_M2), clear_sky.dni_w_m2(sine)
        sees_sun = light is not None and sun.position is not None and Flag.SUN_LOST not in scene.flags
        camera = CameraReading(
            time_s=time_s,
            clear_w_m2=clear_w_m2,
            index=known.ghi_w_m2(clear_w_m2, clear_dni_w_m2, sine) / clear_w_m2,
            beam=known.beam if sees_sun else None,
        )
        measured = self._check.estimate(pyranometer, camera)
        if pyranometer and measured:
            self._averaging_s = pyranometer.averaging_s
            if light and not measured.index_error and not self._is_twilight:
                self.pyranometer_beam = light.beam_from(measured.ghi_w_m2, clear_w_m2, clear_dni_w_m2, sine)

        source = PYRANOMETER if measured else CAMERA
        if (
            self.situation is None
            or time_s - self.situation.time_s >= RENEW_EVERY_S
            or source != self._source
        ):
            self._source = source
            self._renew(self._situation_of(scene, light, camera, measured), camera)
        return Irradiance(
            clear_ghi_w_m2=round(clear_w_m2, 1),
            ghi_w_m2=round(measured.ghi_w_m2 if measured else camera.index * clear_w_m2, 2),
            source=source,
            beam_transmittance=round(known.beam, 3),
            forecast=dict(self._forecast),
        )

    def _situation_of(
        self, scene: Scene, light: Light | None, camera: CameraReading, measured: Estimate | None
    ) -> Situation:
        sun = scene.sun
        index = measured.ghi_w_m2 / camera.clear_w_m2 if measured else camera.index
        sines = sines_ahead(self._latitude, sun.elevation_deg, sun.azimuth_deg)
        return Situation(
            time_s=camera.time_s,
            index=min(index, _MAX_INDEX),
            index_error=measured.index_error if measured else _error_of_camera(light, camera),
            clear_w_m2=camera.clear_w_m2,
            clear_ahead_w_m2=np.array(list(map(Solis.of(scene.air, camera.time_s).ghi_w_m2, sines))),
            camera=_predictors_of(light, index) if light else None,
            is_outcome=bool(measured or light) and not self._is_twilight,
        )

    def _renew(self, now: Situation, camera: CameraReading) -> None:
        """Each source has its own forecaster, so that no forecast is scored against another than its own."""
        for source in dict.fromkeys((CAMERA, self._source)):
            if source not in self._forecasters:
                self._forecasters[source] = Forecaster(
                    self.regressions.setdefault(source, LearnedForecast.nothing())
                )
        if self._source != CAMERA:
            self._forecasters[CAMERA].follow(camera.time_s, camera.index)
        issue, outcomes = self._forecasters[self._source].issue(now)
        self.situation, self._forecast = now, published(issue)
        if outcomes:
            self.totals[self._source] = outcomes.sums.plus(self.totals.get(self._source) or Sums())


def _predictors_of(light: Light, index: float) -> CameraPredictors:
    coming = light.coming(beam=min(max(index - _DIFFUSE_INDEX, _MIN_BEAM), 1.0))
    return CameraPredictors(
        at_sun=light.modelled,
        flux_surplus=0.0 if light.measured is None else light.measured - light.modelled,
        of_view=light.sky,
        change=coming.change,
        dimming=coming.dimming,
        unseen=coming.unseen,
        spread=coming.spread,
    )


def _error_of_camera(light: Light | None, camera: CameraReading) -> float:
    if light is None:
        return _BLIND_ERROR
    error = _CLEAR_ERROR + _CLOUD_ERROR * math.sqrt(max(1 - light.sky, 0.0))
    return error + (camera.beam is None) * _SHADOW_ERROR * 4 * light.sky * (1 - light.sky)
