"""A file of frames, masks and time series by the CF conventions, written a block of frames at a time."""

import errno
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from skyseg_daemon import __version__
from skyseg_daemon.errors import InputError
from skyseg_daemon.export.columns import FIRST_FORECASTS, LATER_SERIES, SUN_COVER, Series
from skyseg_daemon.records import CLEAR, CLOUD, GRADE_LIMITS, NOT_SKY, THICK_K, Flag, Result, thick_cloud
from skyseg_daemon.settings import Settings

_FLAG_BITS = {flag: 1 << bit for bit, flag in enumerate(Flag)}

log = logging.getLogger(__name__)

VERSION = 1
_SAME_TIME_S = 1e-3
_UNIX_TIME = "seconds since 1970-01-01 00:00:00"
_GHI = "surface_downwelling_shortwave_flux_in_air"
_NO_EXCESS = np.int16(-32_768)
_GRADES = range(1, len(GRADE_LIMITS) + 2)
_BLOCK_FRAMES = 64
_SERIES_CHUNK = 4096
_CACHE_BYTES = 1 << 20  # For each variable. Chunks are written once, so the library's larger default is idle.


class Variable(NamedTuple):
    """One value, or one image, for each frame. A float that is unknown is NaN."""

    name: str
    of: Callable[[Result], Any]
    long_name: str
    units: str = ""
    standard_name: str = ""
    dtype: str = "f4"


def _weather(field: str) -> Callable[[Result], Any]:
    return lambda r: r.weather and getattr(r.weather, field)


def _light(field: str) -> Callable[[Result], Any]:
    return lambda r: r.irradiance and getattr(r.irradiance, field)


def _as_variable(series: Series) -> Variable:
    dtype = "f8" if series.name.endswith("_id") else "f4"  # Ids outgrow the digits of single precision.
    return Variable(series.name, series.of, long_name=series.meaning, units=series.units, dtype=dtype)


def _excess_ck(result: Result) -> Any:
    return np.where(result.mask == NOT_SKY, _NO_EXCESS, np.rint(100 * result.excess_k).clip(-32_000, 32_000))


def _veil(result: Result) -> Any:
    return np.isin(result.labels, [cloud.label for cloud in result.clouds if cloud.veil])


IMAGES = (
    Variable(
        "frame", lambda r: r.frame.pixels_ck, "apparent temperature", "K", "brightness_temperature", "u2"
    ),
    Variable("mask", lambda r: r.mask, "cloud mask", dtype="u1"),
    Variable(
        "thick",
        lambda r: thick_cloud(r.mask, r.excess_k),
        f"cloud that adds {THICK_K:g} K or more",
        "1",
        dtype="u1",
    ),
    Variable("labels", lambda r: r.labels, "label of each cloud within its frame, or 0", dtype="u2"),
    Variable("probability", lambda r: r.probability, "probability of cloud", "1", dtype="u1"),
    Variable("excess", _excess_ck, "apparent temperature above the clear sky", "K", dtype="i2"),
    Variable("grade", lambda r: r.grade, "how much of the Sun's beam the cloud stops", dtype="u1"),
    Variable("veil", _veil, "cloud that is a sheet, which other clouds may stand out from", "1", dtype="u1"),
)
SERIES = (
    Variable("time", lambda r: r.frame.time_s, "time of capture", _UNIX_TIME, "time", "f8"),
    Variable("cloud_fraction", lambda r: r.cloud_fraction, "cloud pixels over sky pixels", "1"),
    Variable("thick_fraction", lambda r: r.thick_fraction, "thick cloud pixels over sky pixels", "1"),
    Variable("cloud_count", lambda r: len(r.clouds), "number of clouds", "1", dtype="i4"),
    Variable("sun_x", lambda r: r.sun.x, "column of the Sun", "1"),
    Variable("sun_y", lambda r: r.sun.y, "row of the Sun", "1"),
    Variable(
        "sun_elevation", lambda r: r.sun.elevation_deg, "Sun's elevation", "degree", "solar_elevation_angle"
    ),
    Variable("sun_azimuth", lambda r: r.sun.azimuth_deg, "Sun's azimuth", "degree", "solar_azimuth_angle"),
    Variable("sun_covered", lambda r: r.sun.covered, "whether cloud covers the Sun", "1"),
    *map(_as_variable, SUN_COVER),
    Variable("ghi", _light("ghi_w_m2"), "global horizontal irradiance", "W m-2", _GHI),
    Variable(
        "ghi_clear",
        _light("clear_ghi_w_m2"),
        "the same under a clear sky",
        "W m-2",
        f"{_GHI}_assuming_clear_sky",
    ),
    Variable(
        "ghi_measured",
        lambda r: r.irradiance and r.irradiance.source == "pyranometer",
        "whether ghi is from the pyranometer, and not the camera",
        "1",
    ),
    Variable("beam_transmittance", _light("beam_transmittance"), "share of the Sun's beam that passes", "1"),
    *map(_as_variable, FIRST_FORECASTS),
    Variable("air_temperature", _weather("air_temp_c"), "air temperature", "degC", "air_temperature"),
    Variable("dew_point", _weather("dew_point_c"), "dew point", "degC", "dew_point_temperature"),
    Variable("humidity", _weather("humidity_pct"), "relative humidity", "%", "relative_humidity"),
    Variable("pressure", _weather("pressure_hpa"), "pressure at the station", "hPa", "surface_air_pressure"),
    Variable("weather_age", _weather("age_s"), "age of the weather reading", "s"),
    Variable("flags", lambda r: sum(_FLAG_BITS[flag] for flag in r.flags), "reasons for doubt", dtype="u4"),
    *map(_as_variable, LATER_SERIES),
)
_ON_SCALE = {"units_metadata": "temperature: on_scale"}
_DIFFERENCE = {"units_metadata": "temperature: difference"}
_MORE_ATTRIBUTES: dict[str, dict[str, Any]] = {
    **{series.name: _DIFFERENCE for series in LATER_SERIES if series.units == "K"},
    "grade": {
        "flag_values": np.array([CLEAR, *_GRADES, NOT_SKY], "u1"),
        "flag_meanings": " ".join(["clear", *(f"grade_{grade}" for grade in _GRADES), "not_sky"]),
        "transmittance_limits": np.array(GRADE_LIMITS),
    },
    "frame": {"scale_factor": np.float32(0.01), **_ON_SCALE},
    "excess": {"scale_factor": np.float32(0.01), **_DIFFERENCE},
    "probability": {"scale_factor": np.float32(1 / 255)},
    "mask": {"flag_values": np.array([CLEAR, NOT_SKY, CLOUD], "u1"), "flag_meanings": "clear not_sky cloud"},
    "flags": {"flag_masks": np.array([*_FLAG_BITS.values()], "u4"), "flag_meanings": " ".join(_FLAG_BITS)},
    "time": {"calendar": "standard", "axis": "T", "units_metadata": "leap_seconds: none"},
    "air_temperature": _ON_SCALE,
    "dew_point": _ON_SCALE,
}
_FILL_VALUES: dict[str, Any] = {"f4": np.nan, "f8": np.nan, "i2": _NO_EXCESS}
"""The other types have none, or readers would take a mask's 255 for missing."""


