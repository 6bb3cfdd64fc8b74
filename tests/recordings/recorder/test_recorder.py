"""The recorder and its format: exact replay, limits, and a disk that fails."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
import time
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from msgspec.structs import replace

from skyseg_daemon.doctor.recording import check_recording
from skyseg_daemon.errors import InputError
from skyseg_daemon.pipeline import Pipeline
from skyseg_daemon.recordings import recorder as recorder_module
from skyseg_daemon.recordings.archive import find_settings, open_archive
from skyseg_daemon.recordings.recorder import Recorder, skyrec, storage
from skyseg_daemon.records import Flag, Frame, Pyranometer, Telemetry, Weather
from skyseg_daemon.replay.plan import Plan
from skyseg_daemon.replay.player import Player
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.settings import RecordSettings
from skyseg_daemon.settings.weather import WeatherSettings
from skyseg_daemon.support import clock
from tests.recordings.samples import DAY_S, IMAGE, SETTINGS, START_S, seconds_of, sky_samples

FORMAT_1 = Path(__file__).parents[1] / "format-1.skyrec"
MODEL = load_model(None)


def recording_in(folder, settings=SETTINGS, **limits):
    return replace(settings, record=RecordSettings(folder, **{"min_free_gb": 0} | limits))


def wait_until(condition):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.002)


def settled(recorder):
    return recorder.counters["frames"] + recorder.counters["frames_lost"]


class Rig:
    """A pipeline and a recorder as the daemon pairs them, at the pace of the disk."""

    def __init__(self, settings, snapshot=None, model=MODEL):
        self.pipeline, self.recorder = Pipeline(settings, model, snapshot), Recorder(settings)
        self.published = {}

    def feed(self, samples, wait=True):
        for sample in samples:
            self.recorder.record(sample.frame, sample.weather, self.pipeline)
            self.published[sample.frame.time_s] = essence(self.pipeline.process(sample.frame, sample.weather))
            wait_until(lambda: not wait or settled(self.recorder) == len(self.published))
        return self

    def close(self):
        self.recorder.close()
        return self.published


def essence(result):
    """The excess too, since a mask can hide a small difference in what was learned."""
    return result.mask.tobytes(), result.excess_k.tobytes(), result.flags


def replayed(folder):
    archive = open_archive(folder, find_settings(folder))
    player = Player(Plan(archive, follows_recording=True, has_chosen_settings=False))
    return {result.frame.time_s: essence(result) for result, _ in player}


def record_times(settings, seconds):
    recorder, pipeline = Recorder(settings), Pipeline(settings, MODEL)
    for second in seconds:
        recorder.record(Frame(START_S + second, IMAGE), None, pipeline)
    recorder.close()
    return recorder


def files_in(folder):
    return sorted(folder.glob("*.skyrec"))


@given(arrays(np.uint16, st.tuples(st.integers(1, 9), st.integers(1, 9))))
def test_any_pixels_survive(tmp_path_factory, pixels):
    path = tmp_path_factory.getbasetemp() / "any.skyrec"
    telemetry, weather = (
        Telemetry(7, 1.5, 300.0, 301.0, None),
        Weather(np.float64(0.1), None, 3.0, None, 2.0, "x"),
    )
    frame = Frame(START_S + 1 / 3, pixels, telemetry, frozenset([Flag.AFTER_FFC]))
    head = skyrec.Head(START_S, "run", 0, skyrec.Setup.of(SETTINGS), b"model", b"snapshot")
    path.write_bytes(skyrec.encode_head(head) + skyrec.encode_frame(frame, weather, Pyranometer(1.5, 2.0)))
    ((read, read_weather, pyranometer),) = skyrec.read_frames(path)
    np.testing.assert_array_equal(read.pixels_ck, pixels, strict=True)
    assert (read.time_s, read.telemetry, read.flags) == (frame.time_s, telemetry, frame.flags)
    assert (read_weather, pyranometer, skyrec.read_head(path)) == (weather, Pyranometer(1.5, 2.0), head)


def test_format_1_is_still_read_and_replayed():
    """The file holds three simulated frames. Never make it again: a new format gets a new file."""
    observations = list(open_archive(FORMAT_1, find_settings(FORMAT_1)))
    assert find_settings(FORMAT_1).site == SETTINGS.site
    assert [observation.frame.time_s - START_S for observation in observations] == [0.25, 15.25, 30.25]
    assert [zlib.crc32(observation.frame.pixels_ck.astype("<u2")) for observation in observations] == [
        542614046,
        593497296,
        2931921815,
    ]
    assert observations[1].frame.telemetry == Telemetry(3, 100.5, 301.25, 303.5, 2.0)
    assert [observation.frame.flags for observation in observations] == [set(), {Flag.AFTER_FFC}, set()]
    assert [observation.weather for observation in observations] == [
        None,
        *[Weather(18.5, 3.0, 35.5, 838.0, 12.0, "vaisala")] * 2,
    ]
    assert [observation.pyranometer for observation in observations] == [None] * 3
    assert len(replayed(FORMAT_1)) == 3


def test_a_newer_format_is_refused(tmp_path):
    data = FORMAT_1.read_bytes()
    (tmp_path / "new.skyrec").write_bytes(data[:8] + b"\2\0" + data[10:])
    with pytest.raises(InputError, match=r"has format 2, and this skyseg reads 1: upgrade"):
        open_archive(tmp_path, SETTINGS)


def test_replay_is_exact_across_restarts_new_settings_and_deleted_files(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "FILE_S", 100)
    samples, settings = sky_samples(), recording_in(tmp_path)
    first = Rig(settings).feed(samples[:10])
    stale_snapshot = first.pipeline.snapshot()
    published = first.feed(samples[10:20]).close()
    published |= Rig(settings, stale_snapshot).feed(samples[21:30]).close()
    retuned = replace(MODEL, tuning=replace(MODEL.tuning, beta=0.0, prior=0.999))
    remounted = replace(settings, mount=replace(settings.mount, min_sky_elevation_deg=55))
    published |= Rig(remounted, model=retuned).feed(samples[30:]).close()
    assert replayed(tmp_path) == published
    files = files_in(tmp_path)
    assert len(files) == 7
    files[0].unlink()
    files[3].unlink()
    left = replayed(tmp_path)
    assert len(left) == len(published) - 14
    assert left.items() <= published.items()


def test_only_a_break_needs_the_snapshot(tmp_path):
    record_times(recording_in(tmp_path), [0, 3599, 3600, 3601, 50_000, DAY_S])  # 50 000 s is at night.
    assert len(files_in(tmp_path)) == 3
    resumes = [observation.resume is not None for observation in open_archive(tmp_path, SETTINGS)]
    assert resumes == [True, False, False, False, True]


def test_a_clock_that_steps_back_begins_a_file(tmp_path):
    record_times(recording_in(tmp_path), [100, 101, 50, 51])
    assert seconds_of(tmp_path) == [50, 51, 100, 101]


def test_a_frame_of_another_size_begins_a_file(tmp_path):
    recorder, pipeline = Recorder(settings := recording_in(tmp_path)), Pipeline(settings, MODEL)
    for second, pixels in enumerate([IMAGE, IMAGE, np.tile(IMAGE, (2, 2)), IMAGE]):
        recorder.record(Frame(START_S + second, pixels), None, pipeline)
    recorder.close()
    heights = [
        [len(frame.pixels_ck) for frame, *_ in skyrec.read_frames(path)] for path in files_in(tmp_path)
    ]
    assert heights == [[60, 60], [120], [60]]


def test_the_pyranometer_is_recorded_with_no_weather_and_replayed(tmp_path):
    recorder, pipeline = Recorder(settings := recording_in(tmp_path)), Pipeline(settings, MODEL)
    readings = [Pyranometer(812.5, 0.5), None, Pyranometer(300.0, 1.0)]
    for second, reading in enumerate(readings):
        recorder.record(Frame(START_S + second, IMAGE), None, pipeline, reading)
    recorder.close()
    assert [(each.weather, each.pyranometer) for each in open_archive(tmp_path, SETTINGS)] == [
        (None, each) for each in readings
    ]


def test_cloud_ids_never_repeat_across_the_daemons_restarts(tmp_path):
    for part in sky_samples()[:6], sky_samples()[20:26]:
        Rig(recording_in(tmp_path)).feed(part).close()
    player = Player(Plan(open_archive(tmp_path, SETTINGS), follows_recording=True))
    ids = [{cloud.id for cloud in result.clouds} for result, _ in player]
    before, after = set().union(*ids[:6]), set().union(*ids[6:])
    assert before
    assert after
    assert not before & after


def test_a_lone_recording_with_a_damaged_head_is_called_damaged(tmp_path):
    (path := tmp_path / "roof.skyrec").write_bytes(FORMAT_1.read_bytes()[:100])
    with pytest.raises(InputError, match=r"roof\.skyrec: damaged"):
        find_settings(path)


def test_doctor_fails_a_full_disk_even_with_no_space_kept_free(tmp_path, monkeypatch):
    record_times(settings := recording_in(tmp_path), range(300))
    with monkeypatch.context() as patch:
        full = shutil.disk_usage(tmp_path)._replace(free=4096)
        patch.setattr(shutil, "disk_usage", lambda _: full)
        assert [(each.level, "is full" in each.detail) for each in check_recording(settings)] == [
            ("failure", True)
        ]
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))  # As a quota would.
    try:
        findings = check_recording(settings)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [finding.level for finding in findings] == ["failure"]


def test_no_secret_is_recorded(tmp_path):
    weather = WeatherSettings(source="http", preset="wunderground", station="K1", api_key="hush-hush")
    record_times(recording_in(tmp_path, replace(SETTINGS, weather=weather)), [0])
    assert b"hush-hush" not in files_in(tmp_path)[0].read_bytes()


def test_damage_costs_only_the_frames_that_it_touches(tmp_path, caplog):
    record_times(recording_in(tmp_path), range(6))
    (path,) = files_in(tmp_path)
    data, size = bytearray(path.read_bytes()), len(skyrec.encode_frame(Frame(0.0, IMAGE), None))
    data[-4 * size : -4 * size + 100] = bytes(100)
    path.write_bytes(data[:-100])
    assert seconds_of(tmp_path) == [0, 1, 3, 4]
    assert caplog.text.count(f"a part of {path}: damaged or cut short") == 2


def test_kill_9_loses_no_written_frame(tmp_path):
    script = """
