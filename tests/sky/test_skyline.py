"""What stays in one direction while cloud drifts past is not sky. What is as warm, and moves, is cloud."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from skyseg_daemon.doctor.calibration import check_calibration
from skyseg_daemon.pipeline import STATE_FILE, Pipeline
from skyseg_daemon.records import CLEAR, CLOUD, NOT_SKY, Flag
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.site import Mount
from skyseg_daemon.simulate.layers import CUMULUS, OVERCAST, STRATOCUMULUS
from skyseg_daemon.simulate.sky import Climate, SimulatedSky
from skyseg_daemon.sky.calibration.pixels import bearings_deg
from tests.sky.watching import TRACKER, UPWARD, sky_of, watch

MODEL = load_model()
NOON_S = 1798805700  # In winter, with the Sun 27° up.
EAST = Settings(site=TRACKER.site, mount=Mount(type="fixed", elevation_deg=35, azimuth_deg=90))


def behind_scenery(sample, azimuth_deg):
    """Put a sunlit building, a tree in the wind and a mast around an azimuth. They are not scored."""
    azimuths_deg, up_deg = bearings_deg(sample.view)
    right_deg = azimuths_deg - azimuth_deg
    sway_deg = np.sin(1.3 * sample.frame.time_s + up_deg / 5)
    building = (abs(right_deg + 17) < 6) & (up_deg < 24)
    tree = np.hypot(right_deg - 17 + sway_deg, up_deg - 14) < 9
    mast = (abs(right_deg - 7) < 1.2) & (up_deg < 40)
    stands = building | tree | mast
    temp_k = sample.weather.air_temp_c + 273.15 + np.where(building, 12, 1)
    pixels_ck = np.where(stands, 100 * temp_k, sample.frame.pixels_ck).astype(np.uint16)
    is_near = cv2.dilate(np.uint8(stands), np.ones((7, 7))) > 0
    labels = np.where(is_near, NOT_SKY, sample.labels)
    return replace(sample, frame=replace(sample.frame, pixels_ck=pixels_ck), labels=labels), stands


def run(pipeline, samples, azimuth_deg):
    """Return the results, the share of the scenery that is not sky, and the share of sky that is right."""
    pairs = [behind_scenery(sample, azimuth_deg) for sample in samples]
    results = [pipeline.process(sample.frame, sample.weather) for sample, _ in pairs]
    masks = np.array([result.mask for result in results])
    labels, stands = np.array([sample.labels for sample, _ in pairs]), np.array([each for _, each in pairs])
    return results, np.mean(masks[stands] == NOT_SKY), np.mean((masks == labels)[labels != NOT_SKY])


def obstructed(results):
    return np.mean([Flag.OBSTRUCTED in result.flags for result in results])


def median_height_m(results):
    return np.median([result.clouds[0].height_m for result in results])


@pytest.fixture(scope="module")
def cumulus():
    return list(SimulatedSky(EAST, NOON_S, [CUMULUS]).samples(90, 30))


@pytest.fixture(scope="module")
def learned(cumulus):
    pipeline = Pipeline(EAST, MODEL)
    run(pipeline, cumulus[:70], 90)
    return pipeline.snapshot()


def test_a_building_a_tree_and_a_mast_under_cumulus_are_not_sky_and_raise_no_flag(cumulus, learned):
    results, not_sky, right = run(Pipeline(EAST, MODEL, learned), cumulus[70:], 90)
    assert min(not_sky, right) > 0.98
    assert obstructed(results) == 0
    open_roof = Pipeline(EAST, MODEL)
    expected = [open_roof.process(sample.frame, sample.weather) for sample in cumulus[55:]][15:]
    assert median_height_m(results) == pytest.approx(median_height_m(expected), rel=0.2)


def test_the_skyline_holds_under_the_next_days_overcast(learned):
    overcast = SimulatedSky(EAST, NOON_S + 86400, [OVERCAST]).samples(3)
    results, not_sky, right = run(Pipeline(EAST, MODEL, learned), overcast, 90)
    assert min(not_sky, right) > 0.95
    assert obstructed(results) == 0


def test_what_has_gone_is_sky_again_at_once(learned):
    pipeline, sky = Pipeline(EAST, MODEL, learned), SimulatedSky(EAST, NOON_S + 86400)
    result = [pipeline.process(sample.frame, sample.weather) for sample in sky.samples(8)][-1]
    assert np.mean(result.mask == CLEAR) > 0.98


def test_the_doctor_says_what_is_left_out(learned, tmp_path):
    (tmp_path / STATE_FILE).write_bytes(learned)
    settings = Settings(site=EAST.site, mount=Mount(skyline=((0, 5), (30, 25))), state_dir=tmp_path)
    stated, found = (each.detail for each in check_calibration(settings) if each.topic == "not sky")
    assert "rises to 25° at azimuth 30°" in stated
    assert "from azimuth 65° to 80°, up to 24°" in found


def test_a_tracker_leaves_out_the_skyline_as_it_turns():
    pipeline, samples = Pipeline(TRACKER, MODEL), list(SimulatedSky(TRACKER, NOON_S - 5400).samples(60, 120))
    run(pipeline, samples[:6], 180)
    results, not_sky, right = run(pipeline, samples[6:], 180)
    assert not_sky > 0.9
    assert right > 0.99
    assert obstructed(results) < 0.05


def test_what_comes_into_an_open_view_is_flagged_until_it_has_stood_for_hours():
    pipeline, sky = Pipeline(EAST, MODEL), SimulatedSky(EAST, NOON_S)
    samples = list(sky.samples(50, 600))
    for sample in samples[:4]:
        pipeline.process(sample.frame, sample.weather)
    assert obstructed(run(pipeline, samples[4:30], 90)[0]) > 0.9
    assert obstructed(run(pipeline, samples[30:], 90)[0][-5:]) == 0


def test_low_cloud_over_a_humid_horizon_is_no_skyline():
    clouds = [replace(STRATOCUMULUS, height_m=700, cover=((0, 0.5), (1500, 1)))]
    sky = SimulatedSky(EAST, NOON_S, clouds, climate=Climate(air_temp_c=27, dew_point_c=22))
    assert watch(sky.samples(80, 30), EAST).found > 0.97


def under_inversion(sample):
    """Make the station's air 14 K colder, and so 10 K colder than a low cloud."""
    weather = sample.weather
    colder = type(weather)(weather.air_temp_c - 14, weather.dew_point_c, None, None, 0, "fixed")
    return replace(sample, weather=colder)


