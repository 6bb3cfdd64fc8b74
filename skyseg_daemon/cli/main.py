"""Choose a subcommand, run it, and turn its failures into an exit status."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from skyseg_daemon.errors import InputError, SkysegError

COMMANDS = {
    "demo": "run the daemon on a simulated sky and watch it",
    "init": "write the settings and systemd units of a new imager",
    "run": "run the daemon",
    "doctor": "check an installation and say how to mend it",
    "keys": "make a key pair for encrypted publishing",
    "watch": "show what imagers publish, in the terminal",
    "view": "show what an imager publishes, on a web page",
    "simulate": "write a labelled sample recording to try the commands below on",
    "replay": "run the pipeline over recorded frames",
    "label": "pick frames of a recording, and draft their labels for a person to correct",
    "train": "fit a segmentation model to recordings",
    "evaluate": "score models, or any method's masks, against labels",
    "export": "turn a recording into NetCDF, CSV, an animation or a summary picture",
}
INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """Build the parser, importing only the chosen command: most would load Numba, which takes a while."""
    parser = _Parser(prog="skyseg", description="Find and follow clouds in a thermal sky imager's frames.")
    is_asked = str(chosen).startswith("--v")  # Looking the version up would cost the daemon memory.
    version = importlib.import_module("importlib.metadata").version("skyseg") if is_asked else ""
    parser.add_argument("--version", action="version", version=f"skyseg {version}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if name == chosen:
            module = importlib.import_module(f"skyseg_daemon.cli.{name}")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.add_arguments(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return the exit status."""
    words = sys.argv[1:] if argv is None else list(argv)
    # The matrices here are tiny: a pool of BLAS threads would only spin and take memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # Δ and × must not end a command in an ASCII locale.
        sys.stdout.reconfigure(errors="replace")
    try:
        args = _parser(words[0] if words else None).parse_args(words)
        return int(args.run(args))
    except SkysegError as error:
        sys.stderr.write(f"skyseg: {error}\n")
        return error.exit_status
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # As in `skyseg watch --json | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