import os, sys
from tests.recordings.recorder.test_recorder import *
settings = recording_in(Path(sys.argv[1]))
recorder, pipeline = Recorder(settings), Pipeline(settings, MODEL)
for second in range(5):
    recorder.record(Frame(START_S + second, IMAGE), None, pipeline)
wait_until(lambda: settled(recorder) == 5)
os.kill(os.getpid(), signal.SIGKILL)
"""
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path], cwd=Path(__file__).parents[3], timeout=120
    )
    assert done.returncode == -signal.SIGKILL
    assert len(open_archive(tmp_path, SETTINGS)) == 5
    assert seconds_of(tmp_path) == [0, 1, 2, 3, 4]


def test_the_size_limit_deletes_the_oldest_and_only_its_own(tmp_path):
    record_times(recording_in(tmp_path, replace(SETTINGS, imager="skyseg!")), [-900])
    (neighbours,) = files_in(tmp_path)
    (tmp_path / "skyseg_20200101T000000Z_0123abcd.skyrec").write_text("only named like a recording")
    (tmp_path / "notes.txt").write_text("mine")
    shutil.copy(FORMAT_1, tmp_path / "skyseg_kept.skyrec")
    others = set(tmp_path.iterdir())
    assert neighbours.name.startswith("skyseg_2024")
    recorder = Recorder(settings := recording_in(tmp_path, max_size_gb=200e-6))
    pipeline = Pipeline(settings, MODEL)
    for second in range(150):
        recorder.record(Frame(START_S + second, IMAGE), None, pipeline)
        wait_until(lambda second=second: settled(recorder) > second)
    recorder.close()
    assert others < set(tmp_path.iterdir())
    assert 150_000 < sum(path.stat().st_size for path in set(tmp_path.iterdir()) - others) <= 200_000
    assert (recorder.counters["frames_lost"], recorder.fault) == (0, None)
    for path in others:
        path.unlink()
    seconds = seconds_of(tmp_path)
    assert seconds == list(range(150 - len(seconds), 150))


def test_the_age_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(clock, "is_synchronised", lambda: True)
    record_times(recording_in(tmp_path), [0, 3600])
    os.utime(files_in(tmp_path)[0], (0, time.time() - 3 * DAY_S))
    recorder = record_times(recording_in(tmp_path, max_age_days=2), [7200])
    assert seconds_of(tmp_path) == [3600, 7200]
    assert recorder.counters["files_deleted"] == 1


def test_nothing_is_deleted_for_free_space_that_cannot_be_had(tmp_path):
    record_times(recording_in(tmp_path), [0])
    recorder = record_times(settings := recording_in(tmp_path, min_free_gb=1e9), [1, 2])
    assert "record.min_free_gb" in recorder.fault
    assert recorder.counters["frames_lost"] == 2
    assert seconds_of(tmp_path) == [0]
    assert [finding.level for finding in check_recording(settings)] == ["failure"]


def test_the_oldest_go_to_keep_space_free(tmp_path, monkeypatch):
    def small_disk(_, real=shutil.disk_usage(tmp_path)):  # noqa: B008
        return real._replace(free=130_000 - sum(path.stat().st_size for path in files_in(tmp_path)))

    monkeypatch.setattr(shutil, "disk_usage", small_disk)
    for second in range(0, 60, 2):
        record_times(recording_in(tmp_path, min_free_gb=30e-6), [second, second + 1])
    assert 30_000 <= small_disk(tmp_path).free < 60_000
    assert seconds_of(tmp_path)[-2:] == [58, 59]


def test_a_failing_disk_is_reported_and_recording_resumes_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "RETRY_S", 0.01)
    samples, limits = sky_samples(), resource.getrlimit(resource.RLIMIT_FSIZE)
    rig = Rig(recording_in(tmp_path)).feed(samples[:5])
    resource.setrlimit(resource.RLIMIT_FSIZE, (files_in(tmp_path)[0].stat().st_size + 1000, limits[1]))
    try:
        rig.recorder.record(samples[5].frame, samples[5].weather, rig.pipeline)
        wait_until(lambda: rig.recorder.fault)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    rig.published["lost"] = rig.pipeline.process(samples[5].frame, samples[5].weather)
    assert "File too large" in rig.recorder.fault
    failed_s = time.monotonic()
    wait_until(lambda: time.monotonic() > failed_s + 0.05)
    published = rig.feed(samples[6:12]).close()
    assert rig.recorder.fault is None
    del published["lost"]
    assert replayed(tmp_path) == published


def test_a_hung_disk_never_holds_up_a_frame(tmp_path, monkeypatch):
    disk_is_back, add = threading.Event(), storage.Writer.add
    monkeypatch.setattr(storage.Writer, "add", lambda *args: disk_is_back.wait(60) and add(*args))
    monkeypatch.setattr(recorder_module, "_QUEUE_FRAMES", 4)
    rig = Rig(recording_in(tmp_path)).feed(sky_samples()[:10], wait=False)
    assert "too slow" in rig.recorder.fault
    disk_is_back.set()
    wait_until(lambda: settled(rig.recorder) == 10)
    published, left = rig.feed(sky_samples()[10:15]).close(), replayed(tmp_path)
    assert rig.recorder.fault is None
    assert len(left) == rig.recorder.counters["frames"] <= 10
    assert max(left) == max(published)
    assert left.items() <= published.items()


def test_a_folder_that_cannot_be_made_is_a_fault(tmp_path):
    (tmp_path / "file").touch()
    settings = recording_in(tmp_path / "file" / "recordings")
    assert "Not a directory" in record_times(settings, [0]).fault
    assert [finding.level for finding in check_recording(settings)] == ["failure"]
    assert [finding.level for finding in check_recording(recording_in(tmp_path / "new"))] == ["ok"]
    assert not (tmp_path / "new").exists()


def test_two_imagers_are_not_mixed(tmp_path):
    for imager in "east", "west":
        record_times(recording_in(tmp_path, replace(SETTINGS, imager=imager)), [0])
    with pytest.raises(InputError, match="several imagers: east, west"):
        open_archive(tmp_path, SETTINGS)


def test_the_manuals_own_reader_agrees():
    manual = (Path(__file__).parents[3] / "docs" / "formats.md").read_text(encoding="utf-8")
    exec(manual.split("```python")[1].split("```")[0], names := {})
    theirs = [(time_s, pixels.tolist()) for time_s, pixels in names["frames"](FORMAT_1.read_bytes())]
    assert theirs == [(frame.time_s, frame.pixels_ck.tolist()) for frame, *_ in skyrec.read_frames(FORMAT_1)]


def test_the_snapshot_of_a_large_frame_can_be_read_back(tmp_path):
    head = skyrec.Head(0.0, "run", 0, skyrec.Setup.of(SETTINGS), b"{}", bytes(21 << 20))
    (path := tmp_path / "large.skyrec").write_bytes(skyrec.encode_head(head))
    assert skyrec.read_head(path) == head
