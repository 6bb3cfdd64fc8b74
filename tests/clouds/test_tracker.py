import json

import msgspec
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from skyseg_daemon.clouds.tracker import CloudTracker
from skyseg_daemon.physics.geometry import Lens, View
from tests.clouds.skies import painted, puff, sun_spot, track_painted


@given(
    shape=st.sampled_from([(60, 80), (80, 60), (121, 163), (9, 200), (3, 4)]),
    elevation_deg=st.sampled_from([0.0, 12.0, 60.0, 90.0]),
    steps_s=st.lists(
        st.sampled_from([0.0, 0.115, 3.0, 15.0, 15.0, 15.0, 149.0, 1e6, -20.0]), min_size=3, max_size=7
    ),
    sun=st.none() | st.tuples(st.floats(0, 0.999), st.floats(0, 0.999)),
    blur_px=st.sampled_from([0, 1, 3]),
    seed=st.integers(0, 999),
)
def test_any_frames_give_plain_finite_records(shape, elevation_deg, steps_s, sun, blur_px, seed):
    rng, tracker = np.random.default_rng(seed), CloudTracker()
    field = ndimage.gaussian_filter(rng.normal(size=shape), blur_px)
    position = sun and (sun[0] * shape[1] - 0.5, sun[1] * shape[0] - 0.5)
    for step, time_s in enumerate(np.cumsum(steps_s).tolist()):
        view = View(Lens(shape, 51.0), elevation_deg, 359.9 + 0.05 * step)
        excess_k = np.maximum(np.roll(field, 2 * step, 1) * 20 / field.std() - 10, 0)
        is_sky = (view.sin_elevation >= 0) & (rng.random() > 0.1)
        spot = sun_spot(elevation_deg, view.azimuth_deg % 360, position)
        tracked = tracker.update(*painted(excess_k, time_s, view=view, sun=spot, is_sky=is_sky))

        json.dumps(msgspec.to_builtins((tracked.clouds, tracked.sun, tracked.layers)), allow_nan=False)
        assert len({cloud.id for cloud in tracked.clouds}) == len(tracked.clouds)
        assert all(0 <= chance <= 1 for chance in (tracked.sun.cover_probability or {}).values())
        for cloud in tracked.clouds:
            assert cloud.id not in cloud.parents
            assert min(cloud.age_s, cloud.sun_eta_s or 0, cloud.area_m2) >= 0
            assert 0 <= (cloud.toward_deg or 0) < 360


def test_an_even_but_thin_cloud_takes_the_height_of_its_layer():
    def picture(x):
        return np.minimum(4 * puff(x, 18, 11), 34) + np.minimum(4 * puff(x, 45, 5), 24)

    thick, thin = track_painted([picture(25 + 2 * step) for step in range(5)])[-1].clouds
    assert (thick.opaque, thin.opaque) == (True, False)
    assert thin.height_m == thick.height_m
