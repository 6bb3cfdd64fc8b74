"""Where the Sun and the Moon stand."""

import math
from datetime import UTC, datetime
from functools import lru_cache
from typing import Protocol

from astral import Observer, moon
from astral.sun import zenith_and_azimuth

from skyseg_daemon.physics.geometry import direction_of

_KNOT_S = 300  # In this time the Sun strays about 0.003° from a straight line.


class Place(Protocol):
    """A point on Earth."""

    @property
    def latitude(self) -> float:
        """Degrees north."""

    @property
    def longitude(self) -> float:
        """Degrees east."""


def sun_position_deg(site: Place, time_s: float) -> tuple[float, float]:
    """Return the Sun's apparent elevation [°] and its azimuth [°, clockwise from north] at a Unix time [s].

    Astral's equations are those of NOAA's solar calculator, after Meeus's "Astronomical Algorithms".
    NOAA's "Solar Calculation Details" calls them very good from 1800 to 2100. Refraction is that of average
    air, whatever the site's altitude. Above 5° the tests hold the result within 0.05° of pvlib's.
    The direction is interpolated between Astral's, which are taken five minutes apart.
    """
    knot, past_s = divmod(time_s, _KNOT_S)
    (east, north, up), share = _to_sun(site.latitude, site.longitude, knot), past_s / _KNOT_S
    next_east, next_north, next_up = _to_sun(site.latitude, site.longitude, knot + 1)
    east, north = east + share * (next_east - east), north + share * (next_north - north)
    up += share * (next_up - up)
    return math.degrees(math.atan2(up, math.hypot(east, north))), math.degrees(math.atan2(east, north)) % 360


def moon_position_deg(site: Place, time_s: float) -> tuple[float, float]:
    """Return the Moon's elevation [°] and its azimuth [°, clockwise from north] at a Unix time [s].

    Astral's series is van Flandern and Pulkkinen's, of 1979, for the Earth's centre. From the ground the Moon
    stands up to 1° lower, and within the minute for which a position is kept it moves by 0.25°.
    """
    return _moon_deg(site.latitude, site.longitude, round(time_s / 60))


@lru_cache(maxsize=2)
def _moon_deg(latitude: float, longitude: float, minute: int) -> tuple[float, float]:
    observer, when = Observer(latitude, longitude), datetime.fromtimestamp(60 * minute, UTC)
    return moon.elevation(observer, when), moon.azimuth(observer, when)


@lru_cache(maxsize=4)
def _to_sun(latitude: float, longitude: float, knot: float) -> tuple[float, float, float]:
    """Return the Sun's direction (east, north, up). Unlike an azimuth, it runs smoothly past the zenith."""
    when = datetime.fromtimestamp(knot * _KNOT_S, UTC)
    zenith_deg, azimuth_deg = zenith_and_azimuth(Observer(latitude, longitude), when)
    east, north, up = direction_of(90 - zenith_deg, azimuth_deg).tolist()
    return east, north, up
