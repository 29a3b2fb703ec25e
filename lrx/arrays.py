"""Names for the array types, and the guard against dividing by zero."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]

# Added to a divisor that may be zero. It changes no other, and dividing a number of order one by it stays finite.
TINY = 1e-300
