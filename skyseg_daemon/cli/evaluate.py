"""Score models against labels: Youden's J, Jaccard, F1, the ROC curve and the time for a frame.

With no option of "the model", this scores a model file, by default the settings', on the labelled
frames that it was not fitted to. Otherwise it trains on the earlier images and tests on the later.

  skyseg evaluate recordings/july --model roof.json --out scores
  skyseg evaluate recordings/july --masks my-network
  skyseg evaluate recordings/june recordings/july --method gmm --features x4
  skyseg evaluate recordings/june recordings/july --table paper --figures paper
"""

import argparse
import logging
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from msgspec.structs import replace

from skyseg_daemon.cli import study_options as options
from skyseg_daemon.cli.progress import progress, show_warnings
from skyseg_daemon.errors import InputError
from skyseg_daemon.segment.model import Model, Recipe, load_model
from skyseg_daemon.study import files, report
from skyseg_daemon.study.masks import Comparison
from skyseg_daemon.study.picking import FRAMES, pick, showcase
from skyseg_daemon.study.samples import Recordings, SceneSample, split_by_time
from skyseg_daemon.study.scores import Counts, score
from skyseg_daemon.study.table import PAPERS_METHODS, Trial, as_markdown, best_of_each_method, papers_recipes
from skyseg_daemon.study.training import Trainer
from skyseg_daemon.support.extras import require

log = logging.getLogger(__name__)

_NEARLY_ABSENT = 0.05
"""Of the scored pixels. Half of J then rests on so few that one patch decides it."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--model", type=Path, help="score this model file, or `thick`, and train nothing")
    add("--masks", type=Path, action="append", default=[], metavar="DIR", help="score another method's too")
    add("--train", type=options.count, metavar="N", help="train on the N earliest images (default: 7 in 12)")
    add("--out", type=Path, metavar="DIR", help="write scores.json, images.csv and roc.csv here")
    add(
        "--table", type=Path, metavar="DIR", help="run the paper's 72 combinations; write table.md, table.csv"
    )
    add(
        "--figures", type=Path, metavar="DIR", help="draw the paper's features.png and masks.png, and roc.png"
    )
    options.add_recordings(parser, "the labels' folder (default: `labels` in each PATH)")
    options.add_fitting(parser)


def run(args: argparse.Namespace) -> int:
    """Score, and write what was asked for."""
    show_warnings()
    trains = _trains(args)
    if args.figures:
        require("matplotlib", "study")
    recordings = options.recordings_of(args, args.labels or Path("labels"))
    model = None if trains else load_model(args.model or recordings.model_file())
    others = Comparison(args.masks)
    outputs = (
        (args.out, files.SCORE_FILES),
        (args.table, files.TABLE_FILES),
        (args.figures, files.FIGURE_FILES),
    )
    for folder, names in outputs:
        if folder:
            files.check_folder(folder, names)  # Better refused now than after minutes of work.
    trials, shown = (
        _score_file(model, recordings, others) if model else _train_and_test(args, recordings, others)
    )
    _show_classes(trials[0].scores.pooled)
    own = [as_markdown(trials)] if args.table else map(report.describe, trials)
    sys.stdout.write("\n".join([*own, *map(report.describe, others.methods)]))
    if args.table:
        files.write_files(args.table, report.table_files(trials))
    if args.out:
        files.write_files(args.out, report.score_files([*trials, *others.methods]))
    if args.figures:
        from skyseg_daemon.study.figures import figure_files

        files.write_files(args.figures, figure_files(shown, best_of_each_method(trials)))
    return 0


def _show_classes(pooled: Counts) -> None:
    sys.stdout.write(report.describe_classes(pooled) + "\n")
    for name, share in ("cloud", pooled.cloud_share), ("clear sky", 1 - pooled.cloud_share):
        if share < _NEARLY_ABSENT:
            log.warning(
                "only %.1f %% of the scored pixels are %s, so the scores prove little", 100 * share, name
            )


def _trains(args: argparse.Namespace) -> bool:
    """Say whether the options ask for training, or refuse those that contradict one another."""
    training = options.given(args, (*options.FIT_OPTIONS, "train", "table"))
    if args.model and training:
        raise InputError(f"--model scores a model as it is, so it cannot go with --{training[0]}")
    if args.table and (chosen := options.given(args, options.RECIPE_OPTIONS)):
        raise InputError(f"--table runs every combination, so it cannot go with --{chosen[0]}")
    return bool(training or (args.figures and not args.model))


def _score_file(
    model: Model, recordings: Recordings, others: Comparison
) -> tuple[list[Trial], list[SceneSample]]:
    """Score frames as they are read, holding only the few that a figure would show."""
    shown: list[SceneSample] = []

    def unseen(samples: Iterable[SceneSample]) -> Iterator[SceneSample]:
        fitted = passed = 0
        for sample in samples:
            if sample.time_s in model.fitted_times_s:
                fitted += 1
            else:
                passed += 1
                yield sample
        if not passed:
            raise InputError("the model was fitted to every one of these images, so they are no test of it")
        if fitted:
            log.warning("images left out because the model was fitted to them: %d", fitted)

    def noted(sample: SceneSample) -> SceneSample:
        shown[:] = showcase([*shown, sample])
        return sample

    with progress("Scoring") as advance:
        scores = score(model, map(noted, others.scoring(unseen(recordings.samples(advance)))))
    return [Trial(model, scores)], shown


def _train_and_test(
    args: argparse.Namespace, recordings: Recordings, others: Comparison
) -> tuple[list[Trial], list[SceneSample]]:
    with progress("Preprocessing") as advance:
        earlier, later = split_by_time(recordings.samples(advance), args.train)
    train, test = pick(earlier, args.frames or FRAMES), list(others.scoring(later))
    sys.stdout.write(report.describe_split(train, test) + "\n")
    recipes, trials = _recipes(args), []
    with progress("Training and testing") as advance:
        for recipe in recipes:
            trainer = Trainer(recipe, train, bool(args.supervised))
            model = trainer.train(options.grid_of(args), lambda share: advance(share / len(recipes)))
            trials.append(Trial(model, score(model, test)))
    return trials, showcase(test)


def _recipes(args: argparse.Namespace) -> list[Recipe]:
    if args.table:
        recipes = papers_recipes()
    elif args.figures and not args.method:
        recipes = [replace(options.recipe_of(args), method=method) for method in PAPERS_METHODS]
    else:
        recipes = [options.recipe_of(args)]
    return [options.scaled(recipe, args) for recipe in recipes]
