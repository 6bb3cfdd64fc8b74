"""What is not sky, and what is flagged."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.records import Flag
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.camera import CameraSettings
from skyseg_daemon.settings.site import Mount
from skyseg_daemon.simulate.imager import Camera
from skyseg_daemon.simulate.layers import CUMULUS, OVERCAST, VEIL
from skyseg_daemon.simulate.sky import SimulatedSky
from tests.sky.watching import TRACKER, UPWARD, WARM, sky_of, warmed, watch

NOON_S = 1805631400  # At the equinox.


def painted(sample, where, temp_k):
    pixels_ck = sample.frame.pixels_ck.copy()
    pixels_ck[where] = 100 * temp_k
    return replace(sample, frame=replace(sample.frame, pixels_ck=pixels_ck))


def air_k(sample):
    return sample.weather.air_temp_c + 273.15


@pytest.fixture(scope="module")
def clear():
    return list(sky_of().samples(50))


def test_a_settled_clear_sky_has_no_flags(clear):
    seen = watch(clear)
    assert seen.flagged(Flag.WARMING_UP).tolist() == [True] * 40 + [False] * 10
    assert seen.scenes[-1].flags == frozenset()


def test_the_clouds_of_a_first_frame_are_no_obstruction():
    assert not watch(sky_of(CUMULUS).samples(1)).flagged(Flag.OBSTRUCTED).any()


def test_a_pixel_that_flickers_alone_is_doubted_and_a_small_cloud_is_not(clear):
    alone, small = (watch([*clear[:-1], warmed(clear[-1], 1.5, at)]) for at in ((9, 9), np.s_[9:11, 9:11]))
    assert alone.scenes[-1].error_k[9, 9] > 3 * small.scenes[-1].error_k[9, 9]


@pytest.mark.parametrize("clouds", [[], [CUMULUS], [VEIL]])
def test_every_image_is_float32(clouds):
    scenes = watch(sky_of(*clouds).samples(30)).scenes
    images = [image for s in scenes for image in (s.temp_k, s.clean_k, s.excess_k, s.error_k, s.clear_k)]
    assert {image.dtype.name for image in images} == {"float32"}


def test_old_weather_is_flagged(clear):
    old = replace(clear[0], weather=msgspec.structs.replace(clear[0].weather, age_s=1801))
    assert watch([old, clear[1]]).flagged(Flag.WEATHER_STALE).tolist() == [True, False]


def test_the_ground_and_the_lowest_sky_are_not_sky():
    samples = list(SimulatedSky(TRACKER, NOON_S - 4.7 * 3600).samples(50))
    seen = watch(samples)
    elevation_deg = np.degrees(np.arcsin(samples[-1].view.sin_elevation))
    assert elevation_deg.min() < 0
    assert not seen.scenes[-1].is_sky[elevation_deg < 9.8].any()
    assert seen.scenes[-1].is_sky[elevation_deg > 10.2].all()
    assert seen[WARM].kept_clear == 1


def test_something_warm_in_the_way_is_not_sky(clear):
    bird = np.s_[:20, :15]
    seen = watch([*clear[:-2], painted(clear[-2], bird, air_k(clear[-2]) + 12), clear[-1]])
    assert seen.flagged(Flag.OBSTRUCTED)[-3:].tolist() == [False, True, False]
    assert not seen.scenes[-2].is_sky[bird].any()
    assert not seen[-2:].cloudy.any()


def test_one_frame_of_a_warm_shutter_does_no_harm():
    samples = list(sky_of(CUMULUS).samples(45))
    seen = watch([*samples[:42], painted(samples[42], ..., air_k(samples[42]) + 15), *samples[43:]])
    assert not seen.scenes[42].is_sky.any()
    assert seen[43:].kept_clear > 0.99


def test_a_cover_is_told_from_an_overcast_by_how_it_came(clear):
    covered = [painted(sample, ..., air_k(sample)) for sample in clear[40:48]]
    seen = watch([*clear[:40], *covered, *clear[48:]])
    assert seen[30:].flagged(Flag.OBSTRUCTED).tolist() == [False] * 10 + [True] * 8 + [False] * 2
    assert seen[48:].kept_clear == 1
    closing_in = watch(sky_of(replace(OVERCAST, cover=((0, 0), (600, 1)))).samples(50))
    assert not closing_in[20:].flagged(Flag.OBSTRUCTED).any()


def test_a_fixture_is_not_sky_after_some_minutes():
    mast = np.s_[40:, 10:16]
    seen = watch((painted(s, mast, air_k(s)) for s in sky_of(settings=UPWARD).samples(40)), UPWARD)
    assert not seen.scenes[-1].is_sky[mast].any()
    assert not seen.cloudy[-1].any()


def test_hours_of_sun_do_not_make_it_a_fixture():
    assert all(scene.is_sky[20:40, 30:50].all() for scene in watch(sky_of().samples(150, 60)).scenes)


def test_dead_and_stuck_pixels_are_neither_sky_nor_cloud(clear):
    seen = watch(painted(painted(sample, (5, 5), 0), (9, 70), 655) for sample in clear)
    assert np.argwhere(~seen.scenes[-1].is_sky[:40]).tolist() == [[5, 5], [9, 70]]
    assert not seen[WARM].cloudy.any()


def test_a_lost_sun_is_flagged_and_a_hidden_one_is_not(clear):
    def without_sun(sample):
        pixels_ck = sample.frame.pixels_ck.copy()
        pixels_ck[:, 25:56] = np.linspace(pixels_ck[:, 24], pixels_ck[:, 56], 31).T
        return replace(sample, frame=replace(sample.frame, pixels_ck=pixels_ck))

    seen = watch([*clear[:40], *map(without_sun, clear[40:45]), *clear[45:]])
    assert seen.flagged(Flag.SUN_LOST).tolist() == [False] * 40 + [True] * 5 + [False] * 5
    clouded = watch(sky_of(replace(CUMULUS, cover=0.6)).samples(80))
    assert not all(scene.sun.seen for scene in clouded.scenes)
    assert not clouded.flagged(Flag.SUN_LOST).any()


def test_the_sun_crosses_a_fixed_view_that_was_aimed_roughly():
    elevation_deg, _ = sun_position_deg(TRACKER.site, NOON_S)
    true, told = (
        Settings(
            site=TRACKER.site, mount=Mount(type="fixed", elevation_deg=elevation_deg + error, azimuth_deg=180)
        )
        for error in (0, 1.5)
    )
    samples = list(SimulatedSky(true, NOON_S - 3 * 3600).samples(360, 60))
    seen = watch(samples, told)
    assert seen.cloudy[15:].any(axis=(1, 2)).mean() < 0.02
    assert seen.scenes[0].sun.position is seen.scenes[-1].sun.position is None
    assert seen.scenes[180].sun.position == pytest.approx(samples[180].sun_position, abs=0.2)


@pytest.mark.parametrize("shape", [(80, 60), (120, 160)])
def test_other_frame_shapes(shape):
    seen = watch(sky_of(CUMULUS, camera=Camera(shape=shape)).samples(50))[WARM]
    assert min(seen.found, seen.kept_clear) > 0.98


@pytest.mark.parametrize(("shape", "fov_deg"), [((32, 1024), 25), ((1024, 32), 25), ((16, 16), 51)])
def test_a_strip_or_a_tiny_frame_of_overcast_is_cloud(shape, fov_deg):
    settings = Settings(
        site=UPWARD.site, mount=UPWARD.mount, camera=CameraSettings(horizontal_fov_deg=fov_deg)
    )
    sky = sky_of(OVERCAST, settings=settings, camera=Camera(shape=shape, fov_deg=fov_deg))
    assert watch(sky.samples(4, 60), settings).found == 1


def test_a_warm_sky_without_weather_is_not_taken_for_an_obstruction():
    samples = (replace(warmed(sample, 12), weather=None) for sample in sky_of(OVERCAST).samples(5))
    assert watch(samples).found == 1


def test_a_frame_may_lie_in_memory_column_by_column():
    samples = list(sky_of(CUMULUS).samples(12))
    by_columns = [
        replace(sample, frame=replace(sample.frame, pixels_ck=np.asfortranarray(sample.frame.pixels_ck)))
        for sample in samples
    ]
    found, expected = (watch(each).scenes[-1] for each in (by_columns, samples))
    assert np.array_equal(found.excess_k, expected.excess_k)
    assert found.temp_k.flags.c_contiguous
