"""Run the daemon on the emulated camera in real time, with faults, and report on it in Markdown.

The daemon runs in a child process, whose emulator tells this one of every good image and every fault.
This process subscribes, and matches what is published against those images by checksum.
It exits with 1 if a check fails. Use a quiet machine: a starved host loses sync, as it would with a camera.
"""

import argparse
import itertools
import json
import math
import multiprocessing
import os
import platform
import socket
import statistics
import sys
import tempfile
import threading
import time
import zlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import msgspec
import zmq

from skyseg_daemon.camera import open_camera
from skyseg_daemon.service.daemon import run_daemon
from skyseg_daemon.service.inputs import Inputs, emulator_for
from skyseg_daemon.settings import Settings
from skyseg_daemon.simulate.lepton import Fault, Traits

IMAGE_S = 3 * Traits().frame_period_s
MOST_MEMORY_MB, MOST_RISE_MB, MOST_CPU_PCT = 250, 2, 4
START_S, FIRST_FRAME_S = 600, 30  # A cold start compiles every kernel.
REPORTED_COUNTERS = ("camera_resyncs", "camera_reboots", "camera_resets", "camera_ffcs", "frames_dropped")


class Episode(NamedTuple):
    """A fault, how long it is played, and the time from its start by which images must be back."""

    fault: Fault
    lasts_s: float
    allowed_s: float


SPI_EPISODES = (
    Episode(Fault.BIT_ERRORS, 0.3, 1),
    Episode(Fault.HOST_STALL, 0.3, 1),
    Episode(Fault.FRAMES_CUT, 0.3, 1),
    Episode(Fault.FRAMES_RESTART, 0.3, 1),
    Episode(Fault.BIT_SLIP, 1, 2),
    Episode(Fault.SLOW_BUS, 1, 2),
    Episode(Fault.IDLE_CORE, 1, 0),  # At the default speed this must cost no image,
    Episode(Fault.PART_NUMBER_ERROR, math.inf, 0),  # nor this, which waits for the mode to be set again.
    Episode(Fault.MISO_LOW, 2, 3),
    Episode(Fault.MISO_HIGH, 2, 3),
    Episode(Fault.UNPLUGGED, 2, 4),
    Episode(Fault.BROWN_OUT, 0.5, 3.5),
    Episode(Fault.SHUTTER_STUCK, 1.5, 4),
    Episode(Fault.FROZEN, 60, 13),  # These end when the driver reboots the camera,
    Episode(Fault.STUCK, 60, 13),
    Episode(Fault.LATCHED, 60, 21),  # and this when it pulses the reset line.
)
USB_EPISODES = (
    Episode(Fault.USB_IN_USE, 4, 6),  # The board is replugged, and another program takes it first.
    Episode(Fault.BIT_ERRORS, 0.3, 1),
    Episode(Fault.UNPLUGGED, 2, 4),
    Episode(Fault.SHUTTER_STUCK, 1.5, 4),
    Episode(Fault.USB_STALL, 60, 21),  # This ends at the driver's second remedy, a new stream.
)


class FaultPlayer:
    """Plays the episodes in turn inside the daemon's process, and reports them and each good image."""

    def __init__(self, sensor, pipe, episodes, quiet_s, busy):
        self._sensor, self._pipe, self._quiet_s, self._busy = sensor, pipe, quiet_s, busy
        self._episodes = itertools.cycle(episodes)
        self._next = next(self._episodes)
        self._due_s = None

    def on_image(self, time_s, pixels_ck):
        """Report an image, and then whatever will interrupt the images that follow."""
        sensor = self._sensor
        self._pipe.send(("image", time_s, zlib.crc32(pixels_ck)))
        if self._due_s is None:
            self._due_s = time_s + 1 + self._quiet_s
            if self._busy:
                threading.Thread(target=hog_the_interpreter, daemon=True).start()
        until_ffc_s = sensor.ffc_at - sensor.clock.monotonic()
        if until_ffc_s < IMAGE_S:
            self._pipe.send(("pause", time_s, None, sensor.traits.ffc_s + 2 * IMAGE_S))
        elif time_s >= self._due_s and until_ffc_s > self._next.allowed_s + 3:
            fault, lasts_s, allowed_s = self._next
            sensor.faults.add(fault, lasts_s)
            if fault is Fault.SHUTTER_STUCK:
                sensor.run_ffc()
            elif fault is Fault.USB_IN_USE:
                sensor.faults.add(Fault.UNPLUGGED, 0.5)
            self._pipe.send(("pause", time_s, fault.name, allowed_s))
            self._next, self._due_s = next(self._episodes), time_s + allowed_s + self._quiet_s


