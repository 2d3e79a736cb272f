"""The valid correlation matrix that is nearest to an invalid one, in the Frobenius norm."""

import numpy as np
from scipy import optimize

from dnorta.core.arrays import Floats
from dnorta.core.threads import one_blas_thread
from dnorta.matching.matrices.factors import cholesky, gram, square_root, unit_rows


def nearest_root(matrix: Floats, steps: int = 1000) -> Floats:
    """Unit rows whose Gram matrix is the nearest correlation matrix, by the dual (Malick 2004)."""

    def dual(shift: Floats) -> tuple[float, Floats]:
        values, vectors = np.linalg.eigh(matrix + np.diag(shift))
        values = np.maximum(values, 0)
        return float(values @ values / 2 - shift.sum()), vectors**2 @ values - 1

    shift = 1 - matrix.diagonal()
    if steps:
        options = {"maxfun": steps, "maxiter": steps, "ftol": 0, "gtol": 1e-11, "maxcor": 30}
        shift = optimize.minimize(dual, shift, jac=True, method="L-BFGS-B", options=options).x
    return unit_rows(square_root(matrix + np.diag(shift)))


def nearest_valid(matrix: Floats) -> Floats:
    """The correlation matrix nearest to a symmetric one with a unit diagonal."""
    with one_blas_thread:
        return matrix.copy() if not cholesky(matrix, 1e-14)[1] else gram(nearest_root(matrix))
