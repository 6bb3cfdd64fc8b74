import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from skyseg_daemon.clouds.tracker import CloudTracker
from skyseg_daemon.records import CLOUD
from skyseg_daemon.simulate.layers import LoneCloud
from tests.clouds.skies import (
    MORNING_S,
    NOON_S,
    X,
    Y,
    painted,
    puff,
    scene_of,
    sky_of,
    sun_spot,
)


@given(st.integers(1, 30), st.integers(1, 30), st.floats(0, 1), st.integers(0, 999))
def test_every_cloud_pixel_is_labelled_and_the_measures_match_scipy(rows, columns, cover, seed):
    rng = np.random.default_rng(seed)
    excess_k = (rng.random((rows, columns)) < cover) * rng.uniform(3, 30, (rows, columns))
    scene, mask = painted(excess_k, is_sky=rng.random((rows, columns)) > 0.03)
    tracked = CloudTracker().update(scene, mask)

    unseen = ndimage.binary_dilation(~scene.is_sky, np.ones((3, 3)), border_value=1)
    assert [cloud.label for cloud in tracked.clouds] == list(range(1, len(tracked.clouds) + 1))
    assert np.array_equal(tracked.labels > 0, mask == CLOUD)
    sizes = [cloud.area_px for cloud in tracked.clouds]
    assert sizes == sorted(sizes, reverse=True)
    for cloud in tracked.clouds:
        inside = tracked.labels == cloud.label
        temps_k = scene.temp_k[inside]
        assert cloud.area_px == inside.sum()
        assert cloud.bbox == cv2.boundingRect(inside.astype(np.uint8))
        assert cloud.centroid == pytest.approx(ndimage.center_of_mass(inside)[::-1], abs=1e-3)
        assert cloud.touches_edge == unseen[inside].any()
        assert cloud.excess_k == pytest.approx(scene.excess_k[inside].mean(), abs=1e-3)
        found_k = cloud.temp_k.mean, cloud.temp_k.min, cloud.temp_k.max
        assert found_k == pytest.approx((temps_k.mean(), temps_k.min(), temps_k.max()), abs=1e-3)


@pytest.mark.parametrize("start_s", [NOON_S, MORNING_S])
def test_area_allows_for_perspective(start_s):
    cloud = LoneCloud(pixel=(20, 15), radius_m=400, thickness=1.5)
    [found] = CloudTracker().update(*scene_of(sky_of(cloud, start_s=start_s).sample_at(start_s))).clouds
    at_true_height_m2 = found.area_m2 * (cloud.height_m / found.height_m) ** 2
    assert at_true_height_m2 == pytest.approx(math.pi * 400**2, rel=0.12)


def test_distance_to_the_sun_is_from_the_nearest_pixel_in_view_or_not():
    overhead = painted(puff(60, 29.5), sun=sun_spot(90.0, 0.0, (39.5, 29.5)))
    in_the_east = painted(puff(60, 29.5), sun=sun_spot(30.0, 90.0, None))
    focal_px = overhead[0].view.lens.focal_px
    for scene, expected_deg in (
        (overhead, math.degrees(math.atan((56 - 39.5) / focal_px))),
        (in_the_east, 60 - math.degrees(math.atan((64 - 39.5) / focal_px))),
    ):
        assert CloudTracker().update(*scene).clouds[0].sun_distance_deg == pytest.approx(
            expected_deg, abs=0.02
        )


def test_the_sun_shining_through_a_cloud_is_not_its_temperature():
    scene, mask = painted(np.full((60, 80), 8.0), sun=sun_spot(90.0, 0.0, (39.5, 29.5)))
    glaring = replace(scene, temp_k=np.where(np.hypot(X - 39.5, Y - 29.5) < 3, np.float32(450), scene.temp_k))
    assert CloudTracker().update(glaring, mask).clouds[0].temp_k.max == 253
