"""Forecasts wait here for their time to come, and are then set beside what happened."""

import math
from collections import deque

import numpy as np
from msgspec import Struct

from skyseg_daemon.records import FORECAST_LEADS_S, RAMP_INDEX, WARNING_PROBABILITY
from skyseg_daemon.sunlight.model import SIDES
from skyseg_daemon.sunlight.predictors import LEADS_S, STEP_S, CameraPredictors
from skyseg_daemon.sunlight.verification import Sums
from skyseg_daemon.support.arrays import F64

_EARLY_S = 1.0  # A frame may come this much before its step is due.
_LONGEST_UNWATCHED_S = 2.5 * STEP_S  # In a longer gap a ramp can come and go unseen.
_TOLERANCES_S = np.maximum(
    STEP_S / 2, LEADS_S / 10
)  # Between a lead and the age of the issue that is scored.


class Situation(Struct, frozen=True, kw_only=True):
    """All that a forecast is made from, besides the past."""

    time_s: float
    index: float
    index_error: float
    """The standard error of `index`, which is 0 if it was just measured."""
    clear_w_m2: float
    clear_ahead_w_m2: F64
    """For each lead."""
    camera: CameraPredictors | None
    """None if the camera is blind."""
    is_outcome: bool
    """Whether `index` is fit to score and teach earlier forecasts."""


class Prediction(Struct, frozen=True, kw_only=True):
    """What one model made of a situation, and the rows of predictors that it went by."""

    change_rows: F64
    change: F64
    ramp_rows: F64
    log_odds: F64


class Issue(Struct, frozen=True, kw_only=True):
    """The forecasts of one moment. Each array has a row for each lead."""

    situation: Situation
    by_history: Prediction
    by_camera: Prediction | None
    band_rows: F64
    ghi_w_m2: F64
    band_w_m2: F64
    """Its lower and upper end, before `index_error` is allowed for."""
    chances: F64
    """Of a drop and of a rise."""


class Outcomes(Struct, frozen=True, kw_only=True):
    """For each lead, the issue whose time has come and what followed it. Flags are 1 or 0."""

    issues: list[Issue]
    is_known: F64
    """Whether there is such an issue. If not, the lead's other values mean nothing."""
    is_watched: F64
    """Whether there is, and no ramp can have been missed since."""
    since_last_s: float
    """Since the outcomes before these."""
    clear_w_m2: float
    change: F64
    """Of the index."""
    error: F64
    """Of the forecast, in the index."""
    has_passed: F64
    """For each side of the band, whether the outcome lies beyond it."""
    has_ramped: F64
    sums: Sums


class _Watch:
    """An issue, and how the index has run since."""

    __slots__ = "highest", "is_unbroken", "issue", "lowest"

    def __init__(self, issue: Issue) -> None:
        self.issue, self.is_unbroken = issue, True
        self.lowest = self.highest = issue.situation.index


class Ledger:
    """Keeps one issue in each step of time, whatever the frame rate."""

    def __init__(self) -> None:
        self._watches: deque[_Watch] = deque(maxlen=round(1.1 * FORECAST_LEADS_S[-1] / STEP_S))
        """The newest is the first."""
        self._due_s = self._last_s = -math.inf

    def add(self, issue: Issue) -> Outcomes | None:
        """Take in the newest issue. Once a step, return the outcomes that its situation gives."""
        now = issue.situation
        if not now.is_outcome:
            return None
        self._watch(now)
        if now.time_s < self._due_s - _EARLY_S:
            return None
        is_on_time = now.time_s < self._due_s + STEP_S / 2
        self._due_s = (self._due_s if is_on_time else now.time_s) + STEP_S
        outcomes = self._outcomes(now) if self._watches else None
        self._watches.appendleft(_Watch(issue))
        return outcomes

    def _watch(self, now: Situation) -> None:
        if now.time_s - self._last_s > _LONGEST_UNWATCHED_S:
            for watch in self._watches:
                watch.is_unbroken = False
        self._last_s = now.time_s
        for watch in self._watches:
            if watch.lowest <= now.index <= watch.highest:
                break  # Each older watch has seen all that this one has.
            watch.lowest, watch.highest = min(watch.lowest, now.index), max(watch.highest, now.index)

    def _outcomes(self, now: Situation) -> Outcomes:
        ages_s = now.time_s - np.array([watch.issue.situation.time_s for watch in self._watches])
        nearest = np.abs(ages_s - LEADS_S[:, None]).argmin(axis=1)
        watches = [self._watches[at] for at in nearest.tolist()]
        issues = [watch.issue for watch in watches]
        is_known = 1.0 * (np.abs(ages_s[nearest] - LEADS_S) <= _TOLERANCES_S)
        is_watched = is_known * [watch.is_unbroken for watch in watches]
        index_then = np.array([issue.situation.index for issue in issues])
        clear_w_m2 = np.array([issue.situation.clear_ahead_w_m2[lead] for lead, issue in enumerate(issues)])
        expected_w_m2 = np.array([issue.ghi_w_m2[lead] for lead, issue in enumerate(issues)])
        band_w_m2 = np.array([issue.band_w_m2[lead] for lead, issue in enumerate(issues)])
        chances = np.array([issue.chances[lead] for lead, issue in enumerate(issues)])
        extremes = np.array([(watch.lowest, watch.highest) for watch in watches])

        ghi_w_m2, unknown_squared = now.index * now.clear_w_m2, (now.index_error * now.clear_w_m2) ** 2
        has_passed = 1.0 * (SIDES * (ghi_w_m2 - band_w_m2) > 0)
        has_ramped = 1.0 * (SIDES * (extremes - index_then[:, None]) >= RAMP_INDEX)
        watched = is_watched[:, None]
        warnings = watched * (chances >= WARNING_PROBABILITY)
        return Outcomes(
            issues=issues,
            is_known=is_known,
            is_watched=is_watched,
            since_last_s=float(ages_s[0]),
            clear_w_m2=now.clear_w_m2,
            change=now.index - index_then,
            error=(ghi_w_m2 - expected_w_m2) / now.clear_w_m2,
            has_passed=has_passed,
            has_ramped=has_ramped,
            sums=Sums(
                outcomes=is_known,
                in_band=is_known * (1 - has_passed.sum(axis=1)),
                squared_errors=is_known * ((ghi_w_m2 - expected_w_m2) ** 2 + unknown_squared),
                persistence_squared_errors=is_known
                * ((ghi_w_m2 - index_then * clear_w_m2) ** 2 + unknown_squared),
                ramp_outcomes=is_watched,
                ramps=watched * has_ramped,
                ramp_squared_errors=watched * (chances - has_ramped) ** 2,
                warnings=warnings,
                announced=warnings * has_ramped,
            ),
        )
