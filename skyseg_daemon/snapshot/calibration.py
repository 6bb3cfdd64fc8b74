"""The calibration's section of a snapshot, and the migration of format 2's."""

import zlib
from typing import Literal, TypeVar

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from skyseg_daemon.physics.geometry import Lens
from skyseg_daemon.records import Weather
from skyseg_daemon.settings.camera import CameraSettings
from skyseg_daemon.sky.calibration.clear_sky import ClearSky
from skyseg_daemon.sky.calibration.obstruction import Film
from skyseg_daemon.sky.calibration.pointing import Pointing
from skyseg_daemon.sky.calibration.skyline import Skyline
from skyseg_daemon.sky.calibration.state import Calibration, Departure, State
from skyseg_daemon.sky.calibration.transmissometer import Transmissometer
from skyseg_daemon.sky.calibration.variability import Variability
from skyseg_daemon.sky.calibration.weather import Series, WeatherLog
from skyseg_daemon.sky.calibration.window import Window
from skyseg_daemon.sky.observe import Exposure
from skyseg_daemon.sky.preprocess import RecentFrames
from skyseg_daemon.snapshot import format_2
from skyseg_daemon.support.arrays import F32, F64, Bools

_Record = TypeVar("_Record", bound=Struct)
_StateName = Literal["unknown", "clear", "veiled", "covered"]
_STATES: dict[_StateName, State] = {
    "unknown": State.UNKNOWN,
    "clear": State.CLEAR,
    "veiled": State.VEILED,
    "covered": State.COVERED,
}
_STATE_NAMES = {state: name for name, state in _STATES.items()}
_VERDICTS = {0: State.UNKNOWN, 1: State.CLEAR, -1: State.VEILED}


class _Stored(Struct, frozen=True, forbid_unknown_fields=True):
    """No field has a default and none is passed over, so a name that does not match the file is an error."""


class _ClearSky(_Stored, frozen=True):
    mean: F64
    covariance: F64


class _Window(_Stored, frozen=True):
    opacity: F32
    variance: F32
    last_pct: F32
    mark_pct: F32
    held_s: F32
    detail_pct: F32
    housing_k: float | None
    is_dirty: bool


class _Variability(_Stored, frozen=True):
    last_pct: F32
    was_on_floor: Bools
    step_pct: F32
    step_frames: F32
    score: F32
    score_frames: F32
    noise_pct: float
    calmest_pct: float | None
    known_share: float


class _Skyline(_Stored, frozen=True):
    """Each map is little-endian float32 through zlib, since most of its cells are alike."""

    shape: tuple[int, int]
    quick: bytes
    slow: bytes
    standing_s: bytes
    new_s: bytes


class _Series(_Stored, frozen=True):
    weather: format_2.Weather
    time_s: float
    span_s: float


class StoredCalibration(_Stored, frozen=True):
    """The calibration as format 3 holds it. What has not changed since format 2 keeps that record."""

    state: _StateName
    log_odds: float
    departure: Literal[-1, 0, 1]
    veil_pct: float
    has_pinned_edges: bool
    clear_sky: _ClearSky
    proven: _ClearSky | None
    has_weather: bool
    window: _Window
    skyline: _Skyline
    variability: _Variability
    transmissometer: format_2.Transmissometer
    film_pct: float
    pointing: format_2.Pointing
    believed_weather: _Series | None
    suspect_weather: _Series | None
    time_s: float | None
    interval_s: float
    watched_s: float
    settled_s: float
    still_s: float
    inversion_s: float


class StoredFrames(_Stored, frozen=True):
    """The frames of the last two seconds, as format 3 holds them."""

    time_s: float
    temp_k: F32
    housing_k: float | None
    weather: format_2.Weather | None
    sum_k: F32
    count: int


def store(live: Calibration) -> StoredCalibration:
    """Return a calibration under its stored names."""
    return StoredCalibration(
        state=_STATE_NAMES[live.state],
        log_odds=live.log_odds,
        departure=live.departure.value,
        veil_pct=live.veil_pct,
        has_pinned_edges=live.has_pinned_edges,
        clear_sky=_by_name(_ClearSky, live.clear_sky),
        proven=_by_name(_ClearSky, live.proven) if live.proven else None,
        has_weather=live.has_weather,
        window=_by_name(_Window, live.window),
        skyline=_Skyline(
            shape=live.skyline.standing_s.shape,
            quick=_deflated(live.skyline.quick),
            slow=_deflated(live.skyline.slow),
            standing_s=_deflated(live.skyline.standing_s),
            new_s=_deflated(live.skyline.new_s),
        ),
        variability=_by_name(_Variability, live.variability),
        transmissometer=_by_name(format_2.Transmissometer, live.transmissometer),
        film_pct=live.film.rise_pct,
        pointing=_by_name(format_2.Pointing, live.pointing),
        believed_weather=_store_series(live.weather.believed),
        suspect_weather=_store_series(live.weather.suspect),
        time_s=live.time_s,
        interval_s=live.interval_s,
        watched_s=live.watched_s,
        settled_s=live.settled_s,
        still_s=live.still_s,
        inversion_s=live.inversion_s,
    )


