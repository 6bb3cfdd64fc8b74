"""The forecast's section of a snapshot, and the migration of format 2's."""

import numpy as np
from msgspec import Struct, ValidationError
from msgspec.structs import astuple

from skyseg_daemon.snapshot import format_2
from skyseg_daemon.sunlight.forecast import SCORE_MEMORY_S, LearnedForecast
from skyseg_daemon.sunlight.model import LearnedModel
from skyseg_daemon.sunlight.regression import Evidence
from skyseg_daemon.sunlight.verification import Sums
from skyseg_daemon.support.arrays import F32, F64


class _Stored(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Each array has a row for each of 30, 60, 120, 300, 600 and 900 s."""


class _Equations(_Stored, frozen=True, kw_only=True):
    """Normal equations, for each output. The predictors are named, so that a release may have others."""

    predictors: tuple[str, ...]
    left: F32
    right: F32


class _Model(_Stored, frozen=True, kw_only=True):
    change: _Equations
    ramps: _Equations
    band_factors: F32


class _Score(_Stored, frozen=True, kw_only=True):
    span_s: float
    outcomes: F64
    in_band: F64
    squared_errors: F64
    persistence_squared_errors: F64
    ramp_outcomes: F64
    ramps: F64
    ramp_squared_errors: F64
    warnings: F64
    announced: F64


class _Source(_Stored, frozen=True, kw_only=True):
    history: _Model
    camera: _Model
    score: _Score


StoredSunlight = dict[str, _Source]

# Format 2 held departures from the weights that were shipped with it. These are its first three predictors,
# which are still in use, and their weights at each of its four leads.
_PREDICTORS_2 = "upwind_change", "upwind_dimming", "upwind_unseen"
_WEIGHTS_2 = np.array([[0.55, 0.15, 0.2], [0.45, 0.15, 0.25], [0.35, 0.2, 0.35], [0.1, 0.3, 0.6]])
_RIDGE_2, _OUTCOME_2_S = 0.03, 15.0
_TRUST_IN_2 = 0.1  # They were fitted beside other predictors, so they count for this share of their evidence.


def store(learned: dict[str, LearnedForecast]) -> StoredSunlight:
    """Return what the forecast has learned, under its stored names."""
    return {
        source: _Source(
            history=_store_model(one.history), camera=_store_model(one.camera), score=_store_score(one)
        )
        for source, one in learned.items()
    }


def restore(stored: StoredSunlight) -> dict[str, LearnedForecast]:
    """Return what was stored, or raise `ValidationError` if its arrays have other shapes than they should."""
    new = LearnedForecast.nothing()
    return {
        source: LearnedForecast(
            history=_restore_model(one.history, new.history),
            camera=_restore_model(one.camera, new.camera),
            sums=_restore_sums(one.score),
            scored_s=one.score.span_s,
        )
        for source, one in stored.items()
    }


def migrate(old: dict[str, format_2.Regressions]) -> dict[str, LearnedForecast]:
    """Return what format 2 stored. Its score goes on. Its band and upwind weights are a starting point."""
    return {source: _migrate_source(one) for source, one in old.items()}


def _migrate_source(old: format_2.Regressions) -> LearnedForecast:
    _check_shapes((old.normal, old.band, old.errors), [(4, 8, 9), (4, 2), (4, 4)])
    new, leads, kept = LearnedForecast.nothing(), len(_WEIGHTS_2), len(_PREDICTORS_2)
    left, right = old.normal[..., :-1], old.normal[..., -1:]
    weights = (
        _WEIGHTS_2[..., None] + np.linalg.solve(left + _RIDGE_2 * np.eye(left.shape[-1]), right)[:, :kept]
    )
    upwind = Evidence.none(_PREDICTORS_2, outputs=1)
    upwind.information[:leads, 0] = _TRUST_IN_2 * left[:, :kept, :kept]
    upwind.moments[:leads, 0] = (upwind.information[:leads, 0] @ weights)[..., 0]
    new.camera.change = upwind.of(new.camera.change.names)
    new.camera.band_factors[:leads] = old.band

    sums = new.sums
    columns = sums.outcomes, sums.in_band, sums.squared_errors, sums.persistence_squared_errors
    for column, old_column in zip(columns, old.errors.T, strict=True):
        column[:leads] = old_column
    new.scored_s = min(float(sums.outcomes[0]) * _OUTCOME_2_S, SCORE_MEMORY_S)
    return new


def _store_model(model: LearnedModel) -> _Model:
    change, ramps = (
        _Equations(predictors=each.names, left=each.information, right=each.moments)
        for each in (model.change, model.ramps)
    )
    return _Model(change=change, ramps=ramps, band_factors=model.band_factors)


def _restore_model(stored: _Model, like: LearnedModel) -> LearnedModel:
    _check_shapes((stored.band_factors,), [like.band_factors.shape])
    return LearnedModel(
        change=_restore_evidence(stored.change, like.change),
        ramps=_restore_evidence(stored.ramps, like.ramps),
        band_factors=stored.band_factors,
    )


def _restore_evidence(stored: _Equations, like: Evidence) -> Evidence:
    shape = *like.moments.shape[:2], len(stored.predictors)
    _check_shapes((stored.left, stored.right), [(*shape, shape[-1]), shape])
    return Evidence(names=stored.predictors, information=stored.left, moments=stored.right).of(like.names)


def _store_score(learned: LearnedForecast) -> _Score:
    sums = learned.sums
    return _Score(
        span_s=learned.scored_s,
        outcomes=sums.outcomes,
        in_band=sums.in_band,
        squared_errors=sums.squared_errors,
        persistence_squared_errors=sums.persistence_squared_errors,
        ramp_outcomes=sums.ramp_outcomes,
        ramps=sums.ramps,
        ramp_squared_errors=sums.ramp_squared_errors,
        warnings=sums.warnings,
        announced=sums.announced,
    )


def _restore_sums(stored: _Score) -> Sums:
    sums = Sums(
        outcomes=stored.outcomes,
        in_band=stored.in_band,
        squared_errors=stored.squared_errors,
        persistence_squared_errors=stored.persistence_squared_errors,
        ramp_outcomes=stored.ramp_outcomes,
        ramps=stored.ramps,
        ramp_squared_errors=stored.ramp_squared_errors,
        warnings=stored.warnings,
        announced=stored.announced,
    )
    _check_shapes(astuple(sums), [empty.shape for empty in astuple(Sums())])
    return sums


def _check_shapes(arrays: tuple[F32 | F64, ...], shapes: list[tuple[int, ...]]) -> None:
    if [array.shape for array in arrays] != shapes:
        raise ValidationError("an array of the forecast has the wrong shape")
