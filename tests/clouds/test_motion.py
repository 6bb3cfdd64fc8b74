from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from skyseg_daemon.clouds.matching import match_patches
from skyseg_daemon.clouds.tracker import CloudTracker
from skyseg_daemon.settings.site import Mount
from skyseg_daemon.simulate.imager import Camera
from skyseg_daemon.simulate.layers import ALTOCUMULUS, CIRRUS, CUMULUS, LoneCloud
from tests.clouds.skies import (
    MIDNIGHT_S,
    MORNING_S,
    NOON_S,
    ZENITH,
    motion_error,
    puff,
    scene_of,
    sky_of,
    track,
    track_painted,
)


def mottle(seed, blur_px):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(60, 80)), blur_px, mode="wrap")
    return field / field.std()


@pytest.mark.parametrize("shift", [(0.3, -0.2), (-3.6, 1.4), (13.5, -9.25)])
def test_patches_are_found_to_a_tenth_of_a_pixel_with_no_guess(shift):
    now = mottle(0, 2.5).astype(np.float32)
    before = ndimage.shift(now, shift[::-1], mode="grid-wrap") + np.float32(2)
    matches = match_patches(now, before, np.ones(now.shape, bool), np.empty((0, 3, 3)), 0.05)
    errors_px = np.hypot(
        matches["was_x"] - matches["x"] - shift[0], matches["was_y"] - matches["y"] - shift[1]
    )
    assert (errors_px < 0.1).sum() >= 10


@pytest.mark.parametrize(
    ("layer", "options"),
    [
        (replace(CUMULUS, toward_deg=10), {}),
        (replace(CIRRUS, toward_deg=200), {}),
        (replace(ALTOCUMULUS, toward_deg=275, speed_m_s=7), {"start_s": MORNING_S}),
        (replace(CUMULUS, toward_deg=130), {"start_s": MIDNIGHT_S, "mount": ZENITH}),
        (replace(CUMULUS, toward_deg=300), {"mount": Mount(type="fixed", elevation_deg=35, azimuth_deg=40)}),
        (replace(CUMULUS, toward_deg=45), {"camera": Camera(shape=(80, 60))}),
        (replace(CUMULUS, toward_deg=225), {"camera": Camera(shape=(120, 160), fov_deg=57)}),
    ],
    ids=["noon", "cirrus", "low Sun", "night", "fixed", "upright", "large"],
)
def test_the_wind_is_found_however_the_camera_points(layer, options):
    _, tracked = track(sky_of(layer, **options), 12)[-1]
    assert motion_error(tracked.clouds[0], layer) < 0.05


@pytest.mark.parametrize("interval_s", [1.0, 5.0, 60.0])
def test_the_wind_is_found_at_other_frame_rates(interval_s):
    _, tracked = track(sky_of(ALTOCUMULUS), max(8, round(45 / interval_s)), interval_s)[-1]
    assert motion_error(tracked.clouds[0], ALTOCUMULUS) < 0.05


def test_a_high_frame_rate_follows_scud_that_crosses_the_frame_in_half_a_minute():
    scud = replace(CUMULUS, height_m=500, speed_m_s=18, size_m=150)
    _, tracked = track(sky_of(scud), 40, 0.5)[-1]
    assert motion_error(tracked.clouds[0], scud) < 0.05


def test_each_cloud_moves_with_its_own_layer():
    low = LoneCloud(pixel=(15, 12), toward_deg=270, speed_m_s=5, radius_m=200, thickness=2)
    high = LoneCloud(pixel=(60, 46), toward_deg=100, speed_m_s=14, height_m=5000, radius_m=900, thickness=2)
    _, tracked = track(sky_of(low, high), 8)[-1]
    upper, lower = sorted(tracked.clouds, key=lambda cloud: cloud.centroid[1])
    assert motion_error(upper, low) < 0.08
    assert motion_error(lower, high) < 0.08


def test_a_still_cloud_has_no_speed_but_moves_in_the_picture_of_a_tracker():
    sky = sky_of(LoneCloud(pixel=(20, 12), speed_m_s=0, radius_m=400, thickness=2), start_s=MORNING_S)
    clouds = [tracked.clouds[0] for _, tracked in track(sky, 41)]
    seen_px_s = np.subtract(clouds[40].centroid, clouds[0].centroid) / 600
    assert np.hypot(*seen_px_s) > 0.004
    assert np.mean([cloud.velocity_px_s for cloud in clouds[1:]], 0) == pytest.approx(seen_px_s, abs=0.001)
    assert np.median([cloud.speed_m_s for cloud in clouds[1:]]) < 0.3


def test_velocity_is_that_of_the_picture_and_heading_that_of_the_ground():
    cloud = track_painted(puff(20 + 3 * step, 20 + 3 * step) for step in range(5))[-1].clouds[0]
    assert cloud.velocity_px_s == pytest.approx((0.2, 0.2), abs=0.004)
    assert cloud.toward_deg == pytest.approx(45, abs=1)


def test_the_fixed_pattern_of_a_dirty_window_does_not_hold_a_faint_veil_back():
    veil, stains = 0.7 * mottle(1, 3), mottle(2, 1.5)
    cloud = track_painted(10 + np.roll(veil, 3 * step, 1) + stains for step in range(14))[-1].clouds[0]
    assert cloud.velocity_px_s == pytest.approx((0.2, 0), abs=0.015)


def test_a_featureless_overcast_has_no_motion():
    rng, stains = np.random.default_rng(0), 0.3 * mottle(2, 1.5)
    for tracked in track_painted(30 + stains + rng.normal(0, 0.15, stains.shape) for _ in range(30)):
        [cloud] = tracked.clouds
        assert (cloud.velocity_px_s, cloud.speed_m_s, cloud.toward_deg) == (None, None, None)


def test_a_new_wind_takes_over_within_minutes():
    tracker, turned = CloudTracker(), replace(ALTOCUMULUS, toward_deg=190)
    for sample in (*sky_of(ALTOCUMULUS).samples(20), *sky_of(turned, start_s=NOON_S + 300).samples(16)):
        tracked = tracker.update(*scene_of(sample))
    assert motion_error(tracked.clouds[0], turned) < 0.05


def test_the_wind_outlives_a_short_clear_spell_but_not_a_long_one():
    def speed_after(clear_frames):
        pictures = [puff(20 + 3 * step, 30) for step in range(4)] + [np.zeros((60, 80))] * clear_frames
        return track_painted([*pictures, puff(10, 10)], 60.0)[-1].clouds[0].speed_m_s

    assert speed_after(5) > 0
    assert speed_after(35) is None
