"""From per cent of the air's radiance, in which the calibration works, to the kelvins of a scene.

This is `temp_of` in two halves, since NumPy's logarithm is vectorised and a kernel's is not.
"""

import numpy as np
from msgspec import Struct

from skyseg_daemon.physics.atmosphere import one_per_cent
from skyseg_daemon.physics.radiance import PLANCK_K, PLANCK_SCALE
from skyseg_daemon.sky.calibration.reading import Sky
from skyseg_daemon.support.arrays import F32, Bools, flat
from skyseg_daemon.support.kernels import kernel

_LEVELS = _CLEAR, _WITH_EXCESS, _WITH_ERROR = range(3)
_ONE = np.float32(1)


class Kelvins(Struct, frozen=True):
    """The fields of a `Scene` that have these names."""

    clear_k: F32
    excess_k: F32
    error_k: F32
    mean_clear_k: float


def in_kelvin(sky: Sky, is_sky: Bools, air_k: float) -> Kelvins:
    """Return a sky's apparent temperatures. Whatever is under one per cent counts as that."""
    levels = np.empty((len(_LEVELS), is_sky.size), np.float32)
    _before_logarithm(one_per_cent(air_k), levels, *flat(sky.clear_pct, sky.excess_pct, sky.error_pct))
    np.log(levels, levels)
    clear_k, excess_k, error_k = (np.empty_like(sky.clear_pct) for _ in _LEVELS)
    total_k, count = _after_logarithm(levels, *flat(is_sky, clear_k, excess_k, error_k))
    return Kelvins(clear_k, excess_k, error_k, total_k / count if count else float(clear_k.mean()))


@kernel
def _before_logarithm(unit: float, levels: F32, clear_pct: F32, excess_pct: F32, error_pct: F32) -> None:
    scale = np.float32(PLANCK_SCALE / unit)
    for i in range(len(clear_pct)):
        clear = clear_pct[i]
        cloudy, unsure = clear + excess_pct[i], clear + error_pct[i]
        levels[_CLEAR, i] = _ONE + scale / (clear if clear > _ONE else _ONE)
        levels[_WITH_EXCESS, i] = _ONE + scale / (cloudy if cloudy > _ONE else _ONE)
        levels[_WITH_ERROR, i] = _ONE + scale / (unsure if unsure > _ONE else _ONE)


@kernel
def _after_logarithm(
    levels: F32, is_sky: Bools, clear_k: F32, excess_k: F32, error_k: F32
) -> tuple[float, float]:
    """Fill the three images, and return the sum of `clear_k` over the sky and the number of its pixels."""
    planck_k, total_k, count = np.float32(PLANCK_K), 0.0, 0.0
    for i in range(len(is_sky)):
        clear, counts = planck_k / levels[_CLEAR, i], np.float32(is_sky[i])
        clear_k[i], error_k[i] = clear, planck_k / levels[_WITH_ERROR, i] - clear
        excess_k[i] = (planck_k / levels[_WITH_EXCESS, i] - clear) * counts
        total_k, count = total_k + float(clear * counts), count + float(counts)
    return total_k, count
