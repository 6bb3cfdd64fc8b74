"""Replay a recording into files for people and other tools. Each file's suffix says what it holds.

  .nc         CF NetCDF: frames, masks and time series
  .csv        one row for each cloud in each frame
  .gif, .mp4  a time-lapse of the cloud by its grade, with the Sun and the clouds' motion
  .png        the day in one picture: keogram, cloud fraction and Sun cover
  .json       each day's report: hours up, gaps, flags, cloud cover, energy and the forecast's score
  a folder    sky.nc, clouds.csv, frames.csv, animation.gif, summary.png and report.json

frames.csv, which --frames-csv writes alone, has one row for each frame, with pvlib's names.

Examples:
  skyseg export 2018_01_08 --out exports
  skyseg export 2018_01_08 --frames-csv frames.csv
  skyseg export recordings --state recordings --day 2025-06-01 --out day.nc day.png
"""

import argparse
from contextlib import ExitStack
from pathlib import Path

from skyseg_daemon.cli.options import seconds
from skyseg_daemon.cli.progress import progress, show_warnings
from skyseg_daemon.cli.replay_options import add_plan_options, plan_of, show_summary
from skyseg_daemon.errors import InputError
from skyseg_daemon.export import FRAME_TABLE, STEP_S, Target, check_target, exporting, targets_of
from skyseg_daemon.replay.player import Player
from skyseg_daemon.support.files import writing_to


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_plan_options(parser)
    add = parser.add_argument_group("output").add_argument
    add("--out", type=Path, nargs="+", action="extend", default=[], metavar="FILE", help="files or folder")
    add("--frames-csv", type=Path, metavar="FILE", help="a table with one row for each frame")
    add("--overwrite", action="store_true", help="replace the files of an earlier export")
    add("--step", type=seconds, default=STEP_S, metavar="S", help="of a time-lapse (default: %(default)g)")


def run(args: argparse.Namespace) -> int:
    """Export, and show a summary."""
    show_warnings()
    targets = _targets(args)
    player = Player(plan := plan_of(args, state=args.state))
    with ExitStack() as stack, progress("Exporting", len(plan.archive)) as advance:
        settings, model = plan.archive.settings, plan.model_name()
        exporters = {
            to.path: stack.enter_context(exporting(to, settings, model, args.step)) for to in targets
        }
        for result, _ in player:
            if result is not None:
                for path, exporter in exporters.items():
                    with writing_to(path):
                        exporter.add(result)
            advance(1)
        player.check_gave_results()
    show_summary(plan, player.tally, {"Wrote": ", ".join(map(str, exporters))})
    return 0


def _targets(args: argparse.Namespace) -> list[Target]:
    """Return each file that was asked for, once, having checked that it can be written."""
    asked = [target for out in args.out for target in targets_of(out)]
    asked += [Target(args.frames_csv, FRAME_TABLE)] if args.frames_csv else []
    if not asked:
        raise InputError("say what to write, with --out or --frames-csv (see `skyseg export --help`)")
    targets: dict[Path, Target] = {}
    for target in asked:
        check_target(target, overwrite=args.overwrite)
        if targets.setdefault(target.path.resolve(), target).format != target.format:
            raise InputError(f"{target.path} is named for two different outputs")
    return list(targets.values())
