"""Calendar days in a time zone, where None stands for the machine's own."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo


def local_time(time_s: float, zone: tzinfo | None) -> datetime:
    """Return a Unix time as the clocks there show it."""
    return datetime.fromtimestamp(time_s, UTC).astimezone(zone)


def iso_time(time_s: float, zone: tzinfo | None) -> str:
    """Spell a Unix time like 2018-01-08T09:30:00-07:00."""
    return local_time(time_s, zone).isoformat(timespec="seconds")


def day_bounds_s(day: date, zone: tzinfo | None) -> tuple[float, float]:
    """Return the Unix times of a day's two midnights, which a change of the clocks can bring closer."""
    start, end = (datetime.combine(day + timedelta(days), time(), zone) for days in (0, 1))
    return start.timestamp(), end.timestamp()
