"""The scales of time and brightness that all parts of the calibration share.

Brightness is in per cent of the air's radiance. On a clear sky, one per cent is about one kelvin.
"""

import numpy as np

from skyseg_daemon.support.arrays import F32, Bools

LESSON_S = 12.0
"""The calibration learns from one frame in this time, so that it learns alike at any frame rate."""
FLAT_FIELD_S = 90.0
"""The camera's error sinks back in about this time after each flat-field correction."""
CHANGE_S = 120.0
"""Any cloud shows that it moves within this time, even a smooth veil."""
SPELL_S = 600.0
"""The sky keeps its character for about this long. It is also how long a new camera needs to warm up."""
AIR_MASS_S = 259200.0
"""In three days another air mass has come, and what was learned of the last is mostly void."""

FLOOR_PCT = 0.4
"""How far clear sky lies from a smooth surface, through a known window."""
FAINT_PCT = 1.5
"""What is this far above a clear sky is surely something else."""
LEAP_PCT = 3.0
"""How far a flat-field correction can move the whole picture."""
VEIL_PCT = 20.0
"""A veil is about as likely to add any amount up to this."""

SIGMAS = 2.5
"""What is this many standard errors from what was expected is not noise."""
MOST = 0.85
"""The share of the view that speaks for all of it. The rest may be the Sun, the corners or a stain."""


def count(pixels: Bools) -> int:
    """Return how many are set. NumPy's own integer would turn every image that it reaches into float64."""
    return int(np.count_nonzero(pixels))


def quantile(values: F32, share: float = 0.5) -> float:
    """Return the value with a share of the others below it. NumPy's own takes five times as long."""
    rank, ordered = int(share * values.size), values.flatten()
    ordered.partition(rank)
    return ordered.item(rank)
