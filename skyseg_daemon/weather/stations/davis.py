"""Davis Vantage Pro, Pro2 and Vue consoles, through their LOOP and LOOP2 packets."""

import struct
import time
from binascii import crc_hqx
from collections.abc import Iterator
from threading import Event

import serial

from skyseg_daemon.parsing.units import FAHRENHEIT, INHG
from skyseg_daemon.settings.weather import WeatherSettings
from skyseg_daemon.weather.readings import Reading
from skyseg_daemon.weather.stations.ports import RETRY_S, open_port, read_waiting
from skyseg_daemon.weather.stations.station import AgedReading, BadMessageError, Messages, StationError

BAUD = 19_200
PACKET_BYTES = 99
WAKE_WAIT_S = 1.2
PACKET_WAIT_S = 3.0
"""A console makes a packet every 2.5 s."""

_ACK = b"\x06"
_COMMANDS = (b"LPS 2 1\n", b"LOOP 1\n") * 2
"""LOOP2 has the station's own pressure, but older consoles know only LOOP."""
_FIELDS = struct.Struct("<4xB2xH3xh16xhxB10xH21xH")
_NO_SENSOR, _NO_DEW_POINT, _NO_HUMIDITY = 32_767, 255, 255


def decode(packet: bytes) -> Reading:
    """Return the outdoor values of a LOOP or LOOP2 packet, or raise `BadMessageError`."""
    if not _is_packet(packet):
        raise BadMessageError("not a whole packet")
    is_loop2, barometer, tenths_f, dew_f, humidity, solar_w_m2, absolute = _FIELDS.unpack_from(packet)
    at_station = is_loop2 and absolute
    return Reading(
        None if tenths_f == _NO_SENSOR else FAHRENHEIT.convert(tenths_f / 10),
        FAHRENHEIT.convert(dew_f) if is_loop2 and dew_f not in (_NO_DEW_POINT, _NO_SENSOR) else None,
        None if humidity == _NO_HUMIDITY else humidity,
        INHG.convert((absolute if at_station else barometer) / 1000) or None,
        "station" if at_station else "sea-level",
        irradiance_w_m2=None if solar_w_m2 == _NO_SENSOR else solar_w_m2,
    )


class DavisConsole:
    """Wakes the console and asks it for one packet at each poll."""

    retry_s = RETRY_S

    def __init__(self, settings: WeatherSettings) -> None:
        self._port = str(settings.port)
        self._baud = settings.baud or BAUD
        self._poll_s = settings.poll_s
        self._is_for_sunlight = settings.is_for_sunlight

    def listen(self, stop: Event) -> Messages:
        """Yield a reading at each poll."""
        with open_port(self._port, self._baud) as port:
            while not stop.is_set():
                yield from self._poll(port, stop)
                stop.wait(self._poll_s)

    def _poll(self, port: serial.Serial, stop: Event) -> Messages:
        for command in _COMMANDS:
            awake = any(_wake(port, stop) for _ in range(3))
            if stop.is_set():
                return
            if not awake:
                raise StationError(
                    f"the console on {self._port} does not wake",
                    "check its data logger, the cable and weather.baud, and leave its setup screens",
                )
            try:
                reading = _ask(port, command, stop)
            except BadMessageError as error:
                yield error
                continue
            if reading is not None:
                yield AgedReading(reading)
                wanted = "irradiance" if self._is_for_sunlight else "outdoor temperature"
                if (reading.irradiance_w_m2 if self._is_for_sunlight else reading.air_temp_c) is None:
                    yield StationError(f"the console has no {wanted}", "check the radio link to its sensors")
                return
        raise StationError(
            f"the console on {self._port} wakes but sends no whole packet",
            "leave its setup screens, and check the cable",
        )


def _is_packet(packet: bytes) -> bool:
    return len(packet) == PACKET_BYTES and packet[:3] == b"LOO" and packet[4] < 2 and crc_hqx(packet, 0) == 0


def _receive(port: serial.Serial, wait_s: float, stop: Event, received: bytes = b"") -> Iterator[bytes]:
    """Yield the newest bytes, with those before them, each time more may have come."""
    deadline_s = time.monotonic() + wait_s
    yield received
    while not stop.is_set():
        received = received[-2 * PACKET_BYTES :] + read_waiting(port)
        if time.monotonic() > deadline_s:
            return
        yield received


def _wake(port: serial.Serial, stop: Event) -> bool:
    """Wake the console, which also ends any stream of packets that it was sending."""
    port.reset_input_buffer()
    port.write(b"\n")
    return any(b"\n\r" in received for received in _receive(port, WAKE_WAIT_S, stop))


def _ask(port: serial.Serial, command: bytes, stop: Event) -> Reading | None:
    """Return the answer to one command, or None if the console refuses it."""
    port.write(command)
    answers = (received.lstrip(b"\n\r") for received in _receive(port, WAKE_WAIT_S, stop))
    answer = next(filter(None, answers), b"")
    if not answer.startswith(_ACK):
        return None
    for received in _receive(port, PACKET_WAIT_S, stop, answer):
        for start in reversed(range(len(received) - PACKET_BYTES + 1)):
            if _is_packet(packet := received[start : start + PACKET_BYTES]):
                return decode(packet)
    raise BadMessageError("no whole packet came")
