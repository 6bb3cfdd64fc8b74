"""Gives each cloud, each pixel and the Sun's beam its transmittance, all from one learned curve."""

import cv2
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from skyseg_daemon.clouds.tracker import Tracked
from skyseg_daemon.clouds.upwind import MIN_SUN_ELEVATION_DEG, Approach
from skyseg_daemon.records import CLOUD, Cloud, Flag, Sun, Upwind
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.sunlight.curve import Curve, Observations, contrast_k
from skyseg_daemon.sunlight.transmittance import Light, SunFlux, describe_upwind, measure_light
from skyseg_daemon.support.arrays import U8

_MAX_GAP_S = 600.0  # After a longer one, the brightest Sun so far is forgotten.
_LONGEST_LOOK_S = 30.0  # One frame teaches no more than this, however long ago the last was.
_MIN_LEARNING_DEG = 10.0  # Under a lower Sun, the air dims the beam as much as thin cloud does.
_DOUBTS = frozenset({Flag.OBSTRUCTED, Flag.SUN_LOST, Flag.WARMING_UP, Flag.CLOCK_UNSYNCED})
_AROUND_SUN_DEG = 3.3
_EVEN_FILL = 0.08  # Cloud that varies this much around the Sun teaches a quarter as much as even cloud.


class Lit(Struct, frozen=True, kw_only=True):
    """One frame's records, with what they mean for the sunlight."""

    clouds: list[Cloud]
    sun: Sun
    grade: U8
    light: Light | None
    """None with no sky in view, or the Sun down."""


class _Look(Struct, frozen=True, kw_only=True):
    """What was worked out from one survey of the clouds."""

    approach: Approach
    curve: Curve
    light: Light | None
    upwind: dict[str, Upwind] | None


class Optics:
    """Works at the pace of the clouds' surveys, but for the grades and the records of each frame."""

    def __init__(self, observations: Observations) -> None:
        self.observations = observations
        """What is kept across restarts."""
        self._flux = SunFlux()
        self._look: _Look | None = None
        self._unlearned_s = 0.0

    def update(self, scene: Scene, mask: U8, tracked: Tracked) -> Lit:
        """Describe the next frame."""
        if self._look is None or self._look.approach is not tracked.approach:
            self._look = self._look_at(tracked.approach)
        curve, upwind = self._look.curve, self._look.upwind
        return Lit(
            clouds=[
                replace(cloud, transmittance=round(curve.transmittance(cloud.excess_k), 3))
                for cloud in tracked.clouds
            ],
            sun=replace(tracked.sun, upwind=upwind and dict(upwind)),
            grade=np.where(mask == CLOUD, curve.grades(scene.excess_k), mask),
            light=self._look.light,
        )

    def learn(self, pyranometer_beam: float | None) -> None:
        """Learn from the last frame: by the Sun's flux, by a pyranometer, or by the mean of the two."""
        step_s, self._unlearned_s = self._unlearned_s, 0.0
        if not step_s or self._look is None or self._look.light is None:
            return
        approach = self._look.approach
        scene, beams = approach.scene, [self._look.light.measured, pyranometer_beam]
        known = [beam for beam in beams if beam is not None]
        if known and scene.sun.elevation_deg >= _MIN_LEARNING_DEG and _DOUBTS.isdisjoint(scene.flags):
            excess_k, spread_k = _cloud_before_sun(approach)
            evenness = 1 / (1 + (spread_k / contrast_k(scene) / _EVEN_FILL) ** 2) ** 2
            self.observations.add(excess_k / contrast_k(scene), sum(known) / len(known), evenness * step_s)

    def _look_at(self, approach: Approach) -> _Look:
        scene = approach.scene
        step_s = scene.frame.time_s - self._look.approach.scene.frame.time_s if self._look else 0.0
        if not 0 <= step_s <= _MAX_GAP_S:
            self._flux, step_s = SunFlux(), 0.0
        self._unlearned_s = min(step_s, _LONGEST_LOOK_S)
        curve, elevation_deg = self.observations.fit(contrast_k(scene)), scene.sun.elevation_deg
        return _Look(
            approach=approach,
            curve=curve,
            light=measure_light(approach, curve, self._flux.transmittance(scene))
            if elevation_deg > 0
            else None,
            upwind=describe_upwind(approach.parcels, curve)
            if elevation_deg >= MIN_SUN_ELEVATION_DEG
            else None,
        )


def _cloud_before_sun(approach: Approach) -> tuple[float, float]:
    """Return the excess at the Sun, and its spread there. For a Sun outside, the whole view stands in."""
    scene = approach.scene
    if scene.sun.position and approach.at_sun_k is not None:
        side_px = 2 * round(scene.view.lens.px(_AROUND_SUN_DEG)) + 1
        around_k = cv2.getRectSubPix(approach.excess_k, (side_px, side_px), scene.sun.position)
        return approach.at_sun_k, float(cv2.meanStdDev(around_k)[1].item())
    view_k = scene.excess_k[scene.is_sky]
    return float(view_k.mean()), float(view_k.std())
