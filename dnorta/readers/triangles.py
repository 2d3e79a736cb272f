"""Put a triangle of correlations in its place in a square matrix."""

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.errors import InputError


def squared(values: Floats, size: int | None = None) -> Floats:
    """The square that the values stand for. `size` is the number of labels, if there are any.

    A triangle without its diagonal has an empty row and an empty column, which files omit.

    >>> squared(np.array([[0.5, np.nan], [0.3, 0.2]]))
    array([[nan, nan, nan],
           [0.5, nan, nan],
           [0.3, 0.2, nan]])
    """
    values = _right_aligned(values)
    rows, columns = values.shape
    if size is None:
        size = rows + 1 if lacks_diagonal(values) and rows > 1 else max(rows, columns)
    if rows == columns == size:
        return values
    if {size - rows, size - columns} <= {0, 1}:
        lower = np.pad(values, [(size - rows, 0), (0, size - columns)], constant_values=np.nan)
        upper = np.pad(values, [(0, size - rows), (size - columns, 0)], constant_values=np.nan)
        below = np.tri(size, k=-1, dtype=bool)
        for square, triangle in ((lower, below), (upper, below.T)):
            if np.array_equal(~np.isnan(square), triangle):
                return square
    labels = "" if size in (rows, columns) else f", and {size} labels"
    raise InputError(
        f"the matrix has {rows} rows and {columns} columns of numbers{labels}. Give it one row "
        "and one column per variable, and nothing else."
    )


def lacks_diagonal(values: Floats) -> bool:
    """Whether the values fill a triangle whose longest edge is not the ones of a diagonal."""
    if values.shape[0] != values.shape[1]:
        return False
    present, lower = ~np.isnan(values), np.tri(len(values), dtype=bool)
    is_triangle = np.array_equal(present, lower) or np.array_equal(present, lower.T)
    return is_triangle and not np.any(np.diagonal(values) == 1)


def _right_aligned(values: Floats) -> Floats:
    """Move the rows of an upper triangle to the right, if they were typed from the left edge."""
    rows, columns = values.shape
    present = ~np.isnan(values)
    longest = int(present[0].sum())
    lengths = longest - np.arange(rows)
    if lengths[-1] not in (0, 1) or np.any(present != (np.arange(columns) < lengths[:, None])):
        return values
    # Each row then starts on the diagonal, or none does.
    if np.count_nonzero(values[:, 0] == 1) not in (0, columns):
        return values
    shifts = columns - lengths
    return np.array([np.roll(row, shift) for row, shift in zip(values, shifts, strict=True)])
