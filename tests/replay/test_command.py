"""`skyseg replay`, as its users run it."""

import json
import os
import pty
import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pytest
import zmq

from skyseg_daemon.pipeline import STATE_FILE
from skyseg_daemon.replay.folder import claiming
from skyseg_daemon.segment.model import THICK_MODEL
from skyseg_daemon.snapshot import Learned, encode
from skyseg_daemon.state.replayed import read_snapshot, save_snapshot
from tests.recordings.recorder.test_recorder import Rig, recording_in
from tests.recordings.samples import DAY_S, SITE_YAML, START_S, sky_samples, write_day, write_image
from tests.replay.outputs import masks_in, results_in, run

COMMAND = [sys.executable, "-m", "skyseg_daemon", "replay"]


@pytest.fixture(scope="module")
def whole(day, tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    assert run("replay", day, "--out", out) == 0
    return out


def test_each_frame_gets_a_line_and_a_mask(whole):
    results, masks = results_in(whole), masks_in(whole)
    assert [(r["seq"], r["time"]) for r in results] == [(n, START_S + 15 * n) for n in range(40)]
    assert list(masks) == [f"{START_S + 15 * n}IR" for n in range(40)]
    for result, mask, sample in zip(results, masks.values(), sky_samples(), strict=True):
        assert result["cloud_fraction"] == pytest.approx(mask.count(255) / (4800 - mask.count(128)), abs=1e-3)
        assert result["weather"]["air_temp_c"] == pytest.approx(sample.weather.air_temp_c, abs=0.01)


def test_the_settings_can_choose_the_model_for_thick_cloud(day, whole, tmp_path):
    (tmp_path / "thick.yaml").write_text(f"{SITE_YAML}model: thick\n")
    assert run("replay", day, "--config", tmp_path / "thick.yaml", "--out", tmp_path / "named") == 0
    assert run("replay", day, "--model", THICK_MODEL, "--out", tmp_path / "file") == 0
    assert masks_in(tmp_path / "named") == masks_in(tmp_path / "file") != masks_in(whole)


def test_half_a_recording_gives_the_same_masks_and_its_state_gives_the_rest(whole, tmp_path):
    first, second = (
        write_day(tmp_path / "a", sky_samples()[:20]),
        write_day(tmp_path / "b", sky_samples()[20:]),
    )
    state = tmp_path / "state"
    assert run("replay", first, "--out", tmp_path / "1", "--save-state", state) == 0
    learned = (state / STATE_FILE).read_bytes()
    assert run("replay", second, "--out", tmp_path / "2", "--state", state) == 0
    assert masks_in(tmp_path / "1") | masks_in(tmp_path / "2") == masks_in(whole)
    assert {file.name: file.read_bytes() for file in state.iterdir()} == {STATE_FILE: learned}
    assert run("replay", second, "--save-state", state) == 2
    assert run("replay", second, "--state", state, "--save-state", state) == 0
    assert (state / STATE_FILE).read_bytes() != learned


def test_a_recording_replays_from_its_own_state(tmp_path):
    learner = Rig(recording_in(tmp_path / "earlier")).feed(sky_samples()[:30])
    learner.close()
    folder = tmp_path / "recordings"
    published = Rig(recording_in(folder), learner.pipeline.snapshot()).feed(sky_samples()[30:]).close()
    assert run("replay", folder, "--state", folder, "--out", tmp_path / "warm") == 0
    assert run("replay", folder, "--out", tmp_path / "cold") == 0
    masks = [mask for mask, *_ in published.values()]
    assert list(masks_in(tmp_path / "warm").values()) == masks
    assert list(masks_in(tmp_path / "cold").values()) != masks


def test_a_slow_plain_subscriber_gets_every_frame(day, tmp_path):
    stack = np.stack([sample.frame.pixels_ck for sample in sky_samples()] * 15)  # More than the queues hold.
    np.save(path := tmp_path / f"{START_S}.npy", stack)
    words = [path, "--config", day / "site.yaml", "--interval", "15", "--out", tmp_path / "out"]
    command = [*COMMAND, *words, "--publish", "tcp://127.0.0.1:0"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
    ):
        socket.rcvhwm, socket.rcvbuf, socket.rcvtimeo = 1, 32_768, 120_000
        socket.subscribe(b"")
        socket.connect(process.stdout.readline().split()[-1])
        messages = [socket.recv_multipart()]
        with suppress(subprocess.TimeoutExpired):
            process.wait(1)
        while json.loads(messages[-1][1]).get("state") != "stopping":
            messages.append(socket.recv_multipart())
    assert process.returncode == 0
    clouds, masks = [parts for parts in messages if parts[0] == b"clouds"], masks_in(tmp_path / "out")
    assert [json.loads(parts[1]) for parts in clouds] == results_in(tmp_path / "out")
    assert [parts[2] for parts in clouds] == [masks[f"{START_S}_{n}"] for n in range(600)]
    assert b"".join(parts[2] for parts in messages if parts[0] == b"thermal") == stack.tobytes()


def test_with_no_subscriber_it_gives_up_and_writes_nothing(day, tmp_path, capsys):
    assert (
        run("replay", day, "--publish", "tcp://127.0.0.1:0", "--wait", 0.05, "--out", tmp_path / "out") == 1
    )
    assert "nobody subscribed" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_speed_paces_the_frames(day):
    began_s = time.monotonic()
    assert run("replay", day, "--speed", 1000) == 0
    assert time.monotonic() - began_s >= 39 * 15 / 1000


def test_jobs_give_one_run_in_which_each_day_starts_afresh_and_no_cloud_id_repeats(tmp_path, caplog):
    for number in range(3):
        write_day(tmp_path / "archive" / f"2024_06_0{number + 1}", sky_samples(8, START_S + number * DAY_S))
    (damaged := tmp_path / "archive" / f"{START_S + DAY_S + 1}IR.png").touch()
    assert run("replay", tmp_path / "archive", "--jobs", 2, "--out", tmp_path / "out") == 0
    assert str(damaged) in caplog.text
    results, alone = results_in(tmp_path / "out"), {}
    assert [r["seq"] for r in results] == list(range(24))
    assert [r["time"] for r in results] == sorted(r["time"] for r in results)
    assert len({r["run"] for r in results}) == 1
    ids = [{cloud["id"] for r in results[at : at + 8] for cloud in r["clouds"]} for at in (0, 8, 16)]
    assert all(ids)
    assert len(set().union(*ids)) == sum(map(len, ids))
    assert {file.name for file in (tmp_path / "out").iterdir()} == {
        ".skyseg-replay",
        "masks",
        "results.jsonl",
    }
    for date in "2024-06-01", "2024-06-02", "2024-06-03":
        assert run("replay", tmp_path / "archive", "--day", date, "--out", tmp_path / date) == 0
        alone |= masks_in(tmp_path / date)
    assert masks_in(tmp_path / "out") == alone


def test_night_is_counted_and_explained(tmp_path, capsys, caplog):
    write_image(tmp_path / f"{START_S + DAY_S // 2}.png")
    (tmp_path / "site.yaml").write_text(SITE_YAML)
    assert run("replay", tmp_path) == 0
    assert "0 replayed, 1 at night, 0 skipped" in capsys.readouterr().out
    assert "site.longitude" in caplog.text


def test_an_earlier_replay_is_replaced_whole_and_with_a_word(whole, tmp_path, caplog):
    out = shutil.copytree(whole, tmp_path / "out")
    assert run("replay", write_day(tmp_path / "short", sky_samples()[:2]), "--out", out) == 0
    assert len(masks_in(out)) == len(results_in(out)) == 2
    assert "replacing" in caplog.text


def test_earlier_results_outlast_a_replay_of_the_night_and_one_that_is_interrupted(whole, tmp_path, capsys):
    out = shutil.copytree(whole, tmp_path / "out")
    write_image(tmp_path / "night" / f"{START_S + DAY_S // 2}.png")
    (tmp_path / "night" / "site.yaml").write_text(SITE_YAML)
    assert run("replay", tmp_path / "night", "--out", out) == 2
    assert "is kept" in capsys.readouterr().err
    with pytest.raises(KeyboardInterrupt), claiming(out) as (_, results):
        results.write(b"{}\n")
        raise KeyboardInterrupt
    assert (results_in(out), masks_in(out)) == (results_in(whole), masks_in(whole))
    assert len(list(out.iterdir())) == len(list(whole.iterdir()))


def test_the_state_of_large_frames_is_read_back(tmp_path):
    stills = [(float(second), np.zeros((768, 1024), np.float32)) for second in range(7)]
    save_snapshot(tmp_path, snapshot := encode(Learned(stills=stills)))
    assert len(snapshot) > 20 << 20
    assert read_snapshot(tmp_path) == snapshot


@pytest.mark.parametrize("theirs", [f"masks/{START_S}IR.png", "masks/mine.png", "results.jsonl"])
def test_a_users_files_are_never_touched(day, whole, tmp_path, capsys, theirs):
    if theirs.startswith("masks"):
        shutil.copytree(whole, tmp_path, dirs_exist_ok=True)
    (tmp_path / theirs).write_text("corrected")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    assert run("replay", day, "--out", tmp_path) == 2
    assert theirs in capsys.readouterr().err
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.*")} == before


def test_two_replays_do_not_share_a_folder(day, tmp_path, capsys):
    with claiming(tmp_path):
        assert run("replay", day, "--out", tmp_path) == 2
    assert "another replay" in capsys.readouterr().err


def test_output_inside_the_recording_is_not_read_back(tmp_path, caplog):
    folder = write_day(tmp_path, sky_samples()[:3])
    assert run("replay", folder, "--out", folder / "out") == 0
    assert run("replay", folder, "--out", folder / "again") == 0
    assert masks_in(folder / "again") == masks_in(folder / "out")
    assert not caplog.records


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--speed 0", "above 0"),
        ("--speed nan", "above 0"),
        ("--jobs 0", "1 or more"),
        ("--jobs 2 --speed 5", "cannot go with"),
        ("--start yesterday --interval 1", "not a time"),
        ("--start 2024-06-01T11:00 --interval 1", "site.timezone"),
        ("--start 2024-06-01T11:00Z --interval 1e300", "centuries"),
        ("--day 2024-06-02", "runs from 2024-06-01 to 2024-06-01"),
        ("--state absent", "no such file or folder"),
        ("--state site.yaml", "calibration"),
        ("--model site.yaml", "not a usable model"),
        ("--weather absent.csv", "needs a file"),
        ("--out site.yaml", "is a file"),
        ("--out site.yaml/out", "cannot write"),
        ("--save-state site.yaml", "is a file"),
        ("--save-state site.yaml/state", "is a file"),
        ("--publish nowhere", "nowhere"),
    ],
)
def test_wrong_usage_gets_one_line(day, monkeypatch, capsys, options, cause):
    monkeypatch.chdir(day)
    assert run("replay", ".", *options.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_terminal_shows_a_bar_warnings_and_the_summary(tmp_path):
    folder = write_day(tmp_path, sky_samples()[:3])
    (folder / f"{START_S + 1}.png").touch()
    ours, theirs = pty.openpty()
    shown = b""
    with subprocess.Popen(
        [*COMMAND, folder], stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(theirs)
        with suppress(OSError):
            while data := os.read(ours, 4096):
                shown += data
    os.close(ours)
    for words in "Replaying", "75%", "skyseg: warning: skipped", "3 replayed, 0 at night, 1 skipped":
        assert words in shown.decode()


@pytest.mark.parametrize("value", [0, 65_535])
def test_a_blank_frame_gets_a_flagged_result(tmp_path, value):
    folder = write_day(tmp_path / "day", sky_samples()[:3])
    for time_s in START_S - 1, START_S + 16:
        write_image(folder / f"{time_s}.png", np.full((60, 80), value, np.uint16))
    assert run("replay", folder, "--out", tmp_path / "out") == 0
    flagged = ["obstructed" in result["flags"] for result in results_in(tmp_path / "out")]
    assert (len(flagged), flagged[0], flagged[3]) == (5, True, True)


def test_the_summary_scores_the_forecast_against_the_pyranometer(sample, capsys):
    assert run("replay", sample) == 0
    summary = capsys.readouterr().out
    assert re.search(r"^GHI +from the pyranometer in \d+ frames$", summary, re.M)
    assert re.search(r"^Skill +[1-9]\d % at 30 s, .* against the pyranometer$", summary, re.M)
    assert re.search(r"^In band [6-9]\d % at 30 s, .* at 900 s$", summary, re.M)
