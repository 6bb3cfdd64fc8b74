"""Read the files that say what is not sky: `mount.skyline` and `camera.ignore`.

The settings hold their contents and not their names, so the pipeline opens no file, and a recording that
keeps its settings replays anywhere.
"""

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.text import opened, parse_number, read_lines
from skyseg_daemon.support.arrays import Bools

MAX_BYTES = 2**20
BLACK = 0.04
"""The share of white up to which a pixel is black, since a JPEG smudges its edges."""

_PVGIS_COLUMNS = 6  # The horizon's azimuth and elevation, and the Sun's at each solstice.
_LEAST_ELEVATIONS = 4

Points = list[tuple[float, float]]


def read_surroundings(tree: object, folder: Path) -> object:
    """Return a tree of settings with what those two keys name in their place.

    Raises:
        InputError: Either cannot be read. The message begins with its key.
    """
    if not isinstance(tree, dict):
        return tree
    for section, key, read in ("mount", "skyline", _skyline), ("camera", "ignore", _picture):
        keys = tree.get(section)
        if isinstance(keys, dict) and key in keys:
            try:
                tree = tree | {section: keys | {key: read(keys[key], folder)}}
            except InputError as error:
                raise InputError(f"{section}.{key}: {error}") from None
    return tree


def ignored_pixels(picture: bytes) -> Bools:
    """Return where a picture file is neither black nor transparent."""
    import cv2  # Subscribers read settings, and do without OpenCV.

    try:
        image = cv2.imdecode(np.frombuffer(picture, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        image = None
    if image is None:
        raise InputError("this is no picture; save it as a PNG")
    channels = np.atleast_3d(image)
    colours = channels[..., :3].max(axis=2)
    is_marked = colours > BLACK * colours.max()  # So a mask of 0 and 1 works too.
    return np.asarray(is_marked & (channels[..., 3:] > 0).all(axis=2))


def read_horizon(path: Path) -> Points:
    """Return the azimuths, clockwise from north, and the elevations of a horizon in any of PVGIS's forms.

    It exports CSV, JSON or bare rows, with azimuths clockwise from south. It imports one elevation to a line,
    evenly spaced and clockwise from north.
    """
    lines = [line for line in read_lines(path, MAX_BYTES) if line.strip()]
    try:
        return _horizon(lines)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _horizon(lines: list[str]) -> Points:
    if lines and lines[0].lstrip().startswith("{"):
        try:
            profile = json.loads("\n".join(lines))["outputs"]["horizon_profile"]
            return _from_south(_points([(point["A"], point["H_hor"]) for point in profile]))
        except (ValueError, LookupError, TypeError, RecursionError):
            raise InputError("no outputs.horizon_profile with A and H_hor, as PVGIS writes") from None
    rows = [_fields(line) for line in lines]
    for number, row in enumerate(rows):
        if len(row) > 1 and row[1].lower() == "h_hor":
            # The legend below the table begins with words.
            table = [fields[:2] for fields in rows[number + 1 :] if not re.match(r"[^\W\d]", fields[0])]
            if table:
                return _from_south(_points(table))
    if rows and all(len(row) == _PVGIS_COLUMNS for row in rows):
        return _from_south(_points(row[:2] for row in rows))
    if len(rows) >= _LEAST_ELEVATIONS and all(len(row) == 1 for row in rows):
        return _points((360 * number / len(rows), row[0]) for number, row in enumerate(rows))
    raise InputError("neither a horizon as PVGIS exports it, nor one elevation to a line")


def _fields(line: str) -> list[str]:
    """A comma is a decimal mark if anything else parts the fields, or if it is the only one among digits."""
    has_decimal_commas = re.search(r"[\t;]|\d\s+[-\d]", line.strip()) or re.fullmatch(r"\s*\d+,\d+\s*", line)
    return re.findall(r"""[^\s;"']+""" if has_decimal_commas else r"""[^\s,"']+""", line) or ["blank"]


def _from_south(points: Points) -> Points:
    return [((azimuth_deg + 180) % 360, elevation_deg) for azimuth_deg, elevation_deg in points]


def _points(pairs: Iterable[object]) -> Points:
    points = []
    for pair in pairs:
        values = list(pair) if isinstance(pair, list | tuple | np.ndarray) else []
        match [parse_number(str(value)) for value in values]:
            case [float(azimuth_deg), float(elevation_deg)] if abs(elevation_deg) <= 90:
                points.append((azimuth_deg % 360, elevation_deg))
            case _:
                raise InputError(f"{pair!r} is not an azimuth and an elevation in degrees, like [150, 22]")
    return points


def _at_home(name: str | os.PathLike[str]) -> Path:
    try:
        return Path(name).expanduser()
    except RuntimeError:
        raise InputError(f"no home folder is known for {name}") from None


def _skyline(value: object, folder: Path) -> Points:
    if isinstance(value, str | os.PathLike):
        return read_horizon(folder / _at_home(value))
    if value is None:
        return []
    if not isinstance(value, list | tuple | np.ndarray) or len(value) < 2:
        raise InputError("expected a file, or at least two points like [[120, 8], [150, 22]]")
    return _points(value)


def _picture(value: object, folder: Path) -> bytes | None:
    if value is None:
        return None
    if not isinstance(value, str | os.PathLike):
        raise InputError("expected the name of a picture")
    path = folder / _at_home(value)
    with opened(path) as file:
        picture = file.read(MAX_BYTES + 1)
    try:
        if len(picture) > MAX_BYTES:
            raise InputError("larger than 1 MiB; save it as a PNG")
        if ignored_pixels(picture).all():
            raise InputError("none of it is black, so no sky would be left; paint the sky black")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return picture
