"""How good the forecast has been, beside smart persistence: the guess that the clear-sky index will stay."""

import math

from skyseg_daemon.records import Score
from skyseg_daemon.support.arrays import F32, F64

LEADS_S = (30.0, 60.0, 120.0, 300.0)
LEADS = tuple(f"{lead_s:.0f}" for lead_s in LEADS_S)
"""As messages name them."""

ERRORS_SHAPE = len(LEADS), 4
"""A table of errors has a row for each lead, of weighted sums over its outcomes: their number, those in the
band, the forecast's squared errors, and smart persistence's."""


def scores_of(errors: F32 | F64) -> dict[str, Score]:
    """Return the figures of each lead that has had an outcome."""
    return {lead: _score(*row) for lead, row in zip(LEADS, errors.tolist(), strict=True) if row[0]}


def _score(outcomes: float, in_band: float, squares: float, persistence_squares: float) -> Score:
    rmse_w_m2, persistence_w_m2 = math.sqrt(squares / outcomes), math.sqrt(persistence_squares / outcomes)
    return Score(
        skill=round(1 - rmse_w_m2 / persistence_w_m2, 3) if persistence_w_m2 else None,
        in_band=round(in_band / outcomes, 3),
        rmse_w_m2=round(rmse_w_m2, 1),
        persistence_rmse_w_m2=round(persistence_w_m2, 1),
        outcomes=round(outcomes),
    )
