"""Write an imager's settings, systemd units, udev rules and alert rules, and say how to install them.

The units start this very copy of skyseg. Nothing outside the folder is touched, so root is not needed.

  skyseg init setup --latitude 35.082 --longitude -106.626 --altitude 1620      a new imager
  skyseg init setup --units-only                                                after an upgrade
  skyseg init east --latitude 35.082 --longitude -106.626 --altitude 1620 --name east --port 5557
"""

import argparse
import itertools
import os
import re
import shutil
import sys
from pathlib import Path

import msgspec

from skyseg_daemon.cli.options import whole_number
from skyseg_daemon.errors import InputError
from skyseg_daemon.service.installation import (
    ALERTS,
    DEFAULT_PORT,
    PAGE_PORT_OFFSET,
    SETTINGS_FOLDER,
    Instance,
    examples,
    install_steps,
    instances_in,
    is_service_file,
    service_texts,
    settings_text,
)
from skyseg_daemon.settings.site import Site
from skyseg_daemon.support.files import check_replaceable, replace_durably, writing_to

_SITE_OPTIONS = {"latitude": "latitude", "longitude": "longitude", "altitude_m": "altitude"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument("folder", type=Path, metavar="DIR", help="where to write; it is made if need be")
    add = parser.add_argument_group("a new imager").add_argument
    add("--latitude", type=float, metavar="X", help="degrees north")
    add("--longitude", type=float, metavar="X", help="degrees east")
    add("--altitude", type=float, metavar="M", help="metres above the sea")
    add(
        "--example",
        choices=examples(),
        default="lepton-spi",
        help="the settings to start from; `bench` needs no hardware (default: %(default)s)",
    )
    add = parser.add_argument_group("a second imager on this machine").add_argument
    add("--name", type=_name, help="its name, which its units, settings and folders take too")
    add(
        "--port",
        type=whole_number(1024, 65535 - PAGE_PORT_OFFSET),
        metavar="N",
        help=f"where it publishes; its page is on N + {PAGE_PORT_OFFSET} (default: {DEFAULT_PORT})",
    )
    parser.add_argument("--units-only", action="store_true", help="for an upgrade: leave the settings alone")
    parser.add_argument("--force", action="store_true", help="replace any file in the way, keeping a copy")


def run(args: argparse.Namespace) -> int:
    """Write all of the files or, if one is in the way, none."""
    folder: Path = args.folder
    with writing_to(folder):
        instance = (
            _upgraded_instance(args) if args.units_only else Instance(args.name, args.port or DEFAULT_PORT)
        )
    texts, settings = service_texts(instance), None
    if not args.units_only:
        is_in_place = folder.resolve() == SETTINGS_FOLDER
        settings = folder / (instance if is_in_place else Instance()).settings_path.name
        texts = {settings.name: settings_text(args.example, _site(args), instance)} | texts
    elif os.path.lexists(folder / ALERTS) and not args.force:
        del texts[ALERTS]  # They are the operator's to tune.
    changed = {folder / name: text for name, text in texts.items() if not _holds(folder / name, text)}
    _check_the_way_is_clear(args, list(changed), settings)
    copies = [_keep_copy(path) for path in changed if path.exists()]
    for path, text in changed.items():
        with writing_to(path):
            replace_durably(path, text.encode())
    lines = [f"Wrote {', '.join(texts)} in {folder}."]
    lines += [f"What they replace is kept as {', '.join(copy.name for copy in copies)}."] if copies else []
    sys.stdout.write("\n".join([*lines, *_instructions(folder, instance, settings), ""]))
    return 0


def _name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not up to 40 letters, digits, - and _")
    if text.rpartition("-")[2] == "view":
        raise argparse.ArgumentTypeError(f"{text!r} would give the daemon the name of a view's unit")
    return text


def _site(args: argparse.Namespace) -> Site:
    site = {key: getattr(args, option) for key, option in _SITE_OPTIONS.items()}
    if missing := [f"--{_SITE_OPTIONS[key]}" for key, value in site.items() if value is None]:
        raise InputError(f"a new imager needs {', '.join(missing)}; to upgrade one, give --units-only")
    try:
        return msgspec.convert(site, Site)
    except msgspec.ValidationError as error:
        problem, _, key = str(error).replace("`float`", "a number").partition(" - at `$.")
        raise InputError(f"--{_SITE_OPTIONS[key.removesuffix('`')]}: {problem.lower()}") from None


def _upgraded_instance(args: argparse.Namespace) -> Instance:
    """Take the name and the port that are not given from the units that the folder has."""
    found = sorted(instances_in(args.folder), key=lambda instance: instance.name or "")
    fitting = [instance for instance in found if args.name in (None, instance.name)]
    if len(fitting) > 1 and fitting[0].name is not None:
        raise InputError(f"{args.folder} has units for several imagers: choose one with --name")
    if fitting:
        return Instance(fitting[0].name, args.port or fitting[0].port)
    if args.name and not args.port:
        raise InputError(f"{args.folder} has no units for {args.name}, so give its --port too")
    return Instance(args.name, args.port or DEFAULT_PORT)


def _holds(path: Path, text: str) -> bool:
    with writing_to(path):
        return path.is_file() and path.read_bytes() == text.encode()


def _check_the_way_is_clear(args: argparse.Namespace, paths: list[Path], settings: Path | None) -> None:
    if folders := [path for path in paths if path.is_dir()]:
        raise InputError(f"{folders[0]} is a folder")
    if args.force:
        return
    if settings is None:
        for path in paths:
            check_replaceable(path, is_service_file, "a file")
    elif taken := [path.name for path in dict.fromkeys([settings, *paths]) if os.path.lexists(path)]:
        raise InputError(
            f"{args.folder} has {', '.join(taken)} already. To upgrade, give --units-only, which leaves the "
            "settings alone. For a new imager choose another folder, or add --force, which keeps copies"
        )


def _keep_copy(path: Path) -> Path:
    copies = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
    copy = next(copy for copy in copies if not os.path.lexists(copy))
    with writing_to(copy):
        replace_durably(copy, path.read_bytes())
        shutil.copymode(path, copy)  # Settings may hold a key.
    return copy


def _instructions(folder: Path, instance: Instance, settings: Path | None) -> list[str]:
    if settings is None:
        lead = "The settings and the calibration stay as they are. Install the units:"
    else:
        lead = f"Name your camera and weather station in {settings}. Then install them:"
    lines = [lead, "", *(f"  {step}" for step in install_steps(folder, instance, settings)), ""]
    if settings is not None:
        lines.append(f"Those commands leave {instance.settings_path} as it is, if it exists.")
    if instance.name and instance.port == DEFAULT_PORT:
        lines.append("It has the usual port. Beside another imager, it needs a --port of its own.")
    return [
        *lines,
        f"The page will be at http://127.0.0.1:{instance.port + PAGE_PORT_OFFSET}/.",
        f"For alerts, have Prometheus scrape its /metrics, and add {folder / ALERTS} to its `rule_files`.",
    ]
