"""The units of pixels, as users give them and as files state them."""

import re
from collections.abc import Iterable

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.units import KELVIN, Unit, scale_in, unit_named

EXAMPLES = "cK, dK, K, C or F, perhaps with a scale and an offset, as in '1/64 K' or '0.1 C - 100'"

_SHORT = {"ck": "0.01 K", "dk": "0.1 K"}
_STATEMENT = re.compile(r"(?i)(?:\b|_)(?:b?units?|einheit|in)\b[\s\"':=,;|]+(.+?)[\s\"',;|.]*$")
_LAST_PART = re.compile(r".*[(\[](.+)[)\]]|.*[\s,;](.+)")
_FAHRENHEIT = re.compile(r"(?i)(?<!\d)(?<!\d )(°\s?F\b|deg(rees)?[ _]?F\b|fahrenheit|[(\[]F[)\]])")
"""As a unit by itself, and not that of a setting such as `Reflected: 68 °F`."""


def pixel_unit(spelling: str) -> Unit:
    """Return the unit that is spelled like `cK`, `F` or `1/64 K`, or raise `InputError`."""
    if (unit := _named(spelling)) is None:
        raise InputError(f"the unit {spelling!r} is not one of {EXAMPLES}")
    return unit


def unit_stated(remarks: Iterable[str]) -> str | None:
    """Return the unit that a file's titles or comments state, as in `Units = Temperature (F)`.

    Some programs write kelvin over values in centi-kelvin, so plain kelvin gives `K or cK`.
    """
    remarks = [remark[:200] for remark in remarks]
    for statement in filter(None, map(_STATEMENT.search, remarks)):
        scale, text = scale_in(statement[1])
        last = _LAST_PART.fullmatch(text)
        is_setting = re.search(r"\d", text) and "unit" not in statement[0].lower()  # As in `in air at 20 C`.
        if not is_setting and (unit := _named(text) or (last and _named(last[1] or last[2]))):
            return "K or cK" if unit.scaled(scale) == KELVIN else unit.scaled(scale).name
    return "F" if any(map(_FAHRENHEIT.search, remarks)) else None


def _named(spelling: str) -> Unit | None:
    return unit_named("air_temp", _SHORT.get(spelling.strip().lower(), spelling))
