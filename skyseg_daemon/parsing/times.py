"""Times as people write them, turned into Unix seconds. What could mean two moments is refused.

That is why this is not dateutil, which guesses the order of day and month and drops a zone it does not know.
"""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from itertools import pairwise
from typing import Literal
from zoneinfo import ZoneInfo

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.text import parse_number
from skyseg_daemon.parsing.zones import AmbiguousTimeError, fixed_zone, split_zone, zone_stated

DateOrder = Literal["day-first", "month-first", "year-first"]

_UNIX_RANGE_S = (3e8, 4.2e9)  # 1979 to 2103: narrow enough to tell seconds from milliseconds.
_SPREADSHEET_DAYS = (30_000, 75_000)
_SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")
_ZONE_IN_WORDS = re.compile(
    r"(?<=[\dZM])[ \[(]+(?![AP]M\b)([A-Z][A-Za-z]+[/ ][A-Z][\w/+ -]+|(?<=[\[(])[A-Z][\w:+-]+)[\])]?$"
)
_MONTHS = (  # How their names begin in English, German, French and Spanish.
    *("jan|jän|ene", "feb|fév|fev", "mar|mär|mrz", "apr|avr|abr", "may|mai", "jun|juin"),
    *("jul|juil", "aug|aoû|aou|ago", "sep", "oct|okt", "nov", "dec|dez|déc|dic"),
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"(?:\s*(?P<half>[ap])\.?(?:m\.?)?(?![a-z]))?\s*(?P<zone>[a-z]{1,4}(?![a-z]))?"
    r"\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)?(?!\d)",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(  # As in file names, where a colon cannot stand.
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?:(T)|[-_ ]at[-_ ]|:|[-_ ]{0,3})"
    r"(\d\d)[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d)(?:[.,](\d+)|(\d{3}|\d{6}|\d{9}))?)?(?!\d)"
    # Without a T or a colon, "-0700" is as likely a frame's number.
    r"(?:[_ ]?(Z)(?![a-z])"
    r"|(\+\d\d(?:[-_:]?\d\d)?|-\d\d:\d\d|(?(4)-(?:0\d|1[0-2])[-_]?[03]0|(?!)))(?!\d))?",
    re.IGNORECASE,
)
_DAY_OF_YEAR = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_./: ]?([0-3]\d\d)(?=[-_T :]\d\d?[-_.:]?\d\d|\d{4}(?:\d\d)?$)"
)
_YEAR_LAST = re.compile(
    r"(?<!\d)(\d\d?[-_.](?:\d\d?|[A-Za-z]{3})[-_.]20\d\d)[-_T ]+(\d\d)[-_.:]?(\d\d)[-_.:]?(\d\d)(?!\d)"
)
DATE_ALONE = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}"
_SHORT_CLOCKS = (  # Each with its spelling in full: an hour alone, no colons, and a colon after the date.
    (re.compile(rf"(?i)^({DATE_ALONE})[T ](\d\d?)( ?[ap]m| ?Z| UTC)?$"), r"\1 \2:00\3"),
    (re.compile(rf"^({DATE_ALONE}) (\d\d?)(\d\d)$"), r"\1 \2:\3"),
    (re.compile(rf"^({DATE_ALONE}) (\d\d)(\d\d)(\d\d)$"), r"\1 \2:\3:\4"),
    (re.compile(r"(?i)^(\d\d?\W?[a-z]{3}\W?\d{4}):"), r"\1 "),
)
_HALF_OF_DAY = re.compile(r"(?i)[-_ .]?([ap]m)(?![a-z])")
_FIRST_WORD = re.compile(r"^[-_ ]?[a-z]{3,4}(?![a-z])")
_SHORT_DATE = re.compile(r"(?<![\d:./-])(\d\d?)([-/.])\s?(\d\d?)\2\s?\d\d")


class DateOrderError(AmbiguousTimeError):
    """A date could be day first or month first."""


class NoZoneError(AmbiguousTimeError):
    """A time names no zone, and none is given."""


class RepeatedHourError(AmbiguousTimeError):
    """A time lies in the hour that comes twice as the clocks go back."""


def zone_named(name: str | None) -> tzinfo | None:
    """Return the zone of a checked setting such as `site.timezone`."""
    return None if name is None else ZoneInfo(name)


