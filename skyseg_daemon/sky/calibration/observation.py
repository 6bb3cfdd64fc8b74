"""What the calibration is given: a frame in physical terms."""

from msgspec import Struct

from skyseg_daemon.physics.air import Air
from skyseg_daemon.physics.atmosphere import Atmosphere
from skyseg_daemon.physics.geometry import View
from skyseg_daemon.sky.calibration.pixels import Square
from skyseg_daemon.sky.calibration.pointing import Pointing, Sighting
from skyseg_daemon.sky.calibration.weather import WeatherLog
from skyseg_daemon.support.arrays import F32, Bools

HALO_ERROR = 0.12
"""A real halo has rays and lobes, so a pixel of it is typically this share off the round model."""


class Glare(Struct, frozen=True, kw_only=True):
    """What the Sun adds to a frame."""

    halo_pct: F32
    flux: float | None
    """[deg² × the radiance at 0 °C × 100]: 0 if the Sun is hidden, and None if it is out of view."""
    core: Square
    """Where it hides the sky. This is empty unless it is seen."""
    surround: Square
    """As far as its halo reaches when it shines. This is empty if it is out of view."""


class Observation(Struct, frozen=True, kw_only=True):
    """What the camera measured, beside what physics says that a clear sky should give."""

    time_s: float
    weather: WeatherLog
    """With this frame's reading in it."""
    air: Air
    housing_k: float
    is_tracker: bool
    pointing: Pointing
    """With this frame's sighting of the Sun in it."""
    view: View
    sun: Sighting
    glare: Glare
    atmosphere: Atmosphere
    signal_pct: F32
    in_view: Bools
    """Where there may be sky to judge, by the settings and the Sun's place."""
