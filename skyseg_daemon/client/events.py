"""What a subscriber receives: messages, and notices about the stream that carries them."""

import msgspec
from msgspec import Struct

from skyseg_daemon.outputs.wire import (
    SCHEMA,
    CloudsHeader,
    GradesHeader,
    Header,
    Parts,
    StatusHeader,
    ThermalHeader,
    decode_arrays,
)
from skyseg_daemon.support.arrays import F32, U8, U16


class Clouds(CloudsHeader, frozen=True, kw_only=True):
    """A `clouds` message: its header's fields and its arrays."""

    mask: U8
    labels: U16
    probability: U8
    endpoint: str
    header_json: bytes


class Thermal(ThermalHeader, frozen=True, kw_only=True):
    """A `thermal` message: the frame in centi-kelvin, and the kelvin above the clear sky."""

    frame: U16
    excess: F32
    endpoint: str
    header_json: bytes


class Grades(GradesHeader, frozen=True, kw_only=True):
    """A `grades` message: 0 is clear, 128 not sky, and 1 to 5 cloud that stops ever more of the beam."""

    grade: U8
    endpoint: str
    header_json: bytes


class Status(StatusHeader, frozen=True, kw_only=True):
    """A `status` message."""

    endpoint: str
    header_json: bytes


class Gap(Struct, frozen=True):
    """Messages were lost just before the next one of this topic."""

    endpoint: str
    imager: str
    topic: str
    missed: int

    def __str__(self) -> str:
        return f"{self.imager}: missed {self.missed} `{self.topic}` message{'s' * (self.missed != 1)}"


class Restart(Struct, frozen=True):
    """The imager has started again: cloud ids from before mean nothing now."""

    endpoint: str
    imager: str
    run: str

    def __str__(self) -> str:
        return f"{self.imager}: restarted"


class Silence(Struct, frozen=True):
    """Not even a status has come for a while. It is told once, until the imager is heard again."""

    endpoint: str
    imager: str | None
    """None if nothing has ever come from the endpoint."""
    silent_s: float

    def __str__(self) -> str:
        if self.imager is None:
            return f"nothing from {self.endpoint} yet: is skyseg running there, and does it need keys?"
        return f"{self.imager}: silent for {self.silent_s:.0f} s"


class Unreadable(Struct, frozen=True):
    """A message came that this client cannot decode."""

    endpoint: str
    reason: str

    def __str__(self) -> str:
        return f"unreadable message from {self.endpoint}: {self.reason}"


class _Versioned(Struct):
    schema: int


Message = Clouds | Thermal | Grades | Status
Event = Message | Gap | Restart | Silence | Unreadable

_KINDS: dict[bytes, tuple[type[Header], type[Message]]] = {
    b"clouds": (CloudsHeader, Clouds),
    b"thermal": (ThermalHeader, Thermal),
    b"grades": (GradesHeader, Grades),
    b"status": (StatusHeader, Status),
}


def decode(parts: Parts, endpoint: str) -> Message | Unreadable | None:
    """Decode a message. Topics, fields and arrays that a later release adds are passed over."""
    if parts[0] not in _KINDS:
        return None
    header_type, message_type = _KINDS[parts[0]]
    try:
        _, header_json, *buffers = parts
        if (schema := msgspec.json.decode(header_json, type=_Versioned).schema) != SCHEMA:
            return Unreadable(endpoint, f"its schema is {schema}, and this skyseg reads {SCHEMA}: upgrade it")
        header = msgspec.json.decode(header_json, type=header_type)
        arrays = decode_arrays(header, buffers)
        fields = msgspec.structs.asdict(header)
        fields |= {name: arrays[name] for name in arrays.keys() & message_type.__struct_fields__}
        return message_type(**fields, endpoint=endpoint, header_json=header_json)
    except (ValueError, TypeError, RecursionError, msgspec.DecodeError) as error:
        return Unreadable(endpoint, str(error))
