"""Radiance, in which the sky, a cloud and the window add up. Temperatures do not.

The unit is a black body's radiance at 0 °C. One wavelength, 10.5 µm, stands for the Lepton's band of 8 to
14 µm, so these are not radiances for a camera of another band. The second radiation constant,
c₂ = 14,388 µm·K, has its value in the International Temperature Scale of 1990.
"""

import math
from typing import TypeVar

import numpy as np

from skyseg_daemon.physics.air import ZERO_CELSIUS_K
from skyseg_daemon.support.arrays import F32, F64

Values = TypeVar("Values", bound=float | F32 | F64)


PLANCK_K = 14388 / 10.5
"""The second radiation constant in µm·K, over the wavelength in µm."""
PLANCK_SCALE = math.expm1(PLANCK_K / ZERO_CELSIUS_K)
"""The factor that makes the radiance 1 at 0 °C."""


def radiance_of(temp_k: Values) -> Values:
    """Return the radiance [1 at 0 °C] of a black body at a temperature [K].

    Planck's law, which is proportional to 1 / (exp(c₂ / λT) − 1). In `float32` it overflows below 16 K.
    """
    # Kernels cannot `cast`.
    return PLANCK_SCALE / (np.exp(PLANCK_K / temp_k) - 1)  # type: ignore[no-any-return]


def temp_of(radiance: Values) -> Values:
    """Return the brightness temperature [K] of a radiance [1 at 0 °C], which must be above 0.

    It is the exact inverse of `radiance_of`.
    """
    return PLANCK_K / np.log(1 + PLANCK_SCALE / radiance)  # type: ignore[return-value]
