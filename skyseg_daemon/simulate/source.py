"""The simulated sky as the daemon's camera and weather station, directly or through the emulated Lepton."""

import itertools
import math
import time
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from datetime import UTC, datetime

from skyseg_daemon.camera.links import DeviceClock
from skyseg_daemon.camera.orientation import as_mounted
from skyseg_daemon.errors import InputError
from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.records import Frame, Weather
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.camera import CameraSettings
from skyseg_daemon.simulate.layers import Layer
from skyseg_daemon.simulate.lepton import ImageAt, Sensor, Traits
from skyseg_daemon.simulate.lepton_spi import LeptonEmulator
from skyseg_daemon.simulate.lepton_usb import PureThermalEmulator
from skyseg_daemon.simulate.sky import Climate, SimulatedSky
from skyseg_daemon.support.arrays import U16

FRAME_PERIOD_S = 1 / 8.7
DAY_S = 86400.0
SEARCH_STEP_S = 300.0
DEMO_CLOUDS = Layer(
    height_m=1900, speed_m_s=8, toward_deg=20, cover=0.3, size_m=600, softness=2, thickness=10
)
DEMO_VEIL = Layer(
    height_m=6500,
    speed_m_s=20,
    toward_deg=110,
    cover=0.45,
    size_m=5000,
    stretch=2,
    softness=2,
    thickness=0.14,
)
DEMO_SEED = 4

_STALE_SCENE_S = 2.0
_LOOPED_FRAMES = 2000  # 19 MB


def demo_sky(settings: Settings, start_s: float, climate: Climate | None = None) -> SimulatedSky:
    """Return fair-weather cumulus that drifts across the Sun every few minutes, in front of a broken veil."""
    return SimulatedSky(settings, start_s, [DEMO_CLOUDS, DEMO_VEIL], climate=climate, seed=DEMO_SEED)


class DaytimeClock:
    """Unix time with the nights cut out: at dusk it steps forward to the next morning."""

    def __init__(self, settings: Settings) -> None:
        self._days = _daylight_spells(settings)
        dawn_s, self._dusk_s = next(self._days)
        self.start_s = dawn_s + (self._dusk_s - dawn_s) // 5
        self._offset_s = self.start_s

    def time_at(self, elapsed_s: float) -> float:
        """Return the time after so much daylight. Calls must come in order."""
        while self._offset_s + elapsed_s > self._dusk_s:
            dawn_s, next_dusk_s = next(self._days)
            self._offset_s += dawn_s - self._dusk_s
            self._dusk_s = next_dusk_s
        return self._offset_s + elapsed_s


def _daylight_spells(settings: Settings) -> Iterator[tuple[float, float]]:
    """Yield, from a day in the site's spring onwards, the first and last time that the Sun stands well up."""
    site = settings.site
    # The bounds are elevations that the Sun does reach here, whatever the mount asks for.
    least_deg = min(max(25, settings.mount.min_sun_elevation_deg + 2), 105 - abs(site.latitude), 80)

    def is_up(time_s: float) -> bool:
        return sun_position_deg(site, time_s)[0] >= least_deg

    def last_up_s(noon_s: float, step_s: float) -> float:
        steps = (noon_s + index * step_s for index in range(int(DAY_S / 2 / SEARCH_STEP_S)))
        return [*itertools.takewhile(is_up, steps)][-1]

    first_noon = datetime(2025, 4 if site.latitude >= 0 else 10, 20, 12, tzinfo=UTC)
    for noon_s in itertools.count(first_noon.timestamp() - round(site.longitude / 360 * DAY_S), DAY_S):
        if is_up(noon_s):
            yield last_up_s(noon_s, -SEARCH_STEP_S), last_up_s(noon_s, SEARCH_STEP_S)


