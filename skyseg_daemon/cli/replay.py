"""Run the daemon's pipeline over recorded frames, as fast as it can go.

Frames may be 16-bit PNG, TIFF or PGM, FITS, .npy, .npz, CSV grids, raw dumps, tCam files, or the
daemon's own recordings.
Weather tables and site.yaml are found beside them.

Examples:
  skyseg replay 2018_01_08 --out results
  skyseg replay archive --config site.yaml --out results --jobs 4
  skyseg replay stack.npy --config site.yaml --start 2024-06-01T16:00:00Z --interval 15
  skyseg replay recordings --state recordings --publish tcp://127.0.0.1:5556 --speed 20
"""

import argparse
import logging
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from skyseg_daemon.cli.options import number, seconds, whole_number
from skyseg_daemon.cli.progress import progress, show_warnings
from skyseg_daemon.cli.replay_options import add_plan_options, plan_of, show_summary
from skyseg_daemon.errors import InputError
from skyseg_daemon.outputs.publisher import PATIENCE_S, Publisher
from skyseg_daemon.replay.folder import MASKS, RESULTS, check_out, claiming
from skyseg_daemon.replay.parallel import replay_days
from skyseg_daemon.replay.plan import Plan
from skyseg_daemon.replay.player import ALL_NIGHT
from skyseg_daemon.replay.run import Destinations, replay
from skyseg_daemon.state.replayed import check_can_save, save_snapshot

_speed, _jobs = number(lambda value: value > 0, "a number above 0"), whole_number(1)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_plan_options(parser)
    add = parser.add_argument_group("output").add_argument
    add("--out", type=Path, metavar="DIR", help=f"write {RESULTS} and {MASKS}/ here")
    add("--publish", metavar="ENDPOINT", help="wait for a `clouds` subscriber here, then send every frame")
    add("--wait", type=seconds, default=PATIENCE_S, metavar="S", help="for that subscriber (default: 120)")
    add("--speed", type=_speed, metavar="X", help="play at X times the frames' own pace")
    add("--save-state", type=Path, metavar="DIR", help="keep what was learned, for --state or a state_dir")
    add("--jobs", type=_jobs, default=1, metavar="N", help="replay N days at once; none learns from another")


def run(args: argparse.Namespace) -> int:
    """Replay, and show a summary."""
    show_warnings()
    _check_outputs(args)
    is_first_use = args.state and args.state == args.save_state and not args.state.exists()
    plan = plan_of(args, state=None if is_first_use else args.state)
    with ExitStack() as stack:
        publisher = _await_subscriber(args, plan, stack) if args.publish else None
        folder, results = stack.enter_context(claiming(args.out)) if args.out else (None, None)
        destinations, began_s = Destinations(folder, results, publisher), time.monotonic()
        with progress("Replaying", len(plan.archive)) as advance:
            if args.jobs > 1:
                tally, snapshot = replay_days(plan, destinations, advance, args.jobs)
            else:
                tally, snapshot = replay(plan, destinations, advance, args.speed)
        if tally.night and not tally.frames:
            logging.getLogger(__name__).warning(ALL_NIGHT)
    took_s = time.monotonic() - began_s
    written = [args.out / RESULTS, args.out / MASKS] if args.out else []
    if args.save_state:
        save_snapshot(args.save_state, snapshot)
        written.append(args.save_state)
    rows = {"Took": f"{took_s:.1f} s, {(tally.frames + tally.night) / took_s:.0f} frames a second"}
    show_summary(plan, tally, rows | ({"Wrote": ", ".join(map(str, written))} if written else {}))
    return 0


def _check_outputs(args: argparse.Namespace) -> None:
    """Refuse now what would otherwise fail after the work is done."""
    if args.jobs > 1 and (args.publish or args.speed):
        raise InputError("--jobs replays days out of order, so it cannot go with --publish or --speed")
    if args.out:
        check_out(args.out)
    if args.save_state:
        check_can_save(args.save_state, args.state)


def _await_subscriber(args: argparse.Namespace, plan: Plan, stack: ExitStack) -> Publisher:
    curve = plan.archive.settings.publish.curve
    publisher = stack.enter_context(Publisher([args.publish], curve, lossless=True))
    sys.stdout.write(f"Waiting for a subscriber to `clouds` on {publisher.endpoints[0]}\n")
    sys.stdout.flush()
    publisher.wait_for_subscriber(args.wait)
    return publisher
