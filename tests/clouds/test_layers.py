"""The layers that are published, their heights over time, and other frame rates."""

import math
from dataclasses import replace

import numpy as np
import pytest

from skyseg_daemon.clouds.drifts import DriftVotes
from skyseg_daemon.clouds.height import HeightFilter, Sighting
from skyseg_daemon.clouds.matching import MATCH
from skyseg_daemon.clouds.plane import Plane
from skyseg_daemon.clouds.tracker import CloudTracker
from skyseg_daemon.physics.geometry import Lens, View
from skyseg_daemon.simulate.layers import ALTOCUMULUS, CUMULUS, VEIL
from tests.clouds.skies import motion_error, painted, puff, sky_of, track, track_painted


def test_votes_give_the_drifts_that_moved_their_patches_however_many_are_wild():
    view, rng = View(Lens((60, 80), 51.0), 50.0, 140.0), np.random.default_rng(0)
    drifts = [(0.003, -0.001)] * 30 + [(-0.002, 0.002)] * 15 + list(rng.normal(0, 0.01, (15, 2)))
    rows = []
    for east, north in rng.permutation(drifts):
        x, y = rng.uniform(10, 50, 2)
        direction = view.direction(x, y)
        rows.append(
            (x, y, *view.project(direction / direction[2] - (15 * east, 15 * north, 0)), 0.01, 0, 0.01)
        )
    votes = DriftVotes()
    votes.add(np.array(rows, MATCH), Plane.of(view, 15.0), Plane.of(view, 0.0))
    assert np.array(votes.drifts(15.0)) == pytest.approx(np.array([drifts[0], drifts[30]]), abs=2e-5)


def test_a_veil_and_the_cumulus_in_front_are_two_layers_that_keep_their_ids():
    veil = replace(VEIL, toward_deg=200, size_m=2500, stretch=1, thickness=0.5)
    cumulus = replace(CUMULUS, cover=0.2, size_m=500)
    frames = [tracked for _, tracked in track(sky_of(veil, cumulus, seed=1), 30)[12:]]
    assert len({layer.id for tracked in frames for layer in tracked.layers}) == 2
    tracked = frames[-1]
    low, high = sorted(tracked.layers, key=lambda layer: layer.height_m)
    for found, true in (low, cumulus), (high, veil):
        assert found.drift_rad_s == pytest.approx(true.speed_m_s / true.height_m, rel=0.06)
        assert found.toward_deg == pytest.approx(true.toward_deg, abs=3)
    assert low.fraction + high.fraction == pytest.approx(tracked.cloud_fraction)
    sheet, thickest = tracked.clouds[0], max(tracked.clouds, key=lambda cloud: cloud.excess_k)
    assert (sheet.veil, sheet.layer, thickest.veil, thickest.layer) == (True, high.id, False, low.id)


def test_a_cloud_that_thins_does_not_climb():
    pictures = [np.minimum(4 * puff(15 + step, 30, 11), 34 - 0.7 * max(step - 20, 0)) for step in range(41)]
    frames = track_painted(pictures)
    alone = CloudTracker().update(*painted(pictures[-1])).clouds[0].height_m
    before, after = frames[20].clouds[0].height_m, frames[40].clouds[0].height_m
    assert alone > 2 * before
    assert after == pytest.approx(before, rel=0.1)


@pytest.mark.parametrize("step_s", [1.0, 15.0, 60.0])
@pytest.mark.parametrize("new_m", [1500.0, 7000.0])
def test_a_height_follows_other_cloud_within_the_hour_at_any_rate(step_s, new_m):
    height = HeightFilter(Sighting(3000.0, opaque=True), 0.0)
    for time_s in np.arange(step_s, 7200, step_s):
        height.update(Sighting(3000.0 if time_s < 3600 else new_m, opaque=True), time_s)
    assert height.height_m == pytest.approx(new_m, rel=0.15)


@pytest.mark.parametrize(("excess_k", "has_inversion"), [(38, False), (48, True)])
def test_cloud_that_is_warmer_than_the_air_has_no_height_to_trust(excess_k, has_inversion):
    tracked = CloudTracker().update(*painted(np.minimum(8 * puff(40, 30, 14), excess_k)))
    assert (tracked.has_inversion, tracked.clouds[0].opaque) == (has_inversion, not has_inversion)


@pytest.mark.parametrize("interval_s", [90.0, 150.0, 300.0])
def test_at_a_slow_rate_motion_is_right_or_unknown(interval_s):
    for _, tracked in track(sky_of(ALTOCUMULUS), 12, interval_s):
        cloud = tracked.clouds[0]
        if cloud.speed_m_s is None:
            assert (cloud.layer, cloud.velocity_px_s, tracked.layers) == (None, None, ())
        else:
            assert motion_error(cloud, ALTOCUMULUS) < 0.1


def test_between_surveys_each_frame_still_gets_its_own_records():
    frames = track_painted([puff(20 + 0.5 * step, 30, 8) for step in range(8)], 0.115)
    assert len({id(tracked.approach) for tracked in frames}) == 1
    for step, tracked in enumerate(frames):
        [cloud] = tracked.clouds
        assert math.dist(cloud.centroid, (20 + 0.5 * step, 30)) < 0.1
        assert (cloud.id, cloud.age_s) == (1, pytest.approx(0.115 * step))
