"""Keep the newest of what one imager has said, and its last hour of cloud and sunlight."""

import logging
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from msgspec import Struct

from skyseg_daemon.client import Clouds, Event, Gap, Grades, Restart, Silence, Status, Thermal, Unreadable

log = logging.getLogger(__name__)

SPAN_S = 3600
STEP_S = 10

SILENCE_S = 5.0
"""An imager sends a status every second, so after this long it is gone."""


class Point(Struct, frozen=True, array_like=True):
    """The means over one step. One that no frame gave is None."""

    time_s: float
    cloud_fraction: float | None
    sun_covered: float | None
    thick_fraction: float | None
    ghi_w_m2: float | None
    clear_ghi_w_m2: float | None


class History:
    """Means over steps of the frames' own time, so its size does not depend on the frame rate."""

    def __init__(self) -> None:
        self._sums: dict[
            float, list[tuple[float, int]]
        ] = {}  # Each value's sum and count, by the step's start.

    def add(self, time_s: float, *values: float | None) -> None:
        """Take in a frame's values for a `Point`. If the clock has gone back, the future is forgotten."""
        start_s = time_s // STEP_S * STEP_S
        sums = self._sums.get(start_s, [(0.0, 0)] * len(values))
        self._sums = {at_s: sums for at_s, sums in self._sums.items() if 0 < start_s - at_s <= SPAN_S}
        self._sums[start_s] = [
            (total + (value or 0), count + (value is not None))
            for (total, count), value in zip(sums, values, strict=True)
        ]

    def points(self) -> list[Point]:
        """Return the steps that had frames, oldest first."""
        return [
            Point(start_s, *(round(total / count, 3) if count else None for total, count in sums))
            for start_s, sums in self._sums.items()
        ]


@dataclass(frozen=True, slots=True)
class ImagerRecord:
    """All that is known of an imager at one moment. Times are monotonic."""

    endpoint: str
    now_s: float
    imager: str | None = None
    heard_s: float | None = None
    status: Status | None = None
    clouds: Clouds | None = None
    clouds_heard_s: float | None = None
    frame_interval_s: float | None = None
    """The usual time from one frame's arrival to the next."""
    picture: tuple[Clouds, Thermal] | None = None
    """The newest frame of which both messages came."""
    unreadable: str | None = None
    """Why the newest message could not be read, if it could not."""
    missed: int = 0
    restarts: int = 0

    @property
    def silent_s(self) -> float | None:
        """The time since any message."""
        return None if self.heard_s is None else self.now_s - self.heard_s

    @property
    def is_heard(self) -> bool:
        """Whether messages are still coming."""
        return self.silent_s is not None and self.silent_s < SILENCE_S

    @property
    def frame_age_s(self) -> float | None:
        """The time since a frame came. Its own time would not do: replays and the demo have other clocks."""
        return None if self.clouds_heard_s is None else self.now_s - self.clouds_heard_s


class Monitor:
    """Fed by one thread and read by any.

    Behind a proxy there are many imagers. It follows the one named, or else the first heard while it speaks.
    """

    def __init__(
        self, endpoint: str, imager: str | None = None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._chosen = imager
        self._clock = clock
        self._lock = threading.Lock()
        self._known = ImagerRecord(endpoint, clock(), imager)
        self._history = History()
        self._intervals_s: deque[float] = deque(maxlen=5)

    def record(self) -> ImagerRecord:
        """Return what is known now."""
        with self._lock:
            return replace(self._known, now_s=self._clock())

    def history(self) -> list[Point]:
        """Return the last hour."""
        with self._lock:
            return self._history.points()

    def take(self, event: Event) -> None:
        """Take in what the subscriber received."""
        with self._lock:
            known = replace(self._known, now_s=self._clock())
            if isinstance(event, Clouds | Thermal | Status):
                self._known = self._with_message(known, event)
            elif not isinstance(event, Grades):
                self._known = _with_notice(known, event)

    def _with_message(self, known: ImagerRecord, message: Clouds | Thermal | Status) -> ImagerRecord:
        if message.imager != known.imager:
            if self._chosen is not None or known.is_heard:
                return known
            known = ImagerRecord(known.endpoint, known.now_s, message.imager)
            self._history = History()
            self._intervals_s.clear()
        known = replace(known, heard_s=known.now_s, unreadable=None)
        if isinstance(message, Status):
            return replace(known, status=message)
        if isinstance(message, Clouds):
            return self._with_clouds(known, message)
        clouds = known.clouds
        if clouds is None or (clouds.run, clouds.seq) != (message.run, message.seq):
            return known
        shapes = {message.frame.shape, message.excess.shape, clouds.mask.shape}
        if message.frame.ndim != 2 or not message.frame.size or len(shapes) > 1:
            return replace(known, unreadable="its frame and its mask are not pictures of one size")
        return replace(known, picture=(clouds, message))

    def _with_clouds(self, known: ImagerRecord, clouds: Clouds) -> ImagerRecord:
        if known.frame_age_s is not None:
            self._intervals_s.append(known.frame_age_s)
        light = clouds.irradiance
        ghi = (light.ghi_w_m2, light.clear_ghi_w_m2) if light else (None, None)
        self._history.add(
            clouds.time, clouds.cloud_fraction, bool(clouds.sun.covered), clouds.thick_fraction, *ghi
        )
        interval_s = statistics.median_high(self._intervals_s) if self._intervals_s else None
        return replace(known, clouds=clouds, clouds_heard_s=known.now_s, frame_interval_s=interval_s)


def _with_notice(known: ImagerRecord, notice: Gap | Restart | Silence | Unreadable) -> ImagerRecord:
    if isinstance(notice, Unreadable):
        return replace(known, unreadable=notice.reason)
    if notice.imager not in (None, known.imager):
        return known
    if isinstance(notice, Gap):
        return replace(known, missed=known.missed + notice.missed)
    log.warning("%s", notice)
    if isinstance(notice, Restart):
        return replace(known, restarts=known.restarts + 1, status=None)
    return known
