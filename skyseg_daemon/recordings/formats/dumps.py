"""A Lepton's own words, saved as they came: bare in a file, or in the JSON of a tCam."""

import math
import re
from base64 import b64decode
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import msgspec
import numpy as np

from skyseg_daemon.recordings.formats.contents import (
    MAX_LOADED_BYTES,
    Contents,
    ForeignFormatError,
    Raw,
    UnusableFileError,
    check_file_size,
    check_frame_count,
)
from skyseg_daemon.recordings.formats.radiometry import LEPTON_SHAPES

_SHAPES = sorted((shape for shape in LEPTON_SHAPES if shape[0] < shape[1]), key=math.prod)
_TYPES = ("<u2", ">u2", "<f4")
_SAMPLE_FRAMES = 8
_SMOOTH = 0.02
"""How much neighbouring pixels may differ, as a share of their value. A wrong byte order gives more."""
_TCAM_RESOLUTION = 209
"""The word of the telemetry that is 0 for tenths of a kelvin."""


class _TcamImage(msgspec.Struct):
    metadata: dict[str, object] = {}
    radiometric: str = ""
    telemetry: str = ""


def is_dump(path: Path) -> bool:
    """Tell a `.dat` file of pixels from one of text."""
    try:
        return path.suffix.lower() == ".dat" and path.is_file() and _layout(path) is not None
    except OSError:
        return False


def open_dump(path: Path) -> Contents:
    """Check a file of frames with no header, whose size and byte order only its pixels can tell."""
    if (layout := _layout(path)) is None:
        if not path.stat().st_size:
            raise UnusableFileError("it is empty")
        raise ForeignFormatError("not whole Lepton frames with no header, but a binary layout")
    dtype, shape = layout
    check_frame_count(count := path.stat().st_size // (math.prod(shape) * np.dtype(dtype).itemsize))
    return Contents(partial(_read_dump, path, dtype, shape), count, count > 1)


def _layout(path: Path) -> tuple[str, tuple[int, int]] | None:
    size = path.stat().st_size
    for dtype in _TYPES:
        shapes = [
            shape for shape in _SHAPES if size and size % (math.prod(shape) * np.dtype(dtype).itemsize) == 0
        ]
        if not shapes:
            continue
        with np.errstate(all="ignore"):
            words = np.nan_to_num(
                np.fromfile(path, dtype, _SAMPLE_FRAMES * math.prod(shapes[-1])), posinf=0, neginf=0
            )
        words = words.astype(np.float64)
        if _step(words, 1) > _SMOOTH * max(float(np.median(words)), 100) or not words.any():
            continue
        # Frames of the right length lie on one another, and half a frame away the sky is different.
        for shape in shapes:
            length = math.prod(shape)
            if (
                len(shapes) == 1
                or len(words) == length
                or _step(words, length) < 0.8 * _step(words, length // 2)
            ):
                return dtype, shape
    return None


def _step(words: Raw, lag: int) -> float:
    return float(np.median(np.abs(words[lag:] - words[:-lag])))


def _read_dump(path: Path, dtype: str, shape: tuple[int, int], indices: Sequence[int]) -> Iterator[Raw]:
    length = math.prod(shape)
    for index in indices:
        yield np.fromfile(path, dtype, length, offset=index * length * np.dtype(dtype).itemsize).reshape(
            shape
        )


def open_tcam(path: Path) -> Contents:
    """Check a tCam's image or video: JSON objects between control characters, each with its local time."""
    check_file_size(path, MAX_LOADED_BYTES)
    texts = filter(bytes.strip, re.split(rb"[\x02\x03]", path.read_bytes()))
    try:
        images = [
            image for text in texts if (image := msgspec.json.decode(text, type=_TcamImage)).radiometric
        ]
    except msgspec.DecodeError as error:
        raise UnusableFileError(f"damaged: {error}") from None
    check_frame_count(len(images))
    telemetry = np.frombuffer(b64decode(images[0].telemetry), "<u2")
    is_tenths = (
        len(telemetry) > _TCAM_RESOLUTION
        and telemetry[_TCAM_RESOLUTION - 1]
        and not telemetry[_TCAM_RESOLUTION]
    )

    def read(indices: Sequence[int]) -> Iterator[Raw]:
        for index in indices:
            words = np.frombuffer(b64decode(images[index].radiometric), "<u2")
            yield words.reshape((60, 80) if len(words) == 60 * 80 else (120, 160))

    stamps = np.array([_tcam_time(image) for image in images])
    return Contents(read, len(images), len(images) > 1, stamps, unit="dK" if is_tenths else None)


def _tcam_time(image: _TcamImage) -> str:
    month, day, year = map(int, str(image.metadata["Date"]).split("/"))
    clock, _, milliseconds = str(image.metadata["Time"]).partition(".")  # It writes 35 ms as `.35`.
    return f"{2000 + year % 100}-{month:02}-{day:02} {clock}.{milliseconds:0>3}"