def hog_the_interpreter():
    """Stand for the busiest pipeline there could be: one that never gives up the GIL unasked."""
    while True:
        sum(range(100))


def serve(endpoint, state_dir, pipe, quiet_s, busy, usb):
    """Be the daemon."""
    tree = {
        "site": {"latitude": 35.082, "longitude": -106.626, "altitude_m": 1620},
        "camera": {"device": "emulator"} | ({"source": "purethermal"} if usb else {"reset_line": 27}),
        "publish": {"bind": [endpoint]},
        "state_dir": state_dir,
    }
    settings = msgspec.convert(tree, Settings, dec_hook=lambda _, text: Path(text))
    link, weather = emulator_for(settings)
    episodes = USB_EPISODES if usb else SPI_EPISODES
    link.sensor.on_image = FaultPlayer(link.sensor, pipe, episodes, quiet_s, busy).on_image
    run_daemon(settings, Inputs(open_camera(settings.camera, link), weather))


class Usage(NamedTuple):
    """The daemon's use of the machine so far."""

    at_s: float
    memory_mb: float
    cpu_s: float
    emulator_cpu_s: float
    flowing: bool


@dataclass
class Observed:
    """All that the emulator and the subscriber saw."""

    image_times_s: dict[int, float] = field(default_factory=dict)  # By checksum.
    pauses: list[tuple[float, str | None, float]] = field(default_factory=list)  # Start, fault, allowance.
    published: list[int] = field(default_factory=list)
    masks: int = 0
    usage: list[Usage] = field(default_factory=list)
    status: dict = field(default_factory=lambda: {"state": "starting", "detail": "No status came."})
    said_in_use: bool = False
    exit_status: int | None = None

    def hear_emulator(self, kind, time_s, *details):
        """Take a report from the fault player."""
        if kind == "image":
            self.image_times_s[details[0]] = time_s
        else:
            self.pauses.append((time_s, *details))

    def hear_daemon(self, pid, topic, header_json, *buffers):
        """Take a message."""
        if topic == b"clouds":
            self.masks += 1
        elif topic == b"thermal":
            self.published.append(zlib.crc32(buffers[0]))
        elif topic == b"status":
            self.status = json.loads(header_json)
            self.said_in_use |= "is in use" in self.status["detail"]
            if self.published:
                emulator_cpu_s = self.status["counters"]["camera_emulator_cpu_ms"] / 1000
                flowing = self.status["frame_age_s"] < 2 * IMAGE_S
                self.usage.append(Usage(time.monotonic(), *usage_of(pid), emulator_cpu_s, flowing))


def usage_of(pid):
    """Return a process's resident memory in MB, and its processor time."""
    stat = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return int(stat[21]) * os.sysconf("SC_PAGESIZE") / 1e6, (int(stat[11]) + int(stat[12])) / os.sysconf(
        "SC_CLK_TCK"
    )


