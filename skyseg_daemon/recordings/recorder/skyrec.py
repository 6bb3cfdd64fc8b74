"""The format of the daemon's recordings. `docs/formats.md` specifies it.

A file is a signature and then chunks, each with its own checksum, so that damage costs only the frames it
touches and a file that was never closed is readable up to its last whole frame.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, BinaryIO

import msgspec
import numpy as np
from msgspec import Meta, Struct

from skyseg_daemon.errors import InputError
from skyseg_daemon.recordings.formats.contents import MAX_FRAME_FILE_BYTES, MAX_SIDE_PX, UnusableFileError
from skyseg_daemon.recordings.formats.files import explaining_damage
from skyseg_daemon.records import Flag, Frame, Pyranometer, Telemetry, Weather
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.camera import CameraSettings
from skyseg_daemon.settings.site import Mount, Site
from skyseg_daemon.settings.weather import WeatherSettings
from skyseg_daemon.support.arrays import U16

SUFFIX = ".skyrec"
VERSION = 1

_MAGIC = b"\x89SKYREC\n"
_SIGNATURE = struct.Struct("<8sH")
_CHUNK = struct.Struct("<4sII")
"""Tag, length and CRC-32 of what follows."""
_HEAD, _FRAME, _END = b"HEAD", b"FRAM", b"DONE"
_TOTALS = struct.Struct("<I")
_SEARCH_BYTES = 1 << 16
_MAX_HEAD_BYTES = 256 << 20  # Its snapshot is some 14 times the size of a frame.

_Side = Annotated[int, Meta(ge=1, le=MAX_SIDE_PX)]


class NewerFormatError(InputError):
    """A recording was made by a later skyseg."""


class Setup(Struct, frozen=True):
    """The settings that masks depend on. The others stay out, since some are secrets."""

    imager: str
    site: Site
    mount: Mount
    horizontal_fov_deg: float
    weather_stale_after_s: float
    ignore: bytes | None = None

    @classmethod
    def of(cls, settings: Settings) -> "Setup":
        """Pick them out."""
        return cls(
            imager=settings.imager,
            site=settings.site,
            mount=settings.mount,
            horizontal_fov_deg=settings.camera.horizontal_fov_deg,
            weather_stale_after_s=settings.weather.stale_after_s,
            ignore=settings.camera.ignore,
        )

    def settings(self) -> Settings:
        """Return whole settings, with defaults for the rest."""
        camera = CameraSettings(horizontal_fov_deg=self.horizontal_fov_deg, ignore=self.ignore)
        weather = WeatherSettings(stale_after_s=self.weather_stale_after_s)
        return Settings(site=self.site, imager=self.imager, mount=self.mount, camera=camera, weather=weather)


class Head(Struct, frozen=True):
    """All that the pipeline was, just before a file's first frame."""

    start_s: float
    run: str
    """New for each pipeline."""
    first_index: int
    """How many frames that pipeline had been given, recorded or not."""
    setup: Setup
    model: bytes
    snapshot: bytes


class _StoredFrame(Struct, frozen=True):
    time_s: float
    shape: tuple[_Side, _Side]
    pixels: bytes
    telemetry: Telemetry | None
    flags: tuple[str, ...]
    weather: Weather | None
    pyranometer: Pyranometer | None = None


@dataclass(frozen=True, slots=True)
class Damage:
    """A stretch of a file that cannot be read."""

    offset: int


def _plain(number: np.generic) -> object:
    return number.item()


def _chunk(tag: bytes, payload: bytes) -> bytes:
    return _CHUNK.pack(tag, len(payload), zlib.crc32(payload)) + payload


def encode_head(head: Head) -> bytes:
    """Return the bytes that begin a file."""
    return _SIGNATURE.pack(_MAGIC, VERSION) + _chunk(_HEAD, msgspec.msgpack.encode(head, enc_hook=_plain))


def encode_frame(frame: Frame, weather: Weather | None, pyranometer: Pyranometer | None = None) -> bytes:
    """Return the bytes of one frame, without loss."""
    rows, columns = frame.pixels_ck.shape
    flags = tuple(sorted(frame.flags))
    stored = _StoredFrame(
        frame.time_s, (rows, columns), _pack(frame.pixels_ck), frame.telemetry, flags, weather, pyranometer
    )
    return _chunk(_FRAME, msgspec.msgpack.encode(stored, enc_hook=_plain))


