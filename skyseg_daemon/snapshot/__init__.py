"""The stored form of what a pipeline has learned: MessagePack, with a version and a checksum.

The stored records of this package are apart from the live ones, so a live field can be renamed freely. A
stored record that has been released never changes: that takes a new version, and a migration from the last.
"""

import zlib
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec import Struct, field

from skyseg_daemon.errors import InputError
from skyseg_daemon.segment.flow import Still
from skyseg_daemon.sky.calibration.state import Calibration
from skyseg_daemon.sky.preprocess import RecentFrames
from skyseg_daemon.snapshot import calibration, format_1, format_2, sunlight
from skyseg_daemon.snapshot.calibration import StoredCalibration, StoredFrames
from skyseg_daemon.snapshot.sunlight import StoredSunlight
from skyseg_daemon.sunlight.curve import Observations
from skyseg_daemon.sunlight.forecast import LearnedForecast
from skyseg_daemon.support.arrays import F32, F64

FORMAT = "skyseg-calibration"
VERSION = 3

_Record = TypeVar("_Record")


class Learned(Struct, kw_only=True):
    """All that the next mask depends on, besides the settings, the model, the frame and the weather."""

    calibration: Calibration | None = None
    recent: RecentFrames | None = None
    """The frames that the background is being renewed from, at a fast rate."""
    stills: list[Still] = []
    """The frames of the last seconds, for a model that measures motion."""
    sunlight: dict[str, LearnedForecast] = {}
    """What the irradiance forecast has learned, by source. No mask depends on it."""
    curve: Observations = field(default_factory=Observations)
    """How much sunlight cloud has been seen to pass. No mask depends on it either."""


class _StoredCurve(Struct, frozen=True, forbid_unknown_fields=True):
    """At 26 even steps of a cloud's fill, from 0 to 1."""

    transmittance: F64
    weight_s: F64


class _Content(Struct, frozen=True, forbid_unknown_fields=True):
    """What today's version holds."""

    calibration: StoredCalibration | None
    recent: StoredFrames | None
    stills: list[tuple[float, F32]]
    sunlight: StoredSunlight
    curve: _StoredCurve


class _Preamble(Struct):
    """What every version begins with."""

    format: str
    version: int


class _Sealed(_Preamble):
    crc32: int
    content: bytes


def encode(learned: Learned) -> bytes:
    """Pack what was learned, without loss."""
    stored = _Content(
        calibration=calibration.store(learned.calibration) if learned.calibration else None,
        recent=calibration.store_frames(learned.recent) if learned.recent else None,
        stills=learned.stills,
        sunlight=sunlight.store(learned.sunlight),
        curve=_StoredCurve(transmittance=learned.curve.transmittance, weight_s=learned.curve.weight_s),
    )
    content = msgspec.msgpack.encode(stored, enc_hook=_pack)
    return msgspec.msgpack.encode(
        _Sealed(format=FORMAT, version=VERSION, crc32=zlib.crc32(content), content=content)
    )


def decode(snapshot: bytes) -> Learned:
    """Unpack a snapshot of any version, or raise an `InputError` that says why not."""
    try:
        preamble = msgspec.msgpack.decode(snapshot, type=_Preamble)
        if preamble.format != FORMAT:
            raise InputError("this is not a skyseg calibration")
        if preamble.version not in _READERS:
            raise InputError(
                f"the calibration has format {preamble.version}, and this skyseg reads 1 to {VERSION}"
            )
        sealed = msgspec.msgpack.decode(snapshot, type=_Sealed)
        if zlib.crc32(sealed.content) != sealed.crc32:
            raise InputError("the calibration is damaged: its checksum is wrong")
        return _READERS[preamble.version](sealed.content)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"the calibration is damaged: {error}") from None


def frame_shape(snapshot: bytes) -> tuple[int, int] | None:
    """Return the rows and columns of the frames that a snapshot was learned from, if there were any."""
    learned = decode(snapshot).calibration
    return None if learned is None else learned.window.opacity.shape


def _read_1(content: bytes) -> Learned:
    old = _read(content, format_1.Content)
    return Learned(calibration=old.calibration.migrated() if old.calibration else None, stills=old.stills)


def _read_2(content: bytes) -> Learned:
    old = _read(content, format_2.Content)
    return Learned(
        calibration=calibration.migrate(old.calibration) if old.calibration else None,
        stills=old.stills,
        sunlight=sunlight.migrate(old.sunlight),
    )


def _read_3(content: bytes) -> Learned:
    stored = _read(content, _Content)
    return Learned(
        calibration=calibration.restore(stored.calibration) if stored.calibration else None,
        recent=calibration.restore_frames(stored.recent) if stored.recent else None,
        stills=stored.stills,
        sunlight=sunlight.restore(stored.sunlight),
        curve=Observations(transmittance=stored.curve.transmittance, weight_s=stored.curve.weight_s),
    )


_READERS = {1: _read_1, 2: _read_2, 3: _read_3}


def _read(content: bytes, record: type[_Record]) -> _Record:
    return msgspec.msgpack.decode(content, type=record, dec_hook=_unpack)


def _pack(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    stored = np.asarray(value, value.dtype.newbyteorder("<"))
    return stored.shape, stored.tobytes(), stored.dtype.str


def _unpack(_: type, packed: Any) -> Any:
    shape, data, *named = packed
    dtype = named[0] if named else "<f4"  # Format 1 had no other type, and did not name it.
    return np.frombuffer(data, dtype).reshape(shape).astype(np.dtype(dtype).type)
