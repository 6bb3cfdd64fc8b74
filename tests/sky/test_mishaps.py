"""What befalls a camera on a roof is noticed, is not taken for cloud, and is forgotten once it is over."""

import logging
from dataclasses import replace

import cv2
import numpy as np
import pytest

from skyseg_daemon.cli.main import main
from skyseg_daemon.doctor.calibration import check_calibration
from skyseg_daemon.physics.ephemeris import moon_position_deg, sun_position_deg
from skyseg_daemon.physics.geometry import direction_of
from skyseg_daemon.physics.radiance import radiance_of, temp_of
from skyseg_daemon.records import CLOUD, Flag
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.service.processor import Processor
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.site import Mount
from skyseg_daemon.simulate.imager import Camera
from skyseg_daemon.simulate.sky import SimulatedSky
from tests.sky.watching import TRACKER, UPWARD, sky_of, warmed, watch
from tools.check_week import week_of

Y, X = np.indices((60, 80))
CLEAN = Camera(stains=0, corner_patch=0)
BEGINS, ENDS, SETTLES = 40, 90, 16
DROPS = np.max(
    [0.6 * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / 18) for x, y in [(9, 9), (60, 14), (24, 45)]], 0
)


@pytest.fixture(scope="module")
def clear():
    return list(sky_of(camera=CLEAN).samples(ENDS + SETTLES + 10))


def behind(sample, opacity):
    thing = radiance_of(sample.weather.air_temp_c + 273.15)
    temp_k = temp_of(radiance_of(sample.frame.pixels_ck / 100) * (1 - opacity) + thing * opacity)
    return replace(sample, frame=replace(sample.frame, pixels_ck=(100 * temp_k).astype(np.uint16)))


def upside_down(sample):
    return replace(sample, frame=replace(sample.frame, pixels_ck=sample.frame.pixels_ck[::-1, ::-1].copy()))


def parked(sample):
    return sky_of(settings=UPWARD, camera=CLEAN).sample_at(sample.frame.time_s)


def during(samples, mishap):
    return [*samples[:BEGINS], *map(mishap, samples[BEGINS:ENDS]), *samples[ENDS:]]


@pytest.mark.parametrize(
    ("mishap", "flag", "sky_left"),
    [
        (lambda sample: behind(sample, DROPS), Flag.OBSTRUCTED, 0.9),
        (lambda sample: behind(sample, np.clip((Y - 40) / 3, 0, 1)), Flag.OBSTRUCTED, 0.6),
        (parked, Flag.SUN_LOST, 0.95),
        (upside_down, Flag.SUN_LOST, 0.95),
    ],
    ids=["drops", "snow", "parked", "upside down"],
)
def test_the_sky_that_is_left_stays_clear(clear, mishap, flag, sky_left):
    seen = watch(during(clear, mishap))
    settled, after = seen[BEGINS + SETTLES : ENDS], seen[ENDS + SETTLES :]
    assert settled.flagged(flag).all()
    assert settled.cloudy.mean() < 0.01
    assert min(scene.is_sky.mean() for scene in settled.scenes) > sky_left
    assert after.kept_clear == 1
    assert not any(scene.flags for scene in after.scenes)


def test_dew_is_not_an_overcast(clear):
    opacities = np.interp(range(len(clear)), [BEGINS, BEGINS + 25, ENDS - 10, ENDS], [0, 0.9, 0.9, 0])
    seen = watch(map(behind, clear, opacities))
    assert seen[BEGINS + SETTLES : ENDS - 10].flagged(Flag.OBSTRUCTED).all()
    assert not seen[BEGINS + SETTLES : ENDS - 10].cloudy.any()
    assert seen[ENDS + SETTLES :].kept_clear == 1


def test_the_moon_is_no_cloud():
    def is_high_at_night(time_s):
        return moon_position_deg(UPWARD.site, time_s)[0] > 72 and sun_position_deg(UPWARD.site, time_s)[0] < 0

    sky = SimulatedSky(
        UPWARD, next(filter(is_high_at_night, range(1798761600, 1801353600, 3600))), camera=CLEAN
    )

    def with_moon(sample):
        x, y = sample.view.project(direction_of(*moon_position_deg(UPWARD.site, sample.frame.time_s)))
        return warmed(sample, 25 * np.exp(-((X - x - 1) ** 2 + (Y - y) ** 2)))

    samples = list(map(with_moon, sky.samples(20)))
    assert np.ptp(samples[-1].frame.pixels_ck) > 1500
    assert not watch(samples, UPWARD)[2:].cloudy.any()


def test_the_daemon_and_the_doctor_say_that_the_tracker_is_parked(clear, tmp_path):
    settings = Settings(site=TRACKER.site, mount=Mount(), state_dir=tmp_path)
    processor = Processor(settings, load_model(None))
    for sample in during(clear, parked)[: BEGINS + SETTLES]:
        processor.process(sample.frame, sample.weather)
    processor.close()
    assert "parked: the sky is that of 90° up" in processor.faults["mount"]
    assert [finding.detail for finding in check_calibration(settings) if "parked" in finding.detail]


def test_replay_says_that_the_camera_is_turned(clear, tmp_path, caplog):
    (tmp_path / "site.yaml").write_text("site: {latitude: 40, longitude: -4, altitude_m: 650}")
    for sample in map(upside_down, clear[:SETTLES]):
        cv2.imwrite(str(tmp_path / f"{sample.frame.time_s:.0f}IR.png"), sample.frame.pixels_ck)
    with caplog.at_level(logging.WARNING):
        main(["replay", str(tmp_path)])
    assert "the zenith lies 180° clockwise" in caplog.text


def test_a_veil_that_passes_for_clear_sky_after_days_of_cloud_is_flagged():
    sky = week_of(303)  # Its fifth day is veiled from dawn, and the Sun shines through.
    seen = watch([sky.sample_at(sky.start_s + 389085 + 15.0 * step) for step in range(200)], sky.settings)
    is_wrong = (~seen.cloudy & (seen.labels == CLOUD)).mean(axis=(1, 2)) > 0.05
    assert is_wrong.mean() > 0.2
    assert (seen.flagged(Flag.LEVEL_UNCERTAIN) | seen.flagged(Flag.WARMING_UP))[is_wrong].mean() > 0.95


def test_a_smooth_veil_that_thickens_to_one_side_is_no_turned_camera():
    sky = week_of(204)  # On its second morning a clear sky veils over, and for a moment keeps still.
    seen = watch(
        [sky.sample_at(sky.start_s + float(at_s)) for at_s in range(115965, 123825, 15)], sky.settings
    )
    assert not seen.flagged(Flag.SUN_LOST).any()
    assert seen[-100:].found > 0.95
