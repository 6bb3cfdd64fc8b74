"""The forecaster alone, with a blind camera, on skies whose rules are known."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from skyseg_daemon.sunlight.clear_sky import brightest_w_m2
from skyseg_daemon.sunlight.forecast import Forecaster, LearnedForecast, published
from skyseg_daemon.sunlight.outcomes import Situation

CLEAR_W_M2 = 1000.0


def forecasts(indices, interval_s=15.0, learned=None, clear_w_m2=CLEAR_W_M2, index_error=0.0):
    forecaster = Forecaster(learned or LearnedForecast.nothing())
    situations = (
        Situation(
            time_s=step * interval_s,
            index=index,
            index_error=index_error,
            clear_w_m2=clear_w_m2,
            clear_ahead_w_m2=np.full(6, clear_w_m2),
            camera=None,
            is_outcome=True,
        )
        for step, index in enumerate(np.asarray(indices).tolist())
    )
    return [published(forecaster.issue(situation)[0]) for situation in situations]


def column(found, lead, name):
    return np.array([getattr(each[lead], name) for each in found])


def broken_cloud(count, chance=0.08, seed=0):
    """Sun and shade, which change places with a chance at each step."""
    rng = np.random.default_rng(seed)
    return np.where(np.cumsum(rng.random(count) < chance) % 2, 0.35, 1.05) + rng.normal(0, 0.01, count)


@pytest.fixture(scope="module")
def broken():
    indices, learned = broken_cloud(1200), LearnedForecast.nothing()
    return indices, forecasts(indices, learned=learned), learned


def test_with_nothing_to_go_by_it_is_smart_persistence_and_warns_of_nothing():
    last = forecasts([0.9] * 100)[-1]
    assert list(last) == ["30", "60", "120", "300", "600", "900"]
    assert {value for each in last.values() for value in (each.ghi_w_m2, each.mean_ghi_w_m2)} == {900}
    assert max(last["900"].drop_probability, last["900"].rise_probability) < 0.03
    assert last["900"].p90_w_m2 - last["900"].p10_w_m2 < 30


@pytest.mark.parametrize("lead_s", [120, 900])
def test_its_own_past_beats_persistence_at_the_lead_and_on_average(broken, lead_s):
    indices, found, _ = broken
    paths = CLEAR_W_M2 * np.lib.stride_tricks.sliding_window_view(indices, lead_s // 15 + 1)
    for name, truth in ("ghi_w_m2", paths[:, -1]), ("mean_ghi_w_m2", paths.mean(axis=1)):
        error = column(found, str(lead_s), name)[: len(paths)] - truth
        assert np.linalg.norm(error) < 0.9 * np.linalg.norm(paths[:, 0] - truth)


def test_the_self_score_counts_what_an_outsider_would():
    indices, learned = broken_cloud(500), LearnedForecast.nothing()
    found, paths = forecasts(indices, learned=learned), np.lib.stride_tricks.sliding_window_view(indices, 21)
    score = learned.sums.scores()["300"]
    for ramps, name, happened in (
        (score.drop, "drop_probability", paths.min(axis=1) <= paths[:, 0] - 0.2),
        (score.rise, "rise_probability", paths.max(axis=1) >= paths[:, 0] + 0.2),
    ):
        chances = column(found, "300", name)[: len(paths)]
        assert ramps.skill == pytest.approx(1 - np.mean((chances - happened) ** 2) / happened.var(), abs=0.02)
        counts = happened.sum(), np.sum(chances >= 0.6), np.sum(happened & (chances >= 0.6))
        assert (ramps.ramps, ramps.warnings, ramps.announced) == pytest.approx(counts, abs=3)
    assert learned.scored_s == 499 * 15


def test_the_chances_of_ramps_come_near_how_often_they_happen_and_grow_with_the_lead(broken):
    indices, found, _ = broken
    for lead_s in 60, 300:
        paths = np.lib.stride_tricks.sliding_window_view(indices, lead_s // 15 + 1)[300:]
        is_sunny, has_ramped = paths[:, 0] > 0.7, np.ptp(paths, axis=1) > 0.2
        for name, can_come in ("drop_probability", is_sunny), ("rise_probability", ~is_sunny):
            said = column(found, str(lead_s), name)[300 : 300 + len(paths)]
            assert said[can_come].mean() == pytest.approx(has_ramped[can_come].mean(), abs=0.15)
    chances = np.array([column(found, lead, "drop_probability") for lead in found[0]])
    assert (np.diff(chances, axis=0) >= 0).all()


def test_it_learns_a_site_where_the_light_flickers_and_never_ramps():
    chances = column(forecasts(0.9 + 0.08 * (-1) ** np.arange(400)), "120", "drop_probability")
    assert chances[-20:].mean() < 0.2 * chances[5:10].mean()


def test_no_outcome_can_teach_it_more_than_physics_allows():
    learned = LearnedForecast.nothing()
    wild = np.resize([0.0, 1.5, 1.5, 0.0, 1.5], 200)
    for found, clear_w_m2 in (
        (forecasts(wild, learned=learned), 1000),
        (forecasts(wild, 15, learned, 150), 150),
    ):
        for each in (each for leads in found for each in leads.values()):
            assert 0 <= each.p10_w_m2 <= each.ghi_w_m2 <= each.p90_w_m2 <= brightest_w_m2(clear_w_m2) <= 1500
        assert not column(found, "900", "drop_probability")[wild == 0].any()


def test_the_band_allows_for_the_error_of_what_it_starts_from():
    last = forecasts([0.9] * 100, index_error=0.1)[-1]["30"]
    assert (last.p10_w_m2, last.p90_w_m2) == pytest.approx((900 - 128, 900 + 128), abs=2)


@pytest.mark.parametrize(("interval_s", "within"), [(1, 0.02), (5, 0.02), (60, 0.06), (300, 0.2)])
def test_it_says_the_same_at_any_rate(interval_s, within):
    sky = PchipInterpolator(np.arange(0, 1801, 75), np.random.default_rng(0).uniform(0.35, 1.1, 25))
    usual, other = (
        forecasts(sky(np.arange(0, 1801, step_s)), step_s)[600 // step_s :: 300 // step_s]
        for step_s in (15, interval_s)
    )
    for name, scale in ("ghi_w_m2", CLEAR_W_M2), ("p90_w_m2", 2 * CLEAR_W_M2), ("drop_probability", 2):
        assert np.abs(column(usual, "300", name) - column(other, "300", name)).mean() < within * scale


def test_slow_frames_score_only_what_they_can_see():
    learned = LearnedForecast.nothing()
    forecasts(broken_cloud(30), 300, learned)
    scores = learned.sums.scores()
    assert list(scores) == ["300", "600", "900"]
    assert (scores["300"].outcomes, scores["300"].drop) == (29, None)
