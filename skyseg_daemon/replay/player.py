"""Feed a recording to the pipeline."""

import logging
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import count

from skyseg_daemon.errors import InputError
from skyseg_daemon.pipeline import Pipeline
from skyseg_daemon.recordings.archive import WRONG_UNIT
from skyseg_daemon.recordings.recorder.skyrec import Head
from skyseg_daemon.records import Result
from skyseg_daemon.replay.plan import Plan
from skyseg_daemon.replay.tally import Tally
from skyseg_daemon.segment.model import load_model, parse_model

log = logging.getLogger(__name__)

ALL_NIGHT = (
    "the Sun is below mount.min_sun_elevation_deg in every frame: "
    "check the frames' times and zone, and the sign of site.longitude"
)


class Player:
    """One pass over a plan's frames."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._ids = count(*plan.part)
        self.pipeline = Pipeline(
            plan.archive.settings, plan.model or load_model(None), plan.snapshot, ids=self._ids
        )
        self.tally = Tally()
        self._mount_faults: set[str] = set()

    def __iter__(self) -> Iterator[tuple[Result | None, float]]:
        """Yield each frame's result, which is None at night, and the milliseconds that it took."""
        for observation in self._plan.archive:
            if observation.resume is not None and self._plan.follows_recording:
                self.tally.add_errors(self.pipeline.sunlight.totals)
                self.pipeline = self._resumed(observation.resume)
            began_s = time.perf_counter()
            result = self.pipeline.process(observation.frame, observation.weather, observation.pyranometer)
            yield result, 1000 * (time.perf_counter() - began_s)
            self.tally.count(result, self.pipeline.sunlight.fault)
            # In a wrong unit, any sky looks as if the mount were at fault.
            fault = None if self._plan.archive.counters[WRONG_UNIT] else self.pipeline.mount_fault
            if fault and fault not in self._mount_faults:
                self._mount_faults.add(fault)
                when = datetime.fromtimestamp(observation.frame.time_s, UTC)
                log.warning("At %s UTC, %s", f"{when:%Y-%m-%d %H:%M:%S}", fault)
        self.tally.add_errors(self.pipeline.sunlight.totals)
        self.tally.skipped = self._plan.archive.counters["skipped"]

    def check_gave_results(self) -> None:
        """After the pass, raise `InputError` if no frame had a result."""
        if not self.tally.frames:
            cause = ALL_NIGHT if self.tally.night else "no frame is usable"
            raise InputError(f"there is nothing to export: {cause}")

    def _resumed(self, head: Head) -> Pipeline:
        plan = self._plan
        settings = plan.archive.settings if plan.has_chosen_settings else head.setup.settings()
        model = plan.model or parse_model(head.model, "the recorded model")
        return Pipeline(settings, model, head.snapshot, ids=self._ids)
