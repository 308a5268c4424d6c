"""Short names for the types of arrays."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer]
Counts = NDArray[np.int64]  # Of molecules, with the species along the last axis.
