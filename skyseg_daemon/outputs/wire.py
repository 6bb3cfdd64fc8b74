"""The messages: a topic, a JSON header, then one raw buffer for each array. No socket is touched here.

The names in the headers are a promise to subscribers. `docs/subscribe.md` defines each.
"""

import re
import secrets
from collections import Counter
from enum import StrEnum
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from skyseg_daemon import __version__
from skyseg_daemon.records import Cloud, ForecastSkill, Irradiance, Layer, Result, Sun, Weather

SCHEMA = 1
TOPICS = ("clouds", "thermal", "grades", "status")

_OPENING_WORD = re.compile(r"(the|an?|no|nothing|its?|cannot|frames|packets|reading|every|only|too) ")

Arrays = dict[str, NDArray[Any]]
Parts = list[bytes]
"""One multipart message."""


class State(StrEnum):
    """What a daemon is doing. Headers hold it as text, since a later release may have more states."""

    STARTING = "starting"
    RUNNING = "running"
    NIGHT = "night"
    CAMERA_FAULT = "camera_fault"
    STOPPING = "stopping"


class ArraySpec(Struct, frozen=True):
    """How to read one of a message's buffers, which is row-major."""

    name: str
    dtype: str
    shape: tuple[int, ...]


class Header(Struct, frozen=True, tag_field="topic"):
    """What every message says of itself."""

    schema: int
    imager: str
    run: str
    seq: int
    time: float
    arrays: tuple[ArraySpec, ...]


class CloudsHeader(Header, frozen=True, tag="clouds"):
    """What was found in one frame."""

    sky: str | None
    cloud_fraction: float | None
    sun: Sun
    weather: Weather | None
    flags: tuple[str, ...]
    latency_ms: float | None
    clouds: list[Cloud]
    thick_fraction: float | None = None
    irradiance: Irradiance | None = None
    layers: tuple[Layer, ...] = ()


class ThermalHeader(Header, frozen=True, tag="thermal"):
    """Comes with the frame itself. Its `seq` is that of the same frame's `clouds` message."""


class GradesHeader(Header, frozen=True, tag="grades"):
    """Comes with each pixel's grade. Its `seq` is that of the same frame's `clouds` message."""


class StatusHeader(Header, frozen=True, tag="status"):
    """How the imager is."""

    state: str
    detail: str
    frame_age_s: float | None
    weather: Weather | None
    flags: tuple[str, ...]
    counters: dict[str, int]
    latency_ms: float | None
    faults: dict[str, str] = {}
    forecast_skill: ForecastSkill | None = None
    version: str | None = None
    uptime_s: float | None = None
    after_unclean_stop: bool | None = None
    resumes_at: float | None = None
    pointing_deg: tuple[float, float] | None = None


class Health(Struct, frozen=True):
    """The body of a status message."""

    state: str
    detail: str
    frame_age_s: float | None = None
    weather: Weather | None = None
    flags: tuple[str, ...] = ()
    counters: dict[str, int] = {}
    latency_ms: float | None = None
    faults: dict[str, str] = {}
    forecast_skill: ForecastSkill | None = None
    version: str | None = __version__
    uptime_s: float | None = None
    after_unclean_stop: bool | None = None
    resumes_at: float | None = None
    pointing_deg: tuple[float, float] | None = None


def sentence(text: str) -> str:
    """Make a sentence of a phrase, for a status.

    Only a common opening word gets a capital. Any other may be the name of a file, a host or a setting.
    """
    opened = text[0].upper() + text[1:] if _OPENING_WORD.match(text) else text
    return opened if text.endswith((".", "?", "!")) else f"{opened}."


def _plain_number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"a {type(value).__name__} cannot go in a header")


class Encoder:
    """Turns the records of one run into messages, numbered within each topic. NaN becomes `null`."""

    def __init__(self, imager: str) -> None:
        self.imager = imager
        self.run = secrets.token_hex(8)
        self._made: Counter[str] = Counter()
        self._json = msgspec.json.Encoder(enc_hook=_plain_number)

    def clouds(self, result: Result, latency_ms: float | None = None) -> Parts:
        """Encode the mask and the clouds. The second part is the header."""
        arrays: Arrays = {"mask": result.mask, "labels": result.labels, "probability": result.probability}
        header = CloudsHeader(
            **self._envelope("clouds", result.frame.time_s, arrays),
            sky=result.sky,
            cloud_fraction=result.cloud_fraction,
            sun=result.sun,
            weather=result.weather,
            flags=result.flags,
            latency_ms=None if latency_ms is None else round(latency_ms, 3),
            clouds=result.clouds,
            thick_fraction=result.thick_fraction,
            irradiance=result.irradiance,
            layers=result.layers,
        )
        return self._message("clouds", header, arrays)

    def thermal(self, result: Result) -> Parts:
        """Encode the frame and its excess over the clear sky."""
        arrays: Arrays = {"frame": result.frame.pixels_ck, "excess": result.excess_k}
        header = ThermalHeader(**self._envelope("thermal", result.frame.time_s, arrays))
        return self._message("thermal", header, arrays)

    def grades(self, result: Result) -> Parts:
        """Encode how much of the Sun's beam each pixel's cloud would stop."""
        arrays: Arrays = {} if result.grade is None else {"grade": result.grade}
        header = GradesHeader(**self._envelope("grades", result.frame.time_s, arrays))
        return self._message("grades", header, arrays)

    def status(self, health: Health, time_s: float) -> Parts:
        """Encode how the imager is at a Unix time."""
        header = StatusHeader(**self._envelope("status", time_s, {}), **msgspec.structs.asdict(health))
        return self._message("status", header, {})

    def _envelope(self, topic: str, time_s: float, arrays: Arrays) -> dict[str, Any]:
        """Return the fields of `Header` for a topic's next message."""
        seq = self._made[topic]
        self._made[topic] = seq + 1
        specs = tuple(ArraySpec(name, array.dtype.str, array.shape) for name, array in arrays.items())
        return {
            "schema": SCHEMA,
            "imager": self.imager,
            "run": self.run,
            "seq": seq,
            "time": time_s,
            "arrays": specs,
        }

    def _message(self, topic: str, header: Header, arrays: Arrays) -> Parts:
        return [topic.encode(), self._json.encode(header), *(array.tobytes() for array in arrays.values())]


def decode_arrays(header: Header, buffers: list[bytes]) -> Arrays:
    """Return a message's arrays by name, each a writable copy, or raise `ValueError` if they do not fit."""
    if len(buffers) != len(header.arrays):
        raise ValueError(f"the header lists {len(header.arrays)} arrays, but {len(buffers)} came")
    try:
        return {
            spec.name: np.frombuffer(buffer, spec.dtype).reshape(spec.shape).copy()
            for spec, buffer in zip(header.arrays, buffers, strict=True)
        }
    except (TypeError, SyntaxError) as error:  # NumPy's answers to a dtype that it cannot parse.
        raise ValueError(str(error)) from None
