"""Pyranometers on Modbus: RTU on a serial line, or TCP. The presets are from the makers' manuals."""

import logging
import math
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Event
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException

from skyseg_daemon.parsing.units import IRRADIANCE_W_M2
from skyseg_daemon.settings.pyranometer import Parity, PyranometerSettings, RegisterType
from skyseg_daemon.weather.readings import Reading, within
from skyseg_daemon.weather.stations.ports import RETRY_S, open_port
from skyseg_daemon.weather.stations.station import AgedReading, BadMessageError, Messages, StationError

TIMEOUT_S = 1.0
_TRIES = 3
"""A long RS-485 line loses a reply now and then, so only this many in a row are a fault."""
_CONNECT_TIMEOUT_S = 5.0
_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_EXPONENTS = range(-1, 3)
_CHECK_MAP = "check pyranometer.preset, or pyranometer.register and pyranometer.function"
_CHECK_UNIT = "check pyranometer.unit_id, and the device's power and wiring"
_EXCEPTIONS = {
    1: ("it has no such function", _CHECK_MAP),
    2: ("it has no such register", _CHECK_MAP),
    3: ("it takes no such request", _CHECK_MAP),
    4: ("it has failed", _CHECK_UNIT),
    6: ("it is busy", "raise pyranometer.poll_s"),
    10: ("the gateway has no path to it", _CHECK_UNIT),
    11: ("it does not answer the gateway", _CHECK_UNIT),
}

logging.getLogger("pymodbus").propagate = False  # It logs every lost reply. A fault here is told once.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())


class Device(Struct, frozen=True, kw_only=True):
    """Where a device keeps its irradiance, and how its serial line is set."""

    function: Literal[3, 4] = 3
    register: int = 0
    type: RegisterType = "int16"
    word_order: Literal["high-first", "low-first"] = "high-first"
    scale: float = 1.0
    has_exponent: bool = False
    """Whether the register before holds a power of ten that the value is to be divided by."""
    baud: int = 19_200
    parity: Parity = "even"
    stop_bits: int = 1

    @classmethod
    def of(cls, settings: PyranometerSettings) -> "Device":
        """Return the preset, changed by each key that is set."""
        given = {name: getattr(settings, name, None) for name in cls.__struct_fields__}
        preset = PRESETS[settings.preset] if settings.preset else cls()
        return replace(preset, **{name: value for name, value in given.items() if value is not None})

    @property
    def registers(self) -> range:
        """Those to read. They are asked for at once, so that the halves of a value belong together."""
        words = struct.calcsize(_FORMATS[self.type]) // 2
        return range(max(self.register - self.has_exponent, 0), self.register + words)

    @property
    def line(self) -> str:
        """The serial line's settings, as in "19200 8E1"."""
        return f"{self.baud} 8{self.parity[0].upper()}{self.stop_bits}"

    def decode(self, words: Sequence[int]) -> float:
        """Return the irradiance that `registers` hold [W/m²], or raise a `StationError`."""
        if len(words) != len(self.registers):
            raise StationError(f"the reply has {len(words)} registers of {len(self.registers)}", _CHECK_MAP)
        exponent = _number(words[:1], "int16") if self.registers.start < self.register else 0
        if exponent not in _EXPONENTS:
            raise StationError(f"register {self.registers.start} holds no power of ten", _CHECK_MAP)
        value = words[self.register - self.registers.start :]
        count = _number(value if self.word_order == "high-first" else value[::-1], self.type)
        return count * self.scale / math.pow(10, exponent)


PRESETS = {
    "kipp-smp": Device(function=4, register=5, type="int16", has_exponent=True),
    "hukseflux-sr": Device(function=4, register=2, type="int32", scale=0.01),
    "eko-ms": Device(function=3, register=2, type="float32"),
    "imt-si": Device(function=4, register=0, type="uint16", scale=0.1, baud=9600, parity="none"),
}


