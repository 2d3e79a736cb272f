"""When the matched matrix is not valid: the valid base whose output misses the target least."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.sparse.linalg import eigsh

from dnorta.core import progress
from dnorta.core.arrays import Bools, Floats, Ints
from dnorta.matching.matrices import factors
from dnorta.matching.matrices.completion import complete
from dnorta.matching.matrices.nearest import nearest_root
from dnorta.matching.pairs.matcher import Matcher
from dnorta.streams import Stream

#: The norm of the misses is minimised for each power in turn: the last is nearly the maximum.
_POWERS = (8, 32, 128)
#: The weight of the misses' root mean square, which leaves alone the pairs that cannot help.
_THRIFT = 0.01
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

    i, j = np.nonzero(np.triu(counted, 1))
    steps = int(np.clip(5e10 / k**3, 12, 200 if k > 50 else 1000))

    def cost(achieved: Floats) -> float:
        misses = (achieved - target)[i, j]
        return float(np.abs(misses).max()) + _THRIFT * _rms(misses)

    best = nearest_root(base, steps=min(steps // 2, 50))
    achieved = best_achieved = ours.evaluate(factors.gram(best))
    # From a root of low rank no step could raise the rank.
    root = factors.unit_rows(factors.square_root(factors.gram(best), floor=1e-6))
    with progress.track("Repairing the base", steps * len(_POWERS)) as advance:
        for power in _POWERS:
            # Near ±1 the short series is off; aim so as to cancel its present error.
            error = ours.approximately(i, j, factors.gram(root)[i, j])[0] - achieved[i, j]
            error *= power != _POWERS[0]
            root = _descend(ours, root, (i, j), target[i, j] + error, power, steps, advance)
            achieved = ours.evaluate(factors.gram(root))
            if cost(achieved) < cost(best_achieved):
                best, best_achieved = root, achieved
    return best, best_achieved


def _rms(misses: Floats) -> float:
    return float(np.sqrt(misses @ misses / misses.size)) + 1e-300


def _descend(
    matcher: Matcher,
    start: Floats,
    pairs: tuple[Ints, Ints],
    target: Floats,
    power: int,
    steps: int,
    advance: Callable[[], None],
) -> Floats:
    """Minimise the norm of the misses over the directions of the rows."""

    def objective(flat: Floats) -> tuple[float, Floats]:
        rows = flat.reshape(start.shape)
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        root = rows / lengths
        values, slopes = matcher.approximately(*pairs, (root @ root.T)[pairs])
        misses = values - target
        worst = np.abs(misses).max() + 1e-300
        pulls = np.maximum(np.abs(misses) / worst, 1e-100 ** (1 / power)) ** (power - 1)
        total = pulls @ np.abs(misses) / worst + 1e-300
        weights = np.zeros((len(root),) * 2)
        pulls, rms = np.copysign(pulls, misses) * total ** (1 / power - 1), _rms(misses)
        weights[pairs] = (pulls + _THRIFT / misses.size * (misses / rms)) * slopes
        gradient = (weights + weights.T) @ root
        gradient -= root * (gradient * root).sum(axis=1, keepdims=True)
        return worst * total ** (1 / power) + _THRIFT * rms, (gradient / lengths).ravel()

    found = optimize.minimize(
        objective,
        start.ravel(),
        jac=True,
        method="L-BFGS-B",
        callback=lambda _: advance(),
        options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-15, "gtol": 1e-14},
    )
    return factors.unit_rows(found.x.reshape(start.shape))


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
