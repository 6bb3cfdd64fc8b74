"""The records that flow from the sources, through the pipeline, to the outputs, and what a source offers.

Those that are `msgspec.Struct`s go on the wire as they are, so their field names are a promise to
subscribers. This module imports neither Numba nor OpenCV.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, Protocol

from msgspec import Struct

from skyseg_daemon.physics.air import ZERO_CELSIUS_K as ZERO_CELSIUS_K
from skyseg_daemon.support.arrays import F32, U8, U16, Bools

CLEAR, NOT_SKY, CLOUD = 0, 128, 255
"""The values of a mask."""

THICK_K = 2.0
"""Cloud that adds less than this to the clear sky is thin."""

GRADE_LIMITS = (0.9, 0.7, 0.4, 0.1)
"""The shares of the Sun's beam that part the grades of cloud: grade 1 passes over 0.9, and 5 under 0.1."""

FORECAST_LEADS_S = (30, 60, 120, 300, 600, 900)
"""How far ahead the irradiance is forecast."""

RAMP_INDEX = 0.2
"""A ramp is a drop or a rise of the irradiance by this share of the clear sky's, or more."""

WARNING_PROBABILITY = 0.6
"""A chance of a ramp that is this high counts as a warning."""

SkyCondition = Literal["clear", "partly_cloudy", "overcast"]


def thick_cloud(mask: U8, excess_k: F32) -> Bools:
    """Return where a mask's cloud is not thin."""
    is_thick: Bools = (mask == CLOUD) & (excess_k >= THICK_K)
    return is_thick


class Flag(StrEnum):
    """A reason to doubt a result."""

    WARMING_UP = "warming_up"
    LEVEL_UNCERTAIN = "level_uncertain"
    NO_WEATHER = "no_weather"
    WEATHER_STALE = "weather_stale"
    OBSTRUCTED = "obstructed"
    SUN_LOST = "sun_lost"
    DIRTY_WINDOW = "dirty_window"
    AFTER_FFC = "after_ffc"
    CLOCK_UNSYNCED = "clock_unsynced"
    INVERSION = "inversion"


class Telemetry(Struct, frozen=True):
    """What the camera says of itself with a frame."""

    frame_counter: int
    uptime_s: float
    housing_temp_k: float
    sensor_temp_k: float
    since_ffc_s: float | None
    """Time since the last flat-field correction, or None if there has been none."""


@dataclass(frozen=True, slots=True)
class Frame:
    """One radiometric image, upright: the zenith is towards row 0."""

    time_s: float
    """Unix time of capture."""
    pixels_ck: U16
    """Apparent temperature in centi-kelvin, C-contiguous."""
    telemetry: Telemetry | None = None
    flags: frozenset[Flag] = frozenset()
    """Doubts that only the source can know of, such as `AFTER_FFC`."""
    name: str = ""
    """The stem of the file that a replayed frame came from."""


class Weather(Struct, frozen=True):
    """The newest reading at the ground, as it stood when a frame was taken."""

    air_temp_c: float
    dew_point_c: float | None
    humidity_pct: float | None
    pressure_hpa: float | None
    """At the station, not reduced to sea level."""
    age_s: float
    source: str
    irradiance_w_m2: float | None = None
    """The newest `Pyranometer` reading, unless that is stale. `age_s` is not its age."""


class Pyranometer(Struct, frozen=True):
    """The newest global horizontal irradiance, as it stood when a frame was taken."""

    ghi_w_m2: float
    """As the sensor gave it: a little below 0 at night, and not checked for a dead or shaded sensor."""
    age_s: float
    """Since it was measured. For a mean, since the end of the time that it covers."""
    averaging_s: float = 0.0
    """It is the mean over this time. 0 is an instant."""


class Upwind(Struct, frozen=True):
    """The air that will reach the Sun at one lead."""

    excess_k: float | None
    """None, like `transmittance`, if none of that air is in view."""
    transmittance: float | None
    in_view: float
    """The share of it that the camera sees, from 0 to 1."""


class Sun(Struct, frozen=True):
    """Where the Sun is, and whether cloud covers it now or soon."""

    x: float | None
    y: float | None
    elevation_deg: float
    azimuth_deg: float
    covered: bool | None
    cover_probability: dict[str, float] | None
    """By seconds ahead: "60", "120" and "300"."""
    upwind: dict[str, Upwind] | None = None
    """By seconds ahead, as in `Irradiance.forecast`. None with the Sun down, or with no motion known."""


class Temperatures(Struct, frozen=True):
    """A cloud's apparent temperature in kelvin."""

    mean: float
    min: float
    max: float


class Cloud(Struct, frozen=True):
    """One cloud in one frame. `docs/subscribe.md` defines each field."""

    label: int
    id: int
    age_s: float
    parents: tuple[int, ...]
    area_px: int
    area_m2: float | None
    touches_edge: bool
    centroid: tuple[float, float]
    bbox: tuple[int, int, int, int]
    temp_k: Temperatures
    excess_k: float
    height_m: float | None
    opaque: bool
    velocity_px_s: tuple[float, float] | None
    speed_m_s: float | None
    toward_deg: float | None
    sun_distance_deg: float | None
    sun_eta_s: float | None
    thin: bool = False
    transmittance: float | None = None
    veil: bool = False
    layer: int | None = None


