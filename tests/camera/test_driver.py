"""The drivers' everyday work, and faults beyond the field reports."""

import logging
import random
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skyseg_daemon.records import Flag
from skyseg_daemon.simulate.lepton import Fault, Traits
from tests.camera.rig import IMAGE_S, SKY, Rig, longest_gap_s, streaming

SOURCES = pytest.mark.parametrize("source", ["lepton-spi", "purethermal"])


@SOURCES
@pytest.mark.parametrize("rate_hz", [25.9, 26.3, 27.0])
def test_every_image_arrives_once_with_its_telemetry(source, rate_hz):
    rig = streaming(Traits(frame_period_s=1 / rate_hz), source=source)
    frames = rig.run(3).frames
    assert set(np.diff([frame.telemetry.frame_counter for frame in frames])) == {3}
    assert frames[-1].time_s == pytest.approx(rig.clock.time(), abs=0.05)
    assert frames[-1].telemetry.housing_temp_k == 302.9
    assert not any(frame.flags for frame in frames)


def test_the_driver_sleeps_between_frames_and_through_discards():
    rig = streaming()
    for most_waits_per_s in (180, 600):  # Two waits for each poll: the pause, and the transfer.
        rig.clock.sleeps = 0
        rig.run(3)
        assert rig.clock.sleeps / 3 < most_waits_per_s
        rig.faults.add(Fault.STUCK)


def test_sync_holds_when_every_wait_runs_over():
    """Beside a busy thread, each wait ends up to a few switch intervals late."""
    rig, chance = streaming(), random.Random(1)
    rig.clock.overrun_s = lambda: chance.uniform(1, 5) * sys.getswitchinterval()
    assert longest_gap_s(rig.run(10).frames) < 1.5 * IMAGE_S
    assert rig.link.video.sync_losses == 0


@pytest.mark.parametrize("speed_hz", [4_000_000, 20_000_000])
def test_the_whole_range_of_clocks_works(speed_hz):
    streaming(spi_speed_hz=speed_hz).assert_streaming()


def test_a_camera_left_in_another_mode_is_set_right():
    rig = Rig()
    rig.sensor.settings.update(
        radiometry=0, tlinear=0, resolution=0, auto_resolution=1, agc=1, footer=0, gain=2
    )
    rig.assert_streaming(settle_s=0.6)
    assert rig.sensor.settings == streaming().sensor.settings


def test_the_mode_is_set_again_after_a_brown_out():
    rig = streaming()
    rig.faults.add(Fault.BROWN_OUT, lasts_s=0.3)
    heard = rig.run(4)
    assert not heard.faults
    assert heard.frames[0].telemetry.uptime_s < 3
    assert Flag.AFTER_FFC in heard.frames[0].flags
    assert rig.link.commands.violations == 0


@SOURCES
def test_a_camera_that_has_just_been_powered_is_waited_for(source):
    heard = Rig(Traits(uptime_s=0), source=source).run(3)
    assert heard.frames
    assert not heard.faults


def test_without_i2c_the_defaults_serve_until_it_answers(caplog):
    rig = Rig()
    rig.faults.add(Fault.NO_CONTROL, lasts_s=7)
    frames = rig.run(7).frames
    assert longest_gap_s(frames) < 1.5 * IMAGE_S
    assert frames[-1].telemetry is None
    assert sum("camera's own defaults" in message for message in caplog.messages) == 1
    assert rig.run(5).frames[-1].telemetry is not None


@pytest.mark.parametrize("telemetry", [0, 1])
@pytest.mark.parametrize("mode", [{"tlinear": 0}, {"agc": 1}])
def test_counts_are_never_taken_for_temperatures(mode, telemetry):
    rig = Rig(i2c_device=None)
    rig.sensor.settings.update(mode, telemetry=telemetry)
    heard = rig.run(5)
    assert not heard.frames
    assert "radiometric" in heard.faults[-1]


@SOURCES
def test_tlinear_is_turned_back_on(source):
    rig = streaming(source=source)
    rig.sensor.settings["tlinear"] = 0
    rig.assert_streaming(settle_s=2)


def test_tenths_of_a_kelvin_are_scaled_when_the_telemetry_says_so():
    rig = Rig(source="purethermal")
    rig.sensor.settings["resolution"] = 0
    assert np.allclose(rig.run(1).frames[0].pixels_ck, SKY, atol=30, rtol=0)


