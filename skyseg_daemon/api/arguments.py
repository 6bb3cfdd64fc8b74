"""Turn what a caller passes into what the pipeline takes, or say what is wrong with it."""

import math
from collections.abc import Mapping
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skyseg_daemon.errors import InputError
from skyseg_daemon.recordings.formats.contents import Raw, check_image_size
from skyseg_daemon.recordings.formats.units import pixel_unit
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.load import load_settings, parse_settings
from skyseg_daemon.weather.readings import Reading, checked

StrPath = str | PathLike[str]
Config = StrPath | Mapping[str, Any]
"""A settings file, or what one would hold."""
Time = datetime | np.datetime64 | str | float


def optional_path(path: StrPath | None) -> Path | None:
    """Return a `Path`, if anything was given."""
    return None if path is None else Path(path)


def settings_of(config: Config) -> Settings:
    """Read a settings file, or check a mapping. Paths in a mapping are relative to the working folder."""
    if isinstance(config, Mapping):
        return parse_settings(_plain(config), Path.cwd(), "the settings")
    if not isinstance(config, str | PathLike):
        raise InputError(f"the settings are a file's path or a mapping, not {type(config).__name__}")
    return load_settings(Path(config))


def _plain(value: object) -> object:
    """Return a tree as a YAML file would give it, with no paths, tuples or NumPy numbers."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic):
        return value.item()
    return str(value) if isinstance(value, PathLike) else value


def checked_unit(unit: str | None) -> str | None:
    """Return a unit of pixels, if it is a known one."""
    if unit is not None:
        pixel_unit(str(unit))
    return unit


def time_as_text(time: Time) -> str:
    """Write a time for `parse_time`. A `datetime64` is in UTC, as in xarray."""
    if hasattr(time, "__array__"):  # As xarray gives one time: in an array of no dimensions.
        if (array := np.asarray(time)).size != 1:
            raise InputError(f"an image has one time, not {array.size}")
        time = array.ravel()[0]
    return f"{time.astype('datetime64[us]')}Z" if isinstance(time, np.datetime64) else str(time)


def raw_image(image: ArrayLike) -> Raw:
    """Return a two-dimensional array of numbers, with NaN for any that is masked."""
    try:
        raw = np.squeeze(np.asanyarray(image))  # pylepton's frames are 60×80×1.
    except ValueError:
        raise InputError("an image is rows and columns of numbers, and these rows differ in length") from None
    if raw.ndim != 2 or raw.dtype.kind not in "uif":
        raise InputError(f"an image is rows and columns of numbers, not {raw.dtype} of shape {raw.shape}")
    check_image_size(*raw.shape)
    return np.ma.filled(raw.astype(np.float64), np.nan) if np.ma.is_masked(raw) else np.asarray(raw)


def _number(name: str, value: Any) -> float:
    """Return a number, or NaN for what tables hold where they have none."""
    try:
        return math.nan if np.ma.is_masked(value) else float(value)
    except (TypeError, ValueError):
        if value is None or str(value).strip() in ("", "<NA>", "NaT"):
            return math.nan
        raise InputError(f"{name} is {str(value)[:40]!r}, which is not a number") from None


def reading_of(**values: float | None) -> Reading:
    """Return a reading from its fields. NaN is an unknown value, and an impossible one is an error."""
    known = {name: number for name, value in values.items() if not math.isnan(number := _number(name, value))}
    reading = checked(Reading(pressure_kind="station")._replace(**known))  # type: ignore[arg-type]
    for name, value in known.items():
        if getattr(reading, name) is None:
            raise InputError(f"{name} is {value:g}, which cannot be so: check its unit, or give None")
    return reading
