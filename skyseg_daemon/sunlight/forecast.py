"""The irradiance in the next quarter of an hour, with its band and the chances of ramps.

The index's own past gives a first forecast, and the camera corrects it while it can see. Both models start
from shipped weights and learn from their outcomes. With nothing to go by, the forecast is smart persistence.
"""

import numpy as np
from msgspec import Struct

from skyseg_daemon.records import RAMP_INDEX, Forecast
from skyseg_daemon.sunlight.clear_sky import brightest_w_m2
from skyseg_daemon.sunlight.model import (
    ABOVE,
    BELOW,
    SIDES,
    LearnedModel,
    Model,
    ShippedWeights,
    shipped_weights,
)
from skyseg_daemon.sunlight.outcomes import Issue, Ledger, Outcomes, Prediction, Situation
from skyseg_daemon.sunlight.predictors import LEADS_S, CameraHistory, History
from skyseg_daemon.sunlight.regression import Pace, logistic
from skyseg_daemon.sunlight.verification import DROP, LEADS, RISE, Sums
from skyseg_daemon.support.arrays import F64

SCORE_MEMORY_S = 3 * 3600.0

# The history's weights come from weeks of real days, and travel well. The camera's depend on the site.
HISTORY_CHANGE, HISTORY_RAMPS = Pace(prior=3.0, memory=300.0), Pace(prior=3.0, memory=500.0)
CAMERA_CHANGE, CAMERA_RAMPS = Pace(prior=0.06, memory=3.0), Pace(prior=1.5, memory=100.0)

_TEACH_EVERY_S = 59.0
_FULL_SUN_W_M2 = 400.0  # Under a dimmer clear sky the index is less sure, and an outcome teaches less.
_DARKEST_SHARE, _OVERCAST_INDEX = (
    1 / 3,
    0.35,
)  # Within minutes, cloud leaves this share of an overcast's light.
_ERROR_MEMORY_S, _USUAL_ERROR, _LEAST_ERROR = 240.0, 0.03, 0.002
_BRIGHTENING = 0.25  # The index seldom passes both 1 and its recent highest by this much.
_LARGEST_SHARE = 0.15  # Of the recent error that one outcome can be, however slow the frames.
_P90_SIGMAS = 1.28
_SPANS_S = np.diff(LEADS_S, prepend=0)  # From each lead to the next.


class LearnedForecast(Struct, kw_only=True):
    """All that is learned from one source of irradiance."""

    history: LearnedModel
    camera: LearnedModel
    sums: Sums
    """Of the last hours' outcomes."""
    scored_s: float
    """How much daylight those stand for."""

    @classmethod
    def nothing(cls, weights: ShippedWeights | None = None) -> "LearnedForecast":
        """Return it as it is at a first start."""
        weights = weights or shipped_weights()
        history, camera = LearnedModel.nothing(weights.history), LearnedModel.nothing(weights.camera)
        return cls(history=history, camera=camera, sums=Sums(), scored_s=0.0)