@SOURCES
@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_frozen_image_is_reported(source, from_the_start):
    rig = Rig(source=source) if from_the_start else streaming(source=source)
    rig.faults.add(Fault.FROZEN)
    heard = rig.run(5)
    assert not heard.frames
    assert "frozen" in heard.faults[0]


@SOURCES
def test_flipped_bits_never_pass(source):
    rig = streaming(source=source)
    rig.faults.add(Fault.BIT_ERRORS)
    assert "damaged" in rig.run(5).faults[0]


@SOURCES
def test_a_missing_device_is_reported_at_once_and_retried(source):
    rig = Rig(source=source)
    for _ in range(2):
        rig.faults.add(Fault.UNPLUGGED, lasts_s=3)
        assert "cannot use" in rig.run(2).faults[-1]
        rig.assert_streaming(settle_s=3)


def test_recovery_slows_down_but_never_stops(caplog):
    rig = streaming(reset_line=4)
    rig.faults.add(Fault.MISO_LOW, lasts_s=300)
    rig.run(300)
    steps = [message.split()[2] for message in caplog.messages if message.startswith("trying")]
    assert steps == ["reboot", "pulse"] * 3 + ["reboot"]
    rig.assert_streaming(settle_s=1)


def test_a_lepton_3_is_refused_on_spi():
    heard = Rig(Traits(part_number="500-0771-01")).run(2)
    assert not heard.frames
    assert "Lepton 3" in heard.faults[0]


@SOURCES
def test_old_firmware_hides_its_corrections_too(source):
    rig = streaming(Traits(telemetry_revision=8, ffc_video="shutter"), source=source)
    rig.sensor.run_ffc()
    rig.assert_streaming(settle_s=1.2)
    assert rig.counters["ffcs"] == 1


def test_an_overdue_correction_is_flagged_and_commanded_once_the_shutter_is_free(caplog):
    rig = Rig(Traits(uptime_s=0))
    rig.faults.add(Fault.SHUTTER_LOCKED, lasts_s=6)
    assert rig.run(5).frames[-1].flags == {Flag.LEVEL_UNCERTAIN}
    assert "shutter is locked" in caplog.text
    assert "flat-field" not in caplog.text
    assert rig.run(2.5).frames[-1].flags == {Flag.AFTER_FFC}


def test_overheating_is_logged_once(caplog):
    rig = streaming()
    rig.faults.add(Fault.OVERHEATING)
    rig.assert_streaming()
    assert sum(record.levelno == logging.WARNING for record in caplog.records) == 1
    assert "80 °C" in caplog.text


@pytest.mark.parametrize("i2c_device", ["/dev/i2c-1", None])
def test_a_featureless_overcast_is_neither_shutter_nor_ghost(i2c_device):
    rig = Rig(image_at=lambda _: np.full((60, 80), 28_000, np.uint16), i2c_device=i2c_device)
    rig.assert_streaming(settle_s=4)
    rig.sensor.run_ffc()
    rig.assert_streaming(settle_s=1.5)


def test_fast_clouds_do_not_hide_a_ghost():
    def scene(time_s):
        return (SKY + 300 * (1 + np.sin(np.arange(80) / 3 + time_s % (2 * np.pi)))).astype(np.uint16)

    rig = streaming(image_at=scene)
    rig.faults.add(Fault.SHUTTER_STUCK, lasts_s=1.5)
    rig.sensor.run_ffc()
    rig.assert_streaming(settle_s=4)
    assert rig.counters["failed_ffcs"] == 1


def test_a_ghost_is_cured_though_the_sky_has_since_lost_contrast():
    def scene(time_s):
        return SKY if time_s < began_s + 5 else SKY // 5 + 22_000

    began_s = np.inf
    rig = streaming(image_at=scene, source="purethermal")
    began_s = rig.clock.time()
    rig.faults.add(Fault.SHUTTER_STUCK, lasts_s=30)
    rig.sensor.run_ffc()
    rig.assert_streaming(settle_s=65)


def test_a_lens_that_was_covered_is_trusted_as_soon_as_the_sky_is_back():
    def scene(time_s):
        return np.full((60, 80), 30_000, np.uint16) if began_s < time_s < began_s + 6 else SKY

    began_s = np.inf
    rig = streaming(image_at=scene, i2c_device=None)
    began_s = rig.clock.time() + 0.3
    heard = rig.run(6.5)
    assert longest_gap_s(heard.frames) < 6
    rig.assert_streaming()


