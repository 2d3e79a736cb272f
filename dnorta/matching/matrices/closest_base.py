"""The base for a target: exact where a valid one is, and otherwise repaired."""

from typing import NamedTuple

import numpy as np

from dnorta.core import limits
from dnorta.core.arrays import Bools, Floats
from dnorta.matching.matrices import factors, fixed_pairs, repair
from dnorta.matching.matrices.completion import complete
from dnorta.matching.matrices.spectrum import negative_part
from dnorta.matching.matrices.survey import Survey, survey
from dnorta.matching.pairs.matcher import Matcher
from dnorta.matching.tiled import LowRank, Tiled, loadings_of

#: A base stays in loadings if it has fewer columns than this share of k, and so is the cheaper.
_FEW_COLUMNS = 0.25
#: Loadings of up to this many variables are matched pair by pair, which may be exact. Past it,
#: they are given so that nothing is k × k.
_LOADINGS_MATCHED = 3000


class DenseBase(NamedTuple):
    matrix: Floats
    #: Lower triangular.
    factor: Floats
    achieved: Floats


class LowRankBase(NamedTuple):
    loadings: Floats
    survey: Survey
    #: Whether the pairs were matched one by one, and no valid matrix came of it.
    dense_failed: bool = False


def closest_base(
    matcher: Matcher, target: Tiled, listed: Bools | None = None, weights: Floats | None = None
) -> DenseBase | LowRankBase:
    """The valid base whose output misses the target least.

    Only `listed` pairs count, each by its weight. An infinite weight holds its pair fixed.
    """
    loadings = loadings_of(target)
    if loadings is None or listed is not None or weights is not None:
        return _from_matched(matcher, target, listed, weights)
    # One number for all pairs has loadings too, but a dense base may meet it exactly.
    stated = isinstance(target, LowRank)
    too_wide = len(target) > (_LOADINGS_MATCHED if stated else limits.DENSE_VARIABLES)
    if matcher.measure == "base" and (stated or too_wide):
        return LowRankBase(loadings, Survey.of_no_miss())
    if not too_wide:
        return _from_matched(matcher, target, None, None)
    if not loadings.any():
        return LowRankBase(loadings, Survey.of_no_miss())
    base, misses = repair.from_loadings(repair.Goal(matcher, target), loadings)
    assert isinstance(base, LowRank)
    return LowRankBase(base.loadings, misses)


def _from_matched(
    matcher: Matcher, target: Tiled, listed: Bools | None, weights: Floats | None
) -> DenseBase | LowRankBase:
    """Match every listed pair, fill in the others, and repair each linked block that needs it."""
    limits.check_dense(len(target))
    achieved = None
    if listed is not None:
        base = complete(matcher.base_for(np.where(listed, target.dense(), 0)), listed)
        weights = listed.astype(np.float64) if weights is None else np.where(listed, weights, 0)
    elif len(target) > repair.NARROW:  # most such bases are repaired, and their output is not used
        base = matcher.base_for(target)
    else:
        base, achieved = matcher.solve(target)

    if _is_one_wide_trouble(base):
        found = _under_weights(matcher, target, base, weights)
        if isinstance(found.base, LowRank) and _has_few_columns(found.base):
            misses = found.survey
            if weights is not None:  # the miss is told without them
                misses = survey(matcher, found.base, target, (weights > 0).astype(np.float64))
            return LowRankBase(found.base.loadings, misses, dense_failed=True)
        return _as_dense(matcher, found.base)

    if achieved is None:
        achieved = matcher.evaluate(base)
    lower, failed = factors.cholesky(base)
    if not failed and lower.diagonal().min() > factors.LEAST_PIVOT:
        return DenseBase(base, lower, achieved)
    lower[:] = 0
    for linked in factors.components(base != 0):
        block = np.ix_(linked, linked)
        factor = factors.factor(base[block])
        if factor is None:
            part = None if weights is None else weights[block]
            mended = _repaired_block(matcher.among(linked), target.among(linked), base[block], part)
            base[block], factor, achieved[block] = mended
        lower[block] = factor
    return DenseBase(base, lower, achieved)


def _is_one_wide_trouble(matched: Floats) -> bool:
    """Whether the matrix is wide, all of a piece and plainly invalid, found without a factor."""
    if len(matched) <= repair.NARROW or not negative_part(matched).size:
        return False
    return next(factors.components(matched != 0)).size == len(matched)


def _has_few_columns(base: LowRank) -> bool:
    return bool(base.loadings.shape[1] < _FEW_COLUMNS * len(base))


def _repaired_block(
    matcher: Matcher, target: Tiled, matched: Floats, weights: Floats | None
) -> DenseBase:
    all_or_nothing = weights is None or np.isin(weights, [0, 1]).all()
    if len(matched) > repair.NARROW or not all_or_nothing:
        return _as_dense(matcher, _under_weights(matcher, target, matched, weights).base)
    root, achieved = repair.repaired_narrow(repair.Goal(matcher, target, weights), matched)
    return DenseBase(factors.gram(root), factors.triangular(root), achieved)


def _under_weights(
    matcher: Matcher, target: Tiled, matched: Floats, weights: Floats | None
) -> repair.Candidate:
    if weights is None:
        return repair.repaired(repair.Goal(matcher, target), matched)
    fixed = np.isinf(weights)
    finite = np.where(fixed, 0, weights)
    np.fill_diagonal(finite, 0)
    finite /= finite.max() or 1
    finite[fixed] = fixed_pairs.SEARCH_WEIGHT
    goal = repair.Goal(matcher, target, finite)
    i, j = np.nonzero(np.triu(fixed, 1))
    if i.size:
        return repair.repaired_holding(goal, matched, i, j)
    return repair.repaired(goal, matched)


def _as_dense(matcher: Matcher, base: Tiled) -> DenseBase:
    """With its factor. That of a wide singular matrix would be slow, so it is shrunk by 2e-9."""
    matrix = base.dense()
    factor = factors.factor(matrix) if len(matrix) <= repair.NARROW else None
    if factor is None:
        factor = factors.ridged_factor(matrix)
        matrix = matrix / (1 + 2 * factors.SLACK)
        np.fill_diagonal(matrix, 1)
    return DenseBase(matrix, factor, matcher.evaluate(matrix))