class Forecaster:
    """Forecasts one source of irradiance through an unbroken run of frames."""

    def __init__(self, learned: LearnedForecast, weights: ShippedWeights | None = None) -> None:
        """Learn into `learned`. Other weights than the shipped ones are for fitting them."""
        weights = weights or shipped_weights()
        self._learned = learned
        self._by_history = Model(weights.history, learned.history, HISTORY_CHANGE, HISTORY_RAMPS)
        self._by_camera = Model(weights.camera, learned.camera, CAMERA_CHANGE, CAMERA_RAMPS)
        self._history, self._camera_history, self._ledger = History(), CameraHistory(), Ledger()
        self._recent_errors = np.full(len(LEADS), _USUAL_ERROR)
        self._untaught_s = 0.0

    def follow(self, time_s: float, index: float) -> None:
        """Keep up with the index while another source is forecast, so as to be ready to take over."""
        self._history.update(time_s, index)

    def issue(self, now: Situation) -> tuple[Issue, Outcomes | None]:
        """Forecast from a later situation. Once a step, that is also the outcome of earlier forecasts."""
        self._history.update(now.time_s, now.index)
        by_history = self._predict_by_history()
        by_camera = self._predict_by_camera(now, by_history)
        model, best = (self._by_camera, by_camera) if by_camera else (self._by_history, by_history)

        darkest, brightest_w_m2 = _limits(now)
        chances = np.maximum.accumulate(logistic(best.log_odds))
        chances[:, DROP] *= now.index >= RAMP_INDEX
        band_rows = model.band.rows(
            self._history.for_band()
            | {
                "recent_error": np.log((self._recent_errors + _LEAST_ERROR) / _USUAL_ERROR),
                "change": best.change,
                "drop": np.sqrt(chances[:, DROP]),
                "rise": np.sqrt(chances[:, RISE]),
                "upwind_spread": np.sqrt(now.camera.spread) if now.camera else 0.0,
            }
        )
        clear_w_m2 = now.clear_ahead_w_m2
        ghi_w_m2 = np.minimum(np.maximum(now.index + best.change, darkest) * clear_w_m2, brightest_w_m2)
        band_w_m2 = ghi_w_m2[:, None] + SIDES * model.widths(band_rows) * clear_w_m2[:, None]
        likely_highest_w_m2 = (max(self._history.highest, 1.0) + _BRIGHTENING) * clear_w_m2
        band_w_m2[:, ABOVE] = np.maximum(np.minimum(band_w_m2[:, ABOVE], likely_highest_w_m2), ghi_w_m2)
        issue = Issue(
            situation=now,
            by_history=by_history,
            by_camera=by_camera,
            band_rows=band_rows,
            ghi_w_m2=ghi_w_m2,
            band_w_m2=band_w_m2,
            chances=chances,
        )
        if outcomes := self._ledger.add(issue):
            self._learn(outcomes)
            self._score(outcomes)
        return issue, outcomes

    def _predict_by_history(self) -> Prediction:
        model = self._by_history
        change_rows = model.change.rows(self._history.for_change())
        ramp_rows = model.ramps.rows(self._history.for_ramps())
        return Prediction(
            change_rows=change_rows,
            change=model.change.predict(change_rows)[:, 0],
            ramp_rows=ramp_rows,
            log_odds=model.ramps.predict(ramp_rows),
        )

    def _predict_by_camera(self, now: Situation, by_history: Prediction) -> Prediction | None:
        if now.camera is None:
            return None
        model, history = self._by_camera, self._camera_history
        history.update(now.time_s, now.index, now.camera)
        change_rows = model.change.rows(
            history.for_change(now.camera, by_history.change, self._history.gentle_trend)
        )
        change = model.change.predict(change_rows)[:, 0]
        ramp_rows = model.ramps.rows(history.for_ramps(now.camera, change, by_history.log_odds))
        return Prediction(
            change_rows=change_rows,
            change=change,
            ramp_rows=ramp_rows,
            log_odds=model.ramps.predict(ramp_rows),
        )

    def _learn(self, outcomes: Outcomes) -> None:
        """The camera's weights for the change follow the cloud of the hour. The rest learn once a minute."""
        could_see = np.array([issue.by_camera is not None for issue in outcomes.issues])
        seen = next((issue.by_camera for issue in outcomes.issues if issue.by_camera), None)
        by_camera = [issue.by_camera or seen for issue in outcomes.issues] if seen else []
        if by_camera:
            # Where errors are small an outcome says more, so that faint cloud can teach as fast as thick.
            precision = _USUAL_ERROR / (self._recent_errors + _LEAST_ERROR)
            news = _news(outcomes, outcomes.since_last_s) * could_see
            _teach_change(self._by_camera, by_camera, outcomes, news * precision)
            self._by_camera.adapt_band(outcomes.has_passed, outcomes.is_known * could_see)
        if not could_see.all():
            self._by_history.adapt_band(outcomes.has_passed, outcomes.is_known * ~could_see)

        self._untaught_s += outcomes.since_last_s
        if self._untaught_s >= _TEACH_EVERY_S:
            news, self._untaught_s = _news(outcomes, self._untaught_s), 0.0
            by_history = [issue.by_history for issue in outcomes.issues]
            _teach_change(self._by_history, by_history, outcomes, news)
            _teach_ramps(self._by_history, by_history, outcomes, news)
            if by_camera:
                _teach_ramps(self._by_camera, by_camera, outcomes, news * could_see)

    def _score(self, outcomes: Outcomes) -> None:
        learned, passed_s = self._learned, min(outcomes.since_last_s, LEADS_S[-1])
        share = outcomes.is_known * min(passed_s / _ERROR_MEMORY_S, _LARGEST_SHARE)
        self._recent_errors += share * (np.abs(outcomes.error) - self._recent_errors)
        is_full = learned.scored_s >= SCORE_MEMORY_S
        learned.sums = learned.sums.plus(outcomes.sums, kept=1 - is_full * passed_s / SCORE_MEMORY_S)
        learned.scored_s = min(learned.scored_s + passed_s, SCORE_MEMORY_S)


