"""Say in plain words how an imager is, and what to do about it."""

from typing import Literal

from msgspec import Struct

from skyseg_daemon.outputs.wire import State
from skyseg_daemon.records import Flag
from skyseg_daemon.view.monitor import ImagerRecord

Condition = Literal["waiting", "starting", "live", "night", "stale", "fault"]
IDLE_STATES: dict[str, Condition] = {
    State.STARTING: "starting",
    State.NIGHT: "night",
    State.STOPPING: "stale",
}

_TELL_OF_UNCLEAN_STOP_S = 3600.0
_SEE_LOG = "`journalctl -u skyseg` has the details."
_RUN_DOCTOR = "If it lasts, stop the service and run `skyseg doctor`."


class Concern(Struct, frozen=True):
    """Something that an operator should know."""

    level: Literal["fault", "doubt", "passing"]
    """A part that has failed, a reason to doubt the results, or one that lasts only seconds."""
    title: str
    text: str
    remedy: str = ""


PARTS = {
    "camera": ("Camera", f"skyseg keeps trying. {_RUN_DOCTOR}"),
    "weather": ("Weather station", _RUN_DOCTOR),
    "pyranometer": (
        "Pyranometer",
        "Check its dome, its wiring and its scale. While it is doubted, the camera stands in.",
    ),
    "mount": (
        "Mount",
        "Check that it moves, that the camera is upright, and the `site` and `mount` settings.",
    ),
    "recorder": ("Recorder", "Check the free space and the permissions of `record.dir`."),
    "state": ("Calibration file", "Check the free space and the permissions of the state folder."),
    "pipeline": ("Processing", _SEE_LOG),
    "history": ("History", "The live page is not affected."),
}
"""The name of each part that can have a fault, and what to do about one."""

FLAGS: dict[str, Concern] = {
    Flag.WARMING_UP: Concern(
        "doubt",
        "Warming up",
        "Still learning the clear sky, so faint cloud may be misjudged.",
        "This passes.",
    ),
    Flag.LEVEL_UNCERTAIN: Concern(
        "doubt",
        "Clear sky uncertain",
        "Unsure how warm the clear sky is, so a thin veil may be misjudged.",
        "This passes when some clear sky is seen.",
    ),
    Flag.NO_WEATHER: Concern(
        "doubt",
        "No weather",
        "There is no weather reading, so cloud heights and speeds are rough.",
        "Name a station, a web service or fixed values under `weather` in the settings.",
    ),
    Flag.WEATHER_STALE: Concern("doubt", "Old weather", "The weather reading is old.", "Check the station."),
    Flag.OBSTRUCTED: Concern(
        "doubt",
        "View blocked",
        "Something is blocking the view.",
        "Clear the window and what stands before it.",
    ),
    Flag.SUN_LOST: Concern(
        "doubt", "Sun lost", "The Sun is not where it should be.", "Check the tracker and the clock."
    ),
    Flag.DIRTY_WINDOW: Concern(
        "doubt", "Dirty window", "The window is stained. This is allowed for.", "Wipe it clean when you can."
    ),
    Flag.INVERSION: Concern(
        "doubt",
        "Inversion",
        "Cloud is warmer than the air at the ground, so do not trust its height or speed.",
        "There is nothing to mend.",
    ),
    Flag.AFTER_FFC: Concern("passing", "Camera recalibrating", "The camera does this every few minutes."),
    Flag.CLOCK_UNSYNCED: Concern(
        "doubt",
        "Clock not set",
        "The imager's clock is not synchronised, so times may be wrong.",
        "Give it a network time service, or GPS.",
    ),
}
_UNCLEAN_STOP = Concern(
    "doubt", "Unclean stop", "The imager has started again after a crash, a kill or a power cut.", _SEE_LOG
)


class Verdict(Struct, frozen=True):
    """How an imager is."""

    condition: Condition
    summary: str

    @property
    def healthy(self) -> bool:
        """Whether the imager is doing what it should at this hour."""
        return self.condition in ("live", "night")


def judge(known: ImagerRecord) -> Verdict:
    """Return the verdict on what is known."""
    status = known.status
    if not known.is_heard:
        return _on_silence(known)
    if status is None or status.state == State.RUNNING:
        return _on_frames(known)
    return Verdict(IDLE_STATES.get(status.state, "fault"), status.detail)


def concerns_of(known: ImagerRecord) -> list[Concern]:
    """Return the faults, then the doubts."""
    concerns = []
    for part, words in current_faults(known).items():
        title, remedy = PARTS.get(part, (part, _SEE_LOG))
        concerns.append(Concern("fault", title, words, remedy))
    if not known.is_heard:
        return concerns
    status = known.status
    if status and status.after_unclean_stop and (status.uptime_s or 0) < _TELL_OF_UNCLEAN_STOP_S:
        concerns.append(_UNCLEAN_STOP)
    unknown = "A doubt that this page does not know: upgrade it."
    return concerns + [FLAGS.get(flag, Concern("doubt", flag, unknown)) for flag in current_flags(known)]


def current_faults(known: ImagerRecord) -> dict[str, str]:
    """Return what is wrong with each part of an imager that is heard, and with the view's own history."""
    faults = known.status.faults if known.status and known.is_heard else {}
    return faults | ({"history": known.history_fault} if known.history_fault else {})


def current_flags(known: ImagerRecord) -> tuple[str, ...]:
    """Return the flags of the status or, until one comes, of the newest frame."""
    newest = known.status or known.clouds
    return newest.flags if newest else ()


def _on_silence(known: ImagerRecord) -> Verdict:
    if known.unreadable is not None:
        return Verdict("fault", f"The imager's messages cannot be read: {known.unreadable}.")
    other = ""
    if known.other_imager is not None:
        other = (
            f" Another imager, {known.other_imager}, is heard: to show it, start the view with `--imager`."
        )
    if known.silent_s is None:
        who = known.endpoint if known.imager is None else f"{known.imager} at {known.endpoint}"
        return Verdict(
            "waiting", f"Nothing from {who} yet. Is skyseg running there, and does it need keys?{other}"
        )
    ago = _in_words(known.silent_s)
    if known.status is not None and known.status.state == State.STOPPING:
        return Verdict("stale", f"The imager stopped {ago} ago. {known.status.detail}{other}")
    return Verdict(
        "stale", f"Nothing from the imager for {ago}. It has stopped, or the network is down.{other}"
    )


def _on_frames(known: ImagerRecord) -> Verdict:
    if known.frame_age_s is None:
        return Verdict("starting", "The imager is running. Waiting for its next frame.")
    if known.are_frames_late:
        return Verdict(
            "stale", f"The imager answers, but has sent no frame for {_in_words(known.frame_age_s)}."
        )
    return Verdict("live", "Frames are arriving.")


def _in_words(duration_s: float) -> str:
    for unit_s, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if duration_s >= 2 * unit_s:
            return f"{duration_s // unit_s:.0f} {unit}"
    return f"{duration_s:.0f} seconds"