def restore(stored: StoredCalibration) -> Calibration:
    """Return the calibration that was stored."""
    skyline = stored.skyline
    return Calibration(
        state=_STATES[stored.state],
        log_odds=stored.log_odds,
        departure=Departure(stored.departure),
        veil_pct=stored.veil_pct,
        has_pinned_edges=stored.has_pinned_edges,
        clear_sky=ClearSky(**asdict(stored.clear_sky)),
        proven=ClearSky(**asdict(stored.proven)) if stored.proven else None,
        has_weather=stored.has_weather,
        window=Window(**asdict(stored.window)),
        skyline=Skyline(
            quick=_inflated(skyline.quick, skyline.shape),
            slow=_inflated(skyline.slow, skyline.shape),
            standing_s=_inflated(skyline.standing_s, skyline.shape),
            new_s=_inflated(skyline.new_s, skyline.shape),
        ),
        variability=Variability(**asdict(stored.variability)),
        transmissometer=Transmissometer(**asdict(stored.transmissometer)),
        film=Film(rise_pct=stored.film_pct),
        pointing=Pointing(**asdict(stored.pointing)),
        weather=WeatherLog(
            believed=_restore_series(stored.believed_weather), suspect=_restore_series(stored.suspect_weather)
        ),
        time_s=stored.time_s,
        interval_s=stored.interval_s,
        watched_s=stored.watched_s,
        settled_s=stored.settled_s,
        still_s=stored.still_s,
        inversion_s=stored.inversion_s,
    )


def store_frames(live: RecentFrames) -> StoredFrames:
    """Return the recent frames under their stored names."""
    renewal = live.renewal
    return StoredFrames(
        time_s=renewal.time_s,
        temp_k=renewal.temp_k,
        housing_k=renewal.housing_k,
        weather=_by_name(format_2.Weather, renewal.weather) if renewal.weather else None,
        sum_k=live.sum_k,
        count=live.count,
    )


def restore_frames(stored: StoredFrames) -> RecentFrames:
    """Return the recent frames that were stored."""
    weather = Weather(**asdict(stored.weather)) if stored.weather else None
    renewal = Exposure(
        time_s=stored.time_s, temp_k=stored.temp_k, housing_k=stored.housing_k, weather=weather
    )
    return RecentFrames(renewal=renewal, sum_k=stored.sum_k, count=stored.count)


def migrate(old: format_2.Calibration) -> Calibration:
    """Return the calibration that format 2 stored. It had no skyline, and believed every weather reading."""
    window, unrest, film = old.window, old.unrest, Film(rise_pct=old.film.rise_pct)
    believed = None
    if old.weather:
        believed = _Series(weather=old.weather, time_s=old.weather_time_s, span_s=old.watched_s)
    return Calibration(
        state=State.COVERED if film.covers else _VERDICTS[old.verdict],
        log_odds=old.clear_sky.log_odds,
        departure=Departure(old.side),
        veil_pct=old.veil_pct,
        clear_sky=ClearSky(mean=old.clear_sky.mean, covariance=old.clear_sky.covariance),
        has_weather=old.has_weather,
        window=Window(
            opacity=window.opacity,
            variance=window.variance,
            last_pct=window.last_pct,
            mark_pct=window.rise_pct,
            held_s=window.held_s,
            detail_pct=window.detail_pct,
            housing_k=window.housing_k,
            is_dirty=window.is_dirty,
        ),
        skyline=Skyline.unknown(Lens(window.opacity.shape, CameraSettings().horizontal_fov_deg)),
        variability=Variability(
            last_pct=unrest.last_pct,
            was_on_floor=unrest.was_on_floor,
            step_pct=unrest.step_pct,
            step_frames=unrest.step_count,
            score=unrest.strayed,
            score_frames=unrest.strayed_count,
            noise_pct=unrest.noise_pct,
            calmest_pct=unrest.calmest_pct,
            known_share=unrest.known_share,
        ),
        transmissometer=Transmissometer(**asdict(old.transmissometer)),
        film=film,
        pointing=Pointing(**asdict(old.pointing)),
        weather=WeatherLog(believed=_restore_series(believed)),
        time_s=old.lesson_time_s,
        interval_s=old.interval_s,
        watched_s=old.watched_s,
        settled_s=old.steady_s,
        still_s=old.still_s,
    )


def _by_name(stored: type[_Record], live: Struct) -> _Record:
    """Fill a stored record from a live one. If that has been renamed, this fails, and must be spelt out."""
    return stored(**{name: getattr(live, name) for name in stored.__struct_fields__})


def _store_series(live: Series | None) -> _Series | None:
    if live is None:
        return None
    return _Series(weather=_by_name(format_2.Weather, live.weather), time_s=live.time_s, span_s=live.span_s)


def _restore_series(stored: _Series | None) -> Series | None:
    if stored is None:
        return None
    return Series(weather=Weather(**asdict(stored.weather)), time_s=stored.time_s, span_s=stored.span_s)


def _deflated(cells: F32) -> bytes:
    return zlib.compress(cells.astype("<f4").tobytes(), level=1)


def _inflated(data: bytes, shape: tuple[int, int]) -> F32:
    try:
        return np.frombuffer(zlib.decompress(data), "<f4").reshape(shape).astype(np.float32)
    except (zlib.error, ValueError) as error:
        raise msgspec.ValidationError(f"its skyline cannot be read: {error}") from None
