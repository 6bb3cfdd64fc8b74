"""The clear-sky index in the next minutes: a ridge regression for each lead, which learns as it goes.

The *index* is the irradiance over the clear sky's. The regression gives its change, from predictors that are
all 0 under a steady sky, so with nothing to go by the forecast is smart persistence.
"""

import math

import numpy as np
from msgspec import Struct, field

from skyseg_daemon.records import Forecast
from skyseg_daemon.sunlight.transmittance import Light
from skyseg_daemon.sunlight.verification import ERRORS_SHAPE, LEADS, LEADS_S
from skyseg_daemon.support.algebra import solve
from skyseg_daemon.support.arrays import F32, F64
from skyseg_daemon.support.kernels import helper, kernel

SPREAD, CHANGE, DIMMING, UNSEEN = range(4)

# The weights before anything is learned on site: a row for each predictor, and a column for each lead.
# They were fitted to six simulated days and one real morning.
_PRIOR = np.array(
    [
        [0.55, 0.45, 0.35, 0.1],  # The change in transmittance that the cloud upwind should bring.
        [0.15, 0.15, 0.2, 0.3],  # The same, as a dimming of the light that is measured now.
        [0.2, 0.25, 0.35, 0.6],  # For air that is out of view, the change to the view's mean transmittance.
        [-0.25, -0.3, -0.3, -0.15],  # Light that the cloud at the Sun does not explain, less a minute's mean.
        [-0.2, -0.25, -0.25, -0.1],  # The same, less the mean of five minutes.
        [-0.05, -0.05, -0.1, -0.1],  # The Sun's flux that the cloud at the Sun does not explain.
        [-0.25, -0.3, -0.3, 0.0],  # The trend of the view's mean transmittance.
        [0.1, 0.0, 0.0, -0.1],  # The trend of the index.
    ]
).T.copy()
_PREDICTORS = _PRIOR.shape[1]
_DIFFUSE_INDEX, _BEAM_INDEX = 0.35, 0.7  # The index is roughly the first, plus the second × transmittance.
_MIN_BEAM = 0.02
_MAX_INDEX = 3.0

_STEP_S = (
    15.0  # Outcomes this far apart count as one each. Closer ones say much the same, and count for less.
)
_KEEP_EVERY_S = 4.0
_LATEST_S = 120.0  # An outcome can be this old when it comes.
_RIDGE = 0.03
_RIDGED = _RIDGE * np.eye(_PREDICTORS, _PREDICTORS + 1)
_MEMORY = 120.0  # In outcomes under changing cloud. A steady sky teaches nothing, so it makes nothing fade.
_CHANGING = 0.03**2  # Predictors whose squares sum to this show cloud that is changing.
_LEVERAGE = 5.0  # Keeps the rare leap at a cloud's edge from drowning all else.
_SCORE_MEMORY = 720.0  # In outcomes: three hours of daylight.

# The band's half-width is a factor, learned for each side, times a sum of these.
_LEAST_DOUBT, _PER_ERROR, _PER_SPREAD, _PER_CHANGE = 0.003, 0.8, 1.0, 0.5
_ERROR_MEMORY = 16.0
_FIRST_ERROR = 0.03
_TAIL = 0.1
_BAND_RATE, _BAND_FACTORS = 0.05, (0.4, 5.0)


_BELOW, _ABOVE = range(2)

# An *issue* is one frame's forecasts. Each lead has a row of `SPREAD`, the predictors, and then these.
_TIME_S, _INDEX, _CLEAR_W_M2, _GHI_W_M2, _P10_W_M2, _P90_W_M2, _COLUMNS = range(
    CHANGE + _PREDICTORS, CHANGE + _PREDICTORS + 7
)
_ISSUES_KEPT = round((max(LEADS_S) + _LATEST_S) / _KEEP_EVERY_S)


