"""The ASCII protocol of Vaisala's WXT510, WXT520 and WXT530 series, polled or automatic."""

import re

from skyseg_daemon.parsing import units
from skyseg_daemon.weather.readings import Reading
from skyseg_daemon.weather.stations.station import BadMessageError, StationError

TEMPERATURE_UNITS = {"C": units.CELSIUS, "F": units.FAHRENHEIT}
PRESSURE_UNITS = {"H": units.HPA, "P": units.PASCAL, "B": units.BAR, "M": units.MMHG, "I": units.INHG}

_UNITS = {"Ta": TEMPERATURE_UNITS, "Ua": {"P": units.PERCENT}, "Pa": PRESSURE_UNITS, "Sr": {"V": units.W_M2}}
"""`Sr` is the pyranometer's volts times a gain, which its owner sets so that it gives W/m²."""
_MESSAGE = re.compile(r"([0-9A-Za-z])([RrTtXx][0-9A-Z])(?:,([ -\x7f]*))?")
_VALUE = re.compile(r"([+-]?\d{1,6}(?:\.\d{1,6})?)([A-Z#])")
_MORE_THAN_VOLTS = 1.0
"""A pyranometer gives millivolts, so a larger `Sr` shows that one is wired and its gain set."""
_REQUESTS = ("R2", "r2", "?", "R0", "r0")
"""The air's values, plain and with a CRC; its address; and the composite message, which also has `Sr`."""


def crc(message: bytes) -> bytes:
    """Return the three characters that check a message: its CRC-16, six bits to a character."""
    value = 0
    for byte in message:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return bytes(0x40 | value >> shift & 0x3F for shift in (12, 6, 0))


class Vaisala:
    """The `Dialect` of a WXT. Without a given address it talks to whichever unit it hears."""

    name = "Vaisala's ASCII protocol"
    baud = 19_200
    has_thermometer = True

    def __init__(self, address: str | None = None, *, has_pyranometer: bool = False) -> None:
        self._only = address
        self._address = address or "0"
        self._request = 0
        self._uses_crc = False
        self._has_gain = has_pyranometer

    def request(self, again: bool) -> bytes:
        """Ask in the way that worked last, or else in the next way. With a pyranometer, begin with R0."""
        if self._has_gain and not again:
            self._request = _REQUESTS.index("r0" if self._uses_crc else "R0")
        self._request = (self._request + again) % len(_REQUESTS)
        word = _REQUESTS[self._request]
        if word == "?" and self._only is None:
            return b"?\r\n"
        command = (self._address + word.replace("?", "R2")).encode()
        return command + (crc(command) if word.islower() else b"") + b"\r\n"

    def decode(self, line: bytes) -> Reading | None:
        """Return the values of a message that has any that skyseg uses."""
        line = line.lstrip(b"\0")
        if line.isalnum() and len(line) == 1:  # The answer to "?".
            self._address = self._only or line.decode()
            return None
        if line[1:2].islower():
            line, check = line[:-3], line[-3:]
            if crc(line) != check:
                raise BadMessageError("wrong CRC")
        message = _MESSAGE.fullmatch(line.decode("latin-1"))
        if message is None:
            raise BadMessageError("not a message")
        address, kind, body = message.groups("")
        if self._only not in (None, address):
            return None
        self._address, self._uses_crc = address, kind[0].islower()
        if kind.upper() == "TX":
            raise StationError(f"the station says {body[:40]!r}", "check its settings with Vaisala's tool")
        reading = _values(body) if kind[0] in "Rr" and kind[1].isdigit() else None
        self._has_gain |= reading is not None and (reading.irradiance_w_m2 or 0) > _MORE_THAN_VOLTS
        return reading if reading is None or self._has_gain else reading._replace(irradiance_w_m2=None)


def _values(body: str) -> Reading | None:
    values: dict[str, float | None] = {}
    for field in body.split(","):
        name, _, text = field.partition("=")
        if name in _UNITS:
            value = _VALUE.fullmatch(text)
            if value is None or name in values or value[2] not in (*_UNITS[name], "#"):
                raise BadMessageError(f"damaged {name}")
            values[name] = None if value[2] == "#" else _UNITS[name][value[2]].convert(float(value[1]))
    air, humidity, pressure, irradiance = map(values.get, _UNITS)
    return Reading(air, None, humidity, pressure, "station", None, irradiance) if values else None
