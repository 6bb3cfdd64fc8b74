"""The calibration's arithmetic, against textbook answers."""

import ast
from pathlib import Path

import numpy as np
import pytest

from skyseg_daemon.sky import calibration
from skyseg_daemon.sky.calibration.clear_sky import LEVEL, TERMS, first_guess, surface_variance
from skyseg_daemon.sky.calibration.decomposition import column_offsets
from skyseg_daemon.sky.calibration.evidence import Evidence, weigh
from skyseg_daemon.sky.calibration.floor import Floor, Samples

UNKNOWN = first_guess(has_weather=True)
NO_EVIDENCE = Evidence(
    stillness=0, sunshine=0, veil_pct=2, sun_is_bright=False, is_open=False, is_featureless=False
)


def fitted(terms, values_pct, sky=UNKNOWN):
    none = np.zeros(len(values_pct), np.float32)
    samples = Samples(
        terms=np.float32(terms), values_pct=np.float32(values_pct), variances=none, stains_pct=none
    )
    return sky.find_floor(samples)


def floor_under(values_pct, sky=UNKNOWN):
    terms = np.zeros((len(TERMS), len(values_pct)))
    terms[:2], terms[2] = 1, np.linspace(-5, 5, len(values_pct))
    return fitted(terms, values_pct, sky)


def test_the_floor_lies_under_the_clouds():
    rng = np.random.default_rng(2)
    clouds = rng.uniform(2, 40, 1200) * (rng.random(1200) < 0.8)
    floor = floor_under(5 + 0.2 * np.linspace(-5, 5, 1200) + rng.normal(0, 0.12, 1200) + clouds)
    assert (floor.weights[:2].sum(), floor.weights[2]) == pytest.approx((5, 0.2), abs=0.05)


def test_a_floor_with_no_cloud_on_it_is_the_least_squares_fit():
    rng = np.random.default_rng(3)
    terms, truth = rng.normal(size=(len(TERMS), 500)), rng.normal(0, 0.1, len(TERMS))
    terms[:2] = 1  # The level and the jump, which only their sum tells apart.
    values = truth @ terms + rng.normal(0, 0.01, 500)
    floor = fitted(terms, values)
    assert floor.weights @ terms == pytest.approx(np.linalg.lstsq(terms.T, values)[0] @ terms, abs=0.15)
    assert floor.information / floor.information[0, 0] == pytest.approx(
        terms @ terms.T / (terms[0] @ terms[0]), abs=0.01
    )


def test_the_update_is_kalmans():
    rng = np.random.default_rng(1)
    sensing, seen, noise = rng.normal(size=(20, len(TERMS))), rng.normal(size=20), 0.3
    floor = Floor(
        weights=UNKNOWN.mean,
        information=sensing.T @ sensing / noise,
        projection=sensing.T @ seen / noise,
        mean_terms=np.eye(len(TERMS))[LEVEL],
    )
    prior = UNKNOWN.covariance
    gain = prior @ sensing.T @ np.linalg.inv(sensing @ prior @ sensing.T + noise * np.eye(20))
    after = UNKNOWN.update(floor)
    assert after.mean == pytest.approx(UNKNOWN.mean + gain @ (seen - sensing @ UNKNOWN.mean))
    assert after.covariance == pytest.approx(prior - gain @ sensing @ prior, abs=1e-9)


def test_uncertainty_shrinks_with_evidence_and_grows_with_time():
    floor = floor_under(np.full(100, 4))
    seen = UNKNOWN.update(floor)
    spreads = [seen.predict(elapsed_s, True).spread_pct(floor) for elapsed_s in (0, 600, 43200, 3e6)]
    assert spreads == sorted(spreads)
    assert spreads[0] < 0.2
    assert spreads[-1] == pytest.approx(UNKNOWN.spread_pct(floor))


def test_a_step_may_last_and_a_jump_sinks_back():
    floor = floor_under(np.zeros(100))
    jumped = UNKNOWN.update(floor).shift(5)
    step, jump = (sky.predict(600, True).spread_pct(floor) for sky in (jumped.allow_step(5), jumped))
    assert step > 4 > 2 * jump


def test_a_warm_floor_is_a_veil_to_a_filter_that_knows_the_sky():
    known = UNKNOWN.update(floor_under(np.zeros(100))).predict(600, True)
    warm, cold = floor_under(np.full(100, 8), known), floor_under(np.full(100, -8), known)
    assert weigh(0, NO_EVIDENCE, known, warm) < -2 < weigh(0, NO_EVIDENCE, UNKNOWN, warm)
    assert known.cap(warm).innovation_pct(warm) == pytest.approx(8, abs=0.1)
    assert known.cap(cold).innovation_pct(cold) == pytest.approx(0, abs=1e-6)


def test_a_surfaces_variance_is_that_of_its_weights():
    rng = np.random.default_rng(4)
    terms, root = np.float32(rng.normal(size=(len(TERMS), 20, 30))), rng.normal(size=(len(TERMS),) * 2)
    expected = (np.tensordot(root, terms, 1) ** 2).sum(0)
    assert surface_variance(root.T @ root, terms) == pytest.approx(expected, rel=1e-3)


def test_a_columns_offset_is_found_beside_cloud_and_a_cloud_is_no_offset():
    rng = np.random.default_rng(5)
    offsets = rng.uniform(-0.3, 0.3, 80)
    offsets[7] = 2
    above = np.float32(rng.normal(0, 0.12, (60, 80)) + offsets)
    above[:25, 40:] += 9
    assert column_offsets(above, np.ones(above.shape, bool)) == pytest.approx(offsets, abs=0.12)


def test_the_calibration_imports_nothing_else_of_preprocessing():
    files = Path(calibration.__file__).parent.glob("*.py")
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_bytes()))]
    ours = {node.module for node in nodes if isinstance(node, ast.ImportFrom) and ".sky" in node.module}
    assert {module.split(".")[2] for module in ours} == {"calibration"}