class Layer(Struct, frozen=True):
    """Cloud that moves together. `docs/subscribe.md` defines each field."""

    id: int
    drift_rad_s: float
    """Speed over height, which is what the camera measures."""
    toward_deg: float
    height_m: float | None
    fraction: float
    """The share of the sky in view that it covers."""


class Forecast(Struct, frozen=True):
    """The global horizontal irradiance that is expected, and a band that should hold 8 outcomes in 10."""

    ghi_w_m2: float
    p10_w_m2: float
    p90_w_m2: float
    mean_ghi_w_m2: float | None = None
    """The mean from now until the lead."""
    drop_probability: float | None = None
    """That at some time until the lead, the clear-sky index is `RAMP_INDEX` or more below its value now."""
    rise_probability: float | None = None
    """The same, above."""


class Irradiance(Struct, frozen=True):
    """How much sunlight reaches level ground, now and soon."""

    clear_ghi_w_m2: float
    """What a cloudless sky would give."""
    ghi_w_m2: float
    source: str
    """Where `ghi_w_m2` is from: "pyranometer" or "camera"."""
    beam_transmittance: float
    """The share of the Sun's beam that passes the cloud."""
    forecast: dict[str, Forecast]
    """By seconds ahead, for each of `FORECAST_LEADS_S`: "30", "60" and so on."""


class RampScore(Struct, frozen=True):
    """How the chances of a drop, or of a rise, have turned out. Its counts are of a `Score`'s outcomes."""

    skill: float | None
    """1 − their Brier score over that of always giving the share of ramps. None with too few ramps to say."""
    ramps: int
    """Forecasts that a ramp followed."""
    warnings: int
    """Forecasts with a chance of `WARNING_PROBABILITY` or more."""
    announced: int
    """Warnings that a ramp followed. The other warnings were false."""


class Score(Struct, frozen=True):
    """How the irradiance forecasts for one lead have turned out."""

    skill: float | None
    """1 − their RMSE over smart persistence's: above 0 is better. None if that made no error at all."""
    in_band: float
    """The share of outcomes between p10 and p90. It should be 0.8."""
    rmse_w_m2: float
    persistence_rmse_w_m2: float
    outcomes: int
    """How many the figures rest on, counting at most one in 15 s."""
    drop: RampScore | None = None
    rise: RampScore | None = None


class ForecastSkill(Struct, frozen=True):
    """How the irradiance forecast has done lately: over about three hours of daylight at most."""

    against: str
    """Where the outcomes are from: "pyranometer", or "camera", which is no independent truth."""
    leads: dict[str, Score]
    """By seconds ahead. A lead is absent until it has enough outcomes to be judged by."""
    span_s: float | None = None
    """How much daylight the figures stand for."""
    averaging_s: float | None = None
    """Above 0 if the pyranometer gives means over this time, so that instants can only be estimated."""


@dataclass(frozen=True, slots=True)
class Result:
    """All that the pipeline found in one frame. Its arrays are its own, and may be changed freely."""

    frame: Frame
    weather: Weather | None
    sky: SkyCondition | None
    """None, like `cloud_fraction`, when no sky is in view."""
    cloud_fraction: float | None
    sun: Sun
    clouds: list[Cloud]
    flags: tuple[Flag, ...]
    mask: U8
    labels: U16
    probability: U8
    excess_k: F32
    thick_fraction: float | None = None
    """Like `cloud_fraction`, but of the cloud that adds `THICK_K` or more."""
    irradiance: Irradiance | None = None
    """None with the Sun down."""
    layers: tuple[Layer, ...] = ()
    grade: U8 | None = None
    """`CLEAR`, `NOT_SKY`, or 1 to 5 for cloud that stops ever more of the beam."""


class FrameSource(Protocol):
    """A camera, real or not. Making one touches no device; one thread then reads and closes it."""

    @property
    def counters(self) -> Mapping[str, int]:
        """How often each notable thing has happened, for the status."""

    def read(self) -> Frame | None:
        """Return the next new frame, or None if none came within about a second and nothing is wrong.

        Raises:
            CameraError: There is a fault. The source paces its own retries, so call again at once.
            EOFError: A recording has ended.
        """

    def close(self) -> None:
        """Release the device."""


class WeatherSource(Protocol):
    """A weather station, a table or a constant. No method waits on a device."""

    @property
    def counters(self) -> Mapping[str, int]:
        """How often each notable thing has happened, for the status."""

    @property
    def fault(self) -> str | None:
        """Why readings are not arriving, as a sentence; None while they are."""

    def latest(self, frame_time_s: float) -> Weather | None:
        """Return the newest reading: for a table the last one up to `frame_time_s`, else the last heard."""

    def pyranometer(self, frame_time_s: float) -> Pyranometer | None:
        """Return the newest irradiance in the same way. It needs no air temperature, and has its own age."""

    def close(self) -> None:
        """Stop reading and release the device."""
