"""Linear and logistic regressions that start from shipped weights, and learn from one outcome at a time."""

from collections.abc import Mapping

import numpy as np
from msgspec import Struct

from skyseg_daemon.sunlight.predictors import LEADS_S, Predictors
from skyseg_daemon.support.arrays import F32, F64


class Evidence(Struct, kw_only=True):
    """What outcomes have taught: the normal equations of least squares, for each lead and output.

    They hold nothing of the shipped weights, so they stay good when those are fitted anew.
    """

    names: tuple[str, ...]
    """Of the predictors."""
    information: F32
    """The left sides, indexed [lead, output, predictor, predictor]."""
    moments: F32
    """The right sides, indexed [lead, output, predictor]."""

    @classmethod
    def none(cls, names: tuple[str, ...], outputs: int) -> "Evidence":
        """Return the evidence before any outcome."""
        shape = len(LEADS_S), outputs, len(names)
        information = np.zeros((*shape, len(names)), np.float32)
        return cls(names=names, information=information, moments=np.zeros(shape, np.float32))

    def of(self, names: tuple[str, ...]) -> "Evidence":
        """Return it for other predictors. A new one starts with none, and one that is gone is left out."""
        picks = np.array([[name == own for own in self.names] for name in names], np.float32)
        information = picks @ self.information @ picks.T
        return Evidence(names=names, information=information, moments=self.moments @ picks.T)


class Pace(Struct, frozen=True, kw_only=True):
    """How readily a regression leaves its shipped weights, and forgets. Both are in units of information."""

    prior: float
    """What the shipped weights count for."""
    memory: float
    """The most that is kept. Only new information pushes out old, so a steady sky makes nothing fade."""


class Weights:
    """A weight for each lead, output and predictor."""

    def __init__(self, by_name: Mapping[str, list[list[float]]]) -> None:
        self.names = tuple(by_name)
        self.values: F64 = np.stack([np.transpose(by_name[name]) for name in self.names], axis=-1)

    def rows(self, predictors: Predictors) -> F64:
        """Return the predictors as a row for each lead, in the order of the weights."""
        rows = np.empty((len(LEADS_S), len(self.names)))
        for column, name in enumerate(self.names):
            rows[:, column] = predictors[name]
        return rows

    def predict(self, rows: F64) -> F64:
        """Return the weighted sums, indexed [lead, output]."""
        sums: F64 = (self.values @ rows[..., None])[..., 0]
        return sums


class Regression(Weights):
    """Ridge regression towards the shipped weights. A logistic one takes a Newton step for each outcome."""

    def __init__(
        self, shipped: Mapping[str, list[list[float]]], evidence: Evidence, pace: Pace, *, is_logistic: bool
    ) -> None:
        """Learn into `evidence`, whose predictors are those of `shipped`."""
        super().__init__(shipped)
        self._evidence, self._memory, self._is_logistic = evidence, pace.memory, is_logistic
        self._ridge, self._prior_moments = pace.prior * np.eye(len(self.names)), pace.prior * self.values
        self._solve()

    def learn(self, rows: F64, outcomes: F64, importance: F64) -> None:
        """Take in the outcomes, indexed [lead, output], of rows. A lead of no importance stays as it is."""
        rows_by_output, importance = rows[:, None, :], importance[:, None]
        if self._is_logistic:
            log_odds = self.predict(rows)
            chance = logistic(log_odds)
            precision = importance * chance * (1 - chance)
            target = precision * log_odds + importance * (outcomes - chance)
        else:
            precision, target = importance, importance * outcomes
        added = precision * np.square(rows_by_output).sum(axis=-1)
        kept = np.exp(-added / self._memory)[..., None]
        evidence = self._evidence
        evidence.information *= kept[..., None]
        evidence.information += (precision[..., None] * rows_by_output)[..., None] * rows_by_output[
            ..., None, :
        ]
        evidence.moments *= kept
        evidence.moments += target[..., None] * rows_by_output
        self._solve()

    def _solve(self) -> None:
        moments = (self._evidence.moments + self._prior_moments)[..., None]
        self.values[:] = np.linalg.solve(self._evidence.information + self._ridge, moments)[..., 0]


def logistic(log_odds: F64) -> F64:
    """Return the chances that log odds stand for."""
    return 0.5 + 0.5 * np.tanh(log_odds / 2)
