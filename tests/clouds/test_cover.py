from dataclasses import replace

import numpy as np
import pytest

from skyseg_daemon.clouds.tracker import CloudTracker
from skyseg_daemon.settings.site import Mount
from skyseg_daemon.simulate.layers import ALTOCUMULUS, CUMULUS, LoneCloud
from tests.clouds.skies import (
    MIDNIGHT_S,
    MORNING_S,
    NOON_S,
    ZENITH,
    painted,
    puff,
    sky_of,
    sun_spot,
    track,
    with_thin_cloud,
)

OVERHEAD = sun_spot(90.0, 0.0, (39.5, 29.5))


@pytest.mark.parametrize(
    ("start_s", "toward_deg", "mount"),
    [
        (NOON_S, 80, None),
        (MORNING_S, 100, None),
        (NOON_S, 260, Mount("fixed", elevation_deg=60, azimuth_deg=180)),
    ],
)
def test_a_cloud_arrives_when_it_was_said_to(start_s, toward_deg, mount):
    sun = sky_of(start_s=start_s, mount=mount).sample_at(start_s + 240).sun_position
    cloud = LoneCloud(pixel=sun, at_s=240, toward_deg=toward_deg, speed_m_s=5, radius_m=300)
    sky = sky_of(cloud, start_s=start_s, mount=mount)
    arrival_s = next(time_s for time_s in range(120, 240, 2) if sky.sample_at(start_s + time_s).sun_covered)
    frames = [tracked for _, tracked in track(sky, 28)]

    assert frames[6].clouds[0].sun_eta_s == pytest.approx(
        arrival_s - 90, abs=15
    )  # At low Sun, under a pixel.
    assert frames[8].sun.covered is False
    assert frames[8].sun.cover_probability["120"] > 0.9
    assert frames[8].sun.cover_probability["300"] < 0.2
    assert (frames[16].sun.covered, frames[16].clouds[0].sun_eta_s) == (True, 0)
    assert (frames[27].sun.covered, frames[27].clouds[0].sun_eta_s) == (False, None)


def test_a_cloud_that_will_miss_has_no_arrival():
    for _, tracked in track(sky_of(LoneCloud(pixel=(40, 10), at_s=150, toward_deg=90, radius_m=200)), 12)[3:]:
        assert tracked.clouds[0].speed_m_s > 0
        assert tracked.clouds[0].sun_eta_s is None
        assert max(tracked.sun.cover_probability.values()) < 0.1


def test_the_forecast_beats_persistence_and_means_what_it_says():
    chances, outcomes, persistence = [], [], []
    for seed, layer in enumerate([CUMULUS, ALTOCUMULUS] * 2):
        frames = track(sky_of(replace(layer, toward_deg=95 * seed), seed=100 + seed), 90)[4:]
        for (now, tracked), (later, _) in zip(frames, frames[8:], strict=False):
            chances.append(tracked.sun.cover_probability["120"])
            outcomes.append(later.sun_covered)
            persistence.append(now.sun_covered != later.sun_covered)
    chances, outcomes = np.array(chances), np.array(outcomes)
    assert np.mean((chances - outcomes) ** 2) < 0.3 * np.mean(persistence)
    for group in (chances < 0.2, (chances >= 0.2) & (chances <= 0.8), chances > 0.8):
        assert outcomes[group].mean() == pytest.approx(chances[group].mean(), abs=0.12)


def test_clouds_smaller_than_the_glare_are_followed_through_it():
    frames = track(sky_of(replace(ALTOCUMULUS, size_m=450), start_s=MORNING_S + 3600), 80)[4:]
    assert np.mean([tracked.sun.covered == sample.sun_covered for sample, tracked in frames]) > 0.88


def test_air_out_of_view_gets_the_recent_cloud_fraction():
    frames = track(sky_of(replace(ALTOCUMULUS, speed_m_s=35)), 40)
    recent = np.mean([(sample.excess_k >= 3).mean() for sample, _ in frames[-20:]])
    assert frames[-1][1].sun.cover_probability["300"] == pytest.approx(recent, abs=0.06)


@pytest.mark.parametrize(("start", "end"), [(0.1, 0.95), (0.95, 0.1)])
def test_the_forecast_runs_ahead_of_a_sky_that_is_changing(start, end):
    frames = track(sky_of(replace(ALTOCUMULUS, speed_m_s=25, cover=((0, start), (600, end)))), 20)
    sample, tracked = frames[-1]
    assert (tracked.sun.cover_probability["300"] - (sample.excess_k >= 3).mean()) * np.sign(
        end - start
    ) > 0.05


@pytest.mark.parametrize("excess_k", [0.0, 30.0])
def test_an_even_sky_stays_as_it_is(excess_k):
    sun = CloudTracker().update(*painted(np.full((60, 80), excess_k), sun=OVERHEAD)).sun
    assert sun.covered is (excess_k > 0)
    assert sun.cover_probability == dict.fromkeys(("60", "120", "300"), float(excess_k > 0))


def test_a_blocked_view_says_nothing_of_the_sun():
    sun = (
        CloudTracker().update(*painted(np.zeros((60, 80)), sun=OVERHEAD, is_sky=np.zeros((60, 80), bool))).sun
    )
    assert (sun.covered, sun.cover_probability) == (None, None)


def test_a_sun_out_of_view_has_a_forecast_but_no_state():
    sun = track(sky_of(ALTOCUMULUS, start_s=MORNING_S, mount=ZENITH), 5)[-1][1].sun
    assert (sun.x, sun.y, sun.covered) == (None, None, None)
    assert 0.2 < sun.cover_probability["60"] < 0.8


def test_at_night_nothing_is_said_of_the_sun():
    tracked = track(sky_of(ALTOCUMULUS, start_s=MIDNIGHT_S, mount=ZENITH), 5)[-1][1]
    assert (tracked.sun.covered, tracked.sun.cover_probability) == (None, None)
    assert {(cloud.sun_distance_deg, cloud.sun_eta_s) for cloud in tracked.clouds} == {(None, None)}


def drifting_in_haze(steps):
    """Track a cloud that comes to the Sun from 30 px away at 2 px a frame."""
    tracker = CloudTracker()
    for step in range(steps):
        scene, _ = painted(1.2 + puff(9.5 + 2 * step, 29.5), 15.0 * step, sun=OVERHEAD)
        tracked = tracker.update(*with_thin_cloud(scene))
    return tracked


def test_haze_neither_covers_the_sun_nor_is_expected_to():
    tracked = drifting_in_haze(4)
    haze, cloud = tracked.clouds
    assert (tracked.labels.all(), tracked.sun.covered, haze.sun_eta_s) == (True, False, None)
    assert cloud.sun_eta_s == pytest.approx(145, abs=8)
    assert max(tracked.sun.cover_probability.values()) < 0.2
