"""Constant variables have no correlation. They are left out of a fit, and put back after it."""

import numpy as np

from dnorta.core.arrays import Floats, Ints


def with_constants(matrix: Floats, varying: Ints, k: int) -> Floats:
    if varying.size == k:
        return matrix
    whole = np.eye(k) if matrix.ndim == 2 else np.zeros((len(matrix), k, k))
    whole[..., varying[:, None], varying] = matrix
    return whole
