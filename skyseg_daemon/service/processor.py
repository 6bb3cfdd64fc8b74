"""The pipeline as the daemon runs it: recorded, saved, and started afresh if it breaks."""

import itertools
import logging
from dataclasses import dataclass
from functools import partial

from skyseg_daemon.errors import InputError, SkysegError
from skyseg_daemon.pipeline import Pipeline, warm_up
from skyseg_daemon.records import ForecastSkill, Frame, Pyranometer, Result, Weather
from skyseg_daemon.segment.model import Model
from skyseg_daemon.service.crash_log import guarding_warm_up
from skyseg_daemon.settings import Settings
from skyseg_daemon.snapshot import frame_shape
from skyseg_daemon.state.folder import SnapshotStore, StateFolder
from skyseg_daemon.support.warm_up import warm_up_lean

log = logging.getLogger(__name__)

FAILURES_BEFORE_RELEARNING, FAILURES_BEFORE_EXIT = 5, 20


@dataclass(slots=True)
class _SavedPipeline:
    """A pipeline, where its snapshot is kept, and the size of frame that it has learned on, if any."""

    pipeline: Pipeline
    store: SnapshotStore
    shape: tuple[int, ...] | None
    has_failed: bool = False

    def close(self) -> None:
        self.store.close(None if self.has_failed else self.pipeline.snapshot)


class Processor:
    """Making one loads or compiles every kernel, which can take minutes on a small board.

    A calibration holds for one size of frame. Frames of another size get a pipeline and a snapshot of their
    own, so neither a stray frame nor a change of camera costs what was learned.
    """

    def __init__(self, settings: Settings, model: Model) -> None:
        self._settings = settings
        self._model = model
        self._cloud_ids = itertools.count(1)  # Shared by every pipeline, so that a run never repeats one.
        self._folder = StateFolder(settings)
        own_folder = self._folder.path if self._folder.is_claimed else None
        with guarding_warm_up(own_folder):
            warm_up_lean(partial(warm_up, settings, model))
        self._usual = self._in_use = self._restored()
        self._other_size: _SavedPipeline | None = None
        self._recorder = None
        if settings.record is not None:
            from skyseg_daemon.recordings.recorder import Recorder

            self._recorder = Recorder(settings)
        self._failure: str | None = None
        self._failures = self._failures_in_a_row = 0

    @property
    def counters(self) -> dict[str, int]:
        """How often each notable thing has happened."""
        recorded = self._recorder.counters if self._recorder else {}
        own = {"pipeline_failures": self._failures, "state_saves": self._folder.saves}
        return own | {f"recorder_{name}": count for name, count in recorded.items()}

    @property
    def faults(self) -> dict[str, str | None]:
        """What is wrong with each part, if anything."""
        recorder_fault = self._recorder.fault if self._recorder else None
        return {
            "pipeline": self._failure,
            "mount": self._in_use.pipeline.mount_fault,
            "recorder": recorder_fault,
            "state": self._folder.fault,
            "pyranometer": self._in_use.pipeline.sunlight.fault,
        }

    @property
    def forecast_skill(self) -> ForecastSkill | None:
        """How the irradiance forecast has done lately."""
        return self._in_use.pipeline.sunlight.skill()

    def is_night(self, time_s: float) -> bool:
        """Say whether the Sun is too low for a tracker."""
        return self._usual.pipeline.is_night(time_s)

    def process(
        self, frame: Frame, weather: Weather | None, pyranometer: Pyranometer | None = None
    ) -> Result | None:
        """Return a frame's result; None at night, or if the pipeline failed on it."""
        saved = self._in_use = self._pipeline_for(frame.pixels_ck.shape)
        try:
            if self._recorder is not None:
                self._recorder.record(frame, weather, saved.pipeline, pyranometer)
            result = saved.pipeline.process(frame, weather, pyranometer)
        except Exception as error:  # noqa: BLE001 (one frame must not end the service; it is logged)
            self._note_failure(saved, error)
            return None
        saved.has_failed, self._failure, self._failures_in_a_row = False, None, 0
        if result is not None:
            saved.shape = frame.pixels_ck.shape
            saved.store.mark_changed()
        return result

    def save_if_due(self) -> None:
        """Start saving the calibration if it is time."""
        for saved in filter(None, (self._usual, self._other_size)):
            if not saved.has_failed:
                saved.store.save_if_due(saved.pipeline.snapshot)

    def close(self) -> None:
        """Save the calibration and finish the recording."""
        for saved in filter(None, (self._usual, self._other_size)):
            saved.close()
        self._folder.close()
        if self._recorder is not None:
            self._recorder.close()

    def _pipeline_for(self, shape: tuple[int, ...]) -> _SavedPipeline:
        if self._usual.shape is None or self._usual.shape == shape:
            return self._usual
        if self._other_size is None or self._other_size.shape != shape:
            if self._other_size is not None:
                self._other_size.close()
            log.warning(
                "A frame of %s pixels has come. The calibration is for %s, so it is kept as it is, "
                "and this size gets its own",
                _size(shape),
                _size(self._usual.shape),
            )
            self._other_size = self._restored(within=_size(shape))
            self._other_size.shape = shape
        return self._other_size

    def _restored(self, within: str = "") -> _SavedPipeline:
        store = SnapshotStore(self._folder, within)
        if (snapshot := store.load()) is not None:
            try:
                saved = _SavedPipeline(self._new_pipeline(snapshot), store, frame_shape(snapshot))
            except InputError as error:
                store.discard(str(error))
            else:
                log.info("Carrying on from the calibration in %s", store.path)
                return saved
        if store.path is not None:
            log.info("Nothing is learned yet. The calibration will be kept in %s", store.path)
        return _SavedPipeline(self._new_pipeline(), store, None)

    def _new_pipeline(self, snapshot: bytes | None = None) -> Pipeline:
        return Pipeline(self._settings, self._model, snapshot, ids=self._cloud_ids)

    def _note_failure(self, saved: _SavedPipeline, error: Exception) -> None:
        saved.has_failed = True
        self._failures += 1
        self._failures_in_a_row += 1
        self._failure = f"the pipeline failed on the last frame: {error!r}"
        if self._failures.bit_count() == 1:
            log.error("The pipeline failed on a frame (%d so far)", self._failures, exc_info=error)
        if self._failures_in_a_row == FAILURES_BEFORE_RELEARNING:
            saved.store.discard("the pipeline keeps failing with it")
            saved.pipeline = self._new_pipeline()
        elif self._failures_in_a_row >= FAILURES_BEFORE_EXIT:
            raise SkysegError(f"the pipeline fails on every frame: {error!r}") from error


def _size(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, reversed(shape)))
