"""Show what an imager publishes on a web page, and serve it to dashboards and monitors.

The page is read-only and needs no internet. Its address is printed once it is ready. Beside it are
/latest.json, /latest.png, /healthz and /metrics.

  skyseg view                                    the imager on this machine
  skyseg view tcp://roof-1:5556                  another one
  skyseg view --listen 0.0.0.0:8556              let the whole network look: there is no password
"""

import argparse
import logging
import re
import sys
import threading

from skyseg_daemon.cli.options import add_key_options
from skyseg_daemon.client import Subscriber
from skyseg_daemon.settings.outputs import DEFAULT_ENDPOINT
from skyseg_daemon.support.signals import stop_on_signals
from skyseg_daemon.terminal.text import write_line
from skyseg_daemon.view.monitor import SILENCE_S, Monitor
from skyseg_daemon.view.routes import routes
from skyseg_daemon.view.server import WebServer

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
DEFAULT_LISTEN = f"{LOOPBACK}:8556"
POLL_S = 0.2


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
    add_key_options(parser)


def run(args: argparse.Namespace) -> int:
    """Serve the page until told to stop."""
    logging.basicConfig(format="skyseg view: %(message)s")
    monitor = Monitor(args.endpoint, args.imager)
    keys = {"server_key": args.server_key, "secret_key": args.secret_key}
    host, port = args.listen
    with (
        stop_on_signals() as stop,
        Subscriber(args.endpoint, ("clouds", "thermal", "status"), silence_s=SILENCE_S, **keys) as subscriber,
        WebServer(host, port, routes(monitor)) as server,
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


def _host_and_port(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:(?:\[([^\[\]]+)\]|([^:/\[\]]+)):)?([0-9]{1,5})", text)
    if match is None or int(match[3]) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 8556, 0.0.0.0:8556 or [::1]:8556")
    return match[1] or match[2] or LOOPBACK, int(match[3])
