"""NMEA 0183's weather sentences, MDA and XDR."""

import re
import string
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import xor

from skyseg_daemon.parsing import units
from skyseg_daemon.weather.readings import Reading
from skyseg_daemon.weather.stations.station import BadMessageError
from skyseg_daemon.weather.stations.vaisala import PRESSURE_UNITS, TEMPERATURE_UNITS

_SENTENCE = re.compile(rb"[$!]([A-Z][A-Z0-9]{3,},[^$!*\x00-\x1f\x7f-\xff]*)(?:\*([0-9A-Fa-f]{2}))? *\Z")
_NUMBER = re.compile(r"[+-]?(\d{1,7}\.?\d*|\.\d+)")
_PERCENT = {"P": units.PERCENT}
_MDA_FIELDS = 12
"""As far as the dew point's unit."""
_AIR_NAMES = ("AIRTEMP", "TEMP", "TEMPAIR", "AIR", "ENV_OUTAIR_T", "ENV_OUTSIDE_T")
_DEW_NAMES = ("DEWP", "DEWPOINT")
_HUMIDITY_NAMES = ("", "RH", "HUMIDITY", "HUM", "ENV_OUTSIDE_H")
_PRESSURE_NAMES = ("", "STNP", "BARO", "BAROMETER", "PRESS", "ENV_ATMOS_P")
_QUERY = b"$--WIQ,XDR*2D\r\n"
_ADDRESSES = string.digits + string.ascii_uppercase + string.ascii_lowercase


class Nmea:
    """The `Dialect` of instruments that send unasked, and of a Vaisala in query mode."""

    name = "NMEA 0183"
    baud = 4800

    def __init__(self, address: str | None = None) -> None:
        self._unit_number = None if address is None else str(_ADDRESSES.index(address))
        self._checksummed: set[bytes] = set()
        self.has_thermometer = False

    def request(self, again: bool) -> bytes:
        """Ask only an instrument that has been silent: most share their line, and need no asking."""
        return _QUERY if again else b""

    def decode(self, line: bytes) -> Reading | None:
        """Return the values of an MDA or XDR sentence."""
        sentence = _SENTENCE.search(line)
        if sentence is None:
            raise BadMessageError("not a sentence")
        body, checksum = sentence.groups()
        if checksum and int(checksum, 16) != reduce(xor, body):
            raise BadMessageError("wrong checksum")
        kind, *fields = (field.strip() for field in body[2:].decode().split(","))
        if kind not in ("MDA", "XDR"):
            return None
        if checksum:
            self._checksummed.add(body[:5])
        elif body[:5] in self._checksummed:  # Some senders never give one, but this one does.
            raise BadMessageError("cut short")
        self.has_thermometer |= kind == "MDA"
        return _mda(fields) if kind == "MDA" else self._xdr(fields)

    def _xdr(self, fields: Sequence[str]) -> Reading | None:
        groups = [fields[start : start + 4] for start in range(0, len(fields), 4)]
        if len(fields) % 4 or any(len(group[0]) > 1 for group in groups):
            raise BadMessageError("not in groups of four")
        # A Vaisala names its air sensors by its address, and its inner thermometers by the next numbers.
        numbers = [name for kind, _, _, name in groups if kind in ("H", "P") and name.isdigit()]
        own = self._unit_number or next(iter(numbers), "0")

        def find(kind: str, *names: str) -> Sequence[str]:
            return next((group[1:] for group in groups if group[0] == kind and group[3].upper() in names), ())

        air, dew = find("C", own, *_AIR_NAMES), find("C", *_DEW_NAMES)
        humidity, at_station = find("H", own, *_HUMIDITY_NAMES), find("P", own, "STNP")
        pressure = at_station or find("P", *_PRESSURE_NAMES)
        solar = find("Z", "SOLAR")  # As a Gill MaxiMet names it.
        self.has_thermometer |= bool(air)
        if not (air or dew or humidity or pressure or solar):
            return None
        return Reading(
            _value(air, TEMPERATURE_UNITS),
            _value(dew, TEMPERATURE_UNITS),
            _value(humidity, _PERCENT),
            _value(pressure, PRESSURE_UNITS),
            "station" if at_station else None,
            irradiance_w_m2=_value(solar, {"W": units.W_M2}),
        )


def _mda(fields: Sequence[str]) -> Reading:
    if len(fields) < _MDA_FIELDS:
        raise BadMessageError("cut short")
    return Reading(
        _value(fields[4:6], TEMPERATURE_UNITS),
        _value(fields[10:12], TEMPERATURE_UNITS),
        _value((fields[8], "P"), _PERCENT),
        _value(fields[2:4], PRESSURE_UNITS) or _value(fields[0:2], PRESSURE_UNITS),
    )


def _value(number_and_letter: Sequence[str], letters: Mapping[str, units.Unit]) -> float | None:
    """Convert a number by the unit letter after it. An empty field is no value, never zero."""
    number, letter, *_ = number_and_letter or ("", "")
    return letters[letter].convert(float(number)) if letter in letters and _NUMBER.fullmatch(number) else None