@pytest.mark.parametrize(("hours", "first"), [(12, 0), (0, 14)], ids=["by night", "by day"])
@pytest.mark.parametrize("cover", [0.5, 1])
def test_cloud_that_is_warmer_than_the_stations_air_is_cloud(hours, first, cover):
    low = replace(STRATOCUMULUS, height_m=400, speed_m_s=3, size_m=200, cover=cover)
    sky = SimulatedSky(UPWARD, NOON_S + 3600 * hours, [low], climate=Climate(air_temp_c=8, dew_point_c=-8))
    seen = watch(map(under_inversion, sky.samples(30)), UPWARD)[first:]
    assert max(scene.temp_k.max() - scene.air.temp_k for scene in seen.scenes) > 10
    assert seen.cloudy[seen.labels == CLOUD].mean() > 0.98
    assert not seen.flagged(Flag.OBSTRUCTED).any()


def test_a_lid_that_is_hotter_than_any_sky_stays_an_obstruction():
    lid = np.full((60, 80), 33500, np.uint16)
    sky = sky_of(settings=UPWARD)
    seen = watch(
        (replace(s, frame=replace(s.frame, pixels_ck=lid), weather=None) for s in sky.samples(9, 9999)),
        UPWARD,
    )
    assert seen.flagged(Flag.OBSTRUCTED).all()
    assert not any(scene.is_sky.any() for scene in seen.scenes)
