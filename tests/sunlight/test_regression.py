import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

from skyseg_daemon.sunlight.predictors import Average
from skyseg_daemon.sunlight.regression import Evidence, Pace, Regression

NAMES = "a", "b", "c"
SHIPPED = np.array([1.0, -1.0, 0.5])
ROWS = np.random.default_rng(0).normal(size=(400, 3))


def taught(outcomes, *, is_logistic=False, memory=1e9, rows=ROWS):
    shipped = {name: [[weight] * 6] for name, weight in zip(NAMES, SHIPPED, strict=True)}
    pace, importance = Pace(prior=2.0, memory=memory), np.array([1.0, 1, 1, 1, 1, 0])
    regression = Regression(shipped, Evidence.none(NAMES, 1), pace, is_logistic=is_logistic)
    for row, outcome in zip(rows, outcomes, strict=True):
        regression.learn(np.tile(row, (6, 1)), np.full((6, 1), outcome), importance)
    assert regression.values[-1, 0] == pytest.approx(SHIPPED)
    return regression.values[0, 0]


def test_it_is_ridge_regression_towards_the_shipped_weights():
    outcomes = ROWS @ [0.2, 0.3, -2] + np.random.default_rng(1).normal(size=len(ROWS))
    expected = SHIPPED + Ridge(2.0, fit_intercept=False).fit(ROWS, outcomes - ROWS @ SHIPPED).coef_
    assert taught(outcomes) == pytest.approx(expected, abs=1e-4)


def test_one_step_for_each_outcome_comes_near_the_likeliest_chances():
    happened = 1.0 * (np.random.default_rng(1).logistic(size=len(ROWS)) < ROWS @ [0.2, 0.8, -1])
    expected = LogisticRegression(C=100, fit_intercept=False).fit(ROWS, happened).coef_[0]
    assert taught(happened, is_logistic=True) == pytest.approx(expected, abs=0.15)


def test_news_pushes_out_the_old_and_a_steady_sky_does_not():
    changed = np.where(np.arange(len(ROWS)) < 200, ROWS @ [5, 0, 0], ROWS @ [0, 0, 0])
    assert abs(taught(changed, memory=100)[0]) < 0.2 < 2 < taught(changed)[0]
    calm = np.vstack([ROWS[:200], np.zeros((200, 3))])
    assert taught(calm @ [5, 0, 0], memory=100, rows=calm)[0] > 4.5


def test_evidence_follows_its_predictors_by_name():
    evidence = Evidence.none(NAMES, 1)
    evidence.information[:], evidence.moments[:] = np.arange(9).reshape(3, 3), [1, 2, 3]
    other = evidence.of(("c", "new", "a"))
    assert other.moments[0, 0].tolist() == [3, 0, 1]
    assert other.information[0, 0].tolist() == [[8, 0, 6], [0, 0, 0], [2, 0, 0]]


@pytest.mark.parametrize("interval_s", [0.115, 15, 300])
def test_an_average_lags_a_steady_climb_by_its_time_constant_at_any_rate(interval_s):
    average = Average(20.0)
    for time_s in np.arange(0, 1000, interval_s):
        average.update(time_s, 3 * time_s)
    assert average.pull == pytest.approx(-3 * 20)
