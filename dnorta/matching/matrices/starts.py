"""Loadings for a search to start from."""

import numpy as np

from dnorta.core.arrays import Floats, Ints
from dnorta.matching.matrices.spectrum import extreme_eigenpairs
from dnorta.matching.pairs.matcher import Matcher
from dnorta.streams import Stream

#: The most factors that a start takes from a matrix.
_MOST_FACTORS = 112
#: A factor counts if its eigenvalue passes this. Own noise alone gives eigenvalues of up to 1.
_SIGNIFICANT = 2.0
#: A search gets half as many columns again, and at least this many more, to bend the base with.
_LEAST_SPARE = 10
#: The size of the first entries of a spare column. A column of zeros has no gradient.
_NUDGE = 1e-3


def matched_loadings(matcher: Matcher, loadings: Floats) -> Floats:
    """A target's loadings, each row scaled so that two variables just like it would be matched.

    That is right to first order for every pair, and exact for one number among equal marginals.
    """
    shared = np.minimum((loadings**2).sum(axis=1), 1)
    scales = np.sqrt(matcher.with_itself(shared) / np.maximum(shared, 1e-300))
    return np.asarray(loadings * scales[:, None])


def leading_loadings(matrix: Floats) -> Floats:
    """The matrix's significant eigenvectors, each scaled by what it has beyond own noise."""
    values, vectors = extreme_eigenpairs(matrix, block=_MOST_FACTORS, rounds=3)
    count = int(np.clip((values > _SIGNIFICANT).sum(), 1, _MOST_FACTORS))
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    own_noise = max((len(matrix) - values.sum()) / max(len(matrix) - count, 1), 0)
    return np.asarray(vectors * np.sqrt(np.maximum(values - own_noise, 0)))


def with_spare_columns(loadings: Floats) -> Floats:
    """No more of them in all than a search can afford. The weakest factors give way."""
    if loadings.shape[1] > _MOST_FACTORS:
        strongest = np.linalg.svd(loadings, full_matrices=False)[2][:_MOST_FACTORS]
        loadings = loadings @ strongest.T
    spare = max(loadings.shape[1] // 2, _LEAST_SPARE)
    return np.hstack([loadings, _NUDGE * Stream(2).normal((len(loadings), spare))])


def with_own_columns(loadings: Floats, variables: Ints) -> Floats:
    """With a column more for each of these variables, so that their pairs can take any values."""
    own = np.zeros((len(loadings), variables.size))
    lacking = 1 - (loadings[variables] ** 2).sum(axis=1)
    own[variables, np.arange(variables.size)] = np.sqrt(np.maximum(lacking, _NUDGE))
    return np.hstack([loadings, own])
