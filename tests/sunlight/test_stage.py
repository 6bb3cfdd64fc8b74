from dataclasses import replace

import msgspec
import numpy as np
import pytest

from skyseg_daemon.clouds.tracker import CloudTracker
from skyseg_daemon.records import Flag, Pyranometer
from skyseg_daemon.simulate.layers import CUMULUS, OVERCAST
from skyseg_daemon.snapshot import Learned, decode, encode
from skyseg_daemon.sunlight import forecast
from skyseg_daemon.sunlight.model import shipped_weights
from skyseg_daemon.sunlight.stage import Sunlight
from tests.clouds.skies import SITE, ZENITH, painted, puff, sun_spot
from tests.sunlight.days import cloudless_day, cumulus_day, day_of, light_of, rms


def lit(excess_k, sun=None, reading=None, sunlight=None, **options):
    scene, mask = painted(excess_k, sun=sun, **options)
    light = light_of(CloudTracker().update(scene, mask))
    return (sunlight or Sunlight(SITE.latitude, {})).update(scene, light, reading)


@pytest.mark.parametrize("lead_s", [30, 60, 120])
def test_it_beats_smart_persistence_and_knows_by_how_much(lead_s):
    sunlight, found, _ = cumulus_day().run()
    ours, persistence, in_band = cumulus_day().errors(found, lead_s)
    assert 1 - ours / persistence > 0.4
    assert 0.7 < in_band < 0.9
    total = sunlight.totals["pyranometer"].scores()[str(lead_s)]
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


@pytest.mark.parametrize("elevation_deg", [1e-9, 0.3, 4])
def test_a_sun_on_the_horizon_gives_little_light_and_a_dark_pyranometer_is_no_fault(elevation_deg):
    irradiance = lit(np.zeros((60, 80)), sun_spot(elevation_deg, 270, None), Pyranometer(-2, 0))
    assert (irradiance.source, irradiance.ghi_w_m2) == ("pyranometer", 0)
    assert all(0 <= f.p10_w_m2 <= f.ghi_w_m2 <= f.p90_w_m2 < 60 for f in irradiance.forecast.values())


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


def test_with_the_sun_down_there_is_no_irradiance():
    assert lit(puff(20, 20, 9), reading=Pyranometer(-2, 0)) is None


def test_a_frame_with_no_sky_keeps_the_last_light_and_widens_the_band():
    options = {"sun": sun_spot(50, 180, (40, 30)), "sunlight": Sunlight(SITE.latitude, {})}
    seen = lit(puff(40, 30, 12), time_s=0, **options)
    blind = lit(puff(40, 30, 12), time_s=15, is_sky=np.zeros((60, 80), bool), **options)
    assert blind.ghi_w_m2 == seen.ghi_w_m2 < 0.5 * seen.clear_ghi_w_m2
    assert blind.forecast["30"].p90_w_m2 > seen.forecast["30"].p90_w_m2 + 0.2 * seen.clear_ghi_w_m2


def test_the_camera_adds_to_the_past_alone_which_goes_on_when_it_is_blind():
    day = cumulus_day()
    blind = replace(day, lights=[None] * len(day.lights))
    _, found, faults = blind.run()
    assert set(faults) == {None}
    past_alone, persistence, _ = day.errors(found, 120)
    assert day.errors(day.run()[1], 120)[0] < 0.8 * past_alone < 0.8 * persistence


def test_what_hides_the_sun_in_an_obstructed_view_is_not_taken_for_cloud():
    sunlight, sun = Sunlight(SITE.latitude, {}), sun_spot(50, 180, (40, 30))
    scene, mask = painted(puff(40, 30, 12), sun=msgspec.structs.replace(sun, seen=False))
    light = light_of(CloudTracker().update(scene, mask))
    assert (
        sunlight.update(replace(scene, flags=frozenset([Flag.OBSTRUCTED])), light, None).beam_transmittance
        == 1
    )


def test_what_it_learns_on_site_helps_after_a_restart(monkeypatch):
    shipped = shipped_weights()
    useless = msgspec.structs.replace(
        shipped.camera, change={name: [[0.0] * 6] for name in shipped.camera.change}
    )
    monkeypatch.setattr(forecast, "shipped_weights", lambda: msgspec.structs.replace(shipped, camera=useless))
    day, later = cumulus_day(), slice(300, 340)
    taught, _, _ = day.run(frames=slice(300))
    restarted = Sunlight(SITE.latitude, decode(encode(Learned(sunlight=taught.regressions))).sunlight)
    assert restarted.skill() == taught.skill()
    rest = replace(day, ghi_w_m2=day.ghi_w_m2[later], clear_w_m2=day.clear_w_m2[later])
    kept, cold = (rest.errors(day.run(None, stage, later)[1], 60)[0] for stage in (restarted, None))
    assert kept < 0.8 * cold


def test_it_gives_no_score_until_it_has_enough_outcomes():
    sunlight, day = Sunlight(SITE.latitude, {}), cumulus_day()
    assert day.run(None, sunlight, slice(21))[0].skill() is None
    skill = day.run(None, sunlight, slice(21, 22))[0].skill()
    assert (list(skill.leads), skill.leads["30"].outcomes, skill.span_s) == (["30"], 20, 21 * 15)


def test_at_the_cameras_rate_every_frame_is_measured_and_the_forecast_is_renewed_each_second():
    day, sunlight, renewed_s = cumulus_day(), Sunlight(SITE.latitude, {}), set()
    scene = day.tracked[0].approach.scene
    for step in range(1300):
        frame, ghi_w_m2 = replace(scene.frame, time_s=scene.frame.time_s + 0.115 * step), 400 + step / 10
        assert (
            sunlight.update(replace(scene, frame=frame), day.lights[0], Pyranometer(ghi_w_m2, 0)).ghi_w_m2
            == ghi_w_m2
        )
        renewed_s.add(sunlight.situation.time_s)
    assert len(renewed_s) == pytest.approx(150, rel=0.1)
    assert sunlight.totals["pyranometer"].outcomes[0] == pytest.approx((150 - 30) / 15, abs=1)
