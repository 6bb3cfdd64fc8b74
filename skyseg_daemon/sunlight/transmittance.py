"""The camera as a sensor of sunlight: what share of the beam passes the cloud, and what is scattered down.

A cloud's emissivity is about its excess over an opaque cloud's. Drops and crystals take twice as much out of
a beam of sunlight as they absorb in the infrared, so the beam's transmittance is (1 − emissivity)².
"""

import math

import numpy as np
from msgspec import Struct

from skyseg_daemon.clouds.plane import interpolate
from skyseg_daemon.clouds.upwind import SHARE, SPIRAL, SPREAD_PX, WEIGHT, Upwind, X, Y
from skyseg_daemon.records import CLOUD, GRADE_LIMITS, Flag
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.sky.sun import could_hold_sun
from skyseg_daemon.support.arrays import F32, F64, U8, Bools
from skyseg_daemon.support.kernels import helper, kernel

# What `look_upwind` finds: how much the transmittance of the coming air varies; the change that it brings;
# that change by Beer's law, which needs no true level of the clear sky; and the change from air out of view.
SPREAD, CHANGE, DIMMING, UNSEEN = range(4)

_OPAQUE_SHARE = 0.6  # An opaque cloud at a middling height adds this share of the way up to the air's warmth.
_MIN_OPAQUE_K = 6.0  # In very humid air, or near the horizon, the clear sky is almost as warm as the air.
_FLUX_WEIGHT = 0.5  # The Sun's own flux is exact in place, but its core clips. The cloud around it does not.
_SCATTERED_DOWN = 0.33  # Of the light that cloud takes from the beam, this share still reaches the ground.
_SIDE_LIT = 0.15  # Cloud beside a shining Sun adds this share of the beam, however low the Sun is.
_CLEAR_BEAM = 0.8  # The part of the clear-sky index that is beam, when all cloud has gone.
_FOLDING_K = 6.0  # A little more cloud than is at the Sun now dims it by e for this much excess.


class Light(Struct, frozen=True, gc=False):
    """What one frame says of the Sun's beam. All but the kelvins are transmittances, from 0 to 1."""

    beam: float
    """The best estimate."""
    measured: float | None
    """From the Sun's flux, if that is known."""
    modelled: float
    """From the cloud at the Sun, or from the whole view if that cannot be seen."""
    sky: float
    """The mean of the whole view."""
    sun_k: float
    """The excess that `modelled` stands for."""
    opaque_k: float

    def ghi_w_m2(self, clear_ghi_w_m2: float, clear_dni_w_m2: float, sin_elevation: float) -> float:
        """Return the global horizontal irradiance: the clear sky's, less what is stopped, plus scattering."""
        level_w_m2, stopped = clear_dni_w_m2 * sin_elevation, 1 - self.sky
        scattered_w_m2 = stopped * (_SCATTERED_DOWN * level_w_m2 + _SIDE_LIT * clear_dni_w_m2 * self.beam)
        return clear_ghi_w_m2 - level_w_m2 * (1 - self.beam) + scattered_w_m2


def opaque_excess_k(scene: Scene) -> float:
    """Return the excess of a cloud that just stops the beam."""
    return max(_MIN_OPAQUE_K, _OPAQUE_SHARE * (scene.air.temp_k - scene.mean_clear_k))


@helper
def transmittance_of(excess_k: float, opaque_k: float) -> float:
    """Return the share of the beam that passes a cloud."""
    clearness = 1.0 if excess_k < 0 else 0.0 if excess_k > opaque_k else 1 - excess_k / opaque_k
    return clearness * clearness


def grades_of(scene: Scene, mask: U8) -> U8:
    """Return the mask with each cloud pixel graded from 1 to 5."""
    passed = np.clip(1 - scene.excess_k / opaque_excess_k(scene), 0, 1) ** 2
    return np.where(mask == CLOUD, 1 + np.digitize(passed, GRADE_LIMITS), mask).astype(np.uint8)


