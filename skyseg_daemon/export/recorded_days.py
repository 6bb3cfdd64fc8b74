"""What a recording tells of its days. It holds no status, so a night is known by the Sun's place."""

import logging
from datetime import UTC, date, timedelta
from itertools import groupby
from pathlib import Path

import msgspec
import numpy as np

from skyseg_daemon.export.columns import FRAME_HEADER, frame_row
from skyseg_daemon.export.days import day_bounds_s, iso_time, local_time
from skyseg_daemon.export.report import DayReport, Log, day_report
from skyseg_daemon.export.series import Thinning, numbers_of, series_of
from skyseg_daemon.export.signatures import REPORT_MARK
from skyseg_daemon.export.timeline import Fact, Period, Span, SpanTracker, periods_of
from skyseg_daemon.outputs.wire import State
from skyseg_daemon.parsing.times import zone_named
from skyseg_daemon.physics.ephemeris import sun_position_deg
from skyseg_daemon.records import Result
from skyseg_daemon.settings import Settings

log = logging.getLogger(__name__)

REPORT_VERSION = 1

_NIGHT_STEP_S = 60.0
_LONGEST_FILLED_S = 100 * 86_400  # A longer hole, as from a wrong clock, is not gone through day by day.
_GAPS_NAMED = 10


class RecordedTimeline:
    """The spans of a recording's frames and flags, and of the nights between its frames."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._tracker = SpanTracker()
        self._spans: dict[tuple[str, str, float], Span] = {}

    @property
    def spans(self) -> list[Span]:
        """All so far."""
        return list(self._spans.values())

    def add(self, result: Result) -> None:
        """Take the next frame."""
        last_s, time_s, break_s = self._tracker.time_s, result.frame.time_s, self._tracker.break_s
        facts = [Fact("state", State.RUNNING), *(Fact("flag", flag) for flag in result.flags)]
        spans = self._tracker.note(time_s, dict.fromkeys(facts, ""))
        if last_s is not None and break_s < time_s - last_s < _LONGEST_FILLED_S:
            spans += self._nights(last_s, time_s, break_s + _NIGHT_STEP_S)
        self._spans.update({(span.kind, span.name, span.start_s): span for span in spans})

    def periods(self) -> list[Period]:
        """Return the periods from the first frame to the last."""
        spans = self.spans
        return periods_of(spans, min(span.start_s for span in spans), max(span.end_s for span in spans))

    def _nights(self, start_s: float, end_s: float, slack_s: float) -> list[Span]:
        """Find the nights in a hole. One that comes within `slack_s` of a frame reaches that frame."""
        site, mount = self._settings.site, self._settings.mount
        if mount.type == "fixed":
            return []
        nights = []
        for is_night, run in groupby(
            np.arange(start_s, end_s, _NIGHT_STEP_S).tolist(),
            lambda time_s: sun_position_deg(site, time_s)[0] < mount.min_sun_elevation_deg,
        ):
            if is_night:
                times_s = list(run)
                dusk_s = start_s if times_s[0] - start_s <= slack_s else times_s[0]
                dawn_s = end_s if end_s - times_s[-1] <= slack_s else times_s[-1]
                nights.append(Span("state", State.NIGHT, dusk_s, dawn_s))
        return nights


class Report:
    """An `Exporter` of each day's report, as JSON. It holds one day's rows at a time."""

    def __init__(self, path: Path, settings: Settings, *_: object) -> None:
        self._path = path
        self._imager = settings.imager
        self._zone = zone_named(settings.site.timezone) or UTC
        self._timeline = RecordedTimeline(settings)
        self._thinning = Thinning()
        self._rows: list[tuple[object, ...]] = []
        self._reports: list[DayReport] = []
        self._day: date | None = None
        self._first_s, self._last_s = np.inf, -np.inf

    def add(self, result: Result) -> None:
        """Take the next frame, and sum up the days that it leaves behind."""
        time_s = result.frame.time_s
        self._timeline.add(result)
        day = local_time(time_s, self._zone).date()
        self._day = self._day or day
        while self._day < day:
            self._close_day(self._day, time_s)
            self._day = self._day + timedelta(1) if time_s - self._last_s < _LONGEST_FILLED_S else day
        self._first_s, self._last_s = min(self._first_s, time_s), max(self._last_s, time_s)
        if day == self._day and self._thinning.keeps(time_s):
            self._rows.append(numbers_of(FRAME_HEADER, frame_row(time_s, "", result)))

    def finish(self) -> None:
        """Write the reports, and name the gaps."""
        if self._day is not None:
            self._close_day(self._day, self._last_s)
        whole = {"format": REPORT_MARK, "version": REPORT_VERSION, "days": self._reports}
        self._path.write_bytes(msgspec.json.format(msgspec.json.encode(whole)) + b"\n")
        gaps = [period for period in self._timeline.periods() if period.kind == "gap"]
        for gap in gaps[:_GAPS_NAMED]:
            start, end = iso_time(gap.start_s, self._zone), iso_time(gap.end_s, self._zone)
            log.warning("The recording has a gap from %s to %s", start, end)
        if len(gaps) > _GAPS_NAMED:
            log.warning("It has %d more gaps, which the report lists", len(gaps) - _GAPS_NAMED)

    def _close_day(self, day: date, known_until_s: float) -> None:
        start_s, end_s = day_bounds_s(day, self._zone)
        recorded = Log(
            imager=self._imager,
            start_s=max(start_s, self._first_s),
            end_s=min(end_s, known_until_s),
            series=series_of(self._rows),
            spans=self._timeline.spans,
            has_status=False,
        )
        self._reports.append(day_report(recorded, self._zone))
        self._rows.clear()
