"""FITS images and cubes. The format's plain part is read here, since Astropy weighs more than skyseg."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.text import parse_number
from skyseg_daemon.parsing.times import parse_time
from skyseg_daemon.recordings.formats.contents import (
    Contents,
    ForeignFormatError,
    NotFramesError,
    NotRadiometricError,
    Raw,
    UnusableFileError,
    check_frame_count,
    check_image_size,
)
from skyseg_daemon.recordings.formats.units import unit_stated

FITS_SIGNATURE = b"SIMPLE  ="

_BLOCK_BYTES, _CARD_BYTES = 2880, 80
_MAX_HEADER_BLOCKS = 100
_TYPES = {16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_CARD = re.compile(r"([A-Z0-9_-]+) *= *(?:'([^']*)'|([^/]*))")
_AHEAD_OF_TAI_S = {"TAI": 0.0, "IAT": 0.0, "GPS": -19.0, **dict.fromkeys(("TT", "TDT", "ET", "TDB"), 32.184)}
_TAI_AHEAD_OF_UTC_S = {1_483_228_800: 37, 1_435_708_800: 36, 1_341_100_800: 35, 0: 34}
"""From each leap second on, by its Unix time. Frames of before 2009 are a few seconds early."""
_JULIAN_DAYS_AT_1970 = {"MJD-OBS": 40_587.0, "MJD": 40_587.0, "JD": 2_440_587.5}
_TIME_KEYS = {"DATE-OBS", "DATE-BEG", "TIME-OBS", "UT", "TIMESYS", *_JULIAN_DAYS_AT_1970}

_Header = dict[str, str]


def open_fits(path: Path) -> Contents:
    """Check a file's images. Several are frames only if each has its own time: they may be maps of errors."""
    if not (images := list(_images_in(path))):
        raise NotFramesError("it is a FITS file without an image")
    first = _contents(path, *images[0])
    times_s = [_began_s(header) for header, _, _ in images]
    if len(images) == 1 or first.is_stack or len({*times_s} - {None}) < len(images):
        return replace(first, has_more=len(images) > 1)
    frames = Contents.joined([_contents(path, *image) for image in images])
    return replace(frames, stamps=np.array(times_s), began_s=None)


def _images_in(path: Path) -> Iterator[tuple[_Header, list[int], int]]:
    """Yield the header, sides and offset of each image or cube, whether primary or an extension."""
    inherited: _Header = {}
    with path.open("rb") as file:
        while file.peek(_CARD_BYTES).startswith((FITS_SIGNATURE, b"XTENSION")):
            header = _read_header(file)
            sides = [abs(int(header[f"NAXIS{axis}"])) for axis in range(1, int(header["NAXIS"]) + 1)]
            if header.get("ZIMAGE") == "T":
                raise ForeignFormatError("a tile-compressed FITS file", "with funpack, convert it")
            if len(sides) >= 2 and header.get("XTENSION", "IMAGE") == "IMAGE":
                yield inherited | header, sides, file.tell()
            inherited = inherited or {key: text for key, text in header.items() if key in _TIME_KEYS}
            values = math.prod(sides) + abs(int(header.get("PCOUNT", 0))) if sides else 0
            file.seek(math.ceil(values * abs(int(header["BITPIX"])) / 8 / _BLOCK_BYTES) * _BLOCK_BYTES, 1)


def _read_header(file: BinaryIO) -> _Header:
    header: _Header = {}
    for _ in range(_MAX_HEADER_BLOCKS):
        block = file.read(_BLOCK_BYTES).decode("latin-1")
        for card in (block[at : at + _CARD_BYTES] for at in range(0, len(block), _CARD_BYTES)):
            if card.rstrip() == "END":
                return header
            if found := _CARD.match(card):
                header[found[1]] = (found[2] or found[3] or "").strip()
    raise UnusableFileError("damaged: its FITS header has no end")


def _contents(path: Path, header: _Header, sides: list[int], offset: int) -> Contents:
    if int(header["BITPIX"]) == 8:
        raise NotRadiometricError("it is an 8-bit picture, and a frame needs 16 bits or floats")
    (columns, rows), count = sides[:2], math.prod(sides[2:])
    check_image_size(rows, columns)
    check_frame_count(count)
    read = partial(_read, path, header, np.dtype(_TYPES[int(header["BITPIX"])]), (rows, columns), offset)
    unit = unit_stated([f"unit: {header.get('BUNIT')}"])
    return Contents(read, count, count > 1, began_s=_began_s(header), unit=unit)


def _began_s(header: _Header) -> float | None:
    """Return the Unix time of the exposure. A local time is left to the name."""
    scale = re.split(r"\W", header.get("TIMESYS", "").upper())[0] or "UTC"
    if scale == "LOCAL" or (written_s := _written_s(header)) is None:
        return None
    if scale in ("UTC", "UT", "UT1", "GMT"):
        return written_s
    if scale not in _AHEAD_OF_TAI_S:
        raise UnusableFileError(f"its TIMESYS is {scale}, which is not read: save its time in UTC")
    tai_s = written_s - _AHEAD_OF_TAI_S[scale]
    return next(
        tai_s - leaps_s for since_s, leaps_s in _TAI_AHEAD_OF_UTC_S.items() if tai_s - leaps_s >= since_s
    )


def _written_s(header: _Header) -> float | None:
    day = header.get("DATE-OBS") or header.get("DATE-BEG", "")
    with suppress(InputError):
        return parse_time(day if ":" in day else f"{day}T{header.get('TIME-OBS') or header.get('UT')}", UTC)
    for key, at_1970 in _JULIAN_DAYS_AT_1970.items():
        if 0 < (days := (parse_number(header.get(key, "")) or 0) - at_1970) < 70_000:
            return round(86_400 * days, 3)
    return None


def _read(
    path: Path,
    header: _Header,
    dtype: np.dtype[np.generic],
    shape: tuple[int, int],
    offset: int,
    indices: Sequence[int],
) -> Iterator[Raw]:
    scale, zero = (
        float(header.get(key, usual).replace("D", "E")) for key, usual in (("BSCALE", "1"), ("BZERO", "0"))
    )
    size = math.prod(shape) * dtype.itemsize
    with path.open("rb") as file:
        for index in indices:
            file.seek(offset + index * size)
            stored = np.frombuffer(file.read(size), dtype).reshape(shape)
            with np.errstate(all="ignore"):
                values = np.where(
                    stored == float(header.get("BLANK", "nan")),
                    np.nan,
                    stored.astype(np.float64) * scale + zero,
                )
            yield values[::-1] if header.get("ROWORDER") == "BOTTOM-UP" else values
