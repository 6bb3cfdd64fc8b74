"""The daemon: frames from the capture thread, through the pipeline, to the publisher.

Its loop alone touches the pipeline and the socket, and it feeds the watchdog, so a stall there is a restart.
"""

import gc
import logging
import os
import sys
import threading
import time
from concurrent.futures import Future, wait
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

from skyseg_daemon.outputs.publisher import Publisher
from skyseg_daemon.outputs.wire import Encoder, Health, State, sentence
from skyseg_daemon.records import Flag, Result, Weather
from skyseg_daemon.segment.model import Model, load_model
from skyseg_daemon.service.capture import Arrival, Capture
from skyseg_daemon.service.clock import ClockMonitor
from skyseg_daemon.service.health import ChangeLog, diagnose
from skyseg_daemon.service.inputs import Inputs, open_inputs
from skyseg_daemon.service.runs import UNCLEAN_STOP, RunRecord
from skyseg_daemon.service.schedule import Dawn, pointing_deg
from skyseg_daemon.service.systemd import Notifier, log_to_stderr
from skyseg_daemon.settings import Settings
from skyseg_daemon.support.signals import StopRequest, stop_on_signals

log = logging.getLogger(__name__)

if TYPE_CHECKING:
    from skyseg_daemon.service.processor import Processor

STATUS_EVERY_S = 1.0
WARM_UP_THREAD = "warm-up"

_POLL_S = 0.2
_TELL_OF_UNCLEAN_STOP_S = 600.0
_FAILING = "Stopping because of a failure: see the log."
_COMPILING = "Loading the kernels. The first start compiles them, which can take minutes."


