"""The stage behind the real preprocessing and segmenter."""

from msgspec.structs import replace

from skyseg_daemon.pipeline import Pipeline
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.sunlight.model import shipped_weights
from tests.clouds.skies import sky_of
from tests.sunlight.days import START_S, cloudless_day
from tools.fit_forecast import Site, fit_model, read_recording, read_table, scores_of


def test_a_cloudless_day_is_forecast_as_well_as_by_smart_persistence():
    day, sky = cloudless_day(), sky_of(start_s=START_S)
    pipeline, shots = Pipeline(sky.settings, load_model()), sky.samples(len(day.tracked))
    found = [
        pipeline.process(shot.frame, shot.weather, reading).irradiance
        for shot, reading in zip(shots, day.readings(), strict=True)
    ]
    for lead_s in 30, 60, 120, 300:
        ours, persistence, _ = day.errors(found, lead_s)
        assert ours - persistence <= 0.01 * day.ghi_w_m2.mean()


def test_a_real_morning_bears_out_the_forecast_and_what_the_camera_adds(shared):
    site = read_recording(shared / "recordings/real-cloudy")
    assert len(site.situations) == 900  # Its pyranometer is believed throughout.
    scores, past_alone = (scores_of([each], shipped_weights()) for each in (site, site.blinded()))
    assert scores["60"].skill > 0.2 > 0.1 > past_alone["60"].skill
    assert all(score.skill > 0 and 0.72 < score.in_band < 0.88 for score in scores.values())
    assert scores["120"].drop.skill > 0.35
    assert scores["120"].drop.announced > scores["120"].drop.warnings / 2


def test_the_tool_fits_weights_that_forecast_real_days_which_it_has_not_seen(shared):
    days = read_table(shared / "pyranometers/sensor-long-island").situations
    seen, unseen = Site("seen", days[2600:3400]), Site("unseen", days[33_000:33_800])
    shipped = shipped_weights()
    blank = replace(
        shipped,
        history=replace(shipped.history, change={name: [[0.0] * 6] for name in shipped.history.change}),
    )
    fitted = fit_model(blank, "history", [seen])
    assert scores_of([unseen], fitted)["900"].skill > scores_of([unseen], blank)["900"].skill > 0
