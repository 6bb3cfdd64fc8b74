"""Put a frame in physical terms: the air, the view, the Sun, and where there may be sky."""

import math

import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.air import SEA_LEVEL_PRESSURE_HPA, ZERO_CELSIUS_K, Air, pressure_ratio
from skyseg_daemon.physics.atmosphere import HOUSING_ABOVE_AIR_K, PERCENT, model_atmosphere, one_per_cent
from skyseg_daemon.physics.climate import DEW_POINT_DEPRESSION_K, usual_temp_k
from skyseg_daemon.physics.ephemeris import moon_position_deg, sun_position_deg
from skyseg_daemon.physics.geometry import Lens, Point, View, direction_of
from skyseg_daemon.physics.radiance import radiance_of
from skyseg_daemon.records import Weather
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.site import Site
from skyseg_daemon.sky.aim import aim
from skyseg_daemon.sky.calibration.observation import Glare, Observation
from skyseg_daemon.sky.calibration.pixels import NOWHERE, square_around
from skyseg_daemon.sky.calibration.pointing import Sighting
from skyseg_daemon.sky.calibration.state import Calibration
from skyseg_daemon.sky.glare import measure_flux, measure_halo
from skyseg_daemon.sky.stated import stated_sky
from skyseg_daemon.sky.sun import radii_px, remove_moon
from skyseg_daemon.support.arrays import F32, Bools

WEATHER_LASTS_S = 43200.0
"""After half a day, the climate is a better guess than the last reading."""
MOON_SEARCH_DEG = 4.0
"""The Moon is looked for this far from its place, which allows for parallax and a rough aim."""


class Exposure(Struct, frozen=True, kw_only=True):
    """A frame, or the mean of several, with what came with the last of them."""

    time_s: float
    temp_k: F32
    housing_k: float | None
    weather: Weather | None


def observe(exposure: Exposure, lens: Lens, settings: Settings, calibration: Calibration) -> Observation:
    """Return what the calibration needs to know of an exposure."""
    time_s = exposure.time_s
    weather = calibration.weather.update(exposure.weather, time_s)
    air = air_at(settings.site, time_s, weather.latest(time_s))
    elevation_deg, azimuth_deg = sun_position_deg(settings.site, time_s)
    sun = Sighting(elevation_deg=elevation_deg, azimuth_deg=azimuth_deg)
    view, sun, pointing = aim(exposure.temp_k, lens, settings.mount, calibration.pointing, sun)
    atmosphere = model_atmosphere(air, view.sin_elevation)
    signal_pct = signal_of(exposure.temp_k, air, lens, moon_place(settings, view, time_s))
    known_pct = atmosphere.clear_pct + calibration.window.opacity * atmosphere.contrast_pct
    return Observation(
        time_s=time_s,
        weather=weather,
        air=air,
        housing_k=exposure.housing_k or air.temp_k + HOUSING_ABOVE_AIR_K,
        is_tracker=settings.mount.type != "fixed",
        pointing=pointing,
        view=view,
        sun=sun,
        glare=_glare(signal_pct - known_pct, lens, sun, air),
        atmosphere=atmosphere,
        signal_pct=signal_pct,
        in_view=_without_edge_glare(stated_sky(settings, view), lens, sun.place),
    )


def air_at(site: Site, time_s: float, weather: Weather | None) -> Air:
    """Return the air at a site, from the weather as far as it goes and from the climate for the rest."""
    pressure_hpa = SEA_LEVEL_PRESSURE_HPA * pressure_ratio(site.altitude_m)
    if weather is None or weather.age_s > WEATHER_LASTS_S:
        temp_k = usual_temp_k(site, site.altitude_m, time_s)
        return Air(temp_k, temp_k - DEW_POINT_DEPRESSION_K, pressure_hpa, measured=False)
    temp_c = weather.air_temp_c
    dew_point_c = temp_c - DEW_POINT_DEPRESSION_K if weather.dew_point_c is None else weather.dew_point_c
    return Air(
        temp_k=temp_c + ZERO_CELSIUS_K,
        dew_point_k=dew_point_c + ZERO_CELSIUS_K,
        pressure_hpa=weather.pressure_hpa or pressure_hpa,
        measured=True,
    )


def moon_place(settings: Settings, view: View, time_s: float) -> Point | None:
    """Return where the Moon is in a fixed mount's frame, if it is. Near the Sun it is too thin to show."""
    if settings.mount.type != "fixed":
        return None
    place = view.project(direction_of(*moon_position_deg(settings.site, time_s)))
    return place if place and view.lens.contains(*place) else None


def signal_of(temp_k: F32, air: Air, lens: Lens, moon: Point | None) -> F32:
    """Turn apparent temperatures into per cent of the air's radiance, without the Moon."""
    if moon:
        temp_k = temp_k.copy()
        remove_moon(temp_k, lens, moon, MOON_SEARCH_DEG)
    return radiance_of(temp_k) * (1 / one_per_cent(air.temp_k))


def _glare(unexplained_pct: F32, lens: Lens, sun: Sighting, air: Air) -> Glare:
    if sun.place is None or not lens.contains(*sun.place):
        return Glare(halo_pct=np.zeros_like(unexplained_pct), flux=None, core=NOWHERE, surround=NOWHERE)
    radii = radii_px(lens)
    surround = square_around(sun.place, radii.halo)
    if not sun.seen:
        return Glare(halo_pct=np.zeros_like(unexplained_pct), flux=0.0, core=NOWHERE, surround=surround)
    return Glare(
        halo_pct=measure_halo(unexplained_pct, lens, sun.place),
        flux=measure_flux(unexplained_pct, lens, sun.place) * PERCENT * one_per_cent(air.temp_k),
        core=square_around(sun.place, radii.core),
        surround=surround,
    )


def _without_edge_glare(in_view: Bools, lens: Lens, sun: Point | None) -> Bools:
    """A Sun that is partly or just out of the frame cannot be located, so its halo cannot be subtracted."""
    (sun_x, sun_y), (rows, columns), radii = sun or (math.inf, math.inf), lens.shape, radii_px(lens)
    reach_px = radii.halo + radii.core
    if not -reach_px < min(sun_x, sun_y, columns - 1 - sun_x, rows - 1 - sun_y) < radii.core:
        return in_view
    y, x = np.ogrid[:rows, :columns]
    return np.asarray(in_view & (np.hypot(x - sun_x, y - sun_y) > reach_px))
