"""The clear sky's picture, against which every frame's excess is measured until it is renewed."""

from functools import lru_cache

import cv2
import numpy as np
from msgspec import Struct, structs

from skyseg_daemon.physics.air import Air
from skyseg_daemon.physics.atmosphere import one_per_cent
from skyseg_daemon.physics.geometry import Lens, Point, View
from skyseg_daemon.physics.radiance import temp_of
from skyseg_daemon.records import Flag, Frame
from skyseg_daemon.sky.calibration.estimate import Estimate
from skyseg_daemon.sky.calibration.flags import doubts
from skyseg_daemon.sky.calibration.observation import HALO_ERROR, Observation
from skyseg_daemon.sky.calibration.skyline import swayed_into
from skyseg_daemon.sky.calibration.state import Calibration
from skyseg_daemon.sky.calibration.window import STAIN_ERROR
from skyseg_daemon.sky.glare import fill_under_glare
from skyseg_daemon.sky.observe import signal_of
from skyseg_daemon.sky.scene import Scene, SunSpot
from skyseg_daemon.sky.sun import BLUR_DEG
from skyseg_daemon.support.arrays import F32, U8, Bools

GLINT_PCT = 0.4
"""Up to this, the halo's faint skirt is as uncertain as it is bright, as the lens throws glints into it."""
ASTRAY_ERROR_PCT = 1.0
"""The model of the air holds only this well for a pointing that was found by trial."""
LONE_PIXEL = 2.0
"""A lens spreads all light, so what exceeds this many times its neighbours is a flicker of the sensor."""
LEAST_PCT = 1.0
"""Anything colder counts as this, since only a positive radiance has a temperature."""


class Background(Struct, frozen=True, kw_only=True):
    """All of a scene that changes too slowly to be worked out for each frame."""

    air: Air
    view: View
    sun: SunSpot
    moon: Point | None
    flags: frozenset[Flag]
    is_sky: Bools
    sway: tuple[Bools, F32] | None = None
    """Where the skyline may sway to, and the signal above which a pixel may show it."""
    clear_pct: F32
    """With no cloud and no Sun, through the window as it is."""
    zero_pct: F32
    """The signal at which the excess is 0: the same with the halo and the sensor's own pattern."""
    halo_pct: F32
    stain_pct: F32
    error_pct: F32
    """The standard error of the excess, where the sky is clear."""
    noise_pct: float
    has_clear_sky: bool = False

    def scene(self, frame: Frame, temp_k: F32, flags: frozenset[Flag]) -> Scene:
        """Measure a frame against it. The scene shares no array with it."""
        lens = self.view.lens
        signal_pct = signal_of(temp_k, self.air, lens, self.moon)
        excess_pct, error_pct, is_sky = signal_pct - self.zero_pct, self.error_pct, self.is_sky.copy()
        if self.sway:
            reach, solid_pct = self.sway
            is_sky &= ~swayed_into(reach, signal_pct > solid_pct, lens)
        if self.has_clear_sky:
            error_pct = np.maximum(error_pct, excess_pct - LONE_PIXEL * cv2.dilate(excess_pct, _ring(lens)))
        if self.sun.position and self.sun.seen:
            fill_under_glare(excess_pct, self.halo_pct, lens, self.sun.position, self.noise_pct)
        clear_k = self._kelvin(self.clear_pct)
        return Scene(
            frame=frame,
            air=self.air,
            view=self.view,
            sun=self.sun,
            is_sky=is_sky,
            temp_k=temp_k,
            stain_pct=self.stain_pct.copy(),
            excess_k=(self._kelvin(self.clear_pct + excess_pct) - clear_k) * is_sky,
            error_k=self._kelvin(self.clear_pct + error_pct) - clear_k,
            clear_k=clear_k,
            mean_clear_k=cv2.mean(clear_k, is_sky.view(np.uint8))[0] or float(clear_k.mean()),
            flags=self.flags | flags,
        )

    def _kelvin(self, signal_pct: F32) -> F32:
        return temp_of(np.maximum(signal_pct, LEAST_PCT) * np.float32(one_per_cent(self.air.temp_k)))


def background_of(
    calibration: Calibration, observation: Observation, found: Estimate | None, moon: Point | None
) -> Background:
    """Return the background of a frame, given what it says and the calibration that followed it."""
    atmosphere, glare, sun = observation.atmosphere, observation.glare, observation.sun
    noise_pct = calibration.variability.pixel_noise_pct + calibration.variability.extra_noise_pct
    flux = glare.flux if found else None
    blind = Background(
        air=observation.air,
        view=observation.view,
        sun=SunSpot(
            elevation_deg=sun.elevation_deg,
            azimuth_deg=sun.azimuth_deg,
            position=None if glare.flux is None else sun.place,
            seen=sun.seen,
            flux=flux,
            transmittance=calibration.transmissometer.transmittance(flux),
        ),
        moon=moon,
        flags=frozenset(doubts(calibration, observation, found)),
        is_sky=np.zeros_like(observation.in_view),
        clear_pct=atmosphere.clear_pct,
        zero_pct=observation.signal_pct,
        halo_pct=glare.halo_pct,
        stain_pct=np.zeros_like(observation.signal_pct),
        error_pct=np.full_like(observation.signal_pct, noise_pct),
        noise_pct=noise_pct,
    )
    return _with_sky(blind, observation, found) if found else blind


def _with_sky(blind: Background, observation: Observation, found: Estimate) -> Background:
    atmosphere, visibility = observation.atmosphere, found.visibility
    background = structs.replace(
        blind,
        is_sky=found.is_sky,
        sway=(visibility.near_skyline, visibility.look.solid_pct) if visibility.near_skyline.any() else None,
        clear_pct=atmosphere.clear_pct + found.surface_pct + found.window.opacity * atmosphere.contrast_pct,
        zero_pct=observation.signal_pct - found.excess_pct,
        stain_pct=found.parts.stain_pct,
    )
    if found.surface_variance is None:
        # The verdict is that all is cloud. What is unsure is how thick it is, and not where.
        return structs.replace(background, zero_pct=background.zero_pct + found.window.detail_pct)
    variance = blind.noise_pct**2 + found.surface_variance + _window_and_glare_variance(observation, found)
    error_pct = np.sqrt(variance + observation.pointing.is_astray * ASTRAY_ERROR_PCT**2)
    return structs.replace(background, error_pct=error_pct, has_clear_sky=True)


def _window_and_glare_variance(observation: Observation, found: Estimate) -> F32:
    halo_pct = observation.glare.halo_pct
    glare_pct = np.maximum(HALO_ERROR * halo_pct, np.minimum(halo_pct, GLINT_PCT))
    of_opacity = found.window.variance * observation.atmosphere.contrast_pct**2
    variance: F32 = of_opacity + (STAIN_ERROR * found.parts.stain_pct) ** 2 + glare_pct**2
    return variance


@lru_cache(maxsize=2)
def _ring(lens: Lens) -> U8:
    """The pixels that lie one blur away from the middle one."""
    inside = 2 * lens.whole_px(BLUR_DEG) - 1
    return np.pad(np.zeros((inside, inside), np.uint8), 1, constant_values=1)
