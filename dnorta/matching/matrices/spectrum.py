"""The few extreme eigenvectors of a matrix that is too large to diagonalise."""

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.streams import Stream


def extreme_eigenpairs(matrix: Floats, block: int, rounds: int) -> tuple[Floats, Floats]:
    """Approximate eigenvalues, which rise, and their vectors, by block Lanczos.

    They are those of the matrix A within the span of Q, A Q, A² Q, ..., for a block Q of fixed
    random columns. The values at both ends converge first, and from the inside. So a negative one
    proves that the matrix is invalid.
    """
    k = len(matrix)
    block = min(block, k)
    space, images = np.empty((k, 0)), np.empty((k, 0))
    grown = Stream(0).normal((k, block))
    for _ in range(min(rounds, k // block)):
        fresh = np.linalg.qr(np.hstack([space, grown]))[0][:, -block:]
        grown = matrix @ fresh
        space, images = np.hstack([space, fresh]), np.hstack([images, grown])
    values, vectors = np.linalg.eigh(space.T @ images)
    vectors = space @ vectors
    # A vector's sign is arbitrary, and must not depend on the BLAS kernel.
    return values, vectors * np.where(Stream(1).normal(k) @ vectors < 0, -1, 1)


def negative_part(matrix: Floats) -> Floats:
    """Columns N for which adding N Nᵀ removes the most negative eigenvalues. There may be none."""
    values, vectors = extreme_eigenpairs(matrix, block=12, rounds=5)
    negative = values < -1e-6  # rounding leaves a singular matrix far less
    return np.asarray(vectors[:, negative] * np.sqrt(-values[negative]))
