"""A day's report, as the web view gives it from its history and `export` from a recording.

`docs/history.md` defines each field.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, tzinfo

import numpy as np
from msgspec import Struct

from skyseg_daemon.export.days import day_bounds_s, iso_time, local_time
from skyseg_daemon.export.series import Series, rows_at_offset
from skyseg_daemon.export.timeline import CAUSES, Kind, Period, Span, breaks_before, periods_of
from skyseg_daemon.records import FORECAST_LEADS_S
from skyseg_daemon.support.arrays import F64, Bools

_HOUR_S = 3600
_LEAST_OUTCOMES = 20
_LEAST_CLEAR_W_M2 = 50.0  # Nearer the horizon, a clear-sky index means little.


class Outage(Struct, frozen=True):
    """A time without frames that was not a tracker's night."""

    start: str
    end: str
    duration_s: float
    cause: str
    reason: str


class Spells(Struct, frozen=True):
    """How long, and how many times, a flag was raised or a part had a fault."""

    duration_s: float
    spells: int
    detail: str | None


class LeadScore(Struct, frozen=True):
    """How the day's forecasts for one lead turned out. The fields are those of `records.Score`."""

    skill: float | None
    in_band: float
    rmse_w_m2: float
    persistence_rmse_w_m2: float
    outcomes: int


class ForecastScore(Struct, frozen=True):
    """The day's forecasts, by seconds ahead, against a "pyranometer" or else the "camera"."""

    against: str
    leads: dict[str, LeadScore]


class DayReport(Struct, frozen=True):
    """One day of one imager. What cannot be told is None."""

    imager: str
    day: date
    timezone: str
    start: str
    end: str
    rows: int
    hours_up: float
    hours_night: float
    hours_down: float
    gaps: list[Outage]
    unclean_stops: int | None
    faults: dict[str, Spells] | None
    flags: dict[str, Spells]
    cloud_fraction: float | None
    thick_fraction: float | None
    sun_covered: float | None
    energy_wh_m2: float | None
    clear_energy_wh_m2: float | None
    forecast: ForecastScore | None


@dataclass(frozen=True, slots=True)
class Log:
    """What is known of an imager between two Unix times."""

    imager: str
    start_s: float
    end_s: float
    series: Series
    spans: Sequence[Span]
    has_status: bool = True
    """False for a recording, which says nothing of faults and stops."""

    def periods(self) -> list[Period]:
        """Return the times with frames, the nights and the gaps."""
        return periods_of(self.spans, self.start_s, self.end_s)


def day_report(log: Log, zone: tzinfo | None) -> DayReport:
    """Sum up a log that lies within one day."""
    periods, series = log.periods(), log.series
    steps_s = _steps_s(series["time"], periods)
    start = local_time(log.start_s, zone)
    stops = {
        s.run for s in log.spans if s.kind == "unclean_stop" and _is_of_day(s.start_s, start.date(), zone)
    }
    return DayReport(
        imager=log.imager,
        day=start.date(),
        timezone=str(zone or start.tzname()),
        start=iso_time(log.start_s, zone),
        end=iso_time(log.end_s, zone),
        rows=len(series["time"]),
        hours_up=hours_of(periods, "up"),
        hours_night=hours_of(periods, "night"),
        hours_down=hours_of(periods, "gap"),
        gaps=[_outage(period, period.cause, zone) for period in periods if period.cause],
        unclean_stops=len(stops) if log.has_status else None,
        faults=_spells(log, "fault") if log.has_status else None,
        flags=_spells(log, "flag"),
        cloud_fraction=_mean(series["cloud_fraction"], steps_s),
        thick_fraction=_mean(series["thick_fraction"], steps_s),
        sun_covered=_mean(series["sun_covered"], steps_s),
        energy_wh_m2=_energy_wh_m2(series["ghi"], steps_s),
        clear_energy_wh_m2=_energy_wh_m2(series["ghi_clear"], steps_s),
        forecast=_forecast_score(series),
    )


def hours_of(periods: Sequence[Period], kind: str) -> float:
    """Add up the periods of one kind."""
    return round(sum(p.end_s - p.start_s for p in periods if p.kind == kind) / _HOUR_S, 3)