def _number(words: Sequence[int], kind: RegisterType) -> float:
    return float(struct.unpack(_FORMATS[kind], struct.pack(f">{len(words)}H", *words))[0])


class NoReplyError(StationError):
    """Nothing whole came from the unit that was asked."""


class Bus:
    """An open serial line or TCP connection."""

    def __init__(self, client: ModbusSerialClient | ModbusTcpClient, device: Device, name: str) -> None:
        self._client, self._device, self._name = client, device, name

    def read_w_m2(self, unit_id: int) -> float:
        """Ask one unit for its irradiance, or raise a `StationError`."""
        client, device = self._client, self._device
        read = client.read_holding_registers if device.function == 3 else client.read_input_registers
        try:
            reply = read(device.registers.start, count=len(device.registers), device_id=unit_id)
        except (ConnectionException, OSError):
            raise StationError(f"the connection to {self._name} was lost", "check the cable") from None
        except ModbusException:
            is_serial = isinstance(client, ModbusSerialClient)
            raise NoReplyError(
                f"unit {unit_id} on {self._name} does not answer" + f" at {device.line}" * is_serial,
                "check its power and wiring; skyseg doctor looks for other settings that it answers to",
            ) from None
        if reply.isError():
            meaning, remedy = _EXCEPTIONS.get(reply.exception_code, ("see its manual", _CHECK_MAP))
            cause = f"unit {unit_id} on {self._name} gives exception {reply.exception_code} ({meaning})"
            raise (NoReplyError if remedy == _CHECK_UNIT else StationError)(cause, remedy)
        return device.decode(reply.registers)


@contextmanager
def open_bus(settings: PyranometerSettings, device: Device, timeout_s: float) -> Iterator[Bus]:
    """Connect, or raise a `StationError`. The client is handed its connection, as it hides why one fails."""
    if settings.port is not None:
        with open_port(settings.port, device.baud, device.parity, device.stop_bits) as port:
            rtu = ModbusSerialClient(settings.port, baudrate=device.baud, timeout=timeout_s, retries=0)
            rtu.socket = port
            yield Bus(rtu, device, settings.port)
    else:
        host, number = settings.host_and_port()
        with _connect(host, number) as connection:
            tcp = ModbusTcpClient(host, port=number, timeout=timeout_s, retries=0)
            tcp.socket = connection
            with tcp:
                yield Bus(tcp, device, f"{host}:{number}")


def _connect(host: str, port: int) -> socket.socket:
    try:
        return socket.create_connection((host, port), _CONNECT_TIMEOUT_S)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise StationError(
            f"{host}:{port} cannot be reached ({cause})", "check the network and pyranometer.host"
        ) from None


def impossible(ghi_w_m2: float) -> StationError | None:
    """Say what is wrong with a value that no sky gives."""
    if within(ghi_w_m2, IRRADIANCE_W_M2) is not None:
        return None
    return StationError(
        f"the pyranometer reads {ghi_w_m2:.6g} W/m², which no sky gives",
        "check pyranometer.scale, pyranometer.type and pyranometer.word_order",
    )


class ModbusPyranometer:
    """A `Station` that asks one unit at each poll."""

    retry_s = RETRY_S

    def __init__(self, settings: PyranometerSettings) -> None:
        self._settings, self._device = settings, Device.of(settings)

    def listen(self, stop: Event) -> Messages:
        """Yield a reading at each poll."""
        with open_bus(self._settings, self._device, TIMEOUT_S) as bus:
            unanswered = 0
            while not stop.is_set():
                asked_s = time.monotonic()
                try:
                    ghi_w_m2 = bus.read_w_m2(self._settings.unit_id)
                except NoReplyError:
                    if (unanswered := unanswered + 1) == _TRIES:
                        raise
                    yield BadMessageError("no reply")
                    continue
                unanswered = 0
                yield impossible(ghi_w_m2) or AgedReading(Reading(irradiance_w_m2=ghi_w_m2))
                stop.wait(asked_s + self._settings.poll_s - time.monotonic())