class SunFlux:
    """Turns the Sun's flux into a transmittance, even before the calibration has seen a clear Sun."""

    def __init__(self) -> None:
        self._brightest = 0.0

    def transmittance(self, scene: Scene) -> float | None:
        """Return it for the next frame, if known. The brightest Sun so far stands in for a clear one."""
        sun = scene.sun
        if sun.flux is None or (Flag.SUN_LOST in scene.flags and not sun.seen):
            return None
        if sun.transmittance is not None:
            return sun.transmittance
        if sun.flux > self._brightest and could_hold_sun(scene.temp_k):
            self._brightest = sun.flux
        if self._brightest:
            return sun.flux / self._brightest
        return None if sun.seen else 0.0


def measure_light(upwind: Upwind, opaque_k: float, measured: float | None) -> Light | None:
    """Return what a frame says of the beam, given the Sun's own transmittance. None if it shows no sky."""
    scene = upwind.scene
    sky = _mean_transmittance(upwind.excess_k, scene.is_sky, opaque_k)
    if math.isnan(sky):
        return None
    sun_k = upwind.sample(*map(float, scene.sun.position))[0] if scene.sun.position else math.nan
    if math.isnan(sun_k):
        edge = next(iter(upwind.read(0.0)), None)
        modelled = sky + edge.weight * (transmittance_of(edge.excess_k, opaque_k) - sky) if edge else sky
        return Light(modelled, None, modelled, sky, opaque_k * (1 - math.sqrt(modelled)), opaque_k)
    modelled = transmittance_of(sun_k, opaque_k)
    if measured is None:
        return Light(modelled, None, modelled, sky, sun_k, opaque_k)
    measured = min(max(measured, 0.0), 1.0)
    return Light(modelled + _FLUX_WEIGHT * (measured - modelled), measured, modelled, sky, sun_k, opaque_k)


def look_upwind(upwind: Upwind, light: Light, beam: float, out: F64) -> None:
    """Compare the air that is coming to the Sun with the air that is there now, where `beam` gets through.

    For each of the leads, `out` gets the columns from `SPREAD` to `UNSEEN`.
    """
    _look(upwind.excess_k, upwind.parcels, light.opaque_k, light.sun_k, light.modelled, light.sky, beam, out)


@kernel
def _mean_transmittance(excess_k: F32, is_sky: Bools, opaque_k: float) -> float:
    total = count = 0.0
    for y in range(0, excess_k.shape[0], 2):
        for x in range(0, excess_k.shape[1], 2):
            total += is_sky[y, x] * transmittance_of(np.float64(excess_k[y, x]), opaque_k)
            count += is_sky[y, x]
    return total / count


@kernel
def _look(
    excess_k: F32, parcels: F64, opaque_k: float, sun_k: float, now: float, sky: float, beam: float, out: F64
) -> None:
    for lead in range(len(parcels)):
        spread = change = dimming = seen = 0.0
        for air in parcels[lead]:
            mean = square = passed = 0.0
            for i in range(len(SPIRAL)):
                x = max(0.0, min(air[X] + air[SPREAD_PX] * SPIRAL[i, 0], excess_k.shape[1] - 1.0))
                y = max(0.0, min(air[Y] + air[SPREAD_PX] * SPIRAL[i, 1], excess_k.shape[0] - 1.0))
                value_k = interpolate(excess_k, x, y)
                share = transmittance_of(value_k, opaque_k)
                mean, square = mean + share / len(SPIRAL), square + share * share / len(SPIRAL)
                passed += min(beam * math.exp((sun_k - value_k) / _FOLDING_K), max(beam, _CLEAR_BEAM))
            weight = air[WEIGHT] * air[SHARE]
            spread, seen = spread + weight * math.sqrt(max(0.0, square - mean * mean)), seen + weight
            change, dimming = change + weight * (mean - now), dimming + weight * (passed / len(SPIRAL) - beam)
        out[lead, SPREAD], out[lead, CHANGE], out[lead, DIMMING] = spread, change, dimming
        out[lead, UNSEEN] = max(0.0, 1 - seen) * (sky - now)