@SOURCES
def test_a_sky_that_flattens_during_a_good_correction_is_published_flagged_and_then_trusted(source):
    def scene(time_s):
        return SKY if time_s < began_s else SKY // 15 + 25_000

    began_s = np.inf
    rig = streaming(image_at=scene, source=source)
    began_s = rig.clock.time() + 0.5
    rig.sensor.run_ffc()
    heard = rig.run(6)
    assert not heard.faults
    assert sum(frame.time_s > began_s for frame in heard.frames) >= 15
    assert Flag.LEVEL_UNCERTAIN in heard.frames[-1].flags
    rig.clock.now += 60
    rig.assert_streaming(settle_s=3)


def test_a_sky_about_as_flat_as_the_shutter_is_not_withheld_again_and_again():
    def scene(time_s):
        return np.broadcast_to(28_000 + np.arange(80) * (0.8 + 0.3 * np.sin(2 * time_s)), (60, 80))

    rig = Rig(image_at=scene, i2c_device=None)
    rig.run(7)
    assert longest_gap_s(rig.run(4).frames) < 1.5 * IMAGE_S


@SOURCES
def test_a_process_that_was_stopped_for_a_minute_only_resynchronises(source, caplog):
    rig = streaming(source=source, reset_line=27)
    for waits in range(12):  # The stop comes at each kind of wait in turn.
        overruns_s = iter([*[0] * waits, 60])
        rig.clock.overrun_s = lambda: next(overruns_s, 0)  # noqa: B023
        end_s = rig.clock.now + 61
        while rig.clock.now < end_s:
            rig.camera.read()
    rig.assert_streaming()
    assert "trying to" not in caplog.text


def test_a_shutter_that_opens_late_is_no_ghost():
    def scene(time_s):
        return np.full((60, 80), 30_000, np.uint16) if began_s < time_s < began_s + 1.4 else SKY

    began_s = np.inf
    rig = streaming(image_at=scene)
    began_s = rig.clock.time()
    rig.sensor.run_ffc()
    assert all(frame.pixels_ck.min() < 25_000 for frame in rig.run(2).frames)
    rig.assert_streaming()
    assert rig.counters["failed_ffcs"] == 0


@pytest.mark.parametrize(
    ("mounting", "shape", "sun"),
    [
        ({}, (60, 80), (20, 50)),
        ({"flip_horizontal": True}, (60, 80), (20, 28)),
        ({"flip_vertical": True}, (60, 80), (38, 50)),
        ({"rotate_deg": 180}, (60, 80), (38, 28)),
        ({"rotate_deg": 90}, (80, 60), (50, 38)),
        ({"rotate_deg": 270}, (80, 60), (28, 20)),
        ({"rotate_deg": 90, "flip_horizontal": True}, (80, 60), (28, 38)),
    ],
)
def test_mounting(mounting, shape, sun):
    pixels = Rig(**mounting).run(0.6, checked=False).frames[0].pixels_ck
    assert (pixels.shape, pixels.dtype, pixels.flags.c_contiguous) == (shape, np.uint16, True)
    assert tuple(np.argwhere(pixels > 40_000)[0]) == sun


_PASSING = [fault for fault in Fault if not fault.name.startswith("USB") and fault is not Fault.SHUTTER_STUCK]


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.sampled_from(_PASSING), st.floats(0.01, 2), st.floats(0, 1)), min_size=1, max_size=4
    ),
    st.sampled_from(["discards", "noise", "spliced"]),
)
def test_any_mix_of_faults_passes_without_a_bad_frame(plan, out_of_sync):
    rig = streaming(Traits(out_of_sync=out_of_sync))
    for fault, lasts_s, after_s in plan:
        rig.faults.add(fault, lasts_s, after_s)
    rig.run(3)
    while len(rig.run(1).frames) < 8:
        assert rig.clock.now < 1020


def test_a_repeat_is_taken_apart_once_but_has_a_time_of_its_own():
    rig = streaming()
    frames = [rig.camera._driver.grab() for _ in range(9)]
    pairs = list(pairwise(frames))
    assert all(later.time_s > earlier.time_s for earlier, later in pairs)
    shared = [later.pixels is earlier.pixels for earlier, later in pairs]
    assert shared == [np.array_equal(later.pixels, earlier.pixels) for earlier, later in pairs]
    assert sum(shared) >= 5
