"""Time zones as files state them: an offset, an abbreviation, a place, or a name spelled out."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.text import parse_number

_ZONE_HOURS = {  # Only names with one meaning: CST, IST and BST have several.
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8},
    **{"HST": -10, "JST": 9, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"CDT": -5, "MEZ": 1, "MESZ": 2, "SAST": 2, "MSK": 3, "HKT": 8, "SGT": 8, "KST": 9},
    **{"ACST": 9.5, "ACDT": 10.5, "BRT": -3},
}
_NEEDS_PLACE = ("CST", "IST", "BST", "AST", "ADT", "LST")
"""Zones whose offset only the place settles. LST is local standard time."""
_AMERICAN = {"E": "New_York", "C": "Chicago", "M": "Denver", "P": "Los_Angeles"}
"""By the initial of Eastern, Central, Mountain and Pacific Time, which keep summer time."""
_AMERICAN_NAME = re.compile(r"\b(?:(Eastern|Central|Mountain|Pacific)(?: [Tt]ime\b|\)|$)|([ECMP])T(?:\)|$))")
_PLACE = re.compile(r"\b[A-Z][A-Za-z]+/[A-Z][\w/+-]+|\b[ECMP]ST\d[ECMP]DT\b")
_SPELLED = re.compile(r"(?i)\b(?:[a-z]+ ){0,2}(?:standard|daylight|summer|european|greenwich mean) time\b")
_NO_SUMMER_TIME = re.compile(r"(?i)local[ _]standard|standard time|\b(no|without|not) (dst|daylight|summer)")
_UTC = re.compile(r"(?i)(?:UTC|GMT)(?![a-z])|universal time|zulu")
_FROM_UTC = re.compile(r"(?i)(?:UTC|GMT)[ _]?([+-]|plus|minus)[ _]?(\d\d?(?:\.\d+|:?[034][05])?)(?!\d)")
_BRACKETED = re.compile(r"[(\[]([+-]\d\d:?\d\d|Z)[)\]]")
_ANOTHER_ZONE = re.compile(r"\b(?i:not|not in|from|for|behind|ahead of) [A-Z]{3,4}\b(?![+-])")
"""As in `local time, not UTC` and `converted from MST`."""
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])(\d\d?)(?:[-_:]?([0-5]\d))?")
_ZONE = r"[A-Z][A-Za-z]+/[A-Z][\w/+-]+|(?:utc|gmt|[A-Z]{1,4})(?:[+-]\d\d?(?::?\d\d)?)?"
_BESIDE_DIGITS = re.compile(
    rf"(?<=[\dM]) ?[(\[]?(?P<after>{_ZONE}|(?:\+\d\d:?|-\d\d:|(?<= )-\d\d)(?:00|30|45))[)\]]?$"
    rf"|^[(\[]?(?P<before>{_ZONE})[)\]]? (?=\d)"
)


class AmbiguousTimeError(InputError):
    """A time is well formed, but could mean more than one moment."""


def fixed_zone(name: str, local: tzinfo | None = None) -> tzinfo | None:
    """Return the offset that `UTC`, `MST` or `+05:30` stands for. The names that `local` uses come first."""
    name = name.upper()
    seasons = [datetime(2025, month, 15, tzinfo=local) for month in (1, 7) if local]
    if offsets := [day.utcoffset() or timedelta() for day in seasons if name in (day.tzname(), "LST")]:
        return timezone(min(offsets))
    if name in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name]))
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) <= 14:
        return timezone(int(offset[1] + "1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    return None


def zone_stated(text: str, local: tzinfo | None) -> tzinfo | None:
    """Return the zone that words such as `Time (MST)`, `UTC+1` or `Europe/Paris` state, if they state one.

    Raises:
        AmbiguousTimeError: It has several meanings, and is not one of the names that `local` uses.
    """
    text = _ANOTHER_ZONE.sub("", text.replace("−", "-"))
    for place in _PLACE.findall(text):
        with suppress(LookupError, ValueError, OSError):
            return fixed_zone("LST", ZoneInfo(place)) if _NO_SUMMER_TIME.search(text) else ZoneInfo(place)
    if offset := _FROM_UTC.search(text):
        return zone_of_offset(("+" if offset[1].lower() in ("+", "plus") else "-") + offset[2])
    if _UTC.search(text):
        return UTC
    if offset := _BRACKETED.search(text):
        return fixed_zone(offset[1])
    return _zone_by_name(text, local)


@lru_cache(maxsize=1024)
def split_zone(cell: str) -> tuple[str, str]:
    """Part a date or a clock from a zone at either of its ends, as in `18Z` or `2024-07-15+02:00`."""
    found = _BESIDE_DIGITS.search(cell)
    zone = (found["after"] or found["before"]) if found else ""
    if found and (fixed_zone(zone) or zone in _NEEDS_PLACE or _PLACE.fullmatch(zone)):
        return cell[: found.start()] + cell[found.end() :], zone
    return cell, ""


def zone_of_offset(text: str, label: str = "") -> tzinfo | None:
    """Read a bare offset from UTC: `-7`, `5.5`, `+05:30`, `-0700`, seconds, or minutes if so labelled."""
    in_minutes = "min" in label.lower()
    if re.fullmatch(r"[+-]?\d\d?:\d\d|[+-](0\d|1[0-4])[034][05]", text):
        return fixed_zone(text if text[0] in "+-" else f"+{text}")
    if (number := parse_number(text)) is None:
        return None
    hours = number / 60 if in_minutes else number if abs(number) <= 14 else number / 3600
    return timezone(timedelta(hours=hours)) if abs(hours) <= 14 and hours % 0.25 == 0 else None


def _zone_by_name(text: str, local: tzinfo | None) -> tzinfo | None:
    names = re.findall(r"(?<![A-Z])[A-Z]{2,4}(?![A-Za-z])", text)
    if spelled := _SPELLED.search(text):
        initials = "".join(word[0] for word in spelled[0].upper().split())
        names += [initials, initials[-3:]]
    if _NO_SUMMER_TIME.search(text):
        names.append("LST")
    for name in names:
        is_word = name in ("WEST", "WET")  # These two count only where the site's clocks use them.
        if (zone := fixed_zone(name, local)) and not (
            is_word and fixed_zone("WET", local) != fixed_zone("LST", local)
        ):
            return zone
        if name in _NEEDS_PLACE:
            raise AmbiguousTimeError(
                f"{name} is not one known zone: set site.timezone to a place that uses it"
            )
    if american := _AMERICAN_NAME.search(text):
        return ZoneInfo(f"America/{_AMERICAN[(american[1] or american[2])[0]]}")
    return None
