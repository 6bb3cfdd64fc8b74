"""Show what an imager publishes on a web page, and serve it to dashboards and monitors.

The page is read-only and needs no internet. Its address is printed once it is ready. Beside it are
/latest.json, /latest.png, /healthz, /metrics, /history.csv, and each day's report and picture.

  skyseg view                                    the imager on this machine
  skyseg view tcp://roof-1:5556                  another one
  skyseg view --history sky.sqlite               keep the past across restarts
  skyseg view --listen 0.0.0.0:8556              let the whole network look: there is no password
"""

import argparse
import logging
import os
import re
import sys
import threading
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from skyseg_daemon.cli.options import add_key_options, whole_number
from skyseg_daemon.client import Subscriber
from skyseg_daemon.outputs.wire import TOPICS
from skyseg_daemon.settings.outputs import DEFAULT_ENDPOINT
from skyseg_daemon.support.signals import stop_on_signals
from skyseg_daemon.terminal.text import write_line
from skyseg_daemon.view.history.file import Limits, check_history_path
from skyseg_daemon.view.history.store import History
from skyseg_daemon.view.monitor import SILENCE_S, Monitor
from skyseg_daemon.view.routes import Routes
from skyseg_daemon.view.server import WebServer

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
DEFAULT_LISTEN = f"{LOOPBACK}:8556"
POLL_S = 0.2
SERVICE_HISTORY = "history.sqlite"

_MB = 1_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument(
        "endpoint",
        nargs="?",
        default=DEFAULT_ENDPOINT,
        metavar="ENDPOINT",
        help="where the imager publishes (default: %(default)s)",
    )
    parser.add_argument(
        "--listen",
        type=_host_and_port,
        default=DEFAULT_LISTEN,
        metavar="[HOST:]PORT",
        help="where to serve the page; port 0 takes any that is free (default: %(default)s)",
    )
    parser.add_argument(
        "--imager",
        metavar="NAME",
        help="which one to show, if a proxy carries many (default: the first heard)",
    )
    add = parser.add_argument_group("the past").add_argument
    add(
        "--history",
        type=Path,
        metavar="FILE",
        help="keep it in this SQLite file (default: as a service, in its state folder; else only in memory)",
    )
    add(
        "--history-days",
        type=whole_number(1),
        default=Limits().days,
        metavar="N",
        help="keep this many days that have frames (default: %(default)s)",
    )
    add(
        "--history-mb",
        type=whole_number(1),
        default=Limits().size_bytes // _MB,
        metavar="N",
        help="and at most this many megabytes (default: %(default)s)",
    )
    add("--timezone", type=_zone, metavar="ZONE", help="of days and clock times (default: this machine's)")
    add_key_options(parser)


def run(args: argparse.Namespace) -> int:
    """Serve the page until told to stop."""
    logging.basicConfig(format="skyseg view: %(message)s")
    if args.history is not None:
        check_history_path(args.history)
    history = History(args.history or _service_history(), Limits(args.history_days, args.history_mb * _MB))
    monitor = Monitor(args.endpoint, args.imager, history=history)
    keys = {"server_key": args.server_key, "secret_key": args.secret_key}
    host, port = args.listen
    with (
        stop_on_signals() as stop,
        Subscriber(args.endpoint, TOPICS, silence_s=SILENCE_S, **keys) as subscriber,
        WebServer(host, port, Routes(monitor, args.timezone)) as server,
        history,
    ):
        if not server.address.is_loopback:
            log.warning("anyone who can reach this machine can see the page")
        threading.Thread(target=server.serve_forever, args=(POLL_S,), name="web", daemon=True).start()
        try:
            write_line(sys.stdout, server.url)
            while not stop.made:
                if (event := subscriber.receive(POLL_S)) is not None:
                    monitor.take(event)
        finally:
            server.shutdown()
    return 0


def _service_history() -> Path | None:
    """Return a file in the folder that systemd's `StateDirectory=` gives."""
    folders = os.environ.get("STATE_DIRECTORY")
    return Path(folders.split(":")[0], SERVICE_HISTORY) if folders else None


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise argparse.ArgumentTypeError(f"{name!r} is not a zone like America/Denver") from None


def _host_and_port(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:(?:\[([^\[\]]+)\]|([^:/\[\]]+)):)?([0-9]{1,5})", text)
    if match is None or int(match[3]) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 8556, 0.0.0.0:8556 or [::1]:8556")
    return match[1] or match[2] or LOOPBACK, int(match[3])
