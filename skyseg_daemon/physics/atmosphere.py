"""What physics alone says of a clear sky seen through a clean window.

Calibration works in *per cent of the air's radiance* (`_pct`). In this unit a clear sky reads about 40 in any
season, an opaque low cloud about 90, and on a clear sky one per cent is close to one kelvin.
"""

from functools import lru_cache

import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.air import Air
from skyseg_daemon.physics.radiance import radiance_of
from skyseg_daemon.support.arrays import F32

PERCENT = 100.0
WINDOW_SHARE = 0.25
"""How much of the signal comes from the window and housing."""
HOUSING_ABOVE_AIR_K = 5.0
"""The Sun and the electronics warm them."""
GLOW_BELOW_AIR_K = 8.0
"""Clear air radiates from about a kilometre up, where it is colder than at the ground."""

_DRY_DEPTH = 0.06  # Optical depth at the zenith from 8 to 14 µm: ozone and carbon dioxide...
_DEPTH_PER_HPA = 0.015  # ...and water vapour.
_AIR_MASS_POWER = 0.9  # Absorption lines saturate, so depth grows more slowly than the path.
_MIN_SIN_ELEVATION = 0.05


class Atmosphere(Struct, frozen=True):
    """A first guess at the clear sky, good to about 6 %, and two ways in which real air departs from it."""

    clear_pct: F32
    contrast_pct: F32
    """How much a pixel would gain if something opaque, at the housing's temperature, stood before it."""
    haze_pct: F32
    """How much it gains for a rise of 1 in the logarithm of the air's optical depth."""
    bend_pct: F32
    """The same for a rise of 1 in the power of the air mass, which curves the rise to the horizon."""


def model_atmosphere(air: Air, sin_elevation: F32) -> Atmosphere:
    """Return the radiance [% of the air's] of a clear sky along each line of sight, as the camera sees it.

    The air is one grey layer over a flat Earth, which holds down to an elevation of about 5°. Its optical
    depth is an empirical line in the vapour pressure, for 0 to 40 hPa.
    """
    log_air_mass = np.log(sin_elevation.clip(_MIN_SIN_ELEVATION, 1)) * -_AIR_MASS_POWER
    depth = np.exp(log_air_mass) * np.float32(_DRY_DEPTH + _DEPTH_PER_HPA * air.vapour_hpa)
    housing_pct, glow_pct = _emitters_pct(air.temp_k)
    through_window = 1 - WINDOW_SHARE
    missing_pct = np.exp(-depth) * (through_window * glow_pct)
    contrast_pct = missing_pct + through_window * (housing_pct - glow_pct)
    haze_pct = missing_pct * depth
    return Atmosphere(housing_pct - contrast_pct, contrast_pct, haze_pct, haze_pct * log_air_mass)


@lru_cache(maxsize=2)
def one_per_cent(air_k: float) -> float:
    """Return the radiance [1 at 0 °C] that is one per cent of the air's."""
    return float(radiance_of(air_k)) / PERCENT


@lru_cache(maxsize=2)
def _emitters_pct(air_k: float) -> tuple[float, float]:
    """Return the radiance of the housing, and that of the air aloft if it were opaque."""
    housing, glow = radiance_of(air_k + HOUSING_ABOVE_AIR_K), radiance_of(air_k - GLOW_BELOW_AIR_K)
    return float(housing) / one_per_cent(air_k), float(glow) / one_per_cent(air_k)