class SimulatorSource:
    """A `FrameSource` that gives the demo sky at the Lepton's rate, on its own clock, always by day.

    `camera.speed` makes that clock, and so the clouds, run faster; the frame rate stays the same.
    """

    def __init__(self, settings: Settings) -> None:
        self._clock = DaytimeClock(settings)
        self._speed = settings.camera.speed
        self._sky = demo_sky(settings, self._clock.start_s)
        self._began_s: float | None = None
        self._index = -1
        self.weather = SimulatedStation(self._sky)
        self.counters: Mapping[str, int] = {}

    def read(self) -> Frame:
        """Wait for the next frame. As with a camera, those that were not read in time are lost."""
        now_s = time.monotonic()
        if self._began_s is None:
            self._began_s = now_s
        self._index = max(self._index + 1, math.floor((now_s - self._began_s) / FRAME_PERIOD_S))
        due_s = self._index * FRAME_PERIOD_S
        time.sleep(max(0.0, self._began_s + due_s - now_s))
        time_s = self._clock.time_at(due_s * self._speed)
        return Frame(time_s, self._sky.image_at(time_s))

    def close(self) -> None:
        """Do nothing: there is no device."""


class SimulatedStation:
    """A `WeatherSource` that reports a simulated sky's own weather."""

    fault: str | None = None

    def __init__(self, sky: SimulatedSky) -> None:
        self._sky = sky
        self.counters: Mapping[str, int] = {}

    def latest(self, frame_time_s: float) -> Weather:
        """Return the weather at a frame's time."""
        return self._sky.weather_at(frame_time_s)

    def pyranometer(self, frame_time_s: float) -> None:
        """Return nothing: the station has none."""

    def close(self) -> None:
        """Do nothing: there is no device."""


class _DrawnAhead:
    """Draws each next scene on a thread of its own, since a real camera takes none of the host's time.

    Drawing within a transfer gives up the GIL so often that, beside a busy thread, it alone would lose sync.
    """

    def __init__(self, sensor: Sensor) -> None:
        self._sensor, self._image_at = sensor, sensor.image_at
        self._painter = ThreadPoolExecutor(1, "emulator")
        self._drawing: Future[None] | None = None
        self._scene: tuple[float, U16] | None = None

    def __call__(self, time_s: float) -> U16:
        if self._drawing is not None and self._drawing.done():
            drawn, self._drawing = self._drawing, None
            drawn.result()  # Raises what the thread raised.
        if self._scene is None or time_s - self._scene[0] > _STALE_SCENE_S:
            wait([self._drawing] if self._drawing else [], _STALE_SCENE_S)
            self._scene = time_s, self._image_at(time_s)
        _, scene = self._scene
        if self._drawing is None:
            self._drawing = self._painter.submit(self._draw, time_s + 3 * self._sensor.traits.frame_period_s)
        return scene

    def _draw(self, time_s: float) -> None:
        with self._sensor.accounted():
            self._scene = time_s, self._image_at(time_s)


def emulated_link(
    settings: CameraSettings, image_at: ImageAt, start_time_s: float | None = None
) -> LeptonEmulator | PureThermalEmulator:
    """Make the link for `device: emulator`, running in real time from `start_time_s` or from now."""
    sensor = Sensor(image_at, DeviceClock(start_time_s), Traits())
    sensor.image_at = _DrawnAhead(sensor)
    return PureThermalEmulator(sensor) if settings.source == "purethermal" else LeptonEmulator(sensor)


def looped(frames: Iterable[Frame], settings: CameraSettings) -> ImageAt:
    """Show the emulator the start of a recording, each frame from its own time on, round and round.

    A recording's frames are upright already, so they are turned back for the driver to turn.
    """
    first = itertools.islice(frames, _LOOPED_FRAMES)
    kept = [Frame(frame.time_s, as_mounted(frame.pixels_ck, settings)) for frame in first]
    if not kept or any(frame.pixels_ck.shape != (60, 80) for frame in kept):
        raise InputError("the emulated camera needs a recording of 80×60 frames")
    offsets_s = [frame.time_s - kept[0].time_s for frame in kept]
    round_s = offsets_s[-1] * len(kept) / (len(kept) - 1) if offsets_s[-1] else 1.0

    def image_at(time_s: float) -> U16:
        return kept[bisect_right(offsets_s, max(time_s - kept[0].time_s, 0) % round_s) - 1].pixels_ck

    return image_at
