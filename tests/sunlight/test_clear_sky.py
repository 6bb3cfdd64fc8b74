import pandas as pd
import pvlib
import pytest

from skyseg_daemon.physics.air import Air
from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.records import FORECAST_LEADS_S
from skyseg_daemon.settings.site import Site
from skyseg_daemon.sunlight.clear_sky import AEROSOL_DEPTH, Solis, sines_ahead


@pytest.mark.parametrize("day", ["1999-10-01", "2018-01-08", "2031-04-05", "2060-07-04"])
@pytest.mark.parametrize(
    ("air_c", "dew_c", "pressure_hpa"), [(-25, -35, 620), (2, -4, 840), (20, 9, 1013), (32, 27, 1005)]
)
def test_it_agrees_with_pvlib(day, air_c, dew_c, pressure_hpa):
    when = pd.Timestamp(day, tz="UTC")
    ours = Solis.of(Air(air_c + 273.15, dew_c + 273.15, pressure_hpa, True), when.timestamp())
    water_cm = pvlib.atmosphere.gueymard94_pw(air_c, pvlib.atmosphere.rh_from_tdew(air_c, dew_c))
    above_air = pvlib.irradiance.get_extra_radiation(when, 1361, "nrel")
    for elevation_deg in 3, 15, 40, 90:
        theirs = pvlib.clearsky.simplified_solis(
            elevation_deg, AEROSOL_DEPTH, water_cm, 100 * pressure_hpa, above_air
        )
        sine = pvlib.tools.sind(elevation_deg)
        assert ours.ghi_w_m2(sine) == pytest.approx(theirs["ghi"], rel=0.01, abs=3)
        assert ours.dni_w_m2(sine) == pytest.approx(theirs["dni"], rel=0.02, abs=10)
        assert ours.ghi_w_m2(sine) > ours.dni_w_m2(sine) * sine
    assert ours.ghi_w_m2(-0.01) == 0


@pytest.mark.parametrize("latitude", [-33.9, 0.0, 35.1, 69.6])
@pytest.mark.parametrize("hour", [8, 12, 15])
def test_the_sun_ahead_is_where_the_ephemeris_has_it(latitude, hour):
    site, time_s = Site(latitude, 0.0), pd.Timestamp(f"2024-05-10 {hour}:00", tz="UTC").timestamp()
    later_deg = [sun_position_deg(site, time_s + lead_s)[0] for lead_s in FORECAST_LEADS_S]
    ours = sines_ahead(latitude, *sun_position_deg(site, time_s))
    assert ours == pytest.approx(pvlib.tools.sind(later_deg), abs=3e-4)
