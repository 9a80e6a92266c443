"""The array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Indices = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Records = Any
"""A structured array, or one of its rows. Compiled code reads the fields as attributes."""

NONE = -1
"""In place of an index."""