def encode_end(frame_count: int) -> bytes:
    """Return the bytes that close a file, which spare a reader from counting its frames."""
    return _chunk(_END, _TOTALS.pack(frame_count))


def _pack(pixels_ck: U16) -> bytes:
    """Deflate each pixel's step from the one before, with low bytes apart from the nearly constant high."""
    steps = np.diff(pixels_ck.ravel(), prepend=np.uint16(0)) + np.uint16(128)
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    low, high = steps.astype("<u2").view(np.uint8).reshape(-1, 2).T
    packed = deflater.compress(low.tobytes()) + deflater.flush(zlib.Z_BLOCK)  # Each gets its own code table.
    return packed + deflater.compress(high.tobytes()) + deflater.flush()


def _unpack(packed: bytes, shape: tuple[int, int]) -> U16:
    planes = zlib.decompressobj().decompress(packed, 2 * shape[0] * shape[1])
    low, high = np.frombuffer(planes, np.uint8).reshape(2, -1).astype(np.uint16)
    return np.cumsum((high << 8 | low) - np.uint16(128), dtype=np.uint16).reshape(shape)


@explaining_damage()
def read_head(path: Path) -> Head:
    """Return what a file begins with, or raise `UnusableFileError` or `NewerFormatError`."""
    with path.open("rb") as file:
        magic, version = _SIGNATURE.unpack(file.read(_SIGNATURE.size).ljust(_SIGNATURE.size))
        if magic != _MAGIC:
            raise UnusableFileError("damaged: it does not begin as a skyseg recording does")
        if version > VERSION:
            raise NewerFormatError(
                f"{path} has format {version}, and this skyseg reads {VERSION}: upgrade it"
            )
        tag, payload = _read_chunk(file)
    if tag != _HEAD:
        raise UnusableFileError("damaged: its beginning is cut short or fails its checksum")
    return msgspec.msgpack.decode(payload, type=Head)


@explaining_damage()
def count_frames(path: Path) -> int:
    """Return how many frames a file holds."""
    with path.open("rb") as file:
        file.seek(-_CHUNK.size - _TOTALS.size, 2)
        tag, payload = _read_chunk(file)
        if tag == _END:
            return int(_TOTALS.unpack(payload)[0])
        return sum(tag == _FRAME for _, tag, _ in _chunks(file))


def read_frames(path: Path) -> Iterator[tuple[Frame, Weather | None, Pyranometer | None] | Damage]:
    """Yield a file's frames, each named as one of a stack, and say where any are lost."""
    decoder = msgspec.msgpack.Decoder(_StoredFrame)
    index = 0
    with path.open("rb") as file:
        for offset, tag, payload in _chunks(file):
            if tag is None:
                yield Damage(offset)
            elif tag == _FRAME:
                stored = decoder.decode(payload)
                flags = frozenset(flag for flag in Flag if flag in stored.flags)
                pixels_ck = _unpack(stored.pixels, stored.shape)
                frame = Frame(stored.time_s, pixels_ck, stored.telemetry, flags, f"{path.stem}_{index}")
                yield frame, stored.weather, stored.pyranometer
                index += 1


def _chunks(file: BinaryIO) -> Iterator[tuple[int, bytes | None, bytes]]:
    """Yield each chunk's offset, tag and payload, with a tag of None once for each damaged stretch."""
    size = file.seek(0, 2)  # The daemon may be adding to it.
    offset, is_lost = file.seek(_SIGNATURE.size), False
    while offset < size:
        tag, payload = _read_chunk(file)
        if tag is not None or not is_lost:
            yield offset, tag, payload
        is_lost = tag is None
        offset = file.seek(_find_frame(file, offset + 1)) if is_lost else file.tell()


def _read_chunk(file: BinaryIO) -> tuple[bytes | None, bytes]:
    tag, length, crc = _CHUNK.unpack(file.read(_CHUNK.size).ljust(_CHUNK.size))
    most = _MAX_HEAD_BYTES if tag == _HEAD else MAX_FRAME_FILE_BYTES
    if 0 < length <= most and zlib.crc32(payload := file.read(length)) == crc:
        return tag, payload
    return None, b""


def _find_frame(file: BinaryIO, offset: int) -> int:
    """Return the offset of the next frame's tag, or one past the end."""
    while True:
        file.seek(offset)
        block = file.read(_SEARCH_BYTES)
        if (at := block.find(_FRAME)) >= 0:
            return offset + at
        if len(block) < _SEARCH_BYTES:
            return offset + len(block)
        offset += _SEARCH_BYTES - len(_FRAME)
