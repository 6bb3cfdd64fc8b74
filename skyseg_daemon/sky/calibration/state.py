"""All that is remembered of one camera and its sky. Only `cycle.advance` makes a changed one."""

from enum import Enum, auto

from msgspec import Struct

from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.sky.calibration.clear_sky import ClearSky, first_guess
from skyseg_daemon.sky.calibration.obstruction import Film
from skyseg_daemon.sky.calibration.pointing import Pointing
from skyseg_daemon.sky.calibration.skyline import Skyline
from skyseg_daemon.sky.calibration.transmissometer import Transmissometer
from skyseg_daemon.sky.calibration.variability import Variability
from skyseg_daemon.sky.calibration.weather import WeatherLog
from skyseg_daemon.sky.calibration.window import Window


class State(Enum):
    """What the floor is taken for."""

    UNKNOWN = auto()
    """Nothing yet: after a start, a gap, or a change of the model."""
    CLEAR = auto()
    """Clear sky. The filter, the window and the Sun's flux learn from it."""
    VEILED = auto()
    """Cloud, and then so is the whole view. It only sets a ceiling on the clear sky."""
    COVERED = auto()
    """Dew or a lid. There is no sky, and nothing is learned."""


class Departure(Enum):
    """Where the floor lies, if it is further from the prediction than any flat-field correction moves it."""

    COLDER = -1
    NONE = 0
    WARMER = 1


class Calibration(Struct, frozen=True, kw_only=True):
    """The calibration as the last update left it. No array in it is ever changed in place."""

    state: State = State.UNKNOWN
    log_odds: float = 0.0
    """That the floor is clear sky."""
    departure: Departure = Departure.NONE
    veil_pct: float = 0.0
    """How far the floor lay above the clear sky."""
    has_pinned_edges: bool = False
    """Whether edges stood still that neither the window nor the skyline knows of."""

    clear_sky: ClearSky
    proven: ClearSky | None = None
    """The same as it was when the floor last stayed too still for any veil, and predicted on since."""
    has_weather: bool = False
    """Whether both are relative to measured air, or to the climate."""
    window: Window
    skyline: Skyline
    variability: Variability
    transmissometer: Transmissometer = Transmissometer()
    film: Film = Film()
    pointing: Pointing = Pointing()
    weather: WeatherLog = WeatherLog()

    time_s: float | None = None
    interval_s: float = 0.0
    """When the frame of that update was taken, and how long after the one before."""
    watched_s: float = 0.0
    """For how long the sky has been watched, of late."""
    settled_s: float = 0.0
    """How long it is since a start, a gap, a dip or a blind frame. A camera needs a while after each."""
    still_s: float = 0.0
    """For how long the floor has been still and taken for clear sky, without leaping up."""
    inversion_s: float = 0.0
    """For how long something has been in view that is warmer than the air and does not stand, of late."""

    @classmethod
    def unknown(cls, lens: Lens) -> "Calibration":
        """Return the calibration of a camera that has seen nothing."""
        return cls(
            clear_sky=first_guess(has_weather=False),
            window=Window.unknown(lens.shape),
            skyline=Skyline.unknown(lens),
            variability=Variability.unknown(lens),
        )
