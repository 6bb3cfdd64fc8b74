"""What `train` and `evaluate` share: their options."""

import argparse
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import get_args

from skyseg_daemon.cli.options import number, whole_number
from skyseg_daemon.errors import InputError
from skyseg_daemon.segment.model import FeatureSet, Method, Recipe
from skyseg_daemon.study.drafts import read_manifest
from skyseg_daemon.study.labels import Legend
from skyseg_daemon.study.picking import FRAMES
from skyseg_daemon.study.samples import Excerpt, Recordings
from skyseg_daemon.study.training import Grid, anchored, thin

RECIPE_OPTIONS = ("method", "features", "neighbours", "cliques")
FIT_OPTIONS = (*RECIPE_OPTIONS, "plain", "thin", "supervised", "frames", "beta", "epsilon", "lambda")
_THIN_EPSILONS = (0.01, 0.03, 0.1)
"""In standard errors the clear sky's variance is about 0.05, so an ε meant for kelvin hides thin cloud."""

count = whole_number(2)
"""The argparse type of a number of images."""


def add_recordings(parser: argparse.ArgumentParser, labels_help: str) -> None:
    """Add the recordings, and how to read their labels."""
    parser.add_argument(
        "paths",
        nargs="+",
        type=_excerpt,
        metavar="PATH",
        help="a recording, or a folder from `skyseg label`; PATH@60,75 takes only those frames, from 0",
    )
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="settings (default: each PATH's site.yaml)"
    )
    group = parser.add_argument_group(
        "labels",
        "A label is a PNG named as its frame: black is clear, 128 is ignored, and 1, 255 or one\n"
        "colour is cloud. Otherwise give each VALUE: a grey level or palette index, '#rrggbb',\n"
        "or 'transparent'.",
    )
    group.add_argument(
        "--labels", type=Path, nargs="?", const=Path("labels"), metavar="DIR", help=labels_help
    )
    for name, meaning in ("clear", "clear sky"), ("cloud", "cloud"), ("ignore", "pixels to leave out"):
        group.add_argument(f"--{name}", type=_paint, metavar="VALUE", help=f"the value of {meaning}")


def add_fitting(parser: argparse.ArgumentParser) -> None:
    """Add the choice of model, and how to fit it. Each is None unless given."""
    add = parser.add_argument_group("the model").add_argument
    add("--method", choices=get_args(Method), metavar="M", help="%(choices)s (default: sa-icm-mrf)")
    add("--features", choices=get_args(FeatureSet), help="T, H; T′, H′; ΔT, H″ (default); |v|, T̄, ΔT")
    add("--neighbours", type=int, choices=(0, 1, 2), help="features of 1, 5 (default) or 9 pixels")
    add("--cliques", type=int, choices=(1, 2), help="an MRF ties a pixel to 4 (default) or 8 others")
    add(
        "--plain",
        action="store_true",
        default=None,
        help="give an MRF the paper's x3 or x4, not anchored to the clear sky",
    )
    add("--thin", action="store_true", default=None, help="measure ΔT in standard errors, to find thin cloud")
    add("--supervised", action="store_true", default=None, help="fit the class Gaussians to the labels")
    add("--frames", type=count, metavar="N", help=f"fit to at most this many frames (default: {FRAMES})")
    add("--beta", type=_between(0, 1000), metavar="X", help="fix β, the pull of a neighbour's class")
    add("--epsilon", type=_between(1e-4, 1e6), metavar="X", help="fix ε, added to the covariances' diagonals")
    add(
        "--lambda", type=_between(1e-15, 1 - 1e-15), metavar="X", help="fix λ, the prior probability of cloud"
    )


def recordings_of(args: argparse.Namespace, labels: Path | None) -> Recordings:
    """Open the recordings. A folder from `skyseg label`, given alone, stands for its recording and labels."""
    values = [value for value in (args.clear, args.cloud, args.ignore) if value]
    if len(set(values)) < len(values):
        raise InputError("--clear, --cloud and --ignore need different values")
    legend, folder = Legend(args.clear, args.cloud, args.ignore), args.paths[0].path
    manifest = read_manifest(folder) if len(args.paths) == 1 else None
    if manifest is None or manifest.recording == ".":
        return Recordings(args.paths, args.config, labels, legend)
    config = args.config or (folder / manifest.config if manifest.config else None)
    return Recordings(
        [replace(args.paths[0], path=folder / manifest.recording)], config, folder.resolve(), legend
    )


def recipe_of(args: argparse.Namespace) -> Recipe:
    """Return the recipe asked for, as the paper has it."""
    return Recipe(**{name: getattr(args, name) for name in given(args, RECIPE_OPTIONS)})


def scaled(recipe: Recipe, args: argparse.Namespace) -> Recipe:
    """Return a recipe with its features plain, in standard errors, or else anchored."""
    if args.plain and args.thin:
        raise InputError("--plain and --thin exclude each other")
    return recipe if args.plain else thin(recipe) if args.thin else anchored(recipe)


def grid_of(args: argparse.Namespace) -> Grid:
    """Return the hyperparameters to try."""
    fields = {"beta": "betas", "epsilon": "epsilons", "lambda": "priors"}
    usual = Grid(epsilons=_THIN_EPSILONS) if args.thin else Grid()
    return replace(usual, **{fields[name]: (getattr(args, name),) for name in given(args, tuple(fields))})


def given(args: argparse.Namespace, names: tuple[str, ...]) -> list[str]:
    """Return those of these options that are on the command line."""
    return [name for name in names if getattr(args, name) is not None]


def _between(least: float, most: float) -> Callable[[str], float]:
    return number(lambda value: least <= value <= most, f"a number from {least:g} to {most:.15g}")


def _excerpt(text: str) -> Excerpt:
    chosen = re.fullmatch(r"(.+)@(\d+(?:,\d+)*)", text)
    if chosen is None or Path(text).exists():
        return Excerpt(Path(text))
    return Excerpt(Path(chosen[1]), frozenset(map(int, chosen[2].split(","))))


def _paint(text: str) -> str:
    if not re.fullmatch(r"\d{1,5}|#[0-9a-f]{6}|transparent", text.lower()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, '#rrggbb' or 'transparent'")
    return str(int(text)) if text.isdecimal() else text.lower()
