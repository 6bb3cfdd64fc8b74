"""The daemon's record of its own crashes. It is process-wide, so nothing but the daemon may set it."""

import contextlib
import faulthandler
from collections.abc import Iterator
from pathlib import Path

from skyseg_daemon.support.warm_up import set_cache_aside

CRASH_FILE = "warm-up-crash.txt"

_STDERR = 2


@contextlib.contextmanager
def guarding_warm_up(state_folder: Path | None) -> Iterator[None]:
    """Damaged machine code kills the process outright, so leave word of that for the next start.

    Afterwards a crash, or the watchdog's SIGABRT, puts every thread's stack in the log.
    """
    with contextlib.ExitStack() as stack:
        if state_folder is not None:
            path = state_folder / CRASH_FILE
            if path.is_file() and path.stat().st_size:
                set_cache_aside("the last start crashed")
            with contextlib.suppress(OSError):
                faulthandler.enable(stack.enter_context(path.open("w")))
                stack.callback(path.unlink, missing_ok=True)
        stack.callback(faulthandler.enable, _STDERR)
        yield