def observe(duration_s, busy, usb):
    """Run the daemon for a time from its first frame, and stop it as systemd would."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    spawn, seen = multiprocessing.get_context("spawn"), Observed()
    reports, pipe = spawn.Pipe(duplex=False)
    with (
        tempfile.TemporaryDirectory() as state_dir,
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
    ):
        subscriber.subscribe(b"")
        subscriber.connect(endpoint)
        daemon = spawn.Process(
            target=serve, args=(endpoint, state_dir, pipe, max(duration_s / 60, 1), busy, usb), daemon=True
        )
        daemon.start()
        end_s = time.monotonic() + START_S
        while daemon.is_alive() and time.monotonic() < end_s:
            starting = not seen.published
            if subscriber.poll(100):
                seen.hear_daemon(daemon.pid, *subscriber.recv_multipart())
            if starting and seen.published:
                end_s = time.monotonic() + duration_s
            elif starting and seen.status["state"] != "starting":
                end_s = min(end_s, time.monotonic() + FIRST_FRAME_S)
            while reports.poll():
                seen.hear_emulator(*reports.recv())
        daemon.terminate()
        daemon.join(30)
        seen.exit_status = daemon.exitcode
        daemon.kill()
    return seen


def count_images(seen, duration_s):
    """Return how many images the camera took outside the pauses, and how many of those were not published."""
    times_s = [seen.image_times_s[checksum] for checksum in seen.published if checksum in seen.image_times_s]
    arrived = {round((time_s - times_s[0]) / IMAGE_S) for time_s in times_s}
    due = set(range(int((duration_s - 1) / IMAGE_S)))  # Those of the last second may still be on their way.
    for start_s, _, allowed_s in seen.pauses:
        first = round((start_s - times_s[0]) / IMAGE_S)
        due -= set(range(first, first + int(allowed_s / IMAGE_S) + 1))
    return len(due), len(due - arrived)


class Row(NamedTuple):
    """A line of the report."""

    what: str
    measured: object
    limit: object
    held: bool


def judge_frames(seen, duration_s):
    """Check that the good images were published, and nothing else."""
    due, missing = count_images(seen, duration_s)
    bad = len(seen.published) - len(seen.image_times_s.keys() & seen.published)
    paired = abs(seen.masks - len(seen.published)) <= 1  # The run may end between a frame's two messages.
    return [
        Row(
            "Good images outside the faults that were published",
            f"{due - missing} of {due}",
            "all",
            not missing,
        ),
        Row("Published frames that were not a good image, or came twice", bad, 0, not bad),
        Row("Masks published", seen.masks, "one a frame", paired),
    ]


def judge_memory(usage):
    """Check that memory is small, and flat once the pipeline's histories have filled."""
    sizes_mb = [sample.memory_mb for sample in usage]
    most_mb, quarter = max(sizes_mb), len(sizes_mb) // 4
    rise_mb = statistics.median(sizes_mb[-quarter:]) - statistics.median(sizes_mb[quarter : 2 * quarter])
    return [
        Row("Resident memory at its highest, MB", round(most_mb), MOST_MEMORY_MB, most_mb < MOST_MEMORY_MB),
        Row(
            "Its rise from second quarter to last, MB", f"{rise_mb:.1f}", MOST_RISE_MB, rise_mb < MOST_RISE_MB
        ),
    ]


def judge_cpu(usage):
    """Check the daemon's share of a core over the seconds in which images flowed, since faults cost less."""
    steps = [(a, b) for a, b in itertools.pairwise(usage) if a.flowing and b.flowing]
    wall_s = sum(b.at_s - a.at_s for a, b in steps) or math.nan
    emulator_pct = 100 * sum(b.emulator_cpu_s - a.emulator_cpu_s for a, b in steps) / wall_s
    daemon_pct = 100 * sum(b.cpu_s - a.cpu_s for a, b in steps) / wall_s - emulator_pct
    what = f"Per cent of a core while images flow, without the emulator's {emulator_pct:.1f}"
    return Row(what, f"{daemon_pct:.1f}", MOST_CPU_PCT, daemon_pct < MOST_CPU_PCT)


def main():
    """Soak, and print the report."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20, help="from the first frame (default: 20)")
    parser.add_argument(
        "--busy", action="store_true", help="spin a thread in the daemon; do not judge its CPU"
    )
    parser.add_argument("--usb", action="store_true", help="a PureThermal board in place of the SPI camera")
    args = parser.parse_args()
    minutes = args.minutes
    if not 0.25 <= minutes <= 1440:
        parser.error("--minutes must be from 0.25 to 1440")
    seen = observe(60 * minutes, args.busy, args.usb)
    if len(seen.usage) < 8:
        sys.exit(f"too little was published (exit status {seen.exit_status}). {seen.status['detail']}")
    rows = [*judge_frames(seen, 60 * minutes), *judge_memory(seen.usage)]
    rows += [] if args.busy else [judge_cpu(seen.usage)]
    if args.usb:
        rows.append(
            Row("The status said that the board was in use", seen.said_in_use, True, seen.said_in_use)
        )
    rows.append(Row("Exit status after SIGTERM", seen.exit_status, 0, seen.exit_status == 0))
    counters = seen.status["counters"]
    faults = Counter(fault for _, fault, _ in seen.pauses if fault)
    counts = ", ".join(f"`{name}` {counters[name]}" for name in REPORTED_COUNTERS if name in counters)
    machine = f"{platform.machine()}, {os.cpu_count()} cores"
    print(f"{minutes:g} minutes on {machine}, with {faults.total()} faults of {len(faults)} kinds.")
    print(f"Counters: {counts}.\n\n| Check | Measured | Limit | Result |\n|---|---|---|---|")
    for what, value, limit, held in rows:
        print(f"| {what} | {value} | {limit} | {'pass' if held else '**FAIL**'} |")
    return 0 if all(row.held for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