def parse_time(text: str, zone: tzinfo | None = None, order: DateOrder | None = None) -> float:
    """Return the Unix time of a date with a time of day, or of Unix seconds or milliseconds.

    Args:
        text: The time as written.
        zone: For a time that names none.
        order: For a date such as 01/02/2024.

    Raises:
        InputError: It is no time, or is ambiguous (`AmbiguousTimeError`).
    """
    moments = possible_times(text, zone, order)
    if not moments:
        raise InputError(f"{text[:40]!r} is not a time like 2024-06-01T12:00:00Z")
    if len(moments) > 1:
        raise RepeatedHourError(f"{text!r} came twice in {zone}, as the clocks went back: add its offset")
    return moments[0]


def time_in_name(name: str, zone: tzinfo | None = None) -> float | None:
    """Return the time in a file's name, as a date and a clock or as a Unix time, or None if it has none.

    Raises:
        AmbiguousTimeError: It names no zone and none is given, or the clocks showed it twice.
    """
    for text, before, after in _times_written_in(_with_calendar_date(name)):
        if half := _HALF_OF_DAY.match(after):
            text = f"{text.replace('T', ' ')} {half[1]}"
        if possible_times(text, UTC):
            is_utc = re.match(r"[-_]\d{3,6}Z(?![a-z])", after)  # After a fraction or a count.
            stated = (
                UTC
                if is_utc
                else zone_stated(f"{before} {_FIRST_WORD.sub(lambda word: word[0].upper(), after)}", zone)
            )
            return parse_time(text, stated or zone) if possible_times(text, stated or zone) else None
    for digits in re.findall(r"(?<!\d)\d{10,19}(?:\.\d+)?", name):
        if (time_s := _unix_time(float(digits))) is not None:
            return time_s
    return None


