"""What format 2 holds. These names are those of users' files, so they never change."""

from msgspec import Struct

from skyseg_daemon.support.arrays import F32, F64, Bools


class _Stored(Struct, frozen=True, forbid_unknown_fields=True):
    """No field has a default and none is passed over, so a name that does not match the file is an error."""


class ClearSky(_Stored, frozen=True):
    """The Kalman filter of the clear sky's nine terms."""

    mean: F64
    covariance: F64
    log_odds: float


class Window(_Stored, frozen=True):
    """Each pixel's opacity and its variance, and the marks that were about to be learned."""

    opacity: F32
    variance: F32
    last_pct: F32
    rise_pct: F32
    held_s: F32
    detail_pct: F32
    time_s: float
    housing_k: float | None
    is_dirty: bool


class Unrest(_Stored, frozen=True):
    """The temporal variability of the last minutes, and the camera's noise."""

    last_pct: F32
    was_on_floor: Bools
    step_pct: F32
    step_count: F32
    strayed: F32
    strayed_count: F32
    noise_pct: float
    calmest_pct: float | None
    known_share: float


class Pointing(_Stored, frozen=True):
    """How the camera's pointing departed from its mount's."""

    sun_offset_px: tuple[float, float] | None
    is_off_centre: bool
    is_sun_missing: bool
    parked_deg: float | None
    roll_deg: float


class Transmissometer(_Stored, frozen=True):
    """The Sun's flux through clear air, and what the Sun lately said of a veil."""

    clear_flux: float
    log_odds: float


class Film(_Stored, frozen=True):
    """How far dew or a lid had warmed the whole view."""

    rise_pct: float


class Weather(_Stored, frozen=True):
    """The last weather that came with a frame."""

    air_temp_c: float
    dew_point_c: float | None
    humidity_pct: float | None
    pressure_hpa: float | None
    age_s: float
    source: str
    irradiance_w_m2: float | None


class Calibration(_Stored, frozen=True):
    """All that preprocessing remembered."""

    clear_sky: ClearSky
    window: Window
    unrest: Unrest
    pointing: Pointing
    transmissometer: Transmissometer
    film: Film
    weather: Weather | None
    weather_time_s: float
    has_weather: bool
    lesson_time_s: float | None
    interval_s: float
    veil_pct: float
    side: int
    verdict: int
    watched_s: float
    steady_s: float
    still_s: float


class Regressions(_Stored, frozen=True):
    """The forecast from one source of irradiance, with a row for each of 30, 60, 120 and 300 s."""

    normal: F32
    band: F32
    errors: F32


class Content(_Stored, frozen=True):
    """The whole of a file, within its checksum."""

    calibration: Calibration | None
    stills: list[tuple[float, F32]]
    sunlight: dict[str, Regressions]
