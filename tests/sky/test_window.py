"""Stains are learned and unlearned, and clouds are not."""

import numpy as np
import pytest
from msgspec import structs

from skyseg_daemon.records import Flag
from skyseg_daemon.simulate.imager import Camera
from skyseg_daemon.simulate.layers import CUMULUS, LoneCloud
from skyseg_daemon.sky.calibration.window import Window
from tests.sky.watching import TRACKER, UPWARD, WARM, sky_of, warmed, watch


def test_stains_are_learned_under_a_clear_sky():
    stained, clean = (watch(sky_of(camera=Camera(seed=5, stains=count)).samples(60)) for count in (6, 0))
    assert stained[2:3].kept_clear < clean[2:3].kept_clear - 0.02
    assert stained[WARM].kept_clear == 1
    assert stained[WARM].flagged(Flag.DIRTY_WINDOW).all()
    assert not clean.flagged(Flag.DIRTY_WINDOW).any()
    ours, theirs = stained.scenes[-1], clean.scenes[-1]
    assert np.abs(ours.temp_k - theirs.temp_k).max() > 5
    assert np.percentile(np.abs(ours.clean_k - theirs.clean_k), 99) < 1


def test_stains_are_learned_between_clouds():
    seen = watch(sky_of(CUMULUS, camera=Camera(seed=5, stains=6)).samples(100))[WARM]
    assert min(seen.found, seen.kept_clear) > 0.99


def test_a_cleaned_window_is_unlearned_within_minutes():
    seen = watch(sky_of(camera=Camera(seed=5, stains=8, cleaned_at_s=900)).samples(80))
    assert seen[60:].kept_clear > 0.999
    assert seen.scenes[60].excess_k.min() < -4
    assert seen.scenes[68].excess_k.min() > -1.5
    assert seen.flagged(Flag.DIRTY_WINDOW)[[59, 68]].tolist() == [True, False]


@pytest.mark.parametrize(
    ("settings", "thickness", "speed_m_s"), [(TRACKER, 0.3, 0.5), (TRACKER, 6, 0), (UPWARD, 6, 0.3)]
)
def test_a_cloud_that_all_but_stands_still_is_not_learned(settings, thickness, speed_m_s):
    cloud = LoneCloud(speed_m_s=speed_m_s, thickness=thickness, pixel=(58, 20))
    assert watch(sky_of(cloud, settings=settings).samples(100), settings).found > 0.9


def test_the_still_middle_of_a_changing_cloud_is_not_learned():
    y, x = np.indices((60, 80))
    sizes_px = np.random.default_rng(0).uniform(7, 12, 100)
    samples = (
        warmed(sample, 7 * (index >= 40), np.hypot(x - 60, y - 15) < sizes_px[index])
        for index, sample in enumerate(sky_of().samples(100))
    )
    assert watch(samples)[WARM].cloudy[:, 12:19, 57:64].all()


def test_the_arc_of_a_warm_housing_is_learned_and_is_no_dirt():
    seen = watch(sky_of(camera=Camera(stains=0, arc=0.2)).samples(60))
    assert seen[2:3].kept_clear < 0.99
    assert seen[WARM].kept_clear == 1
    assert not seen.flagged(Flag.DIRTY_WINDOW).any()


def test_a_housing_that_has_warmed_makes_the_window_less_sure():
    known = structs.replace(Window.unknown((2, 2)), variance=np.zeros((2, 2), np.float32), housing_k=280)
    assert known.predict(15, housing_k=281).variance.max() ** 0.5 < 0.001
    assert known.predict(15, housing_k=300).variance.min() ** 0.5 > 0.02


def test_a_stain_that_came_overnight_is_learned_in_the_morning():
    clean, stained = sky_of(), sky_of(camera=Camera(stains=5))
    morning = [stained.sample_at(stained.start_s + 86400 + 15 * step) for step in range(50)]
    assert watch([*clean.samples(40), *morning])[-10:].kept_clear == 1


def test_a_new_stain_is_learned_within_minutes():
    clean, stained = (sky_of(settings=UPWARD, camera=Camera(stains=count)) for count in (0, 3))
    seen = watch([*clean.samples(40), *list(stained.samples(80))[40:]], UPWARD)
    assert seen[40:44].kept_clear < 0.995
    assert seen[-10:].kept_clear == 1
