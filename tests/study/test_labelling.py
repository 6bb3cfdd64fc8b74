"""`skyseg label`, and scoring its corrected drafts and other methods' masks."""

import json
import shlex
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest

from skyseg_daemon.segment.model import load_model
from tests.manual import example
from tests.recordings.samples import SITE_YAML, sky_samples, write_day, write_image
from tests.replay.outputs import run


@pytest.fixture
def day(tmp_path, monkeypatch):
    """A short recording with its exact labels, in the working folder."""
    monkeypatch.chdir(tmp_path)
    for sample in (samples := sky_samples()[:8])[4:]:
        write_image(Path(f"day/labels/{sample.frame.time_s:.0f}IR.png"), sample.labels)
    return write_day(Path("day"), samples)


def run_example(marker):
    for line in example("train.md", marker).splitlines():
        assert run(*shlex.split(line)[1:]) == 0


def drafts_in(folder):
    return sorted(Path(folder).glob("*IR.png"))


def scores_in(folder):
    return json.loads(Path(folder, "scores.json").read_text())["models"]


def test_five_frames_are_labelled_corrected_trained_on_and_scored(tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    assert run("simulate", "sample", "--frames", 60) == 0
    run_example("skyseg label")
    drafts = drafts_in("drawn")
    assert len(drafts) == len(list(Path("drawn").glob("*_picture.png"))) == 5
    for draft in drafts:  # As a paint program would save it: in colour, and with a soft brush's greys.
        corrected = cv2.imread(f"sample/labels/{draft.name}")
        corrected[0, :40] = np.arange(100, 140)[:, None]
        cv2.imwrite(str(draft), corrected)
    capsys.readouterr()
    run_example("skyseg train drawn")
    assert len(load_model(Path("drawn.json")).fitted_times_s) == 3
    lines = capsys.readouterr().out.splitlines()
    assert next(line for line in lines if line.startswith("Images")).split()[1] == "2"
    assert float(next(line for line in lines if line.startswith("J ")).split()[-1]) > 80
    assert "untouched" not in caplog.text


def test_drafts_are_replays_masks_and_are_warned_of_until_a_pixel_changes(day, caplog):
    assert run("label", day, "--out", day / "drawn", "--frames", 3) == run("replay", day, "--out", "out") == 0
    assert not caplog.records
    changed, resaved, _ = drafts = drafts_in(day / "drawn")
    for draft in drafts:
        assert np.array_equal(cv2.imread(str(draft)), cv2.imread(f"out/masks/{draft.name}"))
    cv2.imwrite(str(resaved), cv2.imread(str(resaved)))
    cv2.imwrite(str(changed), 255 - cv2.imread(str(changed)))
    assert run("evaluate", day, "--labels", "drawn") == 0
    assert "2 of the 3 labels are untouched drafts" in caplog.text
    Path("moved").mkdir()
    shutil.copy(drafts[2], "moved")
    assert run("evaluate", day, "--labels", "moved") == 0
    assert "1 of the 1 labels are untouched drafts" in caplog.text

    correction = changed.read_bytes()
    assert run("label", day, "--out", day / "drawn", "--frames", 3) == 0
    assert changed.read_bytes() == correction


def test_other_masks_are_scored_beside_skysegs_on_the_same_frames(day, caplog, capsys):
    assert run("replay", day, "--out", "own") == 0
    for label in drafts_in(day / "labels")[1:]:
        write_image(Path("all-cloud", f"{label.stem}_mask.png"), np.ones((60, 80), np.uint8))
    assert run("evaluate", day, "--masks", "own", "--masks", "all-cloud", "--out", "scores") == 0
    skysegs, replayed, all_cloud = scores_in("scores")
    assert skysegs["j_pooled"] == replayed["j_pooled"] > 50
    assert (all_cloud["method"], all_cloud["j_pooled"], all_cloud["images"]) == ("masks in all-cloud", 0, 3)
    assert skysegs["images"] == 3
    assert "--masks lacks them: 1" in caplog.text
    assert all_cloud["jaccard_pooled"] == skysegs["cloud_share"]
    assert f"{skysegs['cloud_share']:.1f} % cloud" in capsys.readouterr().out


def test_evaluate_scores_the_settings_model(day):
    assert run("evaluate", day, "--out", "shipped") == 0
    (day / "site.yaml").write_text(f"{SITE_YAML}model: thick\n")
    assert run("evaluate", day, "--out", "named") == 0
    assert [scores_in(folder)[0]["anchored"] for folder in ("shipped", "named")] == [False, True]


def test_a_class_that_is_nearly_absent_is_warned_of(day, caplog):
    assert run("evaluate", day) == 0
    assert "prove little" not in caplog.text
    for label in drafts_in(day / "labels"):
        write_image(label, np.pad(np.full((59, 80), 255, np.uint8), ((1, 0), (0, 0))))
    assert run("evaluate", day) == 0
    assert "only 1.7 % of the scored pixels are clear sky" in caplog.text
