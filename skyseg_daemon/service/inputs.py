"""Make the camera and the weather source that the settings name.

Each kind is imported only when chosen: an imager has no use for the simulator or the file readers.
"""

from dataclasses import dataclass

from skyseg_daemon.camera import open_camera
from skyseg_daemon.camera.averaging import averaged
from skyseg_daemon.camera.links import Link
from skyseg_daemon.records import FrameSource, WeatherSource
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.camera import EMULATOR
from skyseg_daemon.weather.pair import with_pyranometer
from skyseg_daemon.weather.stations.live import open_weather


@dataclass(frozen=True, slots=True)
class Inputs:
    """What the daemon reads. It closes the camera and the weather."""

    camera: FrameSource
    weather: WeatherSource | None = None
    on_wall_clock: bool = False
    """Whether frames bear this machine's time, as a real camera's do, or keep a clock of their own."""
    pyranometer: WeatherSource | None = None
    """That of the `pyranometer` section, for its fault and counters. `weather` reads it and closes it."""


def open_inputs(settings: Settings) -> Inputs:
    """Start the weather source and the pyranometer, and make the camera, which touches no device yet."""
    camera, own_weather = open_frames(settings)
    weather = own_weather if settings.weather.source is None else open_weather(settings)
    pyranometer = open_weather(own) if (own := settings.for_pyranometer()) else None
    return Inputs(
        camera=camera,
        weather=with_pyranometer(weather, pyranometer, settings),
        on_wall_clock=settings.camera.frames_kind == "camera",
        pyranometer=pyranometer,
    )


def open_frames(settings: Settings) -> tuple[FrameSource, WeatherSource | None]:
    """Return the frames, and the weather that comes with them."""
    kind = settings.camera.frames_kind
    if kind == "simulator":
        from skyseg_daemon.simulate.source import SimulatorSource

        simulator = SimulatorSource(settings)
        return averaged(simulator, settings.camera.interval_s), simulator.weather
    if kind == "replay":
        from skyseg_daemon.recordings.source import ReplaySource

        replay = ReplaySource(settings)
        return averaged(replay, settings.camera.interval_s), replay.weather
    link, weather = emulator_for(settings) if kind == EMULATOR else (None, None)
    return open_camera(settings.camera, link), weather


def emulator_for(settings: Settings) -> tuple[Link, WeatherSource | None]:
    """Return an emulated camera that sees `camera.path`, or else the simulator's sky, and that weather."""
    from skyseg_daemon.simulate.source import DaytimeClock, SimulatedStation, demo_sky, emulated_link, looped

    if settings.camera.path is not None:
        from skyseg_daemon.recordings.archive import open_archive

        archive = open_archive(settings.camera.path, settings)
        image_at = looped((shot.frame for shot in archive), settings.camera)
        return emulated_link(settings.camera, image_at, next(iter(archive)).frame.time_s), archive.weather

    start_s = DaytimeClock(settings).start_s
    sky = demo_sky(settings, start_s)
    return emulated_link(settings.camera, sky.image_at, start_s), SimulatedStation(sky)
