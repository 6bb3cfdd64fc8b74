"""The array types that pass between stages, and rounding. Images are indexed `[y, x]`, row 0 at the top."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
U8 = NDArray[np.uint8]
U16 = NDArray[np.uint16]
U32 = NDArray[np.uint32]
I32 = NDArray[np.int32]
Indices = NDArray[np.intp]
F32 = NDArray[np.float32]
F64 = NDArray[np.float64]


def rounded(value: float, decimals: int) -> float:
    """Round for the wire, in a third of the time that `round` takes."""
    steps: float = 10.0**decimals
    return (value * steps + 0.5) // 1 / steps


def flat(*images: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Return one-dimensional views of C-contiguous images, for a kernel that treats all pixels alike."""
    return map(np.ndarray.ravel, images)
