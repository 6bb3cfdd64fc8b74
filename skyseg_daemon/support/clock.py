"""Whether the wall clock can be trusted. A board with no battery boots with a stale time, then steps."""

import ctypes
import time
from pathlib import Path

_TIMESYNCD_MARKER = Path("/run/systemd/timesync/synchronized")
_UNSYNCED_ERROR_US = 16_000_000
_STEP_S = 60.0
"""A smaller change is the time service's own steering, or too small to matter to an age in days."""


class _Timex(ctypes.Structure):
    """The start of Linux's `struct timex`, and room for the rest. With `modes` 0 the call only reads."""

    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("rest", ctypes.c_char * 256),
    )


def is_synchronised() -> bool | None:
    """Say whether a time service has set the clock, as `timedatectl` does; None if there is no telling."""
    timex = _Timex()
    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    if adjtimex is not None and adjtimex(ctypes.byref(timex)) >= 0:
        return bool(timex.maxerror < _UNSYNCED_ERROR_US)
    return _TIMESYNCD_MARKER.exists() if _TIMESYNCD_MARKER.parent.is_dir() else None


class AgeLimit:
    """Says which times are older than a limit, so that no jump of the wall clock makes anything older.

    A jump ahead is believed only once it has lasted as long as the limit. By then, all that was written
    before it has truly reached that age.
    """

    def __init__(self, max_age_s: float) -> None:
        self._max_age_s = max_age_s
        self._agreed_s = time.monotonic()
        self._offset_s = time.time() - self._agreed_s

    def oldest_kept_s(self) -> float | None:
        """Return the Unix time before which things are too old, or None while the clock is unsynchronised."""
        now_s = time.monotonic()
        offset_s = time.time() - now_s
        if offset_s < self._offset_s + _STEP_S or now_s - self._agreed_s > self._max_age_s:
            self._offset_s, self._agreed_s = offset_s, now_s
        return None if is_synchronised() is False else now_s + self._offset_s - self._max_age_s
