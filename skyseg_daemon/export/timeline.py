"""When an imager was in each state, raised each flag and had each fault, and what gaps that leaves."""

import statistics
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from skyseg_daemon.outputs.wire import State
from skyseg_daemon.support.arrays import F64, Indices

NO_FRAMES = "no_frames"
"""The state of an imager that says that it is running, and sends nothing."""

CAUSES = {
    "down": "Nothing was heard from the imager",
    "stopped": "The imager was stopped",
    "unheard": "The imager ran on, but was not heard",
    "camera_fault": "The camera had failed",
    NO_FRAMES: "There were no frames",
}
"""Of a gap."""

_LEAST_BREAK_S = 60.0
_BREAK_INTERVALS = 4
_BREAK_AT_UNKNOWN_RATE_S = 900.0

Kind = Literal["state", "flag", "fault", "unclean_stop", "own_clock"]


class Fact(NamedTuple):
    """Something that can hold for a while, such as the flag `obstructed` or the state `night`."""

    kind: Kind
    name: str = ""


class Span(Struct, frozen=True):
    """A time for which a fact held without a break, within one run of the imager."""

    kind: Kind
    name: str
    start_s: float
    end_s: float
    run: str = ""
    """Empty for a recording."""
    detail: str = ""
    """A fault's latest words."""


class Period(Struct, frozen=True):
    """A time with frames, a tracker's night, or a gap with one of `CAUSES`."""

    kind: Literal["up", "night", "gap"]
    start_s: float
    end_s: float
    cause: str | None = None


class SpanTracker:
    """Turns what holds at each moment into spans. A long pause, or a new run, ends them all."""

    def __init__(self) -> None:
        self.time_s: float | None = None
        """The latest moment."""
        self._run = ""
        self._open: dict[Fact, Span] = {}
        self._frame_s: float | None = None
        self._intervals_s: deque[float] = deque(maxlen=5)

    @property
    def break_s(self) -> float:
        """The longest pause that is not a gap, at the frames' usual rate."""
        if not self._intervals_s:
            return _BREAK_AT_UNKNOWN_RATE_S
        return max(_LEAST_BREAK_S, _BREAK_INTERVALS * statistics.median_low(self._intervals_s))

    def note(
        self, time_s: float, facts: Mapping[Fact, str], run: str = "", *, is_frame: bool = True
    ) -> list[Span]:
        """Take in the facts of a moment, with their details, and return the spans that are new or longer."""
        if self.time_s is None or run != self._run or abs(time_s - self.time_s) > self.break_s:
            self._open, self.time_s = {}, time_s
        self.time_s, self._run = max(self.time_s, time_s), run  # A frame is a little older than a status.
        if is_frame:
            if self._frame_s is not None and time_s > self._frame_s:
                self._intervals_s.append(time_s - self._frame_s)
            self._frame_s = time_s
        spans = {fact: replace(span, end_s=self.time_s) for fact, span in self._open.items()}
        for fact, detail in facts.items():
            start_s = spans[fact].start_s if fact in spans else self.time_s
            spans[fact] = Span(fact.kind, fact.name, start_s, self.time_s, run, detail)
        self._open = {fact: spans[fact] for fact in facts}
        return list(spans.values())


def periods_of(spans: Iterable[Span], start_s: float, end_s: float) -> list[Period]:
    """Divide a time into periods. The states just outside it tell the causes of gaps at its ends."""
    periods: list[Period] = []
    for whole in _all_periods(spans, start_s, end_s):
        period = replace(whole, start_s=max(whole.start_s, start_s), end_s=min(whole.end_s, end_s))
        if period.end_s <= period.start_s:
            continue
        if periods and (periods[-1].kind, periods[-1].cause) == (period.kind, period.cause):
            period = replace(period, start_s=periods.pop().start_s)
        periods.append(period)
    return periods


def breaks_before(times_s: F64, periods: Iterable[Period]) -> Indices:
    """Count the gaps and nights before each time. Rows with the same count may be joined by a line."""
    return np.searchsorted([(p.start_s + p.end_s) / 2 for p in periods if p.kind != "up"], times_s)


def _all_periods(spans: Iterable[Span], start_s: float, end_s: float) -> Iterator[Period]:
    """Yield periods in order, some of them empty. Spans overlap if the clock went back: the first counts."""
    last: Span | None = None
    for span in sorted((span for span in spans if span.kind == "state"), key=lambda s: (s.start_s, s.end_s)):
        reached_s = last.end_s if last else min(start_s, span.start_s)
        if span.end_s >= reached_s:
            yield Period("gap", reached_s, span.start_s, _cause_between(last, span))
            yield _period_in(span.name, max(reached_s, span.start_s), span.end_s)
            last = span
    yield Period("gap", last.end_s if last else start_s, end_s, _cause_between(last, None))


def _period_in(state: str, start_s: float, end_s: float) -> Period:
    if state in (State.RUNNING, State.NIGHT):
        return Period("up" if state == State.RUNNING else "night", start_s, end_s)
    causes: dict[str, str] = {State.CAMERA_FAULT: "camera_fault", State.STOPPING: "stopped"}
    return Period("gap", start_s, end_s, causes.get(state, NO_FRAMES))


def _cause_between(before: Span | None, after: Span | None) -> str:
    if before is None:
        return "down"
    if not before.run:
        return NO_FRAMES
    if after is not None and after.run == before.run:
        return "unheard"
    return "stopped" if before.name == State.STOPPING else "down"
