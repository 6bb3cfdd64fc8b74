"""The loop's answer to each thing that can happen to it."""

import threading
import time
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from skyseg_daemon.client import Clouds, Status
from skyseg_daemon.errors import CameraError, SkysegError
from skyseg_daemon.pipeline import STATE_FILE
from skyseg_daemon.records import Frame, Pyranometer
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.service import capture, daemon, processor
from skyseg_daemon.service.clock import ClockMonitor
from skyseg_daemon.service.inputs import Inputs, open_frames
from skyseg_daemon.simulate.source import DaytimeClock, SimulatedStation, demo_sky
from skyseg_daemon.snapshot import frame_shape
from tests.outputs.samples import PATIENCE_S, until
from tests.replay.outputs import results_in, run
from tests.service.rigs import NotifySocket, ScriptedCamera, daemon_thread, settings_in

HOUR_S = 3600


@pytest.fixture(autouse=True)
def _frequent_status(monkeypatch):
    monkeypatch.setattr(daemon, "STATUS_EVERY_S", 0.02)


class Roof:
    def __init__(self, folder, **sections):
        self.settings = settings_in(folder, **sections)
        self.morning_s = DaytimeClock(self.settings).start_s
        self.sky = demo_sky(self.settings, self.morning_s)
        self.camera = ScriptedCamera()
        self.inputs = Inputs(self.camera, SimulatedStation(self.sky))

    def frame(self, after_s):
        return Frame(self.morning_s + after_s, self.sky.image_at(self.morning_s + after_s))

    def take(self, after_s):
        self.camera.script.put(self.frame(after_s))

    def running(self):
        return daemon_thread(self.settings, self.inputs)


def test_night_has_only_the_status_and_dawn_brings_clouds_back(tmp_path):
    roof = Roof(tmp_path)
    with roof.running() as (_, listener):
        roof.take(0)
        listener.clouds()
        roof.take(15 * HOUR_S)
        night = listener.state("night")
        assert night.weather is not None
        assert (night.flags, night.latency_ms) == ((), None)
        roof.take(24 * HOUR_S)
        assert listener.clouds().seq == 1
        assert listener.state("running").counters["camera_resyncs"] == 3
    assert roof.camera.closed


def test_a_pyranometer_is_used_checked_and_recorded_and_replay_gives_what_was_published(tmp_path, caplog):
    roof = Roof(tmp_path, record={"dir": "kept", "min_free_gb": 0})
    roof.inputs.weather.pyranometer = lambda time_s: Pyranometer(
        600 + time_s % 97 if time_s < roof.morning_s + 360 else 0.0, 0.0
    )
    with roof.running() as (_, listener):
        for after_s in range(0, 450, 15):
            roof.take(after_s)
            listener.clouds()
            if after_s == 345:
                skill = listener.next(Status).forecast_skill
        dead = listener.next(Status)
    published = [message.irradiance for message in listener.all(Clouds)]
    assert [light.source for light in published] == ["pyranometer"] * 24 + ["camera"] * 6
    assert (skill.against, skill.leads["30"].outcomes, dead.forecast_skill) == ("pyranometer", 22, None)
    assert "next to nothing" in dead.faults["pyranometer"]
    assert caplog.text.count("next to nothing") == 1
    assert run("replay", tmp_path / "kept", "--out", tmp_path / "out") == 0
    assert [line["irradiance"] for line in results_in(tmp_path / "out")] == msgspec.to_builtins(published)


def test_a_fixed_mount_has_no_night(tmp_path):
    roof = Roof(tmp_path, mount={"type": "fixed", "elevation_deg": 90})
    with roof.running() as (_, listener):
        roof.take(15 * HOUR_S)
        assert listener.clouds().sun.elevation_deg < 0
        listener.state("running")


@pytest.mark.parametrize("error", [CameraError("no packets arrive"), OSError("no packets arrive")])
def test_a_camera_fault_is_reported_once_and_outlived(tmp_path, caplog, monkeypatch, error):
    monkeypatch.setattr(capture, "_RETRY_S", 0.01)
    roof = Roof(tmp_path)
    with roof.running() as (_, listener):
        roof.camera.script.put(error)
        for _ in range(3):
            assert "o packets arrive" in listener.state("camera_fault").detail
        roof.take(0)
        status = listener.state("running")
    assert (status.faults, status.counters["camera_faults"]) == ({}, 1)
    assert sum("o packets arrive" in record.getMessage() for record in caplog.records) == 1


