"""Turn an imager's messages into the history's rows and spans, all on the clock that its frames bear.

A camera's frames bear the time of day, as the status does. Those of a replay or the simulator keep a clock
of their own, and what a status says is then entered at the time of the newest frame.
"""

import time
from collections.abc import Callable

from skyseg_daemon.client import Clouds, Status
from skyseg_daemon.export.columns import FRAME_HEADER, frame_row
from skyseg_daemon.export.series import Thinning
from skyseg_daemon.export.timeline import NO_FRAMES, Fact, Span, SpanTracker
from skyseg_daemon.outputs.wire import State
from skyseg_daemon.view.history.file import Row
from skyseg_daemon.view.history.store import History
from skyseg_daemon.view.shades import Picture, keogram_column

LATEST_TIME_S = 2.0**33
"""Well into the 23rd century. A later time, like one before 1970, is nonsense."""

_SAME_CLOCK_S = 600.0
_LONGEST_PAUSE_S = 5.0


class Feed:
    """Fed by one thread."""

    def __init__(self, history: History, clock: Callable[[], float] = time.monotonic) -> None:
        self._history = history
        self._clock = clock
        self._tracker = SpanTracker()
        self._thinning = Thinning()
        self._noted_s = clock()
        self._row: Row | None = None
        self._run = ""
        self._frame: Clouds | None = None
        self._faults: dict[str, str] = {}
        self._has_own_clock: bool | None = None
        self._is_clock_checked = self._is_stop_noted = False

    def now_s(self) -> float:
        """Return the present by the frames' clock. A clock of their own stops when they do."""
        if self._tracker.time_s is None:
            last_s = self._history.last_s("state")
            return (
                last_s if last_s is not None and last_s == self._history.last_s("own_clock") else time.time()
            )
        pause_s = self._clock() - self._noted_s
        return self._tracker.time_s + (0 if self._has_own_clock or pause_s < _LONGEST_PAUSE_S else pause_s)

    def add_frame(self, clouds: Clouds) -> None:
        """Enter a frame, unless they come too fast."""
        if not 0 <= clouds.time < LATEST_TIME_S:
            return
        self._begin(clouds.run)
        self._frame, self._is_clock_checked = clouds, False
        if self._thinning.keeps(clouds.time):
            cells = frame_row(clouds.time, "", clouds)
            self._row = Row(clouds.time, FRAME_HEADER, cells, keogram_column(Picture(clouds)))
            spans = self._spans(clouds.time, State.RUNNING, clouds.flags, is_frame=True)
            self._history.add(spans, self._row)

    def add_picture(self, picture: Picture) -> None:
        """Give a frame's row a better keogram, now that more of its messages have come."""
        if self._row is not None and self._row.time_s == picture.clouds.time:
            self._history.add((), self._row._replace(keogram=keogram_column(picture)))

    def add_status(self, status: Status, *, are_frames_late: bool) -> None:
        """Enter the state, the flags and the faults."""
        self._begin(status.run)
        self._faults = status.faults
        if (time_s := self._time_of(status)) is None:
            return
        state, flags = status.state, status.flags
        if state == State.RUNNING and are_frames_late:
            state = NO_FRAMES
        elif state == State.RUNNING and self._frame is not None:
            flags += self._frame.flags
        spans = self._spans(time_s, state, flags, is_frame=False)
        if status.after_unclean_stop and not self._is_stop_noted:
            self._is_stop_noted, began_s = True, time_s - (status.uptime_s or 0)
            spans.append(Span("unclean_stop", status.run, began_s, began_s, status.run))
        self._history.add(spans)

    def _begin(self, run: str) -> None:
        if run != self._run:
            self._run, self._frame, self._faults = run, None, {}
            self._has_own_clock, self._is_stop_noted = None, False

    def _time_of(self, status: Status) -> float | None:
        """Return a status's time by the frames' clock; None while a frame that would tell is awaited."""
        if not 0 <= status.time < LATEST_TIME_S:
            return None
        if self._frame is None:
            return None if status.state in (State.STARTING, State.RUNNING, State.STOPPING) else status.time
        if self._has_own_clock is None or (status.state == State.RUNNING and not self._is_clock_checked):
            arrived_s = status.time - (status.frame_age_s or 0)
            self._has_own_clock, self._is_clock_checked = (
                abs(arrived_s - self._frame.time) > _SAME_CLOCK_S,
                True,
            )
        return self._frame.time if self._has_own_clock else status.time

    def _spans(self, time_s: float, state: str, flags: tuple[str, ...], *, is_frame: bool) -> list[Span]:
        facts = {Fact("state", state): ""} | {Fact("flag", flag): "" for flag in flags}
        facts |= {Fact("fault", part): words for part, words in self._faults.items()}
        if self._has_own_clock:
            facts[Fact("own_clock")] = ""
        self._noted_s = self._clock()
        return self._tracker.note(time_s, facts, self._run, is_frame=is_frame)