def possible_times(text: str, zone: tzinfo | None, order: DateOrder | None = None) -> tuple[float, ...]:
    """Like `parse_time`, but return nothing for what is no time, and two in the hour that clocks repeat."""
    number = parse_number(text)
    unix_s = None if number is None else _unix_time(number)
    if unix_s and not _YEAR_FIRST.fullmatch(text):
        return (unix_s,)
    if number is None and text[:1].isupper() and (parted := split_zone(text))[1]:
        text = " ".join(parted)  # The zone may stand first.
    if (suffix := _ZONE_IN_WORDS.search(text[:100])) and (stated := zone_stated(suffix[1], zone)):
        text, zone = text[: suffix.start()], stated
    try:
        written = _read(text.strip(), number, zone, order)
    except (ValueError, OverflowError):
        return (unix_s,) if unix_s else ()
    if not 1970 < written.year < 2200:
        return (unix_s,) if unix_s else ()
    if written.tzinfo is not None:
        return (written.timestamp(),)
    if zone is None:
        raise NoZoneError(f"{text!r} names no time zone: set site.timezone, such as America/Denver")
    first, second = (written.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if first == second:
        return (first,)
    return (first, second) if first < second else ()  # The clocks skipped that hour.


def settle_repeated_hour(times_s: Sequence[float], later_s: dict[int, float]) -> Iterator[int]:
    """Yield those of the rows in the hour that comes twice that belong to its second pass.

    Args:
        times_s: The times of a file's rows in its own order, taking each as of the first pass.
        later_s: The other time that a row could have, by its index.
    """
    starts = [at for at in later_s if at - 1 not in later_s or abs(times_s[at] - times_s[at - 1]) > 3600]
    for start, next_start in pairwise([*starts, len(times_s)]):
        run = [at for at in range(start, next_start) if at in later_s]
        before = times_s[start - 1] if start else None
        after = times_s[run[-1] + 1] if run[-1] + 1 < len(times_s) else None
        if (before or 0) > times_s[start] or (
            before is None and after is not None and after < times_s[start]
        ):
            run, before = run[::-1], after  # The newest row comes first.
        seen: set[float] = set()
        second, has_gone_back = [], False
        for previous, at in pairwise([run[0], *run]):
            has_gone_back |= times_s[at] < times_s[previous]
            if has_gone_back or times_s[at] in seen:
                second.append(at)
            seen.add(times_s[at])
        yield from run if before is None and not second else second  # If in doubt, no row is used too early.


def month_number(text: str) -> int:
    """Return the month that a text names, or raise ValueError."""
    (month,) = (n for n, name in enumerate(_MONTHS, 1) if re.search(rf"(?<![a-z])({name})", text.lower()))
    return month


def needs_date_order(text: str) -> bool:
    """Tell whether a date is all numbers and does not begin with a full year."""
    return _SHORT_DATE.search(text) is not None


def date_order_of(text: str) -> DateOrder | None:
    """Return the order that a date such as 25/12/2024 proves, if it does."""
    found = _SHORT_DATE.search(text)
    if found is None:
        return None
    first, second = int(found[1]), int(found[3])
    if second <= 12 < first <= 31:
        return "day-first"
    return "month-first" if first <= 12 < second <= 31 else None


def _unix_time(number: float) -> float | None:
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_RANGE_S[0] <= number / per_second <= _UNIX_RANGE_S[1]:
            return number / per_second
    return None


def _times_written_in(name: str) -> Iterator[tuple[str, str, str]]:
    """Yield what may be a time in a name, in a form that `possible_times` reads, and the text around it."""
    if found := _YEAR_FIRST.search(name):
        yield _as_iso(found), name[: found.start()], name[found.end() :]
    if found := _YEAR_LAST.search(name):
        text = f"{found[1].replace('_', '-')} {':'.join(found.groups()[1:])}"
        yield text, name[: found.start()], name[found.end() :]


def _with_calendar_date(text: str) -> str:
    """Write a day of the year, as in `2024-197T12:00`, as a month and a day."""
    found = _DAY_OF_YEAR.search(text)
    if found is None or _YEAR_FIRST.search(text) or not 1 <= int(found[2]) <= 366:
        return text
    digits = text[found.start() :]
    if re.fullmatch(r"\d{13}", digits) and (found[1] < "2000" or int(digits) < 1000 * time.time()):
        return text  # Unix milliseconds look like this from 2030 on.
    day = date(int(found[1]), 1, 1) + timedelta(int(found[2]) - 1)
    return f"{text[: found.start()]}{day}{text[found.end() :]}"


def _as_iso(found: re.Match[str]) -> str:
    year, month, day, _, hour, minute, second, fraction, glued, utc, offset = found.groups("")
    zone = "Z" if utc else offset[:1] + re.sub(r"\D", "", offset)
    fraction = fraction or glued
    return f"{year}-{month}-{day}T{hour}:{minute}:{second or '00'}{fraction and '.'}{fraction}{zone}"


def _read(text: str, number: float | None, zone: tzinfo | None, order: DateOrder | None) -> datetime:
    """Return the time as written, with a zone only if it names one, or raise ValueError."""
    if number is not None and _SPREADSHEET_DAYS[0] < number < _SPREADSHEET_DAYS[1]:
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86_400))
    if interval := re.fullmatch(r"\d{4}-\S+T\S+/(\d{4}-\S+T\S+)", text):
        text = interval[1]  # A mean over an interval is known at its end.
    if text[13:14] == ":" or text[8:9] == "T":
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    text = _with_calendar_date(text)
    if found := _YEAR_FIRST.match(text):  # Spelled out, it gets the same reading of its zone as any other.
        text = _as_iso(found) + text[found.end() :]
    for short, in_full in _SHORT_CLOCKS:
        text = short.sub(in_full, text)
    clock = _CLOCK.search(text) if len(text) < 80 else None
    if clock is None:
        raise ValueError(text)
    day = re.sub(r"(?<![A-Z])T$", "", text[: clock.start()]) + " " + text[clock.end() :]
    day, name = split_zone(_WEEKDAY.sub("", day).strip())
    since_midnight = _since_midnight(clock)
    written = _midnight(day, order) + since_midnight
    name = (clock["zone"] or "") + (clock["offset"] or "") or name
    if name and (named := fixed_zone(name, zone)) is None:
        raise AmbiguousTimeError(f"{text!r}: {name} is not one known zone: set site.timezone to the place")
    return written.replace(tzinfo=named if name else None)


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = float((clock["second"] or "0").replace(",", "."))
    if clock["half"]:
        if hour > 12:
            raise ValueError(clock[0])
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    if minute > 59 or second >= 61 or (hour, minute, second) > (24, 0, 0):  # Loggers end a day at 24:00.
        raise ValueError(clock[0])
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _midnight(text: str, order: DateOrder | None) -> datetime:
    year, month, day = _date_fields(text, order)
    if len(year) == 2:
        year = ("20" if year < "70" else "19") + year
    return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}")


def _date_fields(text: str, order: DateOrder | None) -> tuple[str, str, str]:
    """Return the digits of year, month and day."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(digits := numbers[0]) == 8:
        return digits[:4], digits[4:6], digits[6:]
    if len(numbers) == 2:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return year, str(month_number(text)), day
    first, second, third = numbers
    if len(first) == 4 or order == "year-first":
        return first, second, third
    order = order or date_order_of(text) or ("day-first" if "." in text or first == second else None)
    if order is None and 0 < int(first) <= 12 and 0 < int(second) <= 12:
        raise DateOrderError(f"{text.strip()!r} could be day first or month first")
    return (third, first, second) if order == "month-first" else (third, second, first)