@contextmanager
def _as_os_error() -> Iterator[None]:
    """The library reports a full disk as a `RuntimeError`."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(errno.EIO, f"{error}: is the disk full?") from None


class NetCdf:
    """An `Exporter`. The library closes a file that is dropped unfinished."""

    def __init__(self, path: Path, settings: Settings, _step_s: float, model: str) -> None:
        self._block: list[Result] = []
        self._written = 0
        self._last_s = -math.inf
        self._left_out: tuple[int, str] = 0, ""
        self._shape: tuple[int, ...] = ()
        self._file = netCDF4.Dataset(path, "w")
        self._file.setncatts(
            {
                "Conventions": "CF-1.12",
                "title": f"Thermal sky images and cloud masks from {settings.imager}",
                "source": f"skyseg {__version__}",
                "history": "Made by skyseg export",
                "skyseg_version": __version__,
                "model": model,
                "imager": settings.imager,
                "mount": settings.mount.type,
                "horizontal_fov_deg": settings.camera.horizontal_fov_deg,
                "skyseg_export_version": np.int32(VERSION),
            }
        )
        site = settings.site
        self._add_scalar("latitude", site.latitude, units="degrees_north")
        self._add_scalar("longitude", site.longitude, units="degrees_east")
        self._add_scalar("altitude", site.altitude_m, units="m", positive="up")

    def add(self, result: Result) -> None:
        """Take a frame, and write the block if it is full."""
        if result.frame.time_s <= self._last_s + _SAME_TIME_S:  # CF wants a coordinate to rise strictly.
            self._left_out = self._left_out[0] + 1, self._left_out[1] or result.frame.name
            return
        self._last_s = result.frame.time_s
        if not self._shape:
            self._shape = result.mask.shape
            self._define()
        if result.mask.shape != self._shape:
            raise InputError(
                f"the frames change size at {result.frame.name}: export each camera's files apart"
            )
        self._block.append(result)
        if len(self._block) == _BLOCK_FRAMES:
            self._write_block()

    def finish(self) -> None:
        """Write the last block."""
        if self._left_out[0]:
            note = "the clock stepped back, so {} frames are left out of the NetCDF file, from {} on".format(
                *self._left_out
            )
            self._file.setncattr("comment", note.encode(errors="replace").decode())
            log.warning("%s", note)
        if self._block:
            self._write_block()
        with _as_os_error():
            self._file.close()

    def _add_scalar(self, name: str, value: float, **attributes: str) -> None:
        scalar = self._file.createVariable(name, "f8")
        scalar.setncatts({"standard_name": name, **attributes})
        scalar[...] = value

    def _define(self) -> None:
        self._file.createDimension("time", None)
        for name, size, meaning in zip("yx", self._shape, ("row, down", "column, to the right"), strict=True):
            self._file.createDimension(name, size)
            axis = self._file.createVariable(name, "i4", (name,))
            axis.setncatts({"long_name": f"pixel {meaning}", "units": "1"})
            axis[:] = np.arange(size)
        for variable in SERIES:
            self._create(variable, ("time",), (_SERIES_CHUNK,))
        for variable in IMAGES:
            self._create(variable, ("time", "y", "x"), (_BLOCK_FRAMES, *self._shape))

    def _create(self, variable: Variable, dimensions: tuple[str, ...], chunk: tuple[int, ...]) -> None:
        created = self._file.createVariable(
            variable.name,
            variable.dtype,
            dimensions,
            compression="zlib",
            complevel=1,
            chunksizes=chunk,
            chunk_cache=_CACHE_BYTES,
            fill_value=variable.name != "time" and _FILL_VALUES.get(variable.dtype, False),
        )
        created.set_auto_maskandscale(False)
        named = {
            key: text for key in ("long_name", "units", "standard_name") if (text := getattr(variable, key))
        }
        created.setncatts(named | _MORE_ATTRIBUTES.get(variable.name, {}))
        if variable.name != "time":
            created.setncattr("coordinates", "latitude longitude altitude")

    def _write_block(self) -> None:
        end = self._written + len(self._block)
        with _as_os_error():
            for name, value_of, *_, dtype in (*SERIES, *IMAGES):
                self._file[name][self._written : end] = np.array(list(map(value_of, self._block)), dtype)
        self._block, self._written = [], end
