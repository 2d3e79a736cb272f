"""Correlation matrices: reading, factorising, and finding the nearest valid one."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize

from dnorta.arrays import Bools, Floats, Ints
from dnorta.errors import InputError
from dnorta.process import one_blas_thread

#: An eigenvalue down to minus this is a zero, rounded.
SLACK = 1e-9


def cholesky(matrix: Floats, ridge: float = 0.0) -> tuple[Floats, int]:
    """The lower factor of matrix + ridge·I, and the size of the first minor that fails, or 0."""
    work = np.array(matrix, order="C")
    work.flat[:: len(work) + 1] += ridge
    # LAPACK sees the transpose, which spares it a copy.
    upper, failed = linalg.lapack.dpotrf(work.T, lower=False, overwrite_a=True)
    return upper.T, failed


def is_valid(matrix: Floats) -> bool:
    """Whether a symmetric matrix is positive semidefinite, to rounding."""
    return not cholesky(matrix, SLACK)[1]


def unit_rows(matrix: Floats) -> Floats:
    return np.asarray(matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300))


def square_root(matrix: Floats, floor: float = 0.0) -> Floats:
    """A B for which B Bᵀ is the matrix with its eigenvalues raised to the floor."""
    values, vectors = np.linalg.eigh(matrix)
    values[values < 1e-14 * values[-1]] = 0  # else rounding leaves noise of 1e-8 in the root
    return np.asarray(vectors * np.sqrt(np.maximum(values, floor)))


def triangular(root: Floats) -> Floats:
    """The lower triangular L with L Lᵀ = B Bᵀ."""
    if not root[0, 1:].any() and not np.triu(root, 1).any():
        return root
    lower = linalg.qr(root.T, mode="r")[0].T
    return np.ascontiguousarray(lower * np.where(lower.diagonal() < 0, -1, 1))


def factor(matrix: Floats) -> Floats | None:
    """The lower triangular factor of a valid correlation matrix, singular or not."""
    lower, failed = cholesky(matrix)
    if not failed and lower.diagonal().min() > 1e-6:
        return lower
    return triangular(unit_rows(square_root(matrix))) if is_valid(matrix) else None


def gram(root: Floats) -> Floats:
    """The correlation matrix of unit rows."""
    matrix = np.clip(root @ root.T, -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix


def components(linked: Bools) -> Iterator[Ints]:
    """The groups of variables with no link between them."""
    unseen = np.ones(len(linked), bool)
    for start in range(len(linked)):
        if not unseen[start]:
            continue
        group, unseen[start] = [start], False
        for member in group:
            found = np.flatnonzero(linked[member] & unseen)
            unseen[found] = False
            group.extend(found.tolist())
        yield np.sort(group)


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


def nearest_correlation(matrix: ArrayLike) -> Floats:
    """The valid correlation matrix nearest to a square matrix, in the Frobenius norm.

    One filled triangle is enough.

    >>> nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]]).round(4)
    array([[1.    , 0.7607, 0.1573],
           [0.7607, 1.    , 0.7607],
           [0.1573, 0.7607, 1.    ]])
    """
    try:
        given = np.array(matrix, np.float64)
    except (TypeError, ValueError):
        raise InputError("The matrix must hold numbers, in rows of one length.") from None
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.size:
        raise InputError(f"The matrix must be square, not of shape {given.shape}.")
    if not np.isfinite(given).all():
        row, column = np.argwhere(~np.isfinite(given))[0] + 1
        raise InputError(f"The matrix needs a number in row {row}, column {column}.")
    one_triangle = not (np.triu(given, 1).any() and np.tril(given, -1).any())
    given = (given + given.T) / (1 if one_triangle else 2)
    np.fill_diagonal(given, 1)  # the diagonal adds only a constant to the distance
    with one_blas_thread:
        return given if not cholesky(given, 1e-14)[1] else gram(nearest_root(given))
