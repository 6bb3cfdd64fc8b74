"""Fit a segmentation model to recordings, and write its file.

No labels are needed: frames are picked across sky conditions and the two classes are found in
them. With --labels, the labelled frames are used, and choose β, ε and λ by cross-validation.

  skyseg train recordings/june recordings/december --out roof.json
  skyseg train recordings/june --labels --out roof.json
  skyseg replay recordings/july --model roof.json --out masks
"""

import argparse
import sys
from pathlib import Path

from skyseg_daemon.cli import study_options as options
from skyseg_daemon.cli.progress import progress, show_warnings
from skyseg_daemon.errors import InputError
from skyseg_daemon.segment.model import load_model, save_model
from skyseg_daemon.study.picking import FRAMES, pick
from skyseg_daemon.study.training import Trainer
from skyseg_daemon.support.files import check_replaceable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL", help="the model file to write")
    options.add_recordings(parser, "use the labels in this folder (default: `labels` in each PATH)")
    options.add_fitting(parser)


def run(args: argparse.Namespace) -> int:
    """Train, and say what came of it."""
    show_warnings()
    if args.out.is_dir():
        raise InputError(f"--out names the model's file, and {args.out} is a folder")
    check_replaceable(args.out, _is_model, "a model")
    needs_labels = options.given(args, ("supervised", "clear", "cloud", "ignore"))
    recordings = options.recordings_of(args, args.labels or (Path("labels") if needs_labels else None))
    with progress("Preprocessing") as advance:
        samples = pick(recordings.samples(advance), args.frames or FRAMES)
    with progress("Fitting") as advance:
        recipe = options.recipe_of(args)
        trainer = Trainer(options.scaled(recipe, args), samples, bool(args.supervised))
        model = trainer.train(options.grid_of(args), advance)
    save_model(model, args.out)
    sys.stdout.write(f"{model}\n{model.note}\nWrote {args.out}\n")
    return 0


def _is_model(path: Path) -> bool:
    try:
        load_model(path)
    except InputError:
        return False
    return True
