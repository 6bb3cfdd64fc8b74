"""Say in plain words how an imager is."""

from typing import Literal

from msgspec import Struct

from skyseg_daemon.outputs.wire import State
from skyseg_daemon.records import Flag
from skyseg_daemon.view.monitor import SILENCE_S, ImagerRecord

LATE_INTERVALS = 3
UNKNOWN_INTERVAL_S = 60.0

Condition = Literal["waiting", "starting", "live", "night", "stale", "fault"]
IDLE_STATES: dict[str, Condition] = {
    State.STARTING: "starting",
    State.NIGHT: "night",
    State.STOPPING: "stale",
}

FLAG_SENTENCES: dict[str, str] = {
    Flag.WARMING_UP: "Still learning the clear sky, so faint cloud may be misjudged.",
    Flag.LEVEL_UNCERTAIN: "Unsure how warm the clear sky is, so a thin veil may be misjudged.",
    Flag.NO_WEATHER: "No weather reading, so cloud heights and speeds are rough.",
    Flag.WEATHER_STALE: "The weather reading is old. Check the station.",
    Flag.OBSTRUCTED: "Something is blocking the view.",
    Flag.SUN_LOST: "The Sun is not where it should be. Check the tracker and the clock.",
    Flag.DIRTY_WINDOW: "The window is stained. This is allowed for, but it is worth cleaning.",
    Flag.AFTER_FFC: "The camera has just recalibrated itself.",
    Flag.CLOCK_UNSYNCED: "The imager's clock is not synchronised, so times may be wrong.",
    Flag.INVERSION: "Cloud is warmer than the air at the ground, so do not trust its height or speed.",
}


class Verdict(Struct, frozen=True):
    """How an imager is."""

    condition: Condition
    summary: str
    concerns: tuple[str, ...] = ()
    """Faults and doubts that do not stop the frames."""

    @property
    def healthy(self) -> bool:
        """Whether the imager is doing what it should at this hour."""
        return self.condition in ("live", "night")


def judge(known: ImagerRecord) -> Verdict:
    """Return the verdict on what is known."""
    status = known.status
    if not known.is_heard:
        return _on_silence(known)
    concerns = _concerns(known)
    if status is None or status.state == State.RUNNING:
        return _on_frames(known, concerns)
    return Verdict(IDLE_STATES.get(status.state, "fault"), status.detail, concerns)


def _on_silence(known: ImagerRecord) -> Verdict:
    if known.unreadable is not None:
        return Verdict("fault", f"The imager's messages cannot be read: {known.unreadable}.")
    if known.silent_s is None:
        who = known.endpoint if known.imager is None else f"{known.imager} at {known.endpoint}"
        return Verdict("waiting", f"Nothing from {who} yet. Is skyseg running there, and does it need keys?")
    ago = _in_words(known.silent_s)
    if known.status is not None and known.status.state == State.STOPPING:
        return Verdict("stale", f"The imager stopped {ago} ago. {known.status.detail}")
    return Verdict("stale", f"Nothing from the imager for {ago}. It has stopped, or the network is down.")


def _on_frames(known: ImagerRecord, concerns: tuple[str, ...]) -> Verdict:
    if known.frame_age_s is None:
        return Verdict("starting", "The imager is running. Waiting for its next frame.", concerns)
    if known.frame_age_s > max(SILENCE_S, LATE_INTERVALS * (known.frame_interval_s or UNKNOWN_INTERVAL_S)):
        summary = f"The imager answers, but has sent no frame for {_in_words(known.frame_age_s)}."
        return Verdict("stale", summary, concerns)
    return Verdict("live", "Frames are arriving.", concerns)


def _concerns(known: ImagerRecord) -> tuple[str, ...]:
    status = known.status
    faults = [] if status is None else list(status.faults.values())
    if (
        status is not None and status.state != State.RUNNING
    ):  # Then its detail is the summary: say nothing twice.
        faults = [fault for fault in faults if fault not in status.detail]
    return (*faults, *(FLAG_SENTENCES.get(flag, flag) for flag in current_flags(known)))


def current_flags(known: ImagerRecord) -> tuple[str, ...]:
    """Return the flags of the status or, until one comes, of the newest frame."""
    newest = known.status or known.clouds
    return newest.flags if newest else ()


def _in_words(duration_s: float) -> str:
    for unit_s, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if duration_s >= 2 * unit_s:
            return f"{duration_s // unit_s:.0f} {unit}"
    return f"{duration_s:.0f} seconds"
