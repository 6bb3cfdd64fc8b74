"""Whether the last run ended badly. A run marks itself as under way, and takes the mark off when it stops."""

import logging
from contextlib import ExitStack
from pathlib import Path

import msgspec

from skyseg_daemon.support.files import exclusive, replace_durably

log = logging.getLogger(__name__)

RUNS_FILE = Path("runs/runs.json")
"""Within the state folder. It has a folder of its own, which one daemon at a time can lock."""
UNCLEAN_STOP = "The last run ended badly: it crashed, was killed or lost power."

_VERSION = 1


class _Versioned(msgspec.Struct, frozen=True):
    version: int


class _Runs(_Versioned, frozen=True):
    running: bool
    unclean_stops: int


class RunRecord:
    """Counts the runs that did not stop cleanly. Where it cannot be kept, the daemon runs without it."""

    def __init__(self) -> None:
        self.after_unclean_stop: bool | None = None
        """None while it is not known."""
        self.unclean_stops = 0
        self._path: Path | None = None
        self._lock = ExitStack()

    def begin(self, state_root: Path) -> None:
        """Read how the last run ended, and mark this one as under way."""
        path = state_root / RUNS_FILE
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._lock.enter_context(exclusive(path.parent))
            last = _read(path)
            self.after_unclean_stop = last.running
            self.unclean_stops = last.unclean_stops + last.running
            if last.running:
                log.warning("%s Unclean stops so far: %d", UNCLEAN_STOP, self.unclean_stops)
            self._path = path
            self._write(path, running=True)
        except (OSError, ValueError) as error:
            cause = "another daemon has it" if isinstance(error, BlockingIOError) else error
            log.warning("Unclean stops cannot be counted in %s: %s", path, cause)

    def end(self, *, is_clean: bool) -> None:
        """Take the mark off if this run is ending as it should."""
        with self._lock:
            try:
                if is_clean and self._path is not None:
                    self._write(self._path, running=False)
            except OSError as error:
                log.warning("This stop may count as unclean: cannot write %s: %s", self._path, error.strerror)

    def _write(self, path: Path, *, running: bool) -> None:
        runs = _Runs(version=_VERSION, running=running, unclean_stops=self.unclean_stops)
        replace_durably(path, msgspec.json.encode(runs) + b"\n")


def _read(path: Path) -> _Runs:
    try:
        text = path.read_bytes()
        if msgspec.json.decode(text, type=_Versioned).version <= _VERSION:
            return msgspec.json.decode(text, type=_Runs)
    except FileNotFoundError:
        pass
    except (msgspec.DecodeError, UnicodeDecodeError):
        log.warning("%s is damaged, so unclean stops are counted afresh", path)
    else:
        raise ValueError("a later skyseg wrote it")
    return _Runs(version=_VERSION, running=False, unclean_stops=0)