def test_a_driver_that_hangs_is_a_fault_and_then_the_end(tmp_path, monkeypatch):
    monkeypatch.setattr(capture, "SLOW_READ_S", 0.05)
    roof = Roof(tmp_path)
    roof.camera.read = lambda: roof.camera.script.get(timeout=PATIENCE_S)
    with roof.running() as (running, listener):
        assert "does not answer" in listener.state("camera_fault").detail
        monkeypatch.setattr(capture, "STUCK_READ_S", 0.05)
        assert "failure" in listener.state("stopping").detail
        del roof.camera.read
        roof.take(0)
        with pytest.raises(SkysegError, match="has not answered"):
            running.result(PATIENCE_S)


def test_a_read_is_not_called_hung_for_the_time_that_the_process_was_stopped(monkeypatch):
    camera, reading = ScriptedCamera(), threading.Event()
    camera.read = lambda: reading.set() or camera.script.get(timeout=PATIENCE_S)
    thread = capture.Capture(camera)
    thread.start()
    assert reading.wait(PATIENCE_S)
    resumed_s = time.monotonic() + HOUR_S
    monkeypatch.setattr(capture, "time", SimpleNamespace(monotonic=lambda: resumed_s))
    assert (thread.take(0.01), thread.fault) == (None, None)
    camera.script.put(EOFError())
    del camera.read
    thread.close()