class Daemon:
    """One run of the service. Making one binds its endpoints, and `run` releases everything.

    Args:
        settings: The installation.
        inputs: A camera and a weather source, in place of those that the settings name.
    """

    def __init__(self, settings: Settings, inputs: Inputs | None = None) -> None:
        self._settings = settings
        self._model = load_model(settings.model)
        with ExitStack() as stack:
            self._publisher = stack.enter_context(
                Publisher(settings.publish.endpoints, settings.publish.curve)
            )
            self._inputs = inputs or open_inputs(settings)
            if self._inputs.weather is not None:
                stack.callback(self._inputs.weather.close)
            self._capture = Capture(self._inputs.camera)
            stack.callback(self._capture.close)
            self._resources = stack.pop_all()
        self.endpoints = self._publisher.endpoints
        self._encoder = Encoder(settings.imager)
        self._notifier = Notifier()
        self._clock = ClockMonitor()
        self._changes = ChangeLog()
        self._runs = RunRecord()
        self._dawn = Dawn()
        self._processor: Processor | None = None
        self._arrival: Arrival | None = None
        self._result: Result | None = None
        self._latency_ms: float | None = None
        self._published = 0
        self._started_s = self._status_due_s = time.monotonic()

    def run(self, stop: StopRequest) -> None:
        """Publish until the request is made or a recording ends."""
        log.info("%s publishes on %s", self._settings.imager, ", ".join(self.endpoints))
        farewell = _FAILING
        with self._resources:
            self._resources.callback(lambda: self._runs.end(is_clean=farewell != _FAILING))
            try:
                if (processor := self._start(stop)) is not None:
                    self._resources.callback(processor.close)
                    self._serve(processor, stop)
                farewell = "Stopping as asked."
            except EOFError:
                farewell = "The recording has ended."
            finally:
                self._notifier.send("STOPPING=1")
                self._send_status(self._health((State.STOPPING, farewell)))
        log.info("%s Frames published: %d", farewell, self._published)

    def _start(self, stop: StopRequest) -> "Processor | None":
        """Compile on another thread, so that the status goes out and a stop is heard meanwhile."""
        if stop.made:
            return None
        made: Future[Processor] = Future()
        threading.Thread(
            target=_make_processor, args=[self._settings, self._model, made], name=WARM_UP_THREAD, daemon=True
        ).start()
        while not stop.made:
            if wait([made], self._report_if_due()).done:
                self._processor = made.result()
                return self._processor
        return None

    def _serve(self, processor: "Processor", stop: StopRequest) -> None:
        from skyseg_daemon.state.folder import state_root  # It loads Numba, as the processor has by now.

        self._runs.begin(state_root(self._settings))
        gc.freeze()  # A full collection of Numba's objects holds the GIL long enough to cost the camera sync.
        self._capture.start()
        self._notifier.send("READY=1")
        while not stop.made:
            self._notifier.alive()
            if (arrival := self._capture.take(self._report_if_due())) is not None:
                self._process(processor, arrival)
            processor.save_if_due()

    def _process(self, processor: "Processor", arrival: Arrival) -> None:
        frame = arrival.frame
        if self._doubts_clock():
            frame = replace(frame, flags=frame.flags | {Flag.CLOCK_UNSYNCED})
        self._arrival = arrival
        pyranometer = None if self._inputs.weather is None else self._inputs.weather.pyranometer(frame.time_s)
        self._result = processor.process(frame, self._weather_at(frame.time_s), pyranometer)
        if self._result is not None:
            self._latency_ms = round(1000 * (time.monotonic() - arrival.at_s), 3)
            clouds = self._encoder.clouds(self._result, self._latency_ms)
            self._publisher.send(
                clouds, self._encoder.thermal(self._result), self._encoder.grades(self._result)
            )
            self._published += 1

    def _report_if_due(self) -> float:
        """Send the status if it is time, and return how long the caller may then wait."""
        now_s = time.monotonic()
        if now_s >= self._status_due_s:
            self._status_due_s = max(self._status_due_s + STATUS_EVERY_S, now_s + STATUS_EVERY_S / 2)
            self._send_status(self._health(None if self._processor else (State.STARTING, _COMPILING)))
        return min(_POLL_S, self._status_due_s - now_s)

    def _send_status(self, health: Health) -> None:
        self._publisher.send(self._encoder.status(health, time.time()))
        self._notifier.status(f"{health.state}: {health.detail}")
        self._changes.note(health.state, health.faults)

    def _health(self, verdict: tuple[State, str] | None) -> Health:
        """Gather the status. The state and its detail are worked out unless they are given."""
        faults, sky_time_s, arrival = self._faults(), self._sky_time_s(), self._arrival
        is_night, resumes_at = self._night(sky_time_s)
        state, detail = verdict or diagnose(
            faults, is_night=is_night, has_frame=arrival is not None, resumes_at=resumes_at
        )
        uptime_s = time.monotonic() - self._started_s
        if verdict is None and self._runs.after_unclean_stop and uptime_s < _TELL_OF_UNCLEAN_STOP_S:
            detail = f"{detail} {UNCLEAN_STOP}"
        weather, weather_flags = self._weather_report(sky_time_s)
        clock_flags = [Flag.CLOCK_UNSYNCED] if self._doubts_clock() else []
        result = self._result if state == State.RUNNING else None
        return Health(
            state=state,
            detail=detail,
            frame_age_s=None if arrival is None else round(time.monotonic() - arrival.at_s, 3),
            weather=weather,
            flags=tuple(sorted({*weather_flags, *clock_flags, *(result.flags if result else ())})),
            counters=self._counters(),
            latency_ms=self._latency_ms if result else None,
            faults=faults,
            forecast_skill=self._processor.forecast_skill if self._processor else None,
            uptime_s=round(uptime_s, 1),
            after_unclean_stop=self._runs.after_unclean_stop,
            resumes_at=resumes_at,
            pointing_deg=None if is_night else pointing_deg(self._settings, sky_time_s),
        )

    def _night(self, sky_time_s: float | None) -> tuple[bool, float | None]:
        """Say whether it is a tracker's night, and when that ends."""
        if self._processor is None or sky_time_s is None or not self._processor.is_night(sky_time_s):
            return False, None
        return True, self._dawn.after(sky_time_s, self._processor.is_night)

    def _faults(self) -> dict[str, str]:
        weather = self._inputs.weather
        faults = {"camera": self._capture.fault, "weather": weather.fault if weather else None}
        faults |= self._processor.faults if self._processor else {}
        if (own := self._inputs.pyranometer) and own.fault:
            faults["pyranometer"] = own.fault  # It says more than that the readings have stopped.
        return {part: sentence(fault) for part, fault in faults.items() if fault}

    def _counters(self) -> dict[str, int]:
        weather = self._inputs.weather.counters if self._inputs.weather else {}
        pyranometer = self._inputs.pyranometer.counters if self._inputs.pyranometer else {}
        return {
            "frames_published": self._published,
            **self._capture.counters,
            **{f"weather_{name}": count for name, count in dict(weather).items()},
            **{f"pyranometer_{name}": count for name, count in dict(pyranometer).items()},
            **(self._processor.counters if self._processor else {}),
            **self._publisher.counters,
            "clock_steps": self._clock.steps,
            "unclean_stops": self._runs.unclean_stops,
        }

    def _weather_report(self, sky_time_s: float | None) -> tuple[Weather | None, list[Flag]]:
        if sky_time_s is None and self._inputs.weather is not None and self._settings.weather.source is None:
            return None, []  # The weather comes with the frames, and none has come yet.
        weather = self._weather_at(time.time() if sky_time_s is None else sky_time_s)
        if weather is None:
            return None, [Flag.NO_WEATHER]
        return weather, [Flag.WEATHER_STALE] if weather.age_s > self._settings.weather.stale_after_s else []

    def _doubts_clock(self) -> bool:
        return self._inputs.on_wall_clock and self._clock.is_doubtful()

    def _sky_time_s(self) -> float | None:
        """Return the time by the frames' clock, if that is known."""
        if self._inputs.on_wall_clock:
            return time.time()
        return None if self._arrival is None else self._arrival.frame.time_s

    def _weather_at(self, time_s: float) -> Weather | None:
        return None if self._inputs.weather is None else self._inputs.weather.latest(time_s)


def _make_processor(settings: Settings, model: Model, made: "Future[Processor]") -> None:
    try:
        from skyseg_daemon.service.processor import Processor  # Numba takes a while even to import.

        made.set_result(Processor(settings, model))
    except BaseException as error:  # noqa: BLE001 (it is raised again on the daemon's thread)
        made.set_exception(error)


def run_daemon(settings: Settings, inputs: Inputs | None = None) -> None:
    """Run on the main thread until a signal comes or a recording ends. `inputs` is as for `Daemon`."""
    log_to_stderr()
    with stop_on_signals() as stop:
        Daemon(settings, inputs).run(stop)
    exit_if_compiling()


def exit_if_compiling() -> None:
    """End a clean run at once if LLVM is still at work: the usual exit would free its memory under it."""
    if any(thread.name == WARM_UP_THREAD for thread in threading.enumerate()):
        logging.shutdown()
        sys.stdout.flush()
        os._exit(0)