def _is_of_day(time_s: float, day: date, zone: tzinfo | None) -> bool:
    start_s, end_s = day_bounds_s(day, zone)
    return start_s <= time_s < end_s


def _outage(period: Period, cause: str, zone: tzinfo | None) -> Outage:
    return Outage(
        start=iso_time(period.start_s, zone),
        end=iso_time(period.end_s, zone),
        duration_s=round(period.end_s - period.start_s, 1),
        cause=cause,
        reason=CAUSES[cause],
    )


def _spells(log: Log, kind: Kind) -> dict[str, Spells]:
    by_name: dict[str, list[Span]] = defaultdict(list)
    for span in sorted(log.spans, key=lambda span: span.start_s):
        if span.kind == kind and span.start_s <= log.end_s and span.end_s >= log.start_s:
            by_name[span.name].append(span)
    spells = {}
    for name, spans in by_name.items():
        duration_s, reached_s = 0.0, log.start_s
        for span in spans:  # They overlap if the clock went back.
            end_s = max(reached_s, min(span.end_s, log.end_s))
            duration_s += max(0.0, end_s - max(reached_s, span.start_s))
            reached_s = end_s
        spells[name] = Spells(round(duration_s, 1), len(spans), spans[-1].detail or None)
    return spells


def _steps_s(times_s: F64, periods: Sequence[Period]) -> F64:
    """Return the time from each row to the next, or 0 where a gap or a night lies between them."""
    return np.where(np.diff(breaks_before(times_s, periods)) == 0, np.diff(times_s), 0.0)


def _integral(values: F64, steps_s: F64) -> tuple[float, float]:
    """Integrate over time by the trapezoid rule, and say over how many seconds the values were known."""
    middles = (values[1:] + values[:-1]) / 2
    known = np.isfinite(middles)
    return float(middles[known] @ steps_s[known]), float(steps_s[known].sum())


def _mean(values: F64, steps_s: F64) -> float | None:
    total, known_s = _integral(values, steps_s)
    return round(total / known_s, 4) if known_s else None


def _energy_wh_m2(irradiance_w_m2: F64, steps_s: F64) -> float | None:
    total, known_s = _integral(irradiance_w_m2, steps_s)
    return round(total / _HOUR_S, 1) if known_s else None


def _forecast_score(series: Series) -> ForecastScore | None:
    is_day = (series["ghi_clear"] >= _LEAST_CLEAR_W_M2) & np.isfinite(series["ghi"])
    is_measured = is_day & (series["ghi_source"] == 1)
    for against, usable in (("pyranometer", is_measured), ("camera", is_day)):
        scores = {str(lead_s): _lead_score(series, usable, lead_s) for lead_s in FORECAST_LEADS_S}
        if leads := {lead: score for lead, score in scores.items() if score}:
            return ForecastScore(against, leads)
    return None


def _lead_score(series: Series, usable: Bools, lead_s: int) -> LeadScore | None:
    """Score against the row nearest to each forecast's time, beside a clear-sky index that stays as it is."""
    if usable.sum() < _LEAST_OUTCOMES:
        return None
    times_s, ghi, clear = (series[name][usable] for name in ("time", "ghi", "ghi_clear"))
    forecast, low, high = (series[f"ghi_{name}_{lead_s}s"][usable] for name in ("forecast", "p10", "p90"))
    later, is_near = rows_at_offset(times_s, lead_s)
    scored = is_near & np.isfinite(forecast)
    if scored.sum() < _LEAST_OUTCOMES:
        return None
    outcome = ghi[later]
    rmse, persistence_rmse = (
        math.sqrt(np.mean((guess - outcome)[scored] ** 2)) for guess in (forecast, ghi / clear * clear[later])
    )
    return LeadScore(
        skill=round(1 - rmse / persistence_rmse, 3) if round(persistence_rmse, 1) else None,
        in_band=round(float(((low <= outcome) & (outcome <= high))[scored].mean()), 3),
        rmse_w_m2=round(rmse, 1),
        persistence_rmse_w_m2=round(persistence_rmse, 1),
        outcomes=int(scored.sum()),
    )
