"""Say how the daemon is: one state, one sentence, and a line in the log for each change."""

import logging
import math
import time
from collections.abc import Mapping
from datetime import UTC, datetime

from skyseg_daemon.outputs.wire import State

log = logging.getLogger(__name__)

_DETAILS: dict[str, str] = {
    State.STARTING: "Waiting for the camera's first frame.",
    State.RUNNING: "Publishing clouds.",
    State.NIGHT: "The Sun is too low, so only the status is published.",
}
# The other parts log their own faults.
_LEVELS = {"camera": logging.ERROR} | dict.fromkeys(("mount", "pyranometer", "state"), logging.WARNING)
_QUIET_S = 60.0


def diagnose(
    faults: Mapping[str, str], *, is_night: bool, has_frame: bool, resumes_at: float | None = None
) -> tuple[State, str]:
    """Return the state and its detail, for a daemon that has finished compiling."""
    if "camera" in faults:
        return State.CAMERA_FAULT, " ".join(faults.values())
    state = State.NIGHT if is_night else State.RUNNING if has_frame else State.STARTING
    lead = [] if "pipeline" in faults else [_DETAILS[state]]
    if is_night:
        lead.append(_end_of_night(resumes_at))
    return state, " ".join([*lead, *faults.values()])


def _end_of_night(resumes_at: float | None) -> str:
    if resumes_at is None:
        return "Pictures will not resume for two days or more."
    return f"Pictures resume at {datetime.fromtimestamp(resumes_at, UTC):%H:%M} UTC."


class ChangeLog:
    """Logs what changes, but a fault that lasts and only changes its words at most once a minute."""

    def __init__(self) -> None:
        self._state: str = State.STARTING
        self._logged: dict[str, tuple[str, float]] = {}

    def note(self, state: str, faults: Mapping[str, str]) -> None:
        """Compare the state and the faults with the last ones."""
        now_s = time.monotonic()
        for part in faults.keys() & _LEVELS.keys():
            fault = faults[part]
            logged, logged_s = self._logged.get(part, ("", -math.inf))
            if fault != logged and now_s - logged_s >= _QUIET_S:
                self._logged[part] = fault, now_s
                log.log(_LEVELS[part], "%s: %s", part, fault)
        for part in self._logged.keys() - faults.keys():
            del self._logged[part]
            log.info("%s: working again", part)
        if state != self._state and state in _DETAILS:
            log.info("%s: %s", state, _DETAILS[state])
        self._state = state
