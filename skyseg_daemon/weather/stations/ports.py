"""Serial ports whose failures are explained, and the stations on them that talk in lines of text."""

import errno
import os
import re
import termios
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event
from typing import Protocol

import serial

from skyseg_daemon.settings.pyranometer import Parity
from skyseg_daemon.settings.weather import WeatherSettings
from skyseg_daemon.weather.readings import Reading
from skyseg_daemon.weather.stations.station import AgedReading, BadMessageError, Messages, StationError

RETRY_S = (0.5, 8.0)
_READ_TIMEOUT_S = 0.2
_WRITE_TIMEOUT_S = 2.0
_REMEDIES = {
    errno.ENOENT: "plug the adapter in, and set weather.port to its name in /dev/serial/by-id",
    errno.EACCES: "add the daemon's user to the port's group, usually dialout",
}

ASK_AGAIN_S = 1.5
FIRST_WAIT_S = 7.0
"""Long enough to try each way of asking."""
PATIENCE_S = 130.0
"""A Vaisala that cannot hear us speaks once a minute: let it miss one turn."""
STALL_S = 3.0
_MAX_LINE_BYTES = 1024


class PortBusyError(StationError):
    """Another program has the port."""


@contextmanager
def open_port(name: str, baud: int, parity: Parity = "none", stop_bits: int = 1) -> Iterator[serial.Serial]:
    """Open a port without flow control, dropping what it has queued, or raise a `StationError`."""
    try:
        port = _open(name, baud, parity, stop_bits)
    except (OSError, ValueError, termios.error) as error:
        number = getattr(error, "errno", None)
        if number in (errno.EAGAIN, errno.EBUSY):
            raise PortBusyError(f"{name} is in use", "stop the other program that reads it") from None
        remedy = _REMEDIES.get(number or 0, "check weather.port and the adapter")
        raise StationError(
            f"{name} cannot be opened ({os.strerror(number) if number else error})", remedy
        ) from None
    try:
        with port:
            yield port
    except (OSError, termios.error):
        raise StationError(f"{name} stopped working", "check the adapter and its cable") from None


def _open(name: str, baud: int, parity: Parity, stop_bits: int) -> serial.Serial:
    try:
        return serial.serial_for_url(
            name,
            baud,
            parity=parity[0].upper(),
            stopbits=stop_bits,
            timeout=_READ_TIMEOUT_S,
            write_timeout=_WRITE_TIMEOUT_S,
            exclusive=True,
        )
    except termios.error as error:
        if error.args[0] != errno.EINVAL or parity == "none":
            raise
        return _open(name, baud, "none", stop_bits)  # A virtual port has no parity bit, and may refuse one.


def read_waiting(port: serial.Serial) -> bytes:
    """Return all that has arrived, waiting a moment if nothing has."""
    first = port.read(1)
    return first and first + port.read(port.in_waiting)


class Dialect(Protocol):
    """One protocol of lines."""

    name: str
    baud: int
    has_thermometer: bool
    """Whether the station has one, as far as is known. If not, its irradiance is all that is waited for."""

    def decode(self, line: bytes) -> Reading | None:
        """Return a line's values, or None if it is about something else.

        Raises:
            BadMessageError: It is damaged.
            StationError: It is the station's complaint.
        """

    def request(self, again: bool) -> bytes:
        """Return what asks for a reading, if anything does. `again`: the last request brought none."""


class LineStation:
    """Reads all the time, so that no line waits in a queue, and asks when a reading is due."""

    retry_s = RETRY_S

    def __init__(self, dialect: Dialect, settings: WeatherSettings) -> None:
        self._dialect = dialect
        self._port = str(settings.port)
        self._baud = settings.baud or dialect.baud
        self._poll_s = settings.poll_s
        self._is_for_sunlight = settings.is_for_sunlight

    def listen(self, stop: Event) -> Messages:
        """Yield what each line says. The port is opened anew after a long time without a reading."""
        with open_port(self._port, self._baud) as port:
            turn_s = ask_s = time.monotonic()
            complain_s, give_up_s = turn_s + FIRST_WAIT_S, turn_s + PATIENCE_S
            buffer, unanswered = _LineBuffer(self._dialect, self._is_for_sunlight), False
            while not stop.is_set():
                if turn_s >= ask_s:
                    if request := self._dialect.request(unanswered):
                        port.write(request)
                    ask_s, unanswered = turn_s + ASK_AGAIN_S, True
                received = read_waiting(port)
                previous_s, turn_s = turn_s, time.monotonic()
                if turn_s - previous_s > STALL_S:  # We were held up, so these lines are of unknown age.
                    port.reset_input_buffer()
                    buffer, received = _LineBuffer(self._dialect, self._is_for_sunlight), b""
                yield from buffer.take(received)
                if buffer.has_reading:
                    buffer.forget()
                    ask_s, unanswered = turn_s + self._poll_s, False
                    complain_s = give_up_s = ask_s + PATIENCE_S
                elif turn_s >= give_up_s:
                    raise buffer.diagnosis(self._port, self._baud)
                elif turn_s >= complain_s:
                    complain_s = give_up_s
                    yield buffer.diagnosis(self._port, self._baud)


class _LineBuffer:
    """Cuts bytes into lines, and remembers what has come since the last value that was waited for."""

    def __init__(self, dialect: Dialect, is_for_sunlight: bool) -> None:
        self._dialect = dialect
        self._is_for_sunlight = is_for_sunlight
        self._unfinished = b""
        self.forget()

    def forget(self) -> None:
        self.has_reading = self._messages = self._bytes = False
        self._complaint: StationError | None = None

    def take(self, received: bytes) -> Messages:
        self._bytes |= bool(received)
        *lines, rest = re.split(rb"[\r\n]", self._unfinished + received)
        self._unfinished = rest[-_MAX_LINE_BYTES:]
        for line in filter(None, lines):
            try:
                reading = self._dialect.decode(line)
            except BadMessageError as error:
                yield error
            except StationError as complaint:
                self._complaint = complaint
            else:
                self._messages = True
                if reading is not None:
                    is_sunlight = self._is_for_sunlight or not self._dialect.has_thermometer
                    wanted = reading.irradiance_w_m2 if is_sunlight else reading.air_temp_c
                    self.has_reading |= wanted is not None
                    yield AgedReading(reading, is_pyranometer_only=is_sunlight)

    def diagnosis(self, port: str, baud: int) -> StationError:
        if self._complaint:
            return self._complaint
        if self._messages:
            wanted = "irradiance" if self._is_for_sunlight else "air temperature"
            return StationError(
                f"the station on {port} sends no {wanted}", "check that its sensor is on and whole"
            )
        if self._bytes:
            return StationError(
                f"what comes from {port} is not {self._dialect.name} at {baud} baud",
                "set weather.baud and weather.source to match the station",
            )
        return StationError(
            f"the station on {port} is silent", "check its power, its wiring and weather.baud"
        )
