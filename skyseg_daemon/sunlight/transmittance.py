"""The camera as a sensor of sunlight: what share of the beam passes the cloud, and what is scattered down."""

import numpy as np
from msgspec import Struct

from skyseg_daemon.clouds.upwind import LEADS_S, Approach, Parcels
from skyseg_daemon.records import FORECAST_LEADS_S, Flag, Upwind
from skyseg_daemon.sky.scene import Scene
from skyseg_daemon.sky.sun import could_hold_sun
from skyseg_daemon.sunlight.curve import Curve
from skyseg_daemon.support.arrays import F64

_FLUX_WEIGHT = 0.5  # The Sun's own flux is exact in place, but its core clips. The cloud around it does not.
_SCATTERED_DOWN = 0.33  # Of the light that cloud takes from the beam, this share still reaches the ground.
_SIDE_LIT = 0.15  # Cloud beside a shining Sun adds this share of the beam, however low the Sun is.
_CLEAR_BEAM = 0.8  # The part of the clear-sky index that is beam, when all cloud has gone.
_FOLDING_K = 6.0  # A little more cloud than is at the Sun now dims it by e for this much excess.
_SKY_STRIDE = 3  # The view's mean is taken from every third row and column.


class Coming(Struct, frozen=True, kw_only=True):
    """The air upwind, against the air at the Sun now. Each array has an entry for each forecast lead."""

    seen: F64
    """How much the camera can say of that air, from 0 to 1. The next three are weighted by it."""
    change: F64
    """In the beam's transmittance."""
    dimming: F64
    """That change by Beer's law, which needs no true level of the clear sky."""
    spread: F64
    """The standard deviation of the transmittance over the places where that air may be."""
    unseen: F64
    """The change if what cannot be seen is like the mean of the view."""


class Light(Struct, frozen=True, kw_only=True):
    """What one frame says of the Sun's beam. The first four are transmittances, from 0 to 1."""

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
    curve: Curve
    parcels: Parcels | None

    def ghi_w_m2(self, clear_ghi_w_m2: float, clear_dni_w_m2: float, sin_elevation: float) -> float:
        """Return the global horizontal irradiance: the clear sky's, less what is stopped, plus scattering."""
        hidden_w_m2, beam_w_m2 = self._parts_w_m2(clear_ghi_w_m2, clear_dni_w_m2, sin_elevation)
        return hidden_w_m2 + self.beam * beam_w_m2

    def beam_from(
        self, ghi_w_m2: float, clear_ghi_w_m2: float, clear_dni_w_m2: float, sin_elevation: float
    ) -> float:
        """Return the beam's transmittance at which `ghi_w_m2` would give a pyranometer's reading."""
        hidden_w_m2, beam_w_m2 = self._parts_w_m2(clear_ghi_w_m2, clear_dni_w_m2, sin_elevation)
        return min(max((ghi_w_m2 - hidden_w_m2) / beam_w_m2, 0.0), 1.0)

    def coming(self, beam: float) -> Coming:
        """Compare the air that is coming to the Sun with the air there now, where `beam` gets through."""
        if self.parcels is None:
            zeros = np.zeros(len(LEADS_S))
            unseen = zeros + self.sky - self.modelled
            return Coming(seen=zeros, change=zeros, dimming=zeros, spread=zeros, unseen=unseen)
        samples, weight = self.parcels.samples, self.parcels.weight * self.parcels.share
        passed = self.curve.transmittances(samples.excess_k)
        dimmed = np.minimum(
            beam * np.exp((self.sun_k - samples.excess_k) / _FOLDING_K), max(beam, _CLEAR_BEAM)
        )
        mean, seen = samples.mean(passed), np.minimum(weight.sum(axis=1), 1)
        return Coming(
            seen=seen,
            change=np.vecdot(weight, mean - self.modelled),
            dimming=np.vecdot(weight, samples.mean(dimmed) - beam),
            spread=np.vecdot(weight, np.sqrt(samples.mean(np.square(passed - mean[..., None])))),
            unseen=(1 - seen) * (self.sky - self.modelled),
        )

    def _parts_w_m2(
        self, clear_ghi_w_m2: float, clear_dni_w_m2: float, sin_elevation: float
    ) -> tuple[float, float]:
        """Return the irradiance with the Sun hidden, and what its whole beam would add."""
        level_w_m2, stopped = clear_dni_w_m2 * sin_elevation, 1 - self.sky
        hidden_w_m2 = clear_ghi_w_m2 - level_w_m2 * (1 - stopped * _SCATTERED_DOWN)
        return hidden_w_m2, level_w_m2 + stopped * _SIDE_LIT * clear_dni_w_m2


CLEAR_LIGHT = Light(
    beam=1.0,
    measured=None,
    modelled=1.0,
    sky=1.0,
    sun_k=0.0,
    curve=Curve(scale_k=1.0, power=1.0),
    parcels=None,
)
"""What is assumed until a frame has shown some sky."""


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
            return min(max(sun.transmittance, 0.0), 1.0)
        if sun.flux > self._brightest and could_hold_sun(scene.temp_k):
            self._brightest = sun.flux
        if self._brightest:
            return min(max(sun.flux / self._brightest, 0.0), 1.0)
        return None if sun.seen else 0.0


def measure_light(approach: Approach, curve: Curve, measured: float | None) -> Light | None:
    """Return what a frame says of the beam, given the Sun's own transmittance. None if it shows no sky."""
    sparse, parcels, sun_k = np.s_[::_SKY_STRIDE, ::_SKY_STRIDE], approach.parcels, approach.at_sun_k
    view_k = approach.excess_k[sparse][approach.scene.is_sky[sparse]]
    if not len(view_k):
        return None
    sky = float(curve.transmittances(view_k).mean())
    if sun_k is None:
        measured, sun_k, modelled = None, float(view_k.mean()), sky
        if parcels:  # The edge that is nearest to the Sun says more than the rest.
            soonest = parcels.samples.mean(curve.transmittances(parcels.samples.excess_k))[0, 0]
            modelled += float(parcels.weight[0, 0] * (soonest - sky))
    else:
        modelled = curve.transmittance(sun_k)
    beam = modelled if measured is None else modelled + _FLUX_WEIGHT * (measured - modelled)
    return Light(
        beam=beam, measured=measured, modelled=modelled, sky=sky, sun_k=sun_k, curve=curve, parcels=parcels
    )


def describe_upwind(parcels: Parcels | None, curve: Curve) -> dict[str, Upwind]:
    """Return the Sun's `upwind`. Of several layers, each counts by the chance that it has the cloud there."""
    leads = list(map(str, FORECAST_LEADS_S))
    described = dict.fromkeys(leads, Upwind(excess_k=None, transmittance=None, in_view=0.0))
    if parcels is None:
        return described
    samples, weight = parcels.samples, parcels.in_view * parcels.share
    sums = (
        np.vecdot(weight, samples.mean(samples.excess_k)),
        np.vecdot(weight, samples.mean(curve.transmittances(samples.excess_k))),
        weight.sum(axis=1),
        parcels.in_view.mean(axis=1).round(3),
    )
    for lead, (excess_k, passed, total, in_view) in zip(leads, np.transpose(sums).tolist(), strict=True):
        if in_view and total:
            described[lead] = Upwind(
                excess_k=round(excess_k / total, 2), transmittance=round(passed / total, 3), in_view=in_view
            )
    return described
