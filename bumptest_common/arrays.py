"""The type of a signal's values."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
