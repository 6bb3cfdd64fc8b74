"""A replay from its first frame to its last in one process, written to a folder or published."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

from msgspec.structs import replace

from skyseg_daemon.outputs.publisher import Publisher
from skyseg_daemon.outputs.wire import Encoder, Health, State, sentence
from skyseg_daemon.recordings.source import Pacer
from skyseg_daemon.records import Result
from skyseg_daemon.replay.folder import write_mask
from skyseg_daemon.replay.plan import Plan
from skyseg_daemon.replay.player import Player
from skyseg_daemon.replay.tally import Tally

Advance = Callable[[int], None]
"""Is told how many more frames are done."""

STATUS_INTERVAL_S = 1.0


@dataclass(frozen=True, slots=True)
class Destinations:
    """Where results go. Any may be absent."""

    out: Path | None = None
    results: BinaryIO | None = None
    publisher: Publisher | None = None


class Outcome(NamedTuple):
    """What a replay saw and learned."""

    tally: Tally
    snapshot: bytes


def replay(plan: Plan, destinations: Destinations, advance: Advance, speed: float | None = None) -> Outcome:
    """Replay flat out, or at `speed` times the pace of the frames."""
    player, encoder = Player(plan), Encoder(plan.archive.settings.imager)
    publisher, status = destinations.publisher, _Heartbeat(destinations.publisher, encoder, player)
    pacer = Pacer(speed) if speed else None
    for result, latency_ms in player:
        status.keep_alive_until(pacer.due_s(result.frame.time_s) if pacer and result else 0.0)
        if result is not None:
            clouds = encoder.clouds(result, latency_ms)
            if destinations.out and destinations.results:
                write_mask(destinations.out, result)
                destinations.results.write(clouds[1] + b"\n")
            if publisher:
                publisher.send(clouds, encoder.thermal(result), encoder.grades(result))
                status.newest = result, time.monotonic()
        advance(1)
    status.send(State.STOPPING, "The recording has ended.")  # So that nobody takes the end for a crash.
    return Outcome(player.tally, player.pipeline.snapshot())


@dataclass
class _Heartbeat:
    """Tells the subscribers every second, as the daemon would, how a replay stands."""

    publisher: Publisher | None
    encoder: Encoder
    player: Player
    newest: tuple[Result, float] | None = None
    """The last result that was published, and when."""
    sent_s: float = -math.inf

    def keep_alive_until(self, due_s: float) -> None:
        while True:
            if time.monotonic() - self.sent_s >= STATUS_INTERVAL_S:
                self.send(State.RUNNING, "Replaying a recording.")
            if (left_s := due_s - time.monotonic()) <= 0:
                return
            time.sleep(min(left_s, STATUS_INTERVAL_S / 10))

    def send(self, state: State, detail: str) -> None:
        self.sent_s = time.monotonic()
        tally, sunlight = self.player.tally, self.player.pipeline.sunlight
        counters = {"frames_published": tally.frames, "frames_at_night": tally.night}
        faults = {"pyranometer": sentence(sunlight.fault)} if sunlight.fault else {}
        health = Health(state, detail, counters=counters, faults=faults, forecast_skill=sunlight.skill())
        if self.newest:
            result, published_s = self.newest
            health = replace(
                health, frame_age_s=self.sent_s - published_s, weather=result.weather, flags=result.flags
            )
        if self.publisher:
            self.publisher.send(self.encoder.status(health, time.time()))
