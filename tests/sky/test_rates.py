"""The verdicts are the same at any frame rate, and slow work is done at its own pace."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from skyseg_daemon.records import Flag
from skyseg_daemon.simulate.imager import Camera
from skyseg_daemon.simulate.layers import CUMULUS
from skyseg_daemon.sky import preprocess
from skyseg_daemon.sky.preprocess import Preprocessor
from tests.sky.watching import TRACKER, sky_of, warmed, watch

FRAME_S = 0.115


def after_warm_up(*clouds, count):
    sky = sky_of(*clouds)
    return [*sky.samples(20), *(sky.sample_at(sky.start_s + 300 + FRAME_S * step) for step in range(count))]


@pytest.fixture(scope="module")
def fast():
    return after_warm_up(CUMULUS, count=120)


@pytest.mark.parametrize("interval_s", [150, 300])
def test_a_slow_camera_learns_its_window_within_a_few_frames(interval_s):
    seen = watch(sky_of(camera=Camera(stains=3, corner_patch=0.1)).samples(12, interval_s))
    assert seen[:1].kept_clear < 0.97
    assert seen[4:].kept_clear == 1
    assert not seen[4:].flagged(Flag.OBSTRUCTED).any()
    assert not seen[5:].flagged(Flag.WARMING_UP).any()


def test_cloud_that_has_had_no_time_to_move_is_no_obstruction(fast):
    seen = watch(fast)[20:]
    assert min(seen.found, seen.kept_clear) > 0.99
    assert not seen.flagged(Flag.OBSTRUCTED).any()


def test_the_background_is_renewed_about_once_a_second_and_each_frame_has_its_own_excess(monkeypatch):
    times_s, observe = [], preprocess.observe
    monkeypatch.setattr(
        preprocess, "observe", lambda *given: times_s.append(given[0].time_s) or observe(*given)
    )
    samples = after_warm_up(count=90)
    samples[-2] = warmed(samples[-2], 5, np.s_[5:9, 5:9])
    seen = watch(samples)
    assert 10 <= len(times_s) - 20 <= 13
    assert seen.cloudy[-3:, 6, 6].tolist() == [False, True, False]


def test_a_flat_field_correction_between_two_renewals_is_no_cloud():
    samples = after_warm_up(count=20)
    assert watch([*samples[:34], *(warmed(sample, 2.7) for sample in samples[34:])])[34:].kept_clear == 1


@pytest.mark.parametrize("stop", [21, 25, 31])
def test_a_preprocessor_goes_on_exactly_from_anothers_memory(fast, stop):
    whole = Preprocessor(TRACKER)
    for sample in fast[10:stop]:
        scene = whole.process(sample.frame, sample.weather)
    resumed = Preprocessor(TRACKER, *pickle.loads(pickle.dumps((whole.calibration, whole.recent))))
    for sample in fast[stop : stop + 20]:
        for image in scene.is_sky, scene.temp_k, scene.stain_pct, scene.error_k, scene.clear_k:
            image.fill(0)  # What a caller does to a scene must not matter.
        scene, theirs = (each.process(sample.frame, sample.weather) for each in (whole, resumed))
        for name in "is_sky", "stain_pct", "excess_k", "error_k", "clear_k":
            assert np.array_equal(getattr(scene, name), getattr(theirs, name)), name


def test_a_blank_frame_between_updates_has_no_sky_and_leaves_no_trace(fast):
    frame = replace(
        fast[25].frame, pixels_ck=0 * fast[25].frame.pixels_ck, flags=frozenset([Flag.OBSTRUCTED])
    )
    seen = watch([*fast[:25], replace(fast[25], frame=frame), *fast[26:40]])
    assert not seen.scenes[25].is_sky.any()
    assert min(seen[26:].found, seen[26:].kept_clear) > 0.99
