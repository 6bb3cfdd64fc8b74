"""What `skyseg watch` and `skyseg demo` show: a subscriber's view, for people or for programs."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from skyseg_daemon.client import Event
from skyseg_daemon.terminal.text import TextLines, write_line


def _can_draw() -> bool:
    """Say whether standard output is a terminal that can show the dashboard."""
    return sys.stdout.isatty() and os.environ.get("TERM") != "dumb" and "utf" in sys.stdout.encoding.lower()


def topics_for_people() -> tuple[str, ...]:
    """Return the topics that `for_people` shows."""
    return ("clouds", "grades", "status") if _can_draw() else ("clouds", "status")


@contextmanager
def for_people(heading: str) -> Iterator[Callable[[Event], None]]:
    """Yield a function that shows an event: on a terminal in the dashboard, anywhere else as text."""
    if not _can_draw():
        write_line(sys.stdout, heading)
        yield TextLines().show
        return
    from skyseg_daemon.terminal.dashboard import open_dashboard  # Only a terminal pays for loading rich.

    with open_dashboard(heading) as dashboard:
        yield dashboard.show