class Regressions(Struct):
    """All that is learned from one source of irradiance. Each array has a row for each lead."""

    normal: F32 = field(
        default_factory=lambda: np.zeros((len(LEADS), _PREDICTORS, _PREDICTORS + 1), np.float32)
    )
    """The normal equations for the weights' departure from the prior. The last column is their right side."""
    band: F32 = field(default_factory=lambda: np.ones((len(LEADS), 2), np.float32))
    """The factors for the band below the forecast and above it."""
    errors: F32 = field(default_factory=lambda: np.zeros(ERRORS_SHAPE, np.float32))
    """Of the last hours."""

    def weights(self) -> F64:
        """Solve the normal equations."""
        weights: F64 = _PRIOR + solve(self.normal + _RIDGED)
        return weights


class IrradianceForecaster:
    """Forecasts one source of irradiance through an unbroken run of frames."""

    def __init__(self, learned: Regressions, totals: F64) -> None:
        """Learn into `learned`, and add every outcome to the table of errors `totals`."""
        self._learned, self._totals = learned, totals
        self._weights = learned.weights()
        self._recent_errors = np.full(len(LEADS), _FIRST_ERROR)
        self._issues, self._next = np.full((_ISSUES_KEPT, len(LEADS), _COLUMNS), -np.inf), 0
        self._trends = _Trends()
        self._kept_s = self._learned_s = -math.inf

    def issue(
        self, time_s: float, light: Light, index: float, clear_w_m2: tuple[float, ...]
    ) -> dict[str, Forecast]:
        """Forecast from a frame and the index at its time, given the clear sky's irradiance at each lead."""
        time_s, index, issue = (
            float(time_s),
            min(index, _MAX_INDEX),
            self._issues[self._next],
        )
        coming = light.coming(min(max(index - _DIFFUSE_INDEX, _MIN_BEAM), 1.0))
        issue[:, : UNSEEN + 1] = np.transpose([coming.spread, coming.change, coming.dimming, coming.unseen])[
            :4
        ]
        shared = *self._trends.update(time_s, index, light), time_s, index
        _forecast(issue, shared, clear_w_m2, self._weights, self._learned.band, self._recent_errors)
        if time_s - self._kept_s >= _KEEP_EVERY_S:
            self._kept_s, self._next = time_s, (self._next + 1) % _ISSUES_KEPT
        return {lead: Forecast(*row) for lead, row in zip(LEADS, issue[:, _GHI_W_M2:].tolist(), strict=True)}

    def learn(self, time_s: float, ghi_w_m2: float) -> None:
        """Score the forecasts that were for the time of a measurement, and learn from them."""
        if time_s - self._learned_s >= _KEEP_EVERY_S:
            weight, self._learned_s = min(1.0, (time_s - self._learned_s) / _STEP_S), time_s
            kept = self._learned.normal, self._learned.band, self._learned.errors
            _learn(
                self._issues,
                float(time_s),
                float(ghi_w_m2),
                weight,
                _PRIOR,
                *kept,
                self._totals,
                self._recent_errors,
            )
            self._weights = self._learned.weights()


class _Trends:
    """The predictors that are alike for every lead. Most are how far a value is above its recent mean."""

    def __init__(self) -> None:
        self._time_s = -math.inf
        self._minute = self._five_minutes = self._sky = self._index = 0.0

    def update(self, time_s: float, index: float, light: Light) -> tuple[float, ...]:
        unexplained, ago_s, self._time_s = index - _BEAM_INDEX * light.modelled, self._time_s - time_s, time_s
        in_minute = (unexplained - self._minute) * math.exp(ago_s / 60)
        in_five_minutes = (unexplained - self._five_minutes) * math.exp(ago_s / 300)
        sky_trend = (light.sky - self._sky) * math.exp(ago_s / 60)
        index_trend = (index - self._index) * math.exp(ago_s / 10)
        self._minute, self._five_minutes = unexplained - in_minute, unexplained - in_five_minutes
        self._sky, self._index = light.sky - sky_trend, index - index_trend
        flux = 0.0 if light.measured is None else light.measured - light.modelled
        return in_minute, in_five_minutes, flux, sky_trend, index_trend


