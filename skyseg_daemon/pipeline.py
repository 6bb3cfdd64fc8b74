"""Frame and weather in, result out. Live, replay, demo and tests all go through here.

Nothing in the pipeline reads a clock, a socket or a file, or starts a thread.
"""

from collections.abc import Iterator

import numpy as np

from skyseg_daemon.clouds.tracker import CloudTracker
from skyseg_daemon.records import Flag, Frame, Pyranometer, Result, SkyCondition, Weather
from skyseg_daemon.segment.model import Model
from skyseg_daemon.segment.segmenter import Segmenter
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.camera import CameraSettings
from skyseg_daemon.settings.site import Site
from skyseg_daemon.sky.preprocess import Preprocessor
from skyseg_daemon.snapshot import Learned, decode, encode
from skyseg_daemon.sunlight.optics import Optics
from skyseg_daemon.sunlight.stage import Sunlight

STATE_FILE = "calibration.msgpack"
"""The name under which a snapshot is kept in a state folder."""


class Pipeline:
    """Preprocessing, segmentation, tracking and sunlight for one imager's frames, given in time order."""

    def __init__(
        self,
        settings: Settings,
        model: Model,
        snapshot: bytes | None = None,
        *,
        ids: Iterator[int] | None = None,
    ) -> None:
        """Start with nothing learned, or from a snapshot. A damaged one raises `InputError`.

        Clouds take their ids from `ids`, so that pipelines which share a run need never repeat one.
        """
        learned = Learned() if snapshot is None else decode(snapshot)
        self.model = model
        self._preprocessor = Preprocessor(settings, learned.calibration, learned.recent)
        self._segmenter = Segmenter(model)
        self._segmenter.flow.history.extend(learned.stills)
        self._tracker = CloudTracker(ids)
        self._optics = Optics(learned.curve)
        self.sunlight = Sunlight(settings.site.latitude, learned.sunlight)

    def is_night(self, time_s: float) -> bool:
        """Say whether the Sun is too low for a tracker. A fixed mount has no night."""
        return self._preprocessor.is_night(time_s)

    @property
    def mount_fault(self) -> str | None:
        """What the frames show to be wrong with the mount, as a phrase for the operator."""
        calibration = self._preprocessor.calibration
        return calibration.pointing.fault if calibration else None

    def process(
        self, frame: Frame, weather: Weather | None, pyranometer: Pyranometer | None = None
    ) -> Result | None:
        """Return all that can be said of a frame, or None if it is night for a tracker."""
        if self.is_night(frame.time_s):
            self.sunlight.pause()
            return None
        scene = self._preprocessor.process(frame, weather)
        segments = self._segmenter.segment(scene)
        tracked = self._tracker.update(scene, segments.mask)
        lit = self._optics.update(scene, segments.mask, tracked)
        irradiance = self.sunlight.update(scene, lit.light, pyranometer)
        self._optics.learn(self.sunlight.pyranometer_beam)
        fraction = tracked.cloud_fraction
        return Result(
            frame=frame,
            weather=weather,
            sky=None if fraction is None else _condition(fraction),
            cloud_fraction=fraction,
            sun=lit.sun,
            clouds=lit.clouds,
            flags=tuple(sorted(scene.flags | {Flag.INVERSION} if tracked.has_inversion else scene.flags)),
            mask=segments.mask,
            labels=tracked.labels,
            probability=segments.probability,
            excess_k=scene.excess_k.copy(),  # The stages look back at theirs.
            thick_fraction=tracked.thick_fraction,
            irradiance=irradiance,
            layers=tracked.layers,
            grade=lit.grade,
        )

    def snapshot(self) -> bytes:
        """Return what has been learned. A pipeline started from it gives the same masks as this one."""
        return encode(
            Learned(
                calibration=self._preprocessor.calibration,
                recent=self._preprocessor.recent,
                stills=list(self._segmenter.flow.history),
                sunlight=self.sunlight.regressions,
                curve=self._optics.observations,
            )
        )


def _condition(cloud_fraction: float) -> SkyCondition:
    if cloud_fraction < 1 / 16:
        return "clear"
    return "overcast" if cloud_fraction > 15 / 16 else "partly_cloudy"


def warm_up(settings: Settings, model: Model) -> None:
    """Compile or load every kernel, by running a scratch pipeline on a sky that takes every path.

    Two rows of clouds drift opposite ways, one cloud vanishes, and in the end the Sun is hidden.
    """
    camera = CameraSettings(horizontal_fov_deg=settings.camera.horizontal_fov_deg)
    pipeline = Pipeline(Settings(site=Site(0, 0), camera=camera), model)
    noon_s, weather = 43200.0, Weather(20.0, 5.0, 37.0, 1013.0, 0.0, "fixed")
    y, x = np.indices((60, 80))
    sun_k = 215 / (1 + ((x - 40) ** 2 + (y - 30) ** 2) / 2) ** 2
    for step in range(7):
        centres = [(left + 2 * step, 10) for left in (10, 30, 50)]
        centres += [(left - 2 * step, 48) for left in (25, 45, 65)] + [(12, 30)] * (step == 0)
        cloud_k = sum(25 * np.exp(-((x - left) ** 2 + (y - top) ** 2) / 8) for left, top in centres)
        pixels_ck = (100 * (255 + sun_k * (step < 6) + cloud_k)).astype(np.uint16)
        pipeline.process(Frame(noon_s + 15 * step, pixels_ck), weather)
