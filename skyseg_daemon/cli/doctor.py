"""Check an installation, and say how to mend each thing that is wrong.

It checks the settings, the model, the camera (permissions, SPI buffer and speed, identity, mode, one frame),
one weather reading, the pyranometer, the clock, the memory limit, the port, the keys and the disk. Stop the
service first, and run it as the service's user, whose permissions are the ones that count:

  sudo -u skyseg skyseg doctor --config /etc/skyseg/skyseg.yaml

The exit status is 0 if the daemon can work, warnings or not; 1 after a failure; 2 for wrong settings.
"""

import argparse
import logging
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from skyseg_daemon.doctor import service as checks
from skyseg_daemon.doctor.calibration import check_calibration
from skyseg_daemon.doctor.camera import check_camera
from skyseg_daemon.doctor.findings import Finding
from skyseg_daemon.doctor.pyranometer import check_pyranometer
from skyseg_daemon.doctor.recording import check_recording
from skyseg_daemon.doctor.weather import check_weather
from skyseg_daemon.errors import InputError
from skyseg_daemon.service.inputs import emulator_for, open_frames
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.camera import EMULATOR
from skyseg_daemon.settings.load import load_settings
from skyseg_daemon.terminal.text import write_line

_LABELS = {"ok": "ok", "warning": "warning", "failure": "FAILURE"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="the settings, in YAML")


def run(args: argparse.Namespace) -> int:
    """Write each finding as it comes, since the camera and the station take some seconds."""
    settings = load_settings(args.config)
    logging.disable()  # The findings say it all, and with a remedy.
    levels: Counter[str] = Counter()
    for finding in _findings(settings, args.config):
        levels[finding.level] += 1
        write_line(sys.stdout, f"{_LABELS[finding.level]:<8} {finding.topic}: {finding.detail}")
        if finding.remedy:
            write_line(sys.stdout, f"{'':<8} to mend it: {finding.remedy}")
    verdict = "Not ready" if levels["failure"] else "Ready"
    write_line(sys.stdout, f"{verdict}: {levels['failure']} to mend, {levels['warning']} to consider.")
    return 1 if levels["failure"] else 0


def _findings(settings: Settings, path: Path) -> Iterator[Finding]:
    yield Finding("settings", "ok", f"{path}, for the imager `{settings.imager}`")
    yield from checks.check_model(settings)
    yield from _check_frames(settings)
    yield from check_weather(settings)
    yield from check_pyranometer(settings)
    yield from checks.check_clock(settings)
    yield from checks.check_memory_limit()
    yield from checks.check_ports(settings)
    yield from checks.check_keys(settings)
    yield from checks.check_disk(settings)
    yield from check_calibration(settings)
    yield from check_recording(settings)


def _check_frames(settings: Settings) -> list[Finding]:
    kind = settings.camera.frames_kind
    try:
        if kind in ("camera", EMULATOR):
            return check_camera(settings.camera, emulator_for(settings)[0] if kind == EMULATOR else None)
        with closing(open_frames(settings)[0]) as source:
            source.read()
    except (InputError, EOFError) as error:
        remedy = "set `camera.path` to frames that `skyseg replay` reads"
        return [Finding("camera", "failure", str(error) or "the recording has no readable frame", remedy)]
    return [Finding("camera", "ok", f"frames come from the {kind}, not from a camera")]
