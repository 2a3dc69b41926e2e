"""Names for array types, and the one sum that reading and reconstruction share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def sample_power(block: Complexes) -> Floats:
    """[line, sample], summed over coils: in single precision, unless the squares do not fit it."""
    parts = np.ascontiguousarray(block).view(np.float32)
    with np.errstate(all="ignore"):
        squares = np.einsum("lcs,lcs->ls", parts, parts)
        if not 1e-15 < squares.max() < 1e30:
            squares = np.einsum("lcs,lcs->ls", parts, parts, dtype=np.float64)
        return np.asarray(squares[:, ::2] + squares[:, 1::2])
