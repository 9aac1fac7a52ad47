"""Names for the types of NumPy arrays."""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Integers = NDArray[np.int64]
Indices = NDArray[np.uint32]
Types = NDArray[np.uint16]  # of vertices
Bytes = NDArray[np.uint8]
Truths = NDArray[np.bool_]
Records = NDArray[np.void]
Complexes = NDArray[np.complex128]

Rows = tuple[tuple[float, ...], ...]
"""A matrix that can be hashed."""
