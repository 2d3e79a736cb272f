"""When the matched matrix is not valid: the valid base whose output misses the target least."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import eigsh

from dnorta.core.arrays import Bools, Floats, Ints
from dnorta.matching.matrices import factors
from dnorta.matching.matrices.completion import complete
from dnorta.matching.matrices.narrow_repair import fitted_root
from dnorta.matching.matrices.nearest import nearest_root
from dnorta.matching.pairs.matcher import Matcher
from dnorta.streams import Stream

#: Up to this many variables the base is fitted in the output.
_FITTED = 1500
#: Up to this many all its negative eigenvalues are removed, and beyond only the greatest.
_CLIPPED = 4000
_DIRECTIONS = 48


class Base(NamedTuple):
    matrix: Floats
    #: Lower triangular.
    factor: Floats
    achieved: Floats
    repaired: bool


def closest_base(matcher: Matcher, target: Floats, listed: Bools | None = None) -> Base:
    """Match every listed pair, fill in the others, and repair the groups that need it."""
    base, achieved = matcher.solve(target if listed is None else np.where(listed, target, 0))
    if listed is not None:
        base = complete(base, listed)
        achieved = matcher.evaluate(base)
    lower, failed = factors.cholesky(base)
    if not failed and lower.diagonal().min() > 1e-6:
        return Base(base, lower, achieved, repaired=False)

    lower[:], repaired = 0, False
    for group in factors.components(base != 0):
        block = np.ix_(group, group)
        factor = factors.factor(base[block])
        if factor is None:
            counted = np.ones((group.size,) * 2, bool) if listed is None else listed[block]
            root, achieved[block] = _repair(matcher, group, base[block], target[block], counted)
            base[block], factor, repaired = factors.gram(root), factors.triangular(root), True
        lower[block] = factor
    return Base(base, lower, achieved, repaired)


def _repair(
    matcher: Matcher, group: Ints, base: Floats, target: Floats, counted: Bools
) -> tuple[Floats, Floats]:
    """Unit rows whose Gram matrix is the new base, and the correlations that they give."""
    k, ours = group.size, matcher.among(group)
    if k > _FITTED:
        root = nearest_root(base, steps=0) if k <= _CLIPPED else _deflated(base)
        return root, ours.evaluate(factors.gram(root))

    return fitted_root(ours, base, target, counted)


def _deflated(base: Floats) -> Floats:
    """Unit rows for a matrix too large to diagonalise.

    The most negative directions are found by block Lanczos and removed. What they leave is
    shrunk towards independence until it is valid.
    """
    k = len(base)
    blocks = [np.linalg.qr(Stream(0).normal((k, min(_DIRECTIONS, k))))[0]]
    while len(blocks) < min(8, k // _DIRECTIONS):
        grown = np.linalg.qr(np.hstack([*blocks, base @ blocks[-1]]))[0]
        blocks.append(grown[:, -_DIRECTIONS:])
    space = np.hstack(blocks)
    values, vectors = np.linalg.eigh(space.T @ base @ space)
    negative = space @ (vectors * np.sqrt(np.maximum(-1.01 * values, 0)))[:, values < 0]
    rest = negative @ negative.T
    rest += base
    ridge = -1.01 * float(eigsh(rest, 1, which="SA", v0=space[:, 0], tol=1e-2)[0][0])
    while True:
        root, failed = factors.cholesky(rest, ridge := max(ridge, 1e-6))
        if not failed:
            root /= np.sqrt(rest.diagonal() + ridge)[:, None]
            return root
        ridge *= 2
