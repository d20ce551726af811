"""Names for the kinds of array that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.uint32]  # unsigned, so that compiled code skips the test for a negative index

# For what a model does without.
NO_VALUES, NO_ROWS, NO_TABLES = np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))
NO_FLAGS = np.empty(0, np.bool_)


def of_members(values: Floats, members: Ints | list[int]) -> Floats:
    """Take these members from the last axis, unless the model does without the array."""
    return values.take(members, axis=-1) if values.shape[-1] else values
