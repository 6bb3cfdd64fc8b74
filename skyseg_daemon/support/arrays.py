"""The array types that pass between stages. Images are indexed `[y, x]`, row 0 at the top."""

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
U8 = NDArray[np.uint8]
U16 = NDArray[np.uint16]
I32 = NDArray[np.int32]
Indices = NDArray[np.intp]
F32 = NDArray[np.float32]
F64 = NDArray[np.float64]
