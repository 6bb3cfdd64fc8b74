"""Check the unit that was assumed for a frame's pixels against the air's temperature."""

import numpy as np

from skyseg_daemon.physics.air import ZERO_CELSIUS_K
from skyseg_daemon.physics.climate import usual_temp_k
from skyseg_daemon.records import Flag, Frame, Weather
from skyseg_daemon.settings.site import Site

_COLDEST_K = 100.0
"""Below the air. The driest clear sky is less far below it."""
_WARMEST_K = 25.0
"""Above the air. Cloud in the strongest inversion is less far above it."""
_WARM_CLOUD_C = 30.0
"""A sky that is colder than this could be real, and the thermometer at fault."""


def doubt_about_unit(frame: Frame, weather: Weather | None, site: Site) -> str | None:
    """Say why no sky could give this frame, if none could. Without weather, the site's climate stands in."""
    if Flag.OBSTRUCTED in frame.flags:
        return None
    sky_c = float(np.median(frame.pixels_ck[::4, ::4])) / 100 - ZERO_CELSIUS_K
    usual_c = usual_temp_k(site, site.altitude_m, frame.time_s) - ZERO_CELSIUS_K
    air_c = weather.air_temp_c if weather else usual_c
    if air_c - _COLDEST_K < sky_c < max(air_c + _WARMEST_K, _WARM_CLOUD_C):
        return None
    return (
        f"its sky is at {sky_c:.0f} °C, {abs(sky_c - air_c):.0f} K {'colder' if sky_c < air_c else 'warmer'} "
        f"than the {'air' if weather else 'usual air here'}, so the unit assumed for its pixels seems wrong"
    )
