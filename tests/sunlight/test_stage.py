from dataclasses import replace

import msgspec
import numpy as np
import pytest

from skyseg_daemon.clouds.tracker import CloudTracker
from skyseg_daemon.records import Flag, Pyranometer
from skyseg_daemon.simulate.layers import CUMULUS, OVERCAST
from skyseg_daemon.sky.scene import SunSpot
from skyseg_daemon.snapshot import Learned, decode, encode
from skyseg_daemon.sunlight import forecast
from skyseg_daemon.sunlight.stage import Sunlight
from skyseg_daemon.sunlight.verification import scores_of
from tests.clouds.skies import SITE, ZENITH, painted, puff, sun_spot
from tests.sunlight.days import cloudless_day, cumulus_day, day_of, rms


def lit(excess_k, sun=None, reading=None, **options):
    tracked = CloudTracker().update(*painted(excess_k, sun=sun, **options))
    return Sunlight(SITE.latitude, {}).update(tracked, reading)


@pytest.mark.parametrize("lead_s", [30, 60, 120])
def test_it_beats_smart_persistence_and_knows_by_how_much(lead_s):
    sunlight, found, _ = cumulus_day().run()
    ours, persistence, in_band = cumulus_day().errors(found, lead_s)
    assert 1 - ours / persistence > 0.4
    assert 0.7 < in_band < 0.9
    total = scores_of(sunlight.totals["pyranometer"])[str(lead_s)]
    assert (total.rmse_w_m2, total.persistence_rmse_w_m2) == pytest.approx((ours, persistence), rel=0.01)
    assert (total.in_band, total.outcomes) == (pytest.approx(in_band, abs=0.001), len(found) - lead_s // 15)
    assert sunlight.skill().against == "pyranometer"
    assert sunlight.skill().leads[str(lead_s)].skill == pytest.approx(total.skill, abs=0.05)


def test_the_camera_alone_measures_the_irradiance():
    day = cumulus_day()
    sunlight, found, _ = day.without_pyranometer()
    index = [of.ghi_w_m2 / of.clear_ghi_w_m2 for of in found]
    assert np.corrcoef(index, day.ghi_w_m2 / day.clear_w_m2)[0, 1] > 0.9
    assert sunlight.skill().against == "camera"
    clear = cloudless_day().without_pyranometer()[1]
    assert [of.ghi_w_m2 for of in clear] == pytest.approx([of.clear_ghi_w_m2 for of in clear], rel=0.03)


def test_what_it_learns_on_site_helps_after_a_restart(monkeypatch):
    monkeypatch.setattr(forecast, "_PRIOR", 0 * forecast._PRIOR)
    day, later = cumulus_day(), slice(300, 340)
    taught, _, _ = day.run(frames=slice(300))
    restarted = Sunlight(SITE.latitude, decode(encode(Learned(sunlight=taught.regressions))).sunlight)
    assert restarted.skill() == taught.skill()
    rest = replace(day, ghi_w_m2=day.ghi_w_m2[later], clear_w_m2=day.clear_w_m2[later])
    kept, cold = (rest.errors(day.run(None, stage, later)[1], 60)[0] for stage in (restarted, None))
    assert kept < 0.8 * cold


def test_the_solver_agrees_with_numpys():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(4, 30, 9))
    normal = (rows[..., :8].transpose(0, 2, 1) @ rows).astype(np.float32)
    weights = forecast.Regressions(normal).weights()
    ridged = normal[..., :8] + forecast._RIDGE * np.eye(8)
    expected = forecast._PRIOR + np.linalg.solve(ridged, normal[..., 8:])[..., 0]
    assert weights == pytest.approx(expected, abs=1e-5)


def test_a_high_frame_rate_counts_no_more_outcomes():
    day = day_of(CUMULUS, count=300, interval_s=0.5)
    sunlight, _, _ = day.run()
    assert sunlight.skill().leads["30"].outcomes == pytest.approx((150 - 30) / 15, abs=1)


