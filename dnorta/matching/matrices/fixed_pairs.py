"""Holds fixed pairs exactly, after a search has brought them close."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from dnorta.core.arrays import Floats, Ints
from dnorta.matching.matrices.factors import unit_rows

#: In a search, a fixed pair counts this many times the heaviest other one. The last correction then
#: moves the others by about this share of their miss. Much more would make the search crawl.
SEARCH_WEIGHT = 30.0
#: Newton's steps end here, at rounding. A singular block gains only a factor of 4 in each.
_MET, _MOST_STEPS = 1e-14, 60


def holding(loadings: Floats, i: Ints, j: Ints, wanted: Floats) -> Floats:
    """The loadings, moved as little as gives these pairs the wanted bases, if any move does.

    With xᵢ the unit row of loadings bᵢ and own noise, the equations are bᵢ · bⱼ = wantedᵢⱼ. Each
    Gauss-Newton step is the shortest that solves them to first order: Jᵀ λ, with J Jᵀ λ = gaps.
    """
    variables, (a, b) = np.unique([i, j], return_inverse=True)
    own = np.sqrt(np.maximum(1 - (loadings[variables] ** 2).sum(axis=1), 0))
    x = np.column_stack([loadings[variables], own])

    def gaps_of(x: Floats) -> Floats:
        return np.asarray(wanted - (x[:, :-1] @ x[:, :-1].T)[a, b])

    def move(multipliers: Floats) -> Floats:
        """Jᵀ λ: each row moves towards its partners, along its own unit sphere."""
        pulls = sparse.csr_array((multipliers, (a, b)), (variables.size,) * 2)
        moves = (pulls + pulls.T) @ x
        moves[:, -1] = 0
        return np.asarray(moves - x * (moves * x).sum(axis=1, keepdims=True))

    def effect(multipliers: Floats) -> Floats:
        """J Jᵀ λ: what that move does to each pair."""
        products = move(multipliers)[:, :-1] @ x[:, :-1].T
        return np.asarray(products[a, b] + products[b, a])

    for _ in range(_MOST_STEPS):
        gaps = gaps_of(x)
        if np.abs(gaps).max() < _MET:
            break
        damping = 0.01 * np.abs(gaps).max()  # Levenberg's, for equations that depend on one another
        system = LinearOperator((i.size,) * 2, lambda v, d=damping: effect(v) + d * v, dtype=float)
        step = move(cg(system, gaps, rtol=1e-6, maxiter=200)[0])
        trials = (unit_rows(x + step / 2**halvings) for halvings in range(8))
        better = next(
            (t for t in trials if np.linalg.norm(gaps_of(t)) < np.linalg.norm(gaps)), None
        )
        if better is None:
            break
        x = better
    held = loadings.copy()
    held[variables] = x[:, :-1]
    return held
