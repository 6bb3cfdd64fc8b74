"""Whether cloud covers the Sun, now and in the next minutes.

Here *cloud* is what can cover it: an excess of `COVER_K`. The mask plays no part, since it holds haze too.
"""

import math

import numpy as np
from msgspec import Struct

from skyseg_daemon.clouds.upwind import COVER_K, LEADS_S, MIN_SUN_ELEVATION_DEG, Approach, Parcels
from skyseg_daemon.records import THICK_K
from skyseg_daemon.support.arrays import F32, F64

COVER_LEADS_S = np.array([60.0, 120.0, 300.0])

_KEYS = [f"{lead_s:.0f}" for lead_s in COVER_LEADS_S]
_ROWS = LEADS_S.searchsorted(COVER_LEADS_S)
_RECENT_S = 300.0
# Clouds thicken and thin on the way. This is the scale of the logarithm of that factor.
_CHANGE, _CHANGE_PER_S = 0.18, 1 / 900
_TREND_KEPT = 0.75  # The rest of a measured growth will not last.
_AROUND_DEG = 4.9  # Cloud may spread to a place from about this far.
_FROM_NOTHING = 0.15  # How readily cloud forms far from any other, beside 1 for a hole in it.
_PERSISTENCE_S = 120.0  # With no motion to go by, the present state is forgotten in about this time.


class Cover(Struct, frozen=True):
    """As in the Sun's record."""

    covered: bool | None
    probability: dict[str, float] | None


class CoverForecaster:
    """Forecasts for frames in time order."""

    def __init__(self) -> None:
        self._recent: tuple[float, float] | None = None

    def update(self, approach: Approach, growth_per_s: float) -> Cover:
        """Return the next frame's cover, given how fast the log-odds of cloud rise."""
        scene, at_sun_k = approach.scene, approach.at_sun_k
        covered = None if at_sun_k is None else at_sun_k >= (COVER_K if scene.sun.seen else THICK_K)
        sky_px = np.count_nonzero(scene.is_sky)
        if not sky_px:
            return Cover(covered=covered, probability=None)
        usual = self._usual_cover(
            scene.frame.time_s, float(np.count_nonzero(scene.excess_k >= COVER_K) / sky_px)
        )
        if scene.sun.elevation_deg < MIN_SUN_ELEVATION_DEG:
            return Cover(covered=covered, probability=None)
        if parcels := approach.parcels:
            chances = _with_growth(_carried_chances(parcels, usual), growth_per_s, approach, parcels)
        else:
            present = usual if covered is None else covered
            chances = usual + (present - usual) * np.exp(-COVER_LEADS_S / _PERSISTENCE_S)
        return Cover(covered=covered, probability=dict(zip(_KEYS, chances.round(4).tolist(), strict=True)))

    def _usual_cover(self, time_s: float, fraction: float) -> float:
        """Return the chance of cloud in air that cannot be seen: between the present and recent fractions."""
        then_s, recent = self._recent or (time_s, fraction)
        recent = fraction + (recent - fraction) * math.exp((then_s - time_s) / _RECENT_S)
        self._recent = time_s, recent
        return min(1.0, (fraction + recent) / 2)


def _chance_to_cover(excess_k: F32, change: float | F64) -> F64:
    """Return the chance that cloud will add `COVER_K` once its thickness has changed."""
    odds = (np.maximum(excess_k, 0, dtype=np.float64) / COVER_K) ** (1 / change)
    chance: F64 = odds / (1 + odds)
    return chance


def _carried_chances(parcels: Parcels, usual: float) -> F64:
    """Return the chance at each lead that some layer brings cloud, taking the layers to be independent."""
    change = _CHANGE + _CHANGE_PER_S * LEADS_S[:, None, None]
    cover = parcels.samples.mean(_chance_to_cover(parcels.samples.excess_k, change))
    unseen = 1 - (1 - usual) ** (1 / cover.shape[1])
    clear = 1 - parcels.weight * cover * parcels.share - (1 - parcels.weight) * unseen
    chances: F64 = (1 - clear.prod(axis=1)[_ROWS]).clip(0, 1)
    return chances


def _with_growth(chances: F64, growth_per_s: float, approach: Approach, parcels: Parcels) -> F64:
    """Let clear air cloud over, or cloud fade: soonest where there is most of the other around it."""
    if not growth_per_s:
        return chances
    near = approach.sample(parcels.x[_ROWS, 0], parcels.y[_ROWS, 0], approach.scene.view.lens.px(_AROUND_DEG))
    around = near.mean(_chance_to_cover(near.excess_k, _CHANGE))
    growth = _TREND_KEPT * growth_per_s * COVER_LEADS_S
    if growth_per_s > 0:
        return np.asarray(1 - (1 - chances) * np.exp(-growth * (around + _FROM_NOTHING)))
    return np.asarray(chances * np.exp(growth * (1 - around + _FROM_NOTHING)))
