"""The array type of the NumPy side of the code."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
