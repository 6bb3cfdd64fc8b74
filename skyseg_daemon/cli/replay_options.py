"""What `replay` and `export` share: which recording, how to read it, and what the pipeline starts from."""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path

from skyseg_daemon.cli.options import seconds
from skyseg_daemon.cli.progress import progress
from skyseg_daemon.errors import InputError
from skyseg_daemon.recordings.formats.units import EXAMPLES
from skyseg_daemon.replay.plan import Plan, make_plan, parse_day
from skyseg_daemon.replay.tally import Tally


def add_plan_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `plan_of` reads."""
    add = parser.add_argument
    add("path", type=Path, metavar="PATH", help="a file or folder of frames, or the daemon's record.dir")
    add("--config", type=Path, metavar="FILE", help="settings (default: the site.yaml beside the frames)")
    add(
        "--model", type=Path, metavar="MODEL", help="from `skyseg train`, or `thick` (default: the settings')"
    )
    add(
        "--state",
        type=Path,
        metavar="DIR",
        help="start from the calibration in DIR, which is only read; "
        "for the daemon's recordings, PATH itself gives the masks that were published",
    )
    add = parser.add_argument_group("reading the recording").add_argument
    add("--day", type=parse_day, metavar="DATE", help="only this day of an archive, such as 2018-01-08")
    add("--start", metavar="TIME", help="time the frames from here, in their names' order: ISO or Unix")
    add("--interval", type=seconds, metavar="S", help="seconds between frames, for --start or a stack")
    add("--unit", help=f"of the pixels: {EXAMPLES} (default: as stated, or found from their values)")
    add("--weather", type=Path, action="append", metavar="FILE", help="a table or a pattern; may be repeated")
    add("--no-weather", action="store_true", help="use none, even if there is some beside the frames")


def plan_of(args: argparse.Namespace, *, state: Path | None) -> Plan:
    """Open the recording, the model and the state, or raise `InputError`. Then load the kernels."""
    if args.weather and args.no_weather:
        raise InputError("give --weather or --no-weather, not both")
    plan = make_plan(
        args.path,
        config=args.config,
        model=args.model,
        state=state,
        day=args.day,
        start=args.start,
        interval_s=args.interval,
        unit=args.unit,
        weather=() if args.no_weather else args.weather,
    )
    with progress("Loading the kernels", None):
        plan.load_kernels()
    return plan


def show_summary(plan: Plan, tally: Tally, more_rows: Mapping[str, str]) -> None:
    """Write a summary to standard output, beginning with what was read as weather."""
    read = (("Read", line) for line in plan.archive.tables_read)
    for heading, text in (*read, *tally.rows().items(), *more_rows.items()):
        sys.stdout.write(f"{heading:<8}{text}\n")
