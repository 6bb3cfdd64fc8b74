"""`skyseg train` and `skyseg evaluate`, on a simulated recording."""

import csv
import json
import shlex
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest

from skyseg_daemon.cli.main import main
from skyseg_daemon.segment.model import load_model
from skyseg_daemon.settings.load import load_settings
from skyseg_daemon.simulate.layers import CUMULUS
from skyseg_daemon.simulate.sky import SimulatedSky
from skyseg_daemon.study.files import FIGURE_FILES, TABLE_FILES, check_folder
from skyseg_daemon.study.scores import Counts

START_S = 1_750_000_000
LABELLED = (8, 10, 12, 14, 15)
SITE = """site: {latitude: 40, longitude: -45}
weather: {source: none}
"""


def record(folder, start_s):
    for part in "infrared", "labels":
        (folder / part).mkdir(parents=True)
    (folder / "site.yaml").write_text(SITE)
    sky = SimulatedSky(load_settings(folder / "site.yaml"), start_s, [CUMULUS], seed=1)
    for number, sample in enumerate(sky.samples(16)):
        name = f"{sample.frame.time_s:.0f}IR.png"
        cv2.imwrite(str(folder / "infrared" / name), sample.frame.pixels_ck)
        if number in LABELLED:
            cv2.imwrite(str(folder / "labels" / name), sample.labels)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    record(folder / "june", START_S)
    record(folder / "july", START_S + 30 * 86400)
    return folder


@pytest.fixture
def run(originals, tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds the recordings `june` and `july`."""
    shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(shlex.split(line)) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_labels_play_no_part_unless_asked_for(run):
    run("train june --out with.json")
    shutil.rmtree("june/labels")
    run("train june --out without.json")
    assert Path("with.json").read_bytes() == Path("without.json").read_bytes()


def test_labels_choose_the_frames_and_the_hyperparameters(run):
    Path("june/labels").rename("drawn")
    assert "leaving one image out" in run("train june --labels drawn --beta 0.7 --out model").out
    model = load_model(Path("model"))
    assert model.fitted_times_s == tuple(START_S + 15 * number for number in LABELLED)
    assert model.tuning.beta == 0.7


@pytest.mark.parametrize(
    "recipe", ["", "--method gmm --features x4 --neighbours 2", "--method graph-cut --cliques 2"]
)
def test_evaluate_scores_the_masks_that_replay_writes(run, recipe):
    run(f"train june {recipe} --out model")
    run("replay july --model model --out replayed")
    run("evaluate july --model model --out scores")
    counts = [
        Counts.of(*(cv2.imread(str(path), 0) for path in (label, Path("replayed/masks", label.name))))
        for label in sorted(Path("july/labels").iterdir())
    ]
    assert [float(row["j"]) for row in rows_of("scores/images.csv")] == [
        round(100 * c.youden, 2) for c in counts
    ]
    (summary,) = json.loads(Path("scores/scores.json").read_text())["models"]
    assert summary["j_pooled"] == round(100 * sum(counts, Counts()).youden, 2)
    curve = np.array(
        [(row["false_positive_rate"], row["true_positive_rate"]) for row in rows_of("scores/roc.csv")]
    )
    assert curve[[0, -1]].astype(float).tolist() == [[0, 0], [1, 1]]


def test_no_model_is_tested_on_its_training_frames(run, caplog):
    run("train june@8,10 --out model")
    run("evaluate june --model model --out scores")
    assert "fitted to them: 2" in caplog.text
    assert [row["image"] for row in rows_of("scores/images.csv")] == ["june@12", "june@14", "june@15"]
    assert "no test of it" in run("evaluate june@10 --model model", 2).err
    run("evaluate july@8,10 june june@8 --method kmeans --train 5 --out scores")
    assert [row["image"] for row in rows_of("scores/images.csv")] == ["july@8", "july@10"]


def test_the_table_has_the_papers_72_combinations_and_the_figures_are_drawn(run):
    run("evaluate june@8,10,12 --table paper --figures paper --beta 0.5 --epsilon 1 --lambda 0.5")
    rows = rows_of("paper/table.csv")
    assert len({(row["method"], row["cliques"], row["features"], row["neighbours"]) for row in rows}) == 72
    lines = Path("paper/table.md").read_text().replace("*", "").splitlines()[2:]
    cells = [float(cell) for line in lines for cell in line.split("|")[3:6]]
    assert cells == pytest.approx([float(row["j"]) for row in rows], abs=0.011)
    assert all(cv2.imread(f"paper/{name}.png").std() > 10 for name in ("features", "masks", "roc"))
    check_folder(Path("paper"), [*TABLE_FILES, *FIGURE_FILES])  # It knows them as its own.


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("train nowhere --out model", "nowhere"),
        ("train june --out july", "is a folder"),
        ("train june@16 --out model", "frames 0 to 15"),
        ("train june --labels drawn --out model", "no folder drawn"),
        ("train june --labels july/labels --out model", "no label is named as a frame"),
        ("train june --method svm --out model", "sa-icm-mrf"),
        ("train june --epsilon nan --out model", "not a number from"),
        ("evaluate june@3", "june@3 has no label"),
        ("evaluate june --ignore 0 --clear 0", "different values"),
        ("evaluate june --model model --method gmm", "cannot go with --method"),
        ("evaluate june --table paper --features x1", "cannot go with --features"),
        ("evaluate june --train 5", "cannot be split"),
        ("evaluate june --out june/site.yaml", "cannot write"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(run, line, cause):
    message = run(line, 2).err
    assert cause in message
    assert message.count("\n") == 1
