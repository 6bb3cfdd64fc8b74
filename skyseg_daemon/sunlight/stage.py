"""The pipeline's last stage: from tracked cloud, and a pyranometer if there is one, to W/m²."""

import math

import numpy as np

from skyseg_daemon.records import ForecastSkill, Irradiance, Pyranometer
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.sunlight.clear_sky import Solis
from skyseg_daemon.sunlight.forecast import IrradianceForecaster, Regressions
from skyseg_daemon.sunlight.pyranometer import CameraReading, PyranometerCheck
from skyseg_daemon.sunlight.transmittance import CLEAR_LIGHT, Light
from skyseg_daemon.sunlight.verification import ERRORS_SHAPE, LEADS_S, scores_of
from skyseg_daemon.support.arrays import F64, rounded

PYRANOMETER, CAMERA = "pyranometer", "camera"

_MAX_GAP_S = 600.0
_MIN_LEARNING_DEG = 5.0  # With a lower Sun, the clear-sky index is mostly the error of its divisor.
_MIN_CLEAR_W_M2 = 0.1
_TURN_PER_S = math.tau / 86400


class Sunlight:
    """Measures, forecasts and scores the irradiance, for frames in time order."""

    def __init__(self, latitude: float, regressions: dict[str, Regressions]) -> None:
        self.regressions = regressions
        """What is kept across restarts, by the source of the outcomes."""
        self.totals: dict[str, F64] = {}
        """A table of all errors since this object was made, by source."""
        self._cos_latitude = math.cos(math.radians(latitude))
        self._time_s = -math.inf
        self._source = PYRANOMETER if PYRANOMETER in regressions else CAMERA
        self.pause()

    def pause(self) -> None:
        """Forget the last minutes, as at nightfall, and keep what was learned."""
        self.pyranometer_beam: float | None = None
        """The beam's transmittance by a pyranometer that was believed in the last frame."""
        self._check = PyranometerCheck()
        self._forecaster: IrradianceForecaster | None = None
        self._light = CLEAR_LIGHT

    @property
    def fault(self) -> str | None:
        """Why the pyranometer is not believed, if there is one."""
        return self._check.fault

    def skill(self) -> ForecastSkill | None:
        """Return the running score against the present source, or None before its first outcome."""
        learned = self.regressions.get(self._source)
        scores = scores_of(learned.errors) if learned else {}
        return ForecastSkill(self._source, scores) if scores else None

    def update(self, scene: Scene, light: Light | None, pyranometer: Pyranometer | None) -> Irradiance | None:
        """Return a frame's irradiance, which is None with the Sun down."""
        time_s, self.pyranometer_beam = scene.frame.time_s, None
        if scene.sun.elevation_deg <= 0 or not 0 <= time_s - self._time_s <= _MAX_GAP_S:
            self.pause()
        self._time_s = time_s
        if scene.sun.elevation_deg <= 0:
            return None
        self._light = light or self._light
        return self._irradiance(scene, pyranometer, is_blind=light is None)

    def _irradiance(self, scene: Scene, pyranometer: Pyranometer | None, *, is_blind: bool) -> Irradiance:
        """A frame with no sky in it goes by the light of the last that had some."""
        light = self._light
        time_s, sun, clear_sky = scene.frame.time_s, scene.sun, Solis.of(scene.air, scene.frame.time_s)
        elevation = math.radians(sun.elevation_deg)
        sine = math.sin(elevation)
        clear_w_m2 = max(clear_sky.ghi_w_m2(sine), _MIN_CLEAR_W_M2)
        camera_w_m2 = light.ghi_w_m2(clear_w_m2, clear_sky.dni_w_m2(sine), sine)
        seen_beam = light.beam if sun.position and not is_blind else None
        camera = CameraReading(time_s, clear_w_m2, camera_w_m2 / clear_w_m2, seen_beam)
        measured_w_m2 = self._check.ghi_w_m2(pyranometer, camera)

        if pyranometer is None or measured_w_m2 is None:
            source, ghi_w_m2, outcome = CAMERA, camera_w_m2, None if is_blind else (time_s, camera_w_m2)
        else:
            source, ghi_w_m2 = PYRANOMETER, measured_w_m2
            outcome = time_s - pyranometer.age_s, pyranometer.ghi_w_m2
            if pyranometer.age_s <= 15 and sun.elevation_deg >= _MIN_LEARNING_DEG:
                self.pyranometer_beam = light.beam_from(ghi_w_m2, clear_w_m2, clear_sky.dni_w_m2(sine), sine)
        forecaster = self._forecaster_of(source)
        if outcome and sun.elevation_deg >= _MIN_LEARNING_DEG:
            forecaster.learn(*outcome)
        # Over minutes the sine of the Sun's elevation changes evenly, which saves four ephemerides a frame.
        rise_per_s = (
            _TURN_PER_S * self._cos_latitude * math.sin(math.radians(sun.azimuth_deg)) * math.cos(elevation)
        )
        ahead_w_m2 = tuple([clear_sky.ghi_w_m2(sine + rise_per_s * lead_s) for lead_s in LEADS_S])
        forecast = forecaster.issue(time_s, light, ghi_w_m2 / clear_w_m2, ahead_w_m2)
        return Irradiance(
            rounded(clear_w_m2, 1), rounded(ghi_w_m2, 2), source, rounded(light.beam, 3), forecast
        )

    def _forecaster_of(self, source: str) -> IrradianceForecaster:
        """A forecast is never scored against another source than the one that it began from."""
        if self._forecaster is None or source != self._source:
            self._source = source
            self._forecaster = IrradianceForecaster(
                self.regressions.setdefault(source, Regressions()),
                self.totals.setdefault(source, np.zeros(ERRORS_SHAPE)),
            )
        return self._forecaster
