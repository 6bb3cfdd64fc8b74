"""The history as the page and its users ask for it: charts, a day's report and picture, and a table."""

import csv
import io
import threading
from collections.abc import Iterator
from datetime import date, timedelta, tzinfo
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from skyseg_daemon.export.columns import FRAME_HEADER
from skyseg_daemon.export.days import day_bounds_s, local_time
from skyseg_daemon.export.report import DayReport, Log, day_report, hours_of
from skyseg_daemon.export.series import numbers_of, rows_at_offset, series_of
from skyseg_daemon.export.timeline import CAUSES, Kind, Period, breaks_before, periods_of
from skyseg_daemon.support.arrays import F64, U8
from skyseg_daemon.view.history.file import Row
from skyseg_daemon.view.keogram import day_png, keogram
from skyseg_daemon.view.monitor import Monitor
from skyseg_daemon.view.shades import KEOGRAM_ROWS

MOST_CSV_ROWS = 200_000
RECENT_DAYS = 14

_CHART_POINTS = 720
_CSV_BLOCK_ROWS = 500
_REPORTED: tuple[Kind, ...] = ("state", "flag", "fault", "unclean_stop")


class Window(NamedTuple):
    """Two Unix times."""

    start_s: float
    end_s: float


class Past:
    """Reads a monitor's history. Every method may raise `HistoryError`.

    Args:
        monitor: Whose history it is.
        zone: Of days and clock times; None is the machine's.
    """

    def __init__(self, monitor: Monitor, zone: tzinfo | None = None) -> None:
        self.zone = zone
        self._history, self._feed = monitor.history, monitor.feed
        self._one_at_a_time = threading.Lock()  # A day's rows take some megabytes.

    def kept(self) -> Window | None:
        """Return the time from the first that is kept until now."""
        first_s, now_s = self._history.first_s(), self._feed.now_s()
        if first_s is None:
            return None
        return Window(first_s, now_s if now_s >= first_s else self._history.last_s("state") or first_s)

    def last_hours(self, hours: float) -> Window:
        """Return the time that ends now."""
        now_s = self._feed.now_s()
        return Window(now_s - 3600 * hours, now_s)

    def part_kept(self, day: date) -> Window | None:
        """Return as much of a day as lies within what is kept. It may be all one outage."""
        start_s, end_s = day_bounds_s(day, self.zone)
        if (kept := self.kept()) is None:
            return None
        # If the clock has gone back, there are days after the present one.
        last_s = kept.end_s if kept.end_s >= start_s else self._history.last_s("state") or kept.end_s
        window = Window(max(start_s, kept.start_s), min(end_s - 1e-3, last_s))
        return window if window.start_s <= window.end_s else None

    def report(self, window: Window) -> DayReport:
        """Sum up a window within one day."""
        with self._one_at_a_time:
            return day_report(self._read(window, _REPORTED)[0], self.zone)

    def day_picture(self, day: date, window: Window) -> bytes:
        """Draw a day from midnight to midnight, a minute to a pixel."""
        start_s, end_s = day_bounds_s(day, self.zone)
        edges_s = np.arange(start_s, end_s + 1, 60)
        with self._one_at_a_time:
            log, columns = self._read(window, ("state",))
            return day_png(keogram(log.series["time"], columns, log.periods(), edges_s), edges_s, self.zone)

    def charts(self, window: Window, lead_s: int) -> dict[str, Any]:
        """Return what the page draws, with each forecast of one lead at the time that it was for."""
        kept = self.kept() or Window(window.end_s, window.end_s)
        with self._one_at_a_time:
            log, columns = self._read(Window(max(window.start_s, kept.start_s), window.end_s), ("state",))
            periods, edges_s = log.periods(), np.linspace(*window, _CHART_POINTS + 1)
            return {
                "start": window.start_s,
                "end": window.end_s,
                "utc_offsets": self._utc_offsets(window),
                "periods": [_described(period) for period in periods if period.kind != "up"],
                "kept_from": log.start_s,
                "points": _points(log, periods, edges_s, lead_s),
                "keogram": keogram(log.series["time"], columns, periods, edges_s).tobytes(),
                "keogram_rows": KEOGRAM_ROWS,
            }

    def days(self) -> dict[str, Any] | None:
        """Return the first and the last day that are kept, and how the newest few went."""
        if (kept := self.kept()) is None:
            return None
        first, last = (local_time(time_s, self.zone).date() for time_s in kept)
        days = [last - timedelta(back) for back in reversed(range(min(RECENT_DAYS, (last - first).days + 1)))]
        spans, recent = self._history.spans("state", day_bounds_s(days[0], self.zone)[0], kept.end_s), []
        for day in days:
            start_s, end_s = day_bounds_s(day, self.zone)
            periods = periods_of(spans, max(start_s, kept.start_s), min(end_s, kept.end_s))
            recent.append({"day": day} | {kind: hours_of(periods, kind) for kind in ("up", "night", "gap")})
        return {"first": first, "last": last, "recent": recent}

    def is_too_long(self, window: Window) -> bool:
        """Say whether a table would have over `MOST_CSV_ROWS`."""
        return self._history.has_more_rows_than(MOST_CSV_ROWS, *window)

    def table(self, window: Window) -> Iterator[bytes]:
        """Yield the frame table as CSV, a block at a time."""
        yield _csv([list(FRAME_HEADER)])
        rows = self._history.rows(*window)
        while block := list(islice(rows, _CSV_BLOCK_ROWS)):
            yield _csv([_in_todays_columns(row) for row in block])

    def _read(self, window: Window, kinds: tuple[Kind, ...]) -> tuple[Log, U8]:
        """Return a window's log, and each row's column of the keogram."""
        columns = bytearray()

        def numbers() -> Iterator[tuple[object, ...]]:
            for row in self._history.rows(*window):
                columns.extend(row.keogram)
                yield numbers_of(row.header, row.cells)

        series = series_of(numbers())
        spans = [span for kind in kinds for span in self._history.spans(kind, *window)]
        log = Log(self._history.imager or "", window.start_s, window.end_s, series, spans)
        return log, np.frombuffer(columns, np.uint8).reshape(-1, KEOGRAM_ROWS)

    def _utc_offsets(self, window: Window) -> list[tuple[float, float]]:
        """Return the zone's offset [s] from each time on. Clocks change only on a quarter of an hour."""
        offsets: list[tuple[float, float]] = []
        for time_s in range(int(window.start_s // 900 * 900), int(window.end_s) + 1, 900):
            offset_s = (local_time(time_s, self.zone).utcoffset() or timedelta()).total_seconds()
            if not offsets or offsets[-1][1] != offset_s:
                offsets.append((time_s, offset_s))
        return offsets


def _described(period: Period) -> dict[str, Any]:
    reason = CAUSES[period.cause] if period.cause else "Night"
    return {"kind": period.kind, "start": period.start_s, "end": period.end_s, "reason": reason}


def _points(log: Log, periods: list[Period], edges_s: F64, lead_s: int) -> dict[str, list[float]]:
    """Return the means between each two edges, by column. No mean, and no line, may cross a break."""
    series, times_s = log.series, log.series["time"]
    if not len(times_s):
        return {}
    breaks = breaks_before(times_s, periods)
    earlier, is_near = rows_at_offset(times_s, -lead_s)
    columns = {
        "time": times_s,
        "breaks": breaks.astype(float),
        "cloud": series["cloud_fraction"],
        "thick": series["thick_fraction"],
        "covered": series["sun_covered"],
        "elevation": series["apparent_elevation"],
        "ghi": series["ghi"],
        "clear": series["ghi_clear"],
    }
    for name in ("forecast", "p10", "p90"):
        columns[name] = np.where(is_near, series[f"ghi_{name}_{lead_s}s"][earlier], np.nan)
    starts = np.flatnonzero(np.diff(np.searchsorted(edges_s, times_s) + breaks, prepend=-1))
    return {name: _means(values, starts).round(3).tolist() for name, values in columns.items()}


def _means(values: F64, starts: Any) -> F64:
    sums, counts = (
        np.add.reduceat(part, starts) for part in (np.nan_to_num(values), np.isfinite(values) * 1)
    )
    means: F64 = np.divide(sums, counts, out=np.full(len(starts), np.nan), where=counts > 0)
    return means


def _in_todays_columns(row: Row) -> list[object]:
    if row.header == FRAME_HEADER:
        return row.cells
    cells = dict(zip(row.header, row.cells, strict=True))
    return [cells.get(column) for column in FRAME_HEADER]


def _csv(rows: list[list[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="replace")