def _news(outcomes: Outcomes, since_s: float) -> F64:
    """Return how much each lead's outcome counts. Forecasts that overlap say much the same, so count less."""
    return np.minimum(2 * since_s / LEADS_S, 1.0) * min(outcomes.clear_w_m2 / _FULL_SUN_W_M2, 1.0) ** 2


def _teach_change(model: Model, made: list[Prediction], outcomes: Outcomes, news: F64) -> None:
    rows = np.array([prediction.change_rows[lead] for lead, prediction in enumerate(made)])
    model.change.learn(rows, outcomes.change[:, None], news * outcomes.is_known)


def _teach_ramps(model: Model, made: list[Prediction], outcomes: Outcomes, news: F64) -> None:
    rows = np.array([prediction.ramp_rows[lead] for lead, prediction in enumerate(made)])
    model.ramps.learn(rows, outcomes.has_ramped, news * outcomes.is_watched)


def _limits(now: Situation) -> tuple[float, F64]:
    """Return the lowest index that can come, and for each lead the highest irradiance."""
    brightest = np.array([brightest_w_m2(clear_w_m2) for clear_w_m2 in now.clear_ahead_w_m2.tolist()])
    return _DARKEST_SHARE * min(now.index, _OVERCAST_INDEX), brightest


def published(issue: Issue) -> dict[str, Forecast]:
    """Return an issue as messages have it: with means, and a band that allows for the index's own error."""
    now, ghi_w_m2 = issue.situation, issue.ghi_w_m2
    darkest, brightest_w_m2 = _limits(now)
    own_error_w_m2 = _P90_SIGMAS * now.index_error * now.clear_ahead_w_m2
    widths_w_m2 = np.hypot(issue.band_w_m2 - ghi_w_m2[:, None], own_error_w_m2[:, None])
    p10_w_m2 = np.maximum(ghi_w_m2 - widths_w_m2[:, BELOW], darkest * now.clear_ahead_w_m2)
    p90_w_m2 = np.minimum(ghi_w_m2 + widths_w_m2[:, ABOVE], brightest_w_m2)
    path_w_m2 = np.concatenate([[now.index * now.clear_w_m2], ghi_w_m2])
    mean_w_m2 = np.cumsum((path_w_m2[1:] + path_w_m2[:-1]) / 2 * _SPANS_S) / LEADS_S
    rows = np.array([ghi_w_m2, p10_w_m2, p90_w_m2, mean_w_m2]).round(1).T.tolist()
    return {
        lead: Forecast(
            ghi_w_m2=ghi,
            p10_w_m2=p10,
            p90_w_m2=p90,
            mean_ghi_w_m2=mean,
            drop_probability=drop,
            rise_probability=rise,
        )
        for lead, (ghi, p10, p90, mean), (drop, rise) in zip(
            LEADS, rows, issue.chances.round(3).tolist(), strict=True
        )
    }
