"""Where a fit misses its target, whether its matrices are dense or in loadings."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnorta.core.accuracy import EXACT
from dnorta.core.arrays import Floats, Ints
from dnorta.matching.matrices.survey import KEPT, Survey, survey
from dnorta.matching.tiled import LowRank
from dnorta.methods.interface import Fit, Problem, SurveyedFit, tiled_target
from dnorta.model.pairs import all_lags, largest

#: Where all pairs are at hand, one counts as missed from this share of the worst miss.
_WORTH_COUNTING = 1e-3


class Misses(NamedTuple):
    """The worst pairs, the worst first. If the target is met there may be none."""

    worst: float
    #: A row (lag, i, j) for each pair.
    places: Ints = np.empty((0, 3), np.int64)
    target: Floats = np.empty(0)
    achieved: Floats = np.empty(0)
    #: How many pairs miss in all.
    missed: int = 0


def surveyed(problem: Problem, fit: Fit) -> Fit:
    """A fit in loadings gets a pass over all pairs, unless it has had one."""
    if fit.loadings is None or isinstance(fit, SurveyedFit):
        return fit
    is_the_target = problem.loadings is not None and np.array_equal(fit.loadings, problem.loadings)
    if problem.measure == "base" and is_the_target:
        found = Survey.of_no_miss()
    else:
        counted = None if problem.listed is None else problem.listed.astype(np.float64)
        found = survey(problem.matcher, LowRank(fit.loadings), tiled_target(problem), counted)
    uncertainty = max(fit.uncertainty, problem.matcher.uncertainty)
    return SurveyedFit(**vars(replace(fit, uncertainty=uncertainty)), survey=found)


def achieved_at(problem: Problem, fit: Fit, i: Ints, j: Ints) -> Floats:
    """The correlations of some pairs at lag 0."""
    if fit.loadings is not None:
        return problem.matcher.pairs(i, j, LowRank(fit.loadings).at(i, j), "evaluate")[1]
    assert fit.achieved is not None
    return fit.achieved[i, j]


def misses_of(problem: Problem, fit: Fit) -> Misses:
    """Of the pairs that the user gave. A fit in loadings must be `surveyed`."""
    if isinstance(fit, SurveyedFit):
        i, j = fit.survey.pairs[fit.survey.misses > EXACT].T
        places = np.column_stack([np.zeros_like(i), i, j])
        wanted, got = tiled_target(problem).at(i, j), achieved_at(problem, fit, i, j)
        return Misses(fit.survey.miss, places, wanted, got, fit.survey.missed)

    if problem.curves is None:
        return _of_matrices(problem, fit, fit.achieved_autocorrelation)
    return _joined(_of_matrices(problem, fit, None), _of_curves(problem.curves, fit))


def _of_curves(curves: Floats, fit: Fit) -> Misses:
    assert fit.achieved_autocorrelation is not None
    misses = np.nan_to_num(np.abs(fit.achieved_autocorrelation - curves))
    worst = float(misses.max())
    count = int(np.count_nonzero(misses > max(EXACT, _WORTH_COUNTING * worst)))
    h, i = np.unravel_index(np.argsort(-misses.ravel())[: min(count, KEPT)], misses.shape)
    places = np.column_stack([h + 1, i, i])
    return Misses(worst, places, curves[h, i], fit.achieved_autocorrelation[h, i], count)


def _joined(one: Misses, other: Misses) -> Misses:
    places = np.vstack([one.places, other.places])
    target, achieved = np.append(one.target, other.target), np.append(one.achieved, other.achieved)
    order = np.argsort(-np.abs(achieved - target), kind="stable")[:KEPT]
    worst, missed = max(one.worst, other.worst), one.missed + other.missed
    return Misses(worst, places[order], target[order], achieved[order], missed)


def _of_matrices(problem: Problem, fit: Fit, achieved_lags: Floats | None) -> Misses:
    assert fit.achieved is not None
    target = all_lags(problem.target, problem.autocorrelation)
    achieved = all_lags(fit.achieved, achieved_lags)
    misses = achieved - target
    np.abs(misses, out=misses)
    if problem.listed is not None:
        misses[0][~problem.listed] = 0
    worst = float(misses.max())
    if worst <= EXACT:
        return Misses(worst)
    places = largest(misses, KEPT)
    missed = misses > max(EXACT, _WORTH_COUNTING * worst)
    count = int(np.triu(missed[0], 1).sum() + missed[1:].sum())
    return Misses(worst, places, target[tuple(places.T)], achieved[tuple(places.T)], count)