@kernel
def _forecast(
    issue: F64, shared: tuple[float, ...], clear_w_m2: tuple[float, ...], weights: F64, band: F32, errors: F64
) -> None:
    """Complete an issue, given the columns from after `UNSEEN` to `_INDEX`, and the recent errors."""
    for lead in range(len(issue)):
        row, change = issue[lead], 0.0
        for i in range(len(shared)):
            row[UNSEEN + 1 + i] = shared[i]
        for i in range(_PREDICTORS):
            change += weights[lead, i] * row[CHANGE + i]
        darkest = min(row[_INDEX], _DIFFUSE_INDEX) / 3  # No cloud takes all the light within minutes.
        expected = max(row[_INDEX] + change, darkest)
        doubt = (
            _LEAST_DOUBT + _PER_ERROR * errors[lead] + _PER_SPREAD * row[SPREAD] + _PER_CHANGE * abs(change)
        )
        indices = (
            expected,
            max(darkest, expected - band[lead, _BELOW] * doubt),
            expected + band[lead, _ABOVE] * doubt,
        )
        row[_CLEAR_W_M2] = clear_w_m2[lead]
        for i in range(len(indices)):
            row[_GHI_W_M2 + i] = np.rint(clear_w_m2[lead] * indices[i])


@kernel
def _learn(
    issues: F64,
    time_s: float,
    ghi_w_m2: float,
    weight: float,
    prior: F64,
    normal: F32,
    band: F32,
    errors: F32,
    totals: F64,
    recent_errors: F64,
) -> None:
    """Take in one measurement, as the outcome for each lead that has a forecast for its time."""
    for lead in range(len(LEADS_S)):
        issued_s = time_s - LEADS_S[lead]
        row = issues[_nearest(issues, issued_s), lead]
        if abs(row[_TIME_S] - issued_s) > _STEP_S / 2:
            continue
        error, surprise = ghi_w_m2 - row[_GHI_W_M2], ghi_w_m2 - row[_INDEX] * row[_CLEAR_W_M2]
        news = weight * LEADS_S[0] / LEADS_S[lead]  # Longer forecasts overlap more, so each teaches less.
        _accumulate(normal[lead], prior[lead], row, surprise / row[_CLEAR_W_M2], news)
        recent_errors[lead] += weight / _ERROR_MEMORY * (abs(error) / row[_CLEAR_W_M2] - recent_errors[lead])
        passed = 1.0 * (ghi_w_m2 < row[_P10_W_M2]), 1.0 * (ghi_w_m2 > row[_P90_W_M2])
        for side in _BELOW, _ABOVE:  # Each moves so that in the long run one outcome in ten passes it.
            factor = band[lead, side] * (1 + _BAND_RATE * weight * (passed[side] - _TAIL))
            band[lead, side] = min(max(factor, _BAND_FACTORS[0]), _BAND_FACTORS[1])
        sums = 1.0, 1 - passed[_BELOW] - passed[_ABOVE], error * error, surprise * surprise
        for i in range(len(sums)):
            errors[lead, i] += weight * (sums[i] - errors[lead, i] / _SCORE_MEMORY)
            totals[lead, i] += weight * sums[i]


@helper
def _nearest(issues: F64, time_s: float) -> int:
    """Return which issue is nearest to a time."""
    nearest = 0
    for i in range(len(issues)):
        if abs(issues[i, 0, _TIME_S] - time_s) < abs(issues[nearest, 0, _TIME_S] - time_s):
            nearest = i
    return nearest


@helper
def _accumulate(normal: F32, prior: F64, row: F64, change: float, weight: float) -> None:
    """Add the change that followed an issue's row to the normal equations."""
    size = 0.0
    for i in range(_PREDICTORS):
        size, change = size + row[CHANGE + i] * row[CHANGE + i], change - prior[i] * row[CHANGE + i]
    kept, weight = 1 - weight * size / (size + _CHANGING) / _MEMORY, weight / (1 + _LEVERAGE * size)
    for i in range(_PREDICTORS):
        for j in range(_PREDICTORS + 1):
            other = row[CHANGE + j] if j < _PREDICTORS else change
            normal[i, j] = kept * normal[i, j] + weight * row[CHANGE + i] * other
