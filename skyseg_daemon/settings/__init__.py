"""The settings file as a whole. Each larger section has a module of its own."""

from pathlib import Path

from msgspec.structs import replace

from skyseg_daemon.settings.camera import CameraSettings
from skyseg_daemon.settings.outputs import PublishSettings
from skyseg_daemon.settings.pyranometer import PyranometerSettings
from skyseg_daemon.settings.section import NonNegative, Positive, Section
from skyseg_daemon.settings.site import Mount, Site
from skyseg_daemon.settings.weather import WeatherSettings


class RecordSettings(Section, frozen=True):
    """The `record` section. The oldest recordings are deleted to stay within each limit that is set."""

    dir: Path
    max_age_days: Positive | None = None
    max_size_gb: Positive | None = None
    min_free_gb: NonNegative = 0.5


class Settings(Section, frozen=True):
    """A whole installation. `docs/settings.md` describes every key."""

    site: Site
    imager: str = "skyseg"
    mount: Mount = Mount()
    model: Path | None = None
    camera: CameraSettings = CameraSettings()
    weather: WeatherSettings = WeatherSettings()
    publish: PublishSettings = PublishSettings()
    record: RecordSettings | None = None
    state_dir: Path | None = None
    pyranometer: PyranometerSettings | None = None

    def for_pyranometer(self) -> "Settings | None":
        """Return these settings with the `pyranometer` section as `weather`, where every reader looks."""
        return replace(self, weather=self.pyranometer, pyranometer=None) if self.pyranometer else None
