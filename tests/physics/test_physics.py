from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pvlib
import pytest
from astral import Observer
from astral.sun import zenith_and_azimuth
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

from skyseg_daemon.physics.air import Air
from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.physics.geometry import Lens, View, direction_of
from skyseg_daemon.physics.radiance import radiance_of, temp_of
from skyseg_daemon.records import Weather
from skyseg_daemon.settings.site import Site
from skyseg_daemon.sky.observe import air_at


def test_dry_air_cools_at_the_dry_rate():
    assert Air(290, 200, 1000, measured=True).lapse_k_per_km == pytest.approx(9.77, abs=0.02)


def test_radiance_follows_plancks_law():
    def planck(temp_k):
        return 1 / np.expm1(constants.h * constants.c / (10.5e-6 * constants.k * temp_k))

    temp_k = np.linspace(180, 450, 28, dtype=np.float32)
    assert radiance_of(temp_k) == pytest.approx(planck(temp_k.astype(float)) / planck(273.15), rel=1e-3)
    assert temp_of(radiance_of(temp_k)) == pytest.approx(temp_k, abs=1e-3)


@pytest.mark.parametrize(
    "site", [Site(35.08, -106.63, 1620), Site(-33.9, 151.2), Site(69.6, 18.9), Site(1, 104)]
)
def test_the_sun_is_where_pvlib_has_it(site):
    times = pd.date_range("2027-01-01", "2027-12-31", freq="97h", tz="UTC")
    reference = pvlib.solarposition.get_solarposition(times, site.latitude, site.longitude)
    reference = reference[reference.apparent_elevation > 5]
    assert len(reference) > 20
    for time, row in reference.iterrows():
        ours = direction_of(*sun_position_deg(site, time.timestamp()))
        assert np.degrees(np.linalg.norm(ours - direction_of(row.apparent_elevation, row.azimuth))) < 0.05


@given(
    x=st.floats(30, 50), y=st.floats(20, 40), elevation_deg=st.floats(5, 80), azimuth_deg=st.floats(0, 360)
)
def test_a_view_through_the_sun_projects_it_back(x, y, elevation_deg, azimuth_deg):
    view = View.through(Lens((60, 80), 51), x, y, elevation_deg, azimuth_deg)
    assert view.project(direction_of(elevation_deg, azimuth_deg)) == pytest.approx((x, y), abs=1e-6)


def test_the_field_of_view_spans_the_longer_side():
    view = View(Lens((60, 80), 51), 0, 90)
    east, north, _ = view.direction(79.5, 29.5)
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(90 + 25.5)
    assert view.sin_elevation[0, 40] > 0 > view.sin_elevation[-1, 40]


def test_missing_weather_is_filled_in():
    january_s, july_s = 1799971200, 1815609600
    north, south = Site(45, 0, 1500), Site(-45, 0, 1500)
    assert air_at(north, july_s, None).temp_k > air_at(north, january_s, None).temp_k + 10
    assert air_at(south, july_s, None).temp_k < air_at(south, january_s, None).temp_k - 10
    air = air_at(north, july_s, Weather(20, None, None, None, 0, "fixed"))
    assert (air.measured, air.temp_k, air.pressure_hpa) == (True, 293.15, pytest.approx(845.6, abs=0.2))
    assert not air_at(north, july_s, Weather(20, 5, 37, 850, 86400, "fixed")).measured


@pytest.mark.parametrize("latitude", [-60, 0, 23.4, 35])
def test_the_sun_is_interpolated_within_a_fiftieth_of_a_pixel_even_through_the_zenith(latitude):
    site, midsummer_s = Site(latitude, 0), 1782000000
    for time_s in range(midsummer_s, midsummer_s + 86400, 130):
        zenith_deg, azimuth_deg = zenith_and_azimuth(
            Observer(latitude, 0), datetime.fromtimestamp(time_s, UTC)
        )
        gap = direction_of(*sun_position_deg(site, time_s)) - direction_of(90 - zenith_deg, azimuth_deg)
        assert zenith_deg > 88 or np.degrees(np.linalg.norm(gap)) < 0.013
