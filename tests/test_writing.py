"""The one rule for every command that writes: it replaces only what skyseg wrote for that purpose."""

import shlex
import sqlite3
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from skyseg_daemon.cli.main import COMMANDS
from skyseg_daemon.export import check_target, targets_of
from skyseg_daemon.study.files import FIGURE_FILES, SCORE_FILES, check_folder
from tests.recordings.samples import START_S, sky_samples, write_day, write_image
from tests.replay.outputs import run

EARLIER_RELEASES = Path(__file__).parent / "stored/unmarked"
"""What a release wrote of a simulated sky, before pictures carried a mark."""
SITE = "--latitude 35 --longitude -106 --altitude 1600"
QUICK = "--method kmeans --lambda 0.5"
AT_A_USERS_FILES = [
    "simulate mine",
    f"init mine {SITE}",
    "init mine --units-only",
    "keys mine/imager",
    "view ipc://imager --listen 127.0.0.1:0 --history mine/history.sqlite",
    "view ipc://imager --listen 127.0.0.1:0 --history mine/site.yaml",
    "replay day --out mine",
    "replay day --save-state mine",
    "label day --out mine",
    "label day --frames 1 --out mine/masks",
    "train day --out mine/site.yaml",
    "train day --out mine/scores.json",
    "evaluate day --out mine",
    "evaluate day --out mine/tables",
    "evaluate day --table mine",
    "evaluate day --figures mine",
    "export day --overwrite --out mine",
    "export day --overwrite --frames-csv mine/frames.csv",
    *(
        f"export day --overwrite --out mine/{name}"
        for name in ("sky.nc", "clouds.csv", "animation.gif", "film.mp4", "summary.png", "report.json")
    ),
]
DAEMONS = {"run", "demo", "doctor"}
"""They write only in the daemon's own folders, whose tests are in `state/` and `recordings/recorder/`."""


@pytest.fixture
def day(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for sample in sky_samples()[:4]:
        write_image(Path(f"day/labels/{sample.frame.time_s:.0f}IR.png"), sample.labels)
    return write_day(Path("day"), sky_samples()[:4])


def write_a_users_files(folder):
    """Under every name that skyseg would write, a sound file of that type."""
    texts = ["site.yaml", "skyseg.yaml", "skyseg.service", "imager.key", "calibration.msgpack", "table.md"]
    contents = dict.fromkeys([*texts, "locked-by.txt"], "# Mine\n")
    contents |= dict.fromkeys(
        ("scores.json", "report.json", "drafts.json", "results.jsonl"), '{"version": 1}'
    )
    tables = ["images.csv", "tables/images.csv", "roc.csv", "table.csv", "frames.csv", "clouds.csv"]
    for name, text in (contents | dict.fromkeys(tables, "time,image\n1,2\n")).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    write_image(folder / f"masks/{START_S}IR.png", np.zeros((60, 80), np.uint8))
    (figure := Figure((12, 8), dpi=120)).subplots().plot([0, 1])
    for name in "summary.png", "features.png", "masks.png", "roc.png":
        figure.savefig(folder / name)
    Image.new("RGB", (624, 488), "red").save(folder / "animation.gif")
    film = cv2.VideoWriter(str(folder / "film.mp4"), cv2.VideoWriter.fourcc(*"mp4v"), 10, (624, 488))
    film.write(np.zeros((488, 624, 3), np.uint8))
    film.release()
    xr.Dataset({"mine": ("x", [1])}).to_netcdf(folder / "sky.nc")
    with closing(sqlite3.connect(folder / "history.sqlite")) as database:
        database.execute("CREATE TABLE frames (mine)")


def contents_of(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def test_no_command_changes_a_users_files(day, capsys):
    assert {line.split()[0] for line in AT_A_USERS_FILES} == COMMANDS.keys() - DAEMONS - {"watch"}
    write_a_users_files(Path("mine"))
    before = contents_of("mine")
    for line in AT_A_USERS_FILES:
        assert run(*shlex.split(line)) == 2, line
        assert "mine" in capsys.readouterr().err, line
        assert contents_of("mine") == before, line


def test_a_command_replaces_empty_files_and_then_its_own(day):
    lines = [
        "export day --overwrite --out out out/film.mp4",
        f"train day {QUICK} --out out/model.json",
        f"evaluate day {QUICK} --out out",
        "replay day --out out",
    ]
    Path("out").mkdir()
    for name in "sky.nc", "film.mp4", "clouds.csv", "model.json", "images.csv", "results.jsonl":
        Path("out", name).touch()
    for line in 2 * lines:
        assert run(*shlex.split(line)) == 0, line
    assert all(contents_of("out").values())


def test_what_an_earlier_release_wrote_may_be_replaced_too():
    exports = [*targets_of(EARLIER_RELEASES), *targets_of(EARLIER_RELEASES / "animation.mp4")]
    for target in exports:
        check_target(target, overwrite=True)
    check_folder(EARLIER_RELEASES, [*SCORE_FILES, *FIGURE_FILES])
    checked = {target.path.name for target in exports} | {*SCORE_FILES, *FIGURE_FILES}
    assert {file.name for file in EARLIER_RELEASES.iterdir()} <= checked


def test_a_file_of_skysegs_is_not_replaced_by_one_of_another_purpose(day, capsys):
    assert run("export", day, "--frames-csv", "table.csv") == 0
    assert run("export", day, "--overwrite", "--out", "table.csv") == 2
    assert "table.csv is not a cloud table" in capsys.readouterr().err
