"""A frame put in physical terms, before anything learned is applied to it."""

import math

import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.air import SEA_LEVEL_PRESSURE_HPA, ZERO_CELSIUS_K, Air, pressure_ratio
from skyseg_daemon.physics.atmosphere import (
    HOUSING_ABOVE_AIR_K,
    Atmosphere,
    model_atmosphere,
    one_per_cent,
)
from skyseg_daemon.physics.climate import DEW_POINT_DEPRESSION_K, usual_temp_k
from skyseg_daemon.physics.radiance import radiance_of
from skyseg_daemon.records import Frame, Weather
from skyseg_daemon.settings.site import Site
from skyseg_daemon.sky.pointing import Aim
from skyseg_daemon.sky.sun import radii_px
from skyseg_daemon.support.arrays import F32, Bools

_WEATHER_LASTS_S = 43200.0  # After half a day, the climate is the better guess.


class Exposure(Struct, frozen=True):
    """What the camera measured, beside what a clear sky should give."""

    time_s: float
    air: Air
    housing_k: float
    aim: Aim
    atmosphere: Atmosphere
    signal_pct: F32
    in_view: Bools
    """Where sky can be judged: not the ground, the lowest sky, or the glare of a Sun at the frame's edge."""


def air_at(site: Site, time_s: float, weather: Weather | None) -> Air:
    """Return the air at a site, from the weather as far as it goes and from the climate for the rest."""
    pressure_hpa = SEA_LEVEL_PRESSURE_HPA * pressure_ratio(site.altitude_m)
    if weather is None or weather.age_s > _WEATHER_LASTS_S:
        temp_k = usual_temp_k(site, site.altitude_m, time_s)
        return Air(temp_k, temp_k - DEW_POINT_DEPRESSION_K, pressure_hpa, measured=False)
    temp_c = weather.air_temp_c
    dew_point_c = temp_c - DEW_POINT_DEPRESSION_K if weather.dew_point_c is None else weather.dew_point_c
    return Air(
        temp_c + ZERO_CELSIUS_K,
        dew_point_c + ZERO_CELSIUS_K,
        weather.pressure_hpa or pressure_hpa,
        measured=True,
    )


def expose(frame: Frame, temp_k: F32, air: Air, aim: Aim, min_elevation_deg: float) -> Exposure:
    """Turn apparent temperatures into per cent of the air's radiance."""
    sin_elevation = aim.view.sin_elevation
    in_view = sin_elevation >= math.sin(math.radians(min_elevation_deg))
    _leave_out_edge_glare(in_view, aim)
    housing_k = frame.telemetry.housing_temp_k if frame.telemetry else air.temp_k + HOUSING_ABOVE_AIR_K
    signal_pct = radiance_of(temp_k) * (1 / one_per_cent(air.temp_k))
    return Exposure(
        float(frame.time_s),
        air,
        float(housing_k),
        aim,
        model_atmosphere(air, sin_elevation),
        signal_pct,
        in_view,
    )


def _leave_out_edge_glare(in_view: Bools, aim: Aim) -> None:
    """A Sun that is partly or just out of the frame cannot be located, so its halo cannot be subtracted."""
    if aim.place:
        (sun_x, sun_y), (rows, columns), radii = aim.place, in_view.shape, radii_px(aim.view.lens)
        reach_px = radii.halo + radii.core
        if -reach_px < min(sun_x, sun_y, columns - 1 - sun_x, rows - 1 - sun_y) < radii.core:
            y, x = np.ogrid[:rows, :columns]
            in_view &= np.hypot(x - sun_x, y - sun_y) > reach_px