def beams(*suns, flags=frozenset()):
    """Return the beam through an even veil, for Suns given as (kelvin, flux, transmittance)."""
    tracker, sunlight, found = CloudTracker(), Sunlight(SITE.latitude, {}), []
    for step, (peak_k, flux, transmittance) in enumerate(suns):
        sun = SunSpot(50, 180, (40, 30), flux > 0, flux, transmittance)
        scene, mask = painted(np.full((60, 80), 5.0), 15 * step, sun=sun)
        scene.temp_k[30, 40] = peak_k
        found.append(
            sunlight.update(tracker.update(replace(scene, flags=flags), mask), None)[0].beam_transmittance
        )
    return found


def test_the_suns_flux_counts_against_this_cameras_clear_flux_or_else_its_brightest():
    full, half, none = beams((450, 7, 1.0), (450, 3.5, 0.5), (250, 0, 0.0))
    assert full - half == pytest.approx(half - none, abs=0.002)
    assert full - none > 0.4
    assert beams((450, 900, None), (450, 450, None), (250, 0, None)) == [full, half, none]
    [dim] = beams((300, 50, None))  # A dim Sun is no measure of a clear one, and nor is a lost one hidden.
    assert none < dim < full
    assert beams((250, 0, 0.0), flags=frozenset([Flag.SUN_LOST])) == [dim]


def test_with_the_sun_down_there_is_no_irradiance_and_no_fault_but_clouds_have_a_transmittance():
    irradiance, (thick, thin) = lit(puff(20, 20, 9) + puff(60, 40, 7) / 6, reading=Pyranometer(-2, 0))
    assert irradiance is None
    assert 0 <= thick.transmittance < 0.4 < 0.7 < thin.transmittance < 1


@pytest.mark.parametrize("elevation_deg", [1e-9, 0.3, 4])
def test_a_sun_on_the_horizon_gives_little_light_and_a_dark_pyranometer_is_no_fault(elevation_deg):
    irradiance, _ = lit(np.zeros((60, 80)), sun_spot(elevation_deg, 270, None), Pyranometer(-2, 0))
    assert (irradiance.source, irradiance.ghi_w_m2) == ("pyranometer", 0)
    assert all(0 <= f.p10_w_m2 <= f.ghi_w_m2 <= f.p90_w_m2 < 20 for f in irradiance.forecast.values())


def test_a_fixed_mount_with_the_sun_out_of_view_goes_by_the_sky_that_it_sees():
    clear, overcast, broken = (
        day_of(*layers, count=40, mount=ZENITH) for layers in ([], [OVERCAST], [CUMULUS])
    )
    assert all(tracked.sun.x is None for tracked in broken.tracked)
    last_clear, last_overcast = (day.without_pyranometer()[1][-1] for day in (clear, overcast))
    assert last_clear.ghi_w_m2 == pytest.approx(last_clear.clear_ghi_w_m2, rel=0.03)
    assert last_overcast.beam_transmittance < 0.1
    assert 0.2 < last_overcast.ghi_w_m2 / last_overcast.clear_ghi_w_m2 < 0.5
    # A cloud that it cannot see may hide the Sun, so a dim pyranometer is believed.
    _, found, faults = clear.run(clear.readings(0.3 * clear.ghi_w_m2))
    assert set(faults) == {None}
    assert rms([of.forecast["60"].ghi_w_m2 - of.ghi_w_m2 for of in found]) < 5
    assert b"null" not in msgspec.json.encode(broken.run()[1])


def test_a_frame_with_no_sky_keeps_the_last_light():
    sun, tracker, sunlight = sun_spot(50, 180, (40, 30)), CloudTracker(), Sunlight(SITE.latitude, {})
    seen, blind = (
        sunlight.update(tracker.update(*painted(puff(40, 30, 12), time_s, sun=sun, is_sky=is_sky)), None)[0]
        for time_s, is_sky in ((0, None), (15, np.zeros((60, 80), bool)))
    )
    assert blind.ghi_w_m2 == seen.ghi_w_m2 < 0.4 * seen.clear_ghi_w_m2