def test_a_stalled_pipeline_starves_the_watchdog_and_resumes_with_the_newest_frames(tmp_path, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    monkeypatch.setenv("WATCHDOG_USEC", "1000")
    roof, stall = Roof(tmp_path), []
    process = processor.Processor.process

    def stalling(self, *observed):
        if not stall:
            stall.append("begun")
            until(lambda: len(stall) > 1)
        return process(self, *observed)

    monkeypatch.setattr(processor.Processor, "process", stalling)
    with NotifySocket(tmp_path / "notify") as systemd, roof.running() as (_, listener):
        listener.next(Status, lambda _: "WATCHDOG=1" in systemd.lines)
        roof.take(0)
        until(lambda: stall)
        pings = systemd.lines.count("WATCHDOG=1")
        for second in range(1, 31):
            roof.take(second)
        roof.camera.script.put(None)
        until(roof.camera.script.empty)
        assert systemd.lines.count("WATCHDOG=1") <= pings + 1  # One may have been on its way.
        stall.append("over")
        listener.clouds(lambda message: message.time == roof.morning_s + 30)
        assert listener.state("running").counters["frames_dropped"] == 26
    assert [message.time - roof.morning_s for message in listener.all(Clouds)] == [0, 27, 28, 29, 30]


def test_a_frame_that_breaks_the_pipeline_is_reported_and_the_next_is_published(tmp_path):
    roof = Roof(tmp_path)
    with roof.running() as (running, listener):
        broken = Frame(roof.morning_s, np.zeros(3, np.uint16))
        roof.camera.script.put(broken)
        assert "pipeline failed" in listener.next(Status, lambda status: status.faults).detail
        roof.take(1)
        listener.clouds()
        assert listener.state("running").faults == {}
        roof.camera.read = lambda: broken
        with pytest.raises(SkysegError, match="fails on every frame"):
            running.result(PATIENCE_S)


def test_frames_are_flagged_around_a_clock_step_and_go_on_when_time_goes_back(tmp_path, monkeypatch):
    clock = {"wall": 1000.0, "monotonic": 0.0}
    watch = ClockMonitor(lambda: clock["wall"], lambda: clock["monotonic"], lambda: True)
    monkeypatch.setattr(daemon, "ClockMonitor", lambda: watch)
    roof = Roof(tmp_path, mount={"type": "fixed", "elevation_deg": 90})
    roof.inputs = replace(roof.inputs, on_wall_clock=True)
    with roof.running() as (_, listener):
        roof.take(HOUR_S)
        assert "clock_unsynced" not in listener.clouds().flags
        clock["wall"] -= HOUR_S
        roof.take(0)
        assert "clock_unsynced" in listener.clouds().flags
        status = listener.state("running")
        assert ("clock_unsynced" in status.flags, status.counters["clock_steps"]) == (True, 1)


def test_what_was_learned_outlives_a_restart_and_a_damaged_file_does_not_stop_one(tmp_path, caplog):
    def flags_of_last(*after_s):
        roof = Roof(tmp_path)
        with roof.running() as (_, listener):
            return [roof.take(second) or listener.clouds().flags for second in after_s][-1]

    assert "warming_up" not in flags_of_last(*range(0, 900, 15))
    assert "warming_up" not in flags_of_last(900)
    saved = tmp_path / "state" / STATE_FILE
    saved.write_bytes(damaged := saved.read_bytes()[:-100])
    assert "warming_up" in flags_of_last(915)
    assert saved.with_name(f"{STATE_FILE}.damaged").read_bytes() == damaged
    assert "is set aside" in caplog.text


def test_frames_of_another_size_cost_no_calibration_and_are_recorded_apart(tmp_path, caplog):
    def last_flags(*frames):
        roof = Roof(tmp_path, record={"dir": "kept", "min_free_gb": 0})
        with roof.running() as (_, listener):
            for after_s, scale in frames:
                frame = roof.frame(after_s)
                roof.camera.script.put(replace(frame, pixels_ck=frame.pixels_ck[::scale, ::scale].copy()))
                flags = listener.clouds().flags
        return flags

    assert "warming_up" not in last_flags(*((s, 1) for s in range(0, 900, 15)), (900, 2), (915, 1))
    assert "A frame of 40x30 pixels" in caplog.text
    assert len(list((tmp_path / "kept").rglob("*.skyrec"))) == 3
    usual = (tmp_path / "state" / STATE_FILE).read_bytes()
    assert "warming_up" in last_flags((930, 2))
    assert (tmp_path / "state" / STATE_FILE).read_bytes() == usual
    assert frame_shape((tmp_path / "state/40x30" / STATE_FILE).read_bytes()) == (30, 40)


def test_cloud_ids_do_not_repeat_when_the_daemon_learns_afresh(tmp_path):
    roof = Roof(tmp_path)
    with closing(processor.Processor(roof.settings, load_model(None))) as running:

        def ids(*after_s):
            return {cloud.id for s in after_s for cloud in running.process(roof.frame(s), None).clouds}

        before = ids(0, 15, 30)
        for _ in range(processor.FAILURES_BEFORE_RELEARNING):
            assert running.process(roof.frame(45), weather="not a reading") is None
        assert min(ids(60, 75, 90)) > max(before)


def test_folders_that_cannot_be_written_are_faults_and_publishing_goes_on(tmp_path):
    (tmp_path / "file").touch()
    roof = Roof(tmp_path, state_dir="file/state", record={"dir": "file/kept"})
    with roof.running() as (_, listener):
        roof.take(0)
        status = listener.next(Status, lambda status: status.state == "running" and len(status.faults) == 2)
        assert set(status.faults) == {"recorder", "state"}
        roof.take(1)
        listener.clouds(lambda message: message.seq == 1)


@pytest.mark.parametrize(
    ("sections", "weather_source"),
    [
        ({"camera": {"source": "purethermal", "device": "emulator"}}, "simulator"),
        ({"camera": {"source": "simulator", "interval_s": 0.3}, "weather": {"source": "none"}}, None),
        ({"camera": {"source": "simulator"}, "weather": {"source": "fixed", "air_temp_c": 18}}, "fixed"),
    ],
)
def test_the_settings_choose_the_sources(tmp_path, sections, weather_source):
    with daemon_thread(settings_in(tmp_path, **sections)) as (_, listener):
        message = listener.clouds()
    assert (message.weather and message.weather.source) == weather_source
    assert ("no_weather" in message.flags) == (weather_source is None)


def save_frames(folder, count):
    roof = Roof(folder)
    (folder / "frames").mkdir()
    frames = [roof.frame(15 * index) for index in range(count)]
    for frame in frames:
        np.save(folder / f"frames/{frame.time_s:.0f}.npy", frame.pixels_ck)
    return frames


def test_a_replayed_recording_ends_the_run_after_its_last_frame(tmp_path):
    frames = save_frames(tmp_path, 4)
    settings = settings_in(tmp_path, camera={"source": "replay", "path": "frames", "speed": 50})
    with daemon_thread(settings) as (running, listener):
        assert listener.state("stopping").detail == "The recording has ended."
        running.result(PATIENCE_S)
    assert listener.all(Clouds)[-1].time == frames[-1].time_s


def test_the_emulator_can_look_at_a_recording(tmp_path):
    [frame] = save_frames(tmp_path, 1)
    camera = {"source": "purethermal", "device": "emulator", "path": "frames"}
    with daemon_thread(settings_in(tmp_path, camera=camera)) as (_, listener):
        assert listener.clouds().time == pytest.approx(frame.time_s, abs=300)


@pytest.mark.parametrize(("rotate_deg", "flip"), [(180, False), (90, True)])
def test_the_emulator_turns_a_recording_once(tmp_path, rotate_deg, flip):
    [frame] = save_frames(tmp_path, 1)
    camera = {"source": "purethermal", "device": "emulator", "path": "frames"}
    settings = settings_in(tmp_path, camera=camera | {"rotate_deg": rotate_deg, "flip_horizontal": flip})
    with closing(open_frames(settings)[0]) as source:
        seen = until(source.read)
    expected = np.rot90(np.fliplr(frame.pixels_ck) if flip else frame.pixels_ck, -rotate_deg // 90)
    np.testing.assert_allclose(seen.pixels_ck.astype(int), expected, atol=30)
