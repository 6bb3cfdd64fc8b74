"""Cloud layers: which is which from one minute to the next, and which part of the picture is in which."""

import math
from collections.abc import Iterator

import cv2
import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from skyseg_daemon.clouds.plane import Pair
from skyseg_daemon.support.arrays import F32, F64, U8

_UNMATCHED_S = 1800.0  # How long drifts are trusted after the last match.
_REMEMBERED_S = 900.0  # A layer that is seen again within this time has its old id.
# Two drifts are one layer's if they differ by less than a share of the faster, or than a calm's drift.
_SAME_SHARE, _CALM_PER_S = 0.3, 0.0002

_NEAR_PX = 11  # The side of the square over which a drift's misfit is averaged.
_NOISE_K = 0.1
_SWITCH_RATIO = 2.0  # A cloud changes layer only if another is this much likelier.


class Wind(Struct, frozen=True):
    """One layer's motion."""

    id: int
    drift: Pair
    time_s: float
    """When it was last measured."""

    @property
    def drift_rad_s(self) -> float:
        """Speed over height."""
        return math.hypot(*self.drift)

    @property
    def toward_deg(self) -> float:
        """Clockwise from north."""
        return math.degrees(math.atan2(*self.drift)) % 360


def is_same_layer(one: Pair, other: Pair) -> bool:
    """Say whether two drifts are near enough to be one layer's."""
    return math.dist(one, other) < max(
        _SAME_SHARE * math.hypot(*one), _SAME_SHARE * math.hypot(*other), _CALM_PER_S
    )


class Winds:
    """Gives drifts the ids of their layers."""

    def __init__(self, ids: Iterator[int]) -> None:
        self.present: list[Wind] = []
        """The best seen first."""
        self._ids = ids
        self._remembered: dict[int, Wind] = {}

    def matching(self, drift: Pair) -> Wind | None:
        """Return the wind of the layer that has this drift, if there is one."""
        near = [wind for wind in self.present if is_same_layer(wind.drift, drift)]
        return min(near, key=lambda wind: math.dist(wind.drift, drift), default=None)

    def update(self, drifts: list[Pair], time_s: float) -> None:
        """Take in the drifts that were just measured. With none, the last ones stand for a while."""
        if not drifts:
            self.present = [wind for wind in self.present if time_s - wind.time_s <= _UNMATCHED_S]
            return
        recent = [wind for wind in self._remembered.values() if time_s - wind.time_s <= _REMEMBERED_S]
        free, self.present = {wind.id: wind for wind in recent}, []
        for drift in drifts:
            near = [wind for wind in free.values() if is_same_layer(wind.drift, drift)]
            same = max(near, key=lambda wind: (wind.time_s, -math.dist(wind.drift, drift)), default=None)
            layer_id = free.pop(same.id).id if same else next(self._ids)
            self.present.append(Wind(id=layer_id, drift=drift, time_s=time_s))
        self._remembered = free | {wind.id: wind for wind in self.present}


class LayerMap(Struct, frozen=True):
    """Which layer each part of the picture belongs to: the one whose drift best explains its change."""

    chances: F32 | None = None
    """Indexed [layer, y, x]. None unless there are several layers."""
    step: int = 1
    """How many of the frame's pixels make one of these, along a side."""

    @classmethod
    def of(cls, now_k: F32, carried_k: list[F32], step: int) -> "LayerMap":
        """Compare a picture with an earlier one, as each layer's drift would have carried it."""
        if len(carried_k) < 2:
            return cls()
        misfit_k = np.abs(np.array(carried_k) - now_k)
        misfit_k[:, np.isnan(misfit_k.sum(axis=0))] = 0  # A place counts only if every drift can be tried.
        near_k = np.array([cv2.blur(picture, (_NEAR_PX, _NEAR_PX)) for picture in misfit_k])
        likelihood = 1 / np.square(np.square(near_k + _NOISE_K))
        return cls(chances=likelihood / likelihood.sum(axis=0), step=step)

    def at(self, x: ArrayLike, y: ArrayLike, layer: ArrayLike) -> F32:
        """Return the chance that cloud at a pixel, or at the nearest edge, is in a layer."""
        if self.chances is None:
            return np.ones(np.broadcast(x, layer).shape, np.float32)
        _, rows, columns = self.chances.shape
        row = np.minimum(np.divide(y, self.step), rows - 1).astype(np.intp)
        column = np.minimum(np.divide(x, self.step), columns - 1).astype(np.intp)
        chance: F32 = self.chances[np.asarray(layer), row, column]
        return chance

    def backing(self, owners: U8, count: int) -> F64:
        """Return how well each layer explains each owner up to `count`, indexed [owner, layer]."""
        if self.chances is None:
            return np.ones((count + 1, 1))
        _, rows, columns = self.chances.shape
        index = owners[:: self.step, :: self.step][:rows, :columns].ravel().astype(np.intp)
        return np.array([np.bincount(index, chance.ravel(), count + 1) for chance in self.chances], float).T


def choose_wind(winds: list[Wind], backing: list[float], last_id: int | None) -> Wind | None:
    """Return the wind of the layer that a cloud is in. Where nothing tells, it stays in the one it was in."""
    if not winds:
        return None
    odds = [
        (1 + part) * (_SWITCH_RATIO if wind.id == last_id else 1)
        for wind, part in zip(winds, backing, strict=True)
    ]
    return winds[odds.index(max(odds))]
