"""PNG, PGM and TIFF files. OpenCV decodes them, but only after their headers have passed."""

import logging
import os
import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skyseg_daemon.recordings.formats.contents import (
    MAX_LOADED_BYTES,
    Contents,
    ForeignFormatError,
    NotRadiometricError,
    Raw,
    UnusableFileError,
    check_file_size,
    check_frame_count,
    check_image_size,
)
from skyseg_daemon.recordings.formats.units import unit_stated

_PNG = b"\x89PNG\r\n\x1a\n"
_PNG_GREY = 0
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_TIFF_CODECS = ("NONE", "LZW", "DEFLATE", "ADOBE_DEFLATE", "PACKBITS", "LZMA")
_TIFF_BATCH_BYTES = MAX_LOADED_BYTES // 32
_PGM_HEADER = re.compile(rb"P[25]" + rb"(?:\s|#[^\n]*\n)+(\d{1,9})" * 3)
_FOR_THE_EYE = re.compile(rb"\xff\xd8\xff|GIF8[79]a|BM....\0{4}|RIFF....WEBP|P[1346]\s+[#\d]", re.DOTALL)
_SAVE_16_BITS = "and a frame needs one 16-bit temperature for each pixel"


def is_picture(head: bytes) -> bool:
    """Know a picture of any kind by its first bytes, and not by its name."""
    return head.startswith((*_TIFF, _PNG)) or bool(_PGM_HEADER.match(head) or _FOR_THE_EYE.match(head))


def open_picture(path: Path, head: bytes) -> Contents:
    """Check a picture that begins with these bytes."""
    if head.startswith(_TIFF):
        return _open_tiff(path)
    check_file_size(path)
    if head.startswith(_PNG):
        columns, rows, bits, colour_type = struct.unpack_from(">IIBB", head, 16)
        _check(rows, columns, bits, is_grey=colour_type == _PNG_GREY)
        picture = Contents.single(lambda: _decode(_whole_png(path.read_bytes())))
        before_pixels = head.partition(b"IDAT")[0]
        return replace(
            picture, unit=unit_stated(_png_texts(before_pixels)), has_more=b"acTL" in before_pixels
        )
    if header := _PGM_HEADER.match(head):
        columns, rows, white = map(int, header.groups())
        _check(rows, columns, bits=16 if white > 255 else 8, is_grey=True)
        picture = Contents.single(lambda: _decode(path.read_bytes() + b"\n"))
        has_more = head.startswith(b"P5") and path.stat().st_size > 2 * (2 * rows * columns)
        return replace(picture, unit=unit_stated(header[0].decode("latin-1").splitlines()), has_more=has_more)
    if head.startswith(b"\xff\xd8") and b"FLIR\0\x01" in path.read_bytes():
        raise ForeignFormatError(
            "a FLIR radiometric JPEG", "with FLIR's tools or flirpy, export its temperatures"
        )
    raise NotRadiometricError(f"it is an 8-bit or colour picture, {_SAVE_16_BITS}")


def _check(rows: int, columns: int, bits: int, *, is_grey: bool) -> None:
    if not is_grey:
        raise NotRadiometricError(f"it is a colour picture, {_SAVE_16_BITS}")
    if bits <= 8:
        raise NotRadiometricError(f"it is an 8-bit picture, {_SAVE_16_BITS}")
    check_image_size(rows, columns)


def _png_texts(data: bytes) -> Iterator[str]:
    for chunk in re.finditer(rb"(?s)(....)tEXt", data):
        yield data[chunk.end() :][: int.from_bytes(chunk[1])].replace(b"\0", b": ").decode("latin-1")


