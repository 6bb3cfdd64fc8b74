"""How good the forecast has been, beside smart persistence: the guess that the clear-sky index will stay."""

import math

import numpy as np
from msgspec import Struct, field
from msgspec.structs import asdict

from skyseg_daemon.records import FORECAST_LEADS_S, RampScore, Score
from skyseg_daemon.support.arrays import F64

LEADS = tuple(map(str, FORECAST_LEADS_S))
"""As messages name them."""

DROP, RISE = range(2)
"""The columns of whatever is kept for both kinds of ramp."""

MIN_OUTCOMES = 20
_MIN_RAMPS = 10  # Of each of the two outcomes. One cloud edge alone is followed by about this many.


def _for_each_lead() -> F64:
    return np.zeros(len(LEADS))


def _for_each_ramp() -> F64:
    return np.zeros((len(LEADS), 2))


class Sums(Struct, frozen=True, kw_only=True):
    """Sums over outcomes, with a row for each lead."""

    outcomes: F64 = field(default_factory=_for_each_lead)
    in_band: F64 = field(default_factory=_for_each_lead)
    squared_errors: F64 = field(default_factory=_for_each_lead)
    persistence_squared_errors: F64 = field(default_factory=_for_each_lead)
    ramp_outcomes: F64 = field(default_factory=_for_each_lead)
    """Those that were watched closely enough for no ramp to be missed."""
    ramps: F64 = field(default_factory=_for_each_ramp)
    ramp_squared_errors: F64 = field(default_factory=_for_each_ramp)
    warnings: F64 = field(default_factory=_for_each_ramp)
    announced: F64 = field(default_factory=_for_each_ramp)

    def plus(self, other: "Sums", kept: float = 1.0) -> "Sums":
        """Return a share of these, and all of the other's."""
        return Sums(**{name: kept * own + getattr(other, name) for name, own in asdict(self).items()})

    def scores(self) -> dict[str, Score]:
        """Return the figures of each lead that has had enough outcomes."""
        return {lead: self._score(i) for i, lead in enumerate(LEADS) if self.outcomes[i] >= MIN_OUTCOMES}

    def _score(self, lead: int) -> Score:
        outcomes = float(self.outcomes[lead])
        rmse_w_m2 = math.sqrt(self.squared_errors[lead] / outcomes)
        persistence_w_m2 = math.sqrt(self.persistence_squared_errors[lead] / outcomes)
        return Score(
            skill=round(1 - rmse_w_m2 / persistence_w_m2, 3) if persistence_w_m2 else None,
            in_band=round(float(self.in_band[lead]) / outcomes, 3),
            rmse_w_m2=round(rmse_w_m2, 1),
            persistence_rmse_w_m2=round(persistence_w_m2, 1),
            outcomes=round(outcomes),
            drop=self._ramp_score(lead, DROP),
            rise=self._ramp_score(lead, RISE),
        )

    def _ramp_score(self, lead: int, kind: int) -> RampScore | None:
        outcomes, ramps = float(self.ramp_outcomes[lead]), float(self.ramps[lead, kind])
        if outcomes < MIN_OUTCOMES:
            return None
        skill = None
        if min(ramps, outcomes - ramps) >= _MIN_RAMPS:
            skill = round(
                1 - float(self.ramp_squared_errors[lead, kind]) / (ramps * (1 - ramps / outcomes)), 3
            )
        return RampScore(
            skill=skill,
            ramps=round(ramps),
            warnings=round(float(self.warnings[lead, kind])),
            announced=round(float(self.announced[lead, kind])),
        )
