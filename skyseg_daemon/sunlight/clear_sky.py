"""The sunlight that a cloudless sky lets through."""

import math
from functools import lru_cache

from msgspec import Struct

from skyseg_daemon.physics.air import SEA_LEVEL_PRESSURE_HPA, ZERO_CELSIUS_K, Air, pressure_ratio
from skyseg_daemon.records import FORECAST_LEADS_S

SOLAR_CONSTANT_W_M2 = 1361.0
AEROSOL_DEPTH = 0.07
"""The optical depth at 700 nm of fairly clean air. Nothing here measures it."""

_DAY_S = 86400.0
_YEAR_S = 365.2596 * _DAY_S  # From one perihelion to the next.
_PERIHELION_S = 946944000.0  # 4 January 2000.
_ECCENTRICITY = 0.0167
_WATER_CM_K_PER_HPA = 49.3  # Leckner's rule: precipitable water is this times vapour pressure over kelvin.
_WATER_RANGE_CM = 0.2, 10.0

# Cloud beside the Sun adds its own light to the beam's. Real days reach 1.7 times the clear sky's with a low
# Sun, and about 1,500 W/m² with a high one, but for the odd second on a mountain.
_BRIGHTEST_INDEX, _TWILIGHT_W_M2, _MOST_ADDED_W_M2 = 1.8, 50.0, 500.0


def brightest_w_m2(clear_w_m2: float) -> float:
    """Return the most that bright cloud can make of a clear sky's global horizontal irradiance."""
    return min(_BRIGHTEST_INDEX * clear_w_m2 + _TWILIGHT_W_M2, clear_w_m2 + _MOST_ADDED_W_M2)


def sines_ahead(latitude: float, elevation_deg: float, azimuth_deg: float) -> list[float]:
    """Return the sine of the Sun's elevation at each forecast lead, as the sky turns about the pole."""
    north, elevation, azimuth = map(math.radians, (latitude, elevation_deg, azimuth_deg))
    sine, level = math.sin(elevation), math.cos(north) * math.cos(elevation)
    days_mean = math.sin(north) * (math.sin(north) * sine + level * math.cos(azimuth))
    turns = (math.tau * lead_s / _DAY_S for lead_s in FORECAST_LEADS_S)
    return [
        days_mean + (sine - days_mean) * math.cos(turn) + level * math.sin(azimuth) * math.sin(turn)
        for turn in turns
    ]


class Solis(Struct, frozen=True, gc=False):
    """Ineichen's simplified Solis model, for one day's air.

    It is from "A broadband simplified version of the Solis clear sky model", Solar Energy 82 (2008), 758–762,
    and is good to about 20 W/m² where the aerosol is known. The tests hold it to pvlib's.
    """

    top_w_m2: float
    """The model's irradiance above the air, which is a little more than the true one."""
    beam_depth: float
    beam_power: float
    global_depth: float
    global_power: float

    @classmethod
    def of(cls, air: Air, time_s: float) -> "Solis":
        """Return the model for the air at the ground, at a Unix time."""
        water_cm = round(_WATER_CM_K_PER_HPA * air.vapour_hpa / air.temp_k, 2)
        return _solis(water_cm, round(air.pressure_hpa), time_s // _DAY_S)

    @classmethod
    def of_mild_air(cls, altitude_m: float, time_s: float) -> "Solis":
        """Return the model for a site whose weather is unknown."""
        pressure_hpa = SEA_LEVEL_PRESSURE_HPA * pressure_ratio(altitude_m)
        air = Air(
            temp_k=ZERO_CELSIUS_K + 15,
            dew_point_k=ZERO_CELSIUS_K + 5,
            pressure_hpa=pressure_hpa,
            measured=False,
        )
        return cls.of(air, time_s)

    def dni_w_m2(self, sin_elevation: float) -> float:
        """Return the direct normal irradiance, for a Sun above the horizon."""
        return self.top_w_m2 * math.exp(-self.beam_depth / sin_elevation**self.beam_power)

    def ghi_w_m2(self, sin_elevation: float) -> float:
        """Return the global horizontal irradiance, which is 0 once the Sun has set."""
        if sin_elevation <= 0:
            return 0.0
        return self.top_w_m2 * math.exp(-self.global_depth / sin_elevation**self.global_power) * sin_elevation


@lru_cache(maxsize=64)
def _solis(water_cm: float, pressure_hpa: int, day: float) -> Solis:
    nearness = 1 + _ECCENTRICITY * math.cos(math.tau * (day * _DAY_S - _PERIHELION_S) / _YEAR_S)
    aod, w = AEROSOL_DEPTH, min(max(water_cm, _WATER_RANGE_CM[0]), _WATER_RANGE_CM[1])
    log_w, log_p = math.log(w), math.log(pressure_hpa / SEA_LEVEL_PRESSURE_HPA)
    gain = 0.12 * w**0.56 * aod**2 + 0.97 * w**0.032 * aod + 1.08 * w**0.0051 + 0.071 * log_p
    return Solis(
        top_w_m2=SOLAR_CONSTANT_W_M2 * nearness**2 * gain,
        beam_depth=(1.82 + 0.056 * log_w + 0.0071 * log_w**2) * aod
        + (0.33 + 0.045 * log_w + 0.0096 * log_w**2)
        + (0.0089 * w + 0.13) * log_p,
        beam_power=(0.00925 * aod**2 + 0.0148 * aod - 0.0172) * log_w
        + (-0.7565 * aod**2 + 0.5057 * aod + 0.4557),
        global_depth=(1.24 + 0.047 * log_w + 0.0061 * log_w**2) * aod
        + (0.27 + 0.043 * log_w + 0.0090 * log_w**2)
        + (0.0079 * w + 0.1) * log_p,
        global_power=-0.0147 * log_w - 0.3079 * aod**2 + 0.2846 * aod + 0.3798,
    )
