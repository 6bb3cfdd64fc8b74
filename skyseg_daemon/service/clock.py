"""Watch the wall clock, so that frames are flagged while it is unsynchronised or has just stepped."""

import logging
import math
import time
from collections.abc import Callable

from skyseg_daemon.support.clock import is_synchronised

log = logging.getLogger(__name__)

STEP_S = 1.0
DOUBT_AFTER_STEP_S = 10.0

_ASK_EVERY_S = 5.0


class ClockMonitor:
    """Compares the wall clock with the monotonic one, and asks the kernel now and then."""

    def __init__(
        self,
        wall_s: Callable[[], float] = time.time,
        monotonic_s: Callable[[], float] = time.monotonic,
        synchronised: Callable[[], bool | None] = is_synchronised,
    ) -> None:
        self.steps = 0
        self._wall_s, self._monotonic_s, self._synchronised = wall_s, monotonic_s, synchronised
        self._offset_s = wall_s() - monotonic_s()
        self._asked_s = self._stepped_s = -math.inf
        self._unsynchronised = False

    def is_doubtful(self) -> bool:
        """Say whether the clock is unsynchronised, or has just stepped."""
        now_s = self._monotonic_s()
        offset_s = self._wall_s() - now_s
        if self._monotonic_s() - now_s < STEP_S / 2:  # A pause between the readings would look like a step.
            step_s, self._offset_s = offset_s - self._offset_s, offset_s
            if abs(step_s) >= STEP_S:
                log.warning("The clock stepped by %+.1f s", step_s)
                self.steps += 1
                self._stepped_s = now_s
        if now_s - self._asked_s >= _ASK_EVERY_S:
            self._asked_s = now_s
            self._note(self._synchronised() is False)
        return self._unsynchronised or now_s - self._stepped_s < DOUBT_AFTER_STEP_S

    def _note(self, unsynchronised: bool) -> None:
        if unsynchronised and not self._unsynchronised:
            log.warning("The clock is not synchronised, so times and the Sun's position may be wrong")
        elif self._unsynchronised and not unsynchronised:
            log.info("The clock is synchronised")
        self._unsynchronised = unsynchronised
