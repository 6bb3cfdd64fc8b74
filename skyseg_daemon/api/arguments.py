"""Turn what a caller passes into what the pipeline takes, or say what is wrong with it."""

import math
from datetime import UTC, datetime, tzinfo
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.times import parse_time
from skyseg_daemon.recordings.formats.contents import Raw, check_image_size
from skyseg_daemon.recordings.formats.units import pixel_unit
from skyseg_daemon.weather.readings import Reading, checked

StrPath = str | PathLike[str]
Time = datetime | np.datetime64 | str | float
PixelUnit = str


def optional_path(path: StrPath | None) -> Path | None:
    """Return a `Path`, if anything was given."""
    return None if path is None else Path(path)


def checked_unit(unit: str | None) -> str | None:
    """Return a unit of pixels, if it is a known one."""
    if unit is not None:
        pixel_unit(str(unit))
    return unit


def unix_time_s(time: Time, zone: tzinfo | None) -> float:
    """Return Unix seconds. A `datetime64` is in UTC, as in xarray. Others that name no zone are in `zone`."""
    if isinstance(time, np.datetime64):
        return parse_time(str(time.astype("datetime64[us]")), UTC)
    return parse_time(str(time), zone)


def raw_image(image: ArrayLike) -> Raw:
    """Return a two-dimensional array of numbers, with NaN for any that is masked."""
    raw = np.squeeze(np.asanyarray(image))  # pylepton's frames are 60×80×1.
    if raw.ndim != 2 or raw.dtype.kind not in "uif":
        raise InputError(f"an image is rows and columns of numbers, not {raw.dtype} of shape {raw.shape}")
    check_image_size(*raw.shape)
    return np.ma.filled(raw.astype(np.float64), np.nan) if np.ma.is_masked(raw) else np.asarray(raw)


def reading_of(**values: float | None) -> Reading:
    """Return a reading from its fields. NaN is an unknown value, and an impossible one is an error."""
    known = {name: float(value) for name, value in values.items() if value is not None}
    known = {name: value for name, value in known.items() if not math.isnan(value)}
    reading = checked(Reading(pressure_kind="station")._replace(**known))  # type: ignore[arg-type]
    for name, value in known.items():
        if getattr(reading, name) is None:
            raise InputError(f"{name} is {value:g}, which cannot be so: check its unit, or give None")
    return reading