def _whole_png(data: bytes) -> bytes:
    """Check each chunk here, since libpng would write its own complaint to the terminal."""
    at = len(_PNG)
    while at + 12 <= len(data):
        end = at + 8 + int.from_bytes(data[at : at + 4])
        if zlib.crc32(data[at + 4 : end]).to_bytes(4) != data[end : end + 4]:
            break
        if data[at + 4 : at + 8] == b"IEND":
            return data
        at = end + 4
    raise UnusableFileError("damaged: it is cut short or fails its checksum")


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep the libraries' complaints about damage off the terminal, and leave their logs as they were."""
    from cv2.utils import logging as opencv_log

    tiff_log = logging.getLogger("tifffile")
    level, was_disabled = opencv_log.getLogLevel(), tiff_log.disabled
    opencv_log.setLogLevel(opencv_log.LOG_LEVEL_SILENT)
    tiff_log.disabled = True
    try:
        yield
    finally:
        opencv_log.setLogLevel(level)
        tiff_log.disabled = was_disabled


@_quietly()
def _decode(data: bytes) -> Raw:
    import cv2

    image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if image is None:
        raise UnusableFileError("damaged: its pixels cannot be decoded")
    if image.ndim != 2:
        raise NotRadiometricError(f"it is a colour picture, {_SAVE_16_BITS}")
    return image


@contextmanager
def _tiff_file(path: Path) -> Iterator[Any]:
    from tifffile import TiffFile, TiffFileError

    try:
        with _quietly(), TiffFile(path) as tiff:
            yield tiff
    except TiffFileError:  # In older versions this is no ValueError.
        raise UnusableFileError("damaged: it is cut short, or its TIFF header is broken") from None


def _open_tiff(path: Path) -> Contents:
    """Check each page. OpenCV decodes most, since tifffile needs a compiled library for LZW."""
    numbers: list[int] = []
    page_bytes, description = 0, ""
    with _tiff_file(path) as tiff:
        for number, entry in enumerate(tiff.pages):
            check_frame_count(number + 1)
            if (page := entry.aspage()).is_reduced:  # A thumbnail.
                continue
            _check(page.imagelength, page.imagewidth, page.bitspersample, is_grey=page.samplesperpixel == 1)
            numbers.append(number)
            description = description or page.description
            page_bytes = max(page_bytes, page.imagelength * page.imagewidth * page.bitspersample // 8)
    check_frame_count(count := len(numbers))
    if count == 1:
        check_file_size(path)
    has_thumbnails = count <= number  # They are unchecked, so they must not be decoded with a batch.
    batch = 1 if has_thumbnails else max(1, _TIFF_BATCH_BYTES // page_bytes)
    unit = unit_stated(re.split(r"[\n,{}]", description))
    return Contents(partial(_read_pages, path, numbers, batch), count, count > 1, unit=unit)


def _read_pages(path: Path, numbers: Sequence[int], batch: int, indices: Sequence[int]) -> Iterator[Raw]:
    """Decode pages in batches, as OpenCV walks the file from its start at each call."""
    first = 0
    pages: Sequence[Raw] = ()
    for number in (numbers[index] for index in indices):
        if not first <= number < first + len(pages):
            first, pages = number, _batch(path, number, batch)
        yield pages[number - first]


@_quietly()
def _batch(path: Path, first: int, count: int) -> Sequence[Raw]:
    import cv2
    from tifffile import COMPRESSION

    with suppress(cv2.error, UnicodeError):
        if pages := cv2.imreadmulti(os.fsencode(path).decode(), first, count, flags=cv2.IMREAD_UNCHANGED)[1]:
            return pages
    with _tiff_file(path) as tiff:  # OpenCV lacks some types of sample, such as 16-bit floats.
        page = tiff.pages[first].aspage()
        if page.compression in list(COMPRESSION) and COMPRESSION(page.compression).name not in _TIFF_CODECS:
            raise ForeignFormatError(f"a TIFF compressed as {COMPRESSION(page.compression).name}")
        if page.is_tiled or len(page.shape) != 2:
            raise UnusableFileError(f"damaged: page {first} cannot be decoded")
        return [page.asarray()]
