"""Keep the newest of what one imager has said, and pass it on to the history."""

import logging
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from skyseg_daemon.client import Clouds, Event, Gap, Grades, Restart, Silence, Status, Thermal, Unreadable
from skyseg_daemon.client.events import Message
from skyseg_daemon.view.history.feed import Feed
from skyseg_daemon.view.history.store import History
from skyseg_daemon.view.shades import Picture

log = logging.getLogger(__name__)

SILENCE_S = 5.0
"""An imager sends a status every second, so after this long it is gone."""

_LATE_INTERVALS = 3
_UNKNOWN_INTERVAL_S = 60.0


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
    picture: Picture | None = None
    """The newest frame whose `thermal` message came too."""
    unreadable: str | None = None
    """Why the newest message could not be read, if it could not."""
    missed: int = 0
    restarts: int = 0
    other_imager: str | None = None
    """One that has spoken on the endpoint since this one last did."""
    history_fault: str | None = None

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

    @property
    def are_frames_late(self) -> bool:
        """Whether frames have stopped, by their own usual rate."""
        patience_s = max(SILENCE_S, _LATE_INTERVALS * (self.frame_interval_s or _UNKNOWN_INTERVAL_S))
        return self.frame_age_s is not None and self.frame_age_s > patience_s


class Monitor:
    """Fed by one thread and read by any.

    Behind a proxy there are many imagers. It follows the one named, or else the first heard, and no other.
    """

    def __init__(
        self,
        endpoint: str,
        imager: str | None = None,
        clock: Callable[[], float] = time.monotonic,
        history: History | None = None,
    ) -> None:
        self.history = history or History()
        self.feed = Feed(self.history, clock)
        self._clock = clock
        self._lock = threading.Lock()
        self._known = ImagerRecord(endpoint, clock(), imager)
        self._intervals_s: deque[float] = deque(maxlen=5)
        self._gathering: Picture | None = None
        self._awaits_grades = False
        if imager is not None:
            self.history.follow(imager)

    def record(self) -> ImagerRecord:
        """Return what is known now."""
        with self._lock:
            return replace(self._known, now_s=self._clock(), history_fault=self.history.fault)

    def take(self, event: Event) -> None:
        """Take in what the subscriber received."""
        with self._lock:
            known = replace(self._known, now_s=self._clock())
            if isinstance(event, Message):
                self._known = self._with_message(known, event)
            else:
                self._known = _with_notice(known, event)

    def _with_message(self, known: ImagerRecord, message: Message) -> ImagerRecord:
        if known.imager is None:
            self.history.follow(message.imager)
        elif message.imager != known.imager:
            return replace(known, other_imager=message.imager)
        known = replace(known, imager=message.imager, heard_s=known.now_s, unreadable=None, other_imager=None)
        if isinstance(message, Status):
            self.feed.add_status(message, are_frames_late=known.are_frames_late)
            return replace(known, status=message)
        if isinstance(message, Clouds):
            return self._with_clouds(known, message)
        return self._with_arrays(known, message)

    def _with_clouds(self, known: ImagerRecord, clouds: Clouds) -> ImagerRecord:
        if known.frame_age_s is not None:
            self._intervals_s.append(known.frame_age_s)
        # Waiting for a frame's grades keeps the picture from flickering. An older imager sends none.
        self._awaits_grades = self._gathering is not None and self._gathering.grades is not None
        self._gathering = Picture(clouds)
        self.feed.add_frame(clouds)
        interval_s = statistics.median_high(self._intervals_s) if self._intervals_s else None
        return replace(known, clouds=clouds, clouds_heard_s=known.now_s, frame_interval_s=interval_s)

    def _with_arrays(self, known: ImagerRecord, message: Thermal | Grades) -> ImagerRecord:
        picture = self._gathering
        if picture is None or (picture.clouds.run, picture.clouds.seq) != (message.run, message.seq):
            return known
        if isinstance(message, Thermal):
            picture = picture._replace(thermal=message)
        else:
            picture = picture._replace(grades=message)
        if not picture.is_sound:
            return replace(known, unreadable="its frame and its mask are not pictures of one size")
        self._gathering = picture
        self.feed.add_picture(picture)
        is_whole = picture.thermal is not None and (picture.grades is not None or not self._awaits_grades)
        return replace(known, picture=picture) if is_whole else known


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
