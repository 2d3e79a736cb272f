"""Proof that a matrix cannot be a correlation matrix: a smallest set of variables at fault."""

import numpy as np

from dnorta.arrays import Bools, Floats, Ints
from dnorta.matching.completion import elimination_order
from dnorta.matching.matrices import SLACK, cholesky


def conflict(matrix: Floats, listed: Bools | None = None) -> Ints | None:
    """Variables whose correlations cannot hold together, though they can if any one is dropped.

    Only sets whose pairs are all listed are tried.
    """
    if listed is None or listed.all():
        return _minimal(matrix)
    for variable, neighbours in elimination_order(listed):
        group = np.sort(np.append(neighbours, variable))
        block = np.ix_(group, group)
        if listed[block].all() and (found := _minimal(matrix[block])) is not None:
            return group[found]
    return None


def _minimal(matrix: Floats) -> Ints | None:
    if not cholesky(matrix, SLACK)[1]:
        return None
    order = np.arange(len(matrix))
    if len(matrix) <= 2000:  # the likeliest culprits first, for a small set
        order = np.argsort(-np.abs(np.linalg.eigh(matrix)[1][:, 0]).round(12), kind="stable")
    group = order[: cholesky(matrix[np.ix_(order, order)], SLACK)[1] or None]
    # These have one negative eigenvalue. It outlasts the dropping of a variable exactly when the
    # determinant keeps its sign: when that variable's entry on the inverse's diagonal is positive.
    inverse = np.linalg.inv(matrix[np.ix_(group, group)] + SLACK * np.eye(group.size))
    while inverse.diagonal().max() > 0 and group.size > 2:
        drop = int(inverse.diagonal().argmax())
        kept = np.arange(group.size) != drop
        inverse = inverse - np.outer(inverse[drop], inverse[drop]) / inverse[drop, drop]
        inverse, group = inverse[np.ix_(kept, kept)], group[kept]
    return np.sort(group)


def block_toeplitz(lags: Floats) -> Floats:
    """The correlation matrix of X(t), X(t - 1), ..., X(t - p), from the matrices of lags 0 to p."""
    count, k, _ = lags.shape
    both_ways = np.concatenate([lags[:0:-1].transpose(0, 2, 1), lags])
    gaps = np.arange(count) - np.arange(count)[:, None] + count - 1
    return np.asarray(both_ways[gaps].transpose(0, 2, 1, 3).reshape(count * k, count * k))
