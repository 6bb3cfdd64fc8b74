"""The clear sky's filter, against textbook answers."""

import numpy as np
import pytest

from skyseg_daemon.sky.calibration.clear_sky import LEVEL, TERMS, ClearSky, Evidence
from skyseg_daemon.sky.calibration.floor import Floor, Samples

UNKNOWN = ClearSky.unknown(has_weather=True)
NO_EVIDENCE = Evidence(0, 2, sun_is_bright=False, is_open=False, is_featureless=False)


def floor_under(values_pct, sky=UNKNOWN):
    rows = np.zeros((len(TERMS) + 1, len(values_pct)), np.float32)
    rows[:2], rows[2], rows[-1] = 1, np.linspace(-5, 5, len(values_pct)), values_pct
    return sky.fit_floor(Samples(rows, *np.zeros_like(rows[:2])))


def test_the_floor_lies_under_the_clouds():
    rng = np.random.default_rng(2)
    clouds = rng.uniform(2, 40, 1200) * (rng.random(1200) < 0.8)
    floor = floor_under(5 + 0.2 * np.linspace(-5, 5, 1200) + rng.normal(0, 0.12, 1200) + clouds)
    assert (floor.weights[:2].sum(), floor.weights[2]) == pytest.approx((5, 0.2), abs=0.05)


def test_a_floor_with_no_cloud_on_it_is_the_least_squares_fit():
    rng = np.random.default_rng(3)
    terms, truth = rng.normal(size=(len(TERMS), 500)), rng.normal(0, 0.1, len(TERMS))
    terms[:2] = 1  # The level and the jump, which only their sum tells apart.
    rows = np.float32([*terms, truth @ terms + rng.normal(0, 0.01, 500)])
    floor = UNKNOWN.fit_floor(Samples(rows, *np.zeros_like(rows[:2])))
    assert floor.weights @ terms == pytest.approx(np.linalg.lstsq(terms.T, rows[-1])[0] @ terms, abs=0.15)
    assert floor.information / floor.information[0, 0] == pytest.approx(
        terms @ terms.T / (terms[0] @ terms[0]), abs=0.01
    )


def test_a_measurement_is_the_kalman_update():
    rng = np.random.default_rng(1)
    sensing, seen, noise = rng.normal(size=(20, len(TERMS))), rng.normal(size=20), 0.3
    floor = Floor(
        UNKNOWN.mean, np.eye(len(TERMS))[LEVEL], sensing.T @ sensing / noise, sensing.T @ seen / noise
    )
    prior = UNKNOWN.covariance
    gain = prior @ sensing.T @ np.linalg.inv(sensing @ prior @ sensing.T + noise * np.eye(20))
    after = UNKNOWN.measured(floor)
    assert after.mean == pytest.approx(UNKNOWN.mean + gain @ (seen - sensing @ UNKNOWN.mean))
    assert after.covariance == pytest.approx(prior - gain @ sensing @ prior, abs=1e-9)


def test_uncertainty_shrinks_with_evidence_and_grows_with_time():
    floor = floor_under(np.full(100, 4))
    seen = UNKNOWN.measured(floor)
    spreads = [seen.aged(elapsed_s, True).spread_pct(floor) for elapsed_s in (0, 600, 43200, 3e6)]
    assert spreads == sorted(spreads)
    assert spreads[0] < 0.2
    assert spreads[-1] == pytest.approx(UNKNOWN.spread_pct(floor))


def test_a_step_may_last_and_a_dip_that_ends_does_not():
    floor = floor_under(np.zeros(100))
    known = UNKNOWN.weighed(floor, NO_EVIDENCE).measured(floor)
    step, dip = known.jumped(5, True), known.jumped(-5, False).jumped(5, True)
    assert step.aged(600, True).spread_pct(floor) > 4 > 2 * dip.aged(600, True).spread_pct(floor)


def test_a_warm_floor_is_a_veil_to_a_filter_that_knows_the_sky():
    known = UNKNOWN.measured(floor_under(np.zeros(100))).aged(600, True)
    warm, cold = floor_under(np.full(100, 8), known), floor_under(np.full(100, -8), known)
    assert known.weighed(warm, NO_EVIDENCE).log_odds < -2 < UNKNOWN.weighed(warm, NO_EVIDENCE).log_odds
    assert known.capped(warm).rise_pct(warm) == pytest.approx(8, abs=0.1)
    assert known.capped(cold).rise_pct(cold) == pytest.approx(0, abs=1e-6)
