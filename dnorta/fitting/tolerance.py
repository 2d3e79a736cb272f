"""The one rule for every method: how far a fit misses, and whether that will do.

The miss is the largest |achieved - target| over the pairs that the user gave, at every lag.

    miss ≤ 1e-8         the target is met, and nothing is said
    miss ≤ tolerance    a MissWarning says where, and why if that is known
    otherwise           an InfeasibleError says why, and which tolerance would do

A pair that is held fixed must be met, whatever the tolerance.
"""

import math

import numpy as np

from dnorta.core.accuracy import EXACT
from dnorta.errors import InfeasibleError, MissWarning, warn
from dnorta.fitting import causes
from dnorta.fitting.misses import Misses, achieved_at, misses_of
from dnorta.matching.matrices.survey import KEPT
from dnorta.matching.tiled import loadings_of
from dnorta.methods.interface import Fit, Problem, tiled_target
from dnorta.model.pairs import all_lags, pair_name

#: A pair out of range is not called the cause if it explains less than this share of the miss.
_SLIGHT = 0.1
#: It is the whole cause if the miss passes its excess by no more than this factor.
_SAME = 1.01
#: A suggested tolerance has one digit if that passes the miss by less than this factor.
_ROUND_ENOUGH = 1.15


def judge(problem: Problem, fit: Fit, zeros_unlisted: bool, elsewhere: float = 0.0) -> float:
    """The miss. It warns of one within the tolerance, and raises for a greater one.

    With `zeros_unlisted`, a target of 0 may stand for a pair that the user did not list. A
    tolerance that is suggested also admits the miss `elsewhere`, in other seasons.
    """
    misses = misses_of(problem, fit)
    miss = misses.worst
    if miss <= EXACT:
        return miss
    _check_fixed_pairs(problem, fit)

    lag, i, j = misses.places[0]
    got, wanted = (causes.shown(each[0], miss / 5) for each in (misses.achieved, misses.target))
    size = f"about {miss:.2g}" if fit.estimated else f"{miss:.2g}"
    pair = pair_name(problem.names[i], problem.names[j], lag)
    others = "" if fit.estimated else _others(problem, misses)
    where = f"by {size} for {pair} ({got} in place of {wanted}){others}"

    # Two causes can be proved. The range of a pair is the cheaper one, and the plainer.
    out_of_range, excess = causes.out_of_range(problem, misses.places, misses.target)
    if excess < min(problem.tolerance, _SLIGHT * miss):
        out_of_range = None
    linked, invalid = np.arange(len(problem.names)), None
    # A target that has loadings is valid, and may be too wide to be made dense.
    if fit.loadings is None or loadings_of(tiled_target(problem)) is None:
        target = all_lags(problem.target, problem.autocorrelation)
        linked = causes.linked_to(problem, target, misses.places[0, 1:])
        if excess <= problem.tolerance:
            invalid = causes.invalid(problem, target, linked, zeros_unlisted)
            invalid = invalid or causes.invalid_curve(problem, i)

    if miss <= problem.tolerance + EXACT:
        range_explains_most = excess > miss / 2
        cause = out_of_range if out_of_range and range_explains_most else invalid or out_of_range
        explanation = (cause or "").replace("\n", " ")
        warn(f"The model misses its target {where}. {explanation}".strip(), MissWarning)
        return miss

    cause = invalid or out_of_range or causes.beyond_the_method(problem, fit, linked)
    range_says_it_all = cause is out_of_range and miss <= _SAME * excess and not others
    if not range_says_it_all:
        cause += f"\nThe closest model misses {where}."
    enough = enough_for(max(miss, elsewhere))
    raise InfeasibleError(
        f"{cause} Change the target, or set tolerance = {enough:g} to accept the closest."
    )


def _check_fixed_pairs(problem: Problem, fit: Fit) -> None:
    """No tolerance admits the miss of a pair whose weight is infinite."""
    if problem.weights is None:
        return
    i, j = np.nonzero(np.triu(np.isinf(problem.weights), 1))
    target = tiled_target(problem).at(i, j)
    misses = np.abs(achieved_at(problem, fit, i, j) - target)
    if misses.max(initial=0) <= EXACT:
        return
    worst = np.argsort(-misses, kind="stable")[:KEPT]
    places = np.column_stack([np.zeros_like(i), i, j])[worst]
    cause = causes.out_of_range(problem, places, target[worst])[0]
    if cause is None:
        pair = pair_name(problem.names[i[worst[0]]], problem.names[j[worst[0]]], 0)
        cause = (
            "No base was found that holds all the fixed pairs together. The closest misses by "
            f"{misses[worst[0]]:.2g} for {pair}."
        )
    raise InfeasibleError(f"{cause}\nChange the target, or give such a pair a finite weight.")


def _others(problem: Problem, misses: Misses) -> str:
    """The pairs that miss besides the worst, as the end of a sentence."""
    count = misses.missed - 1
    if count < 1 or len(misses.places) < 2:
        return ""
    lag, i, j = misses.places[1]
    size = f"{abs(misses.achieved[1] - misses.target[1]):.2g}"
    if count == 1:
        return f", and by {size} for {pair_name(problem.names[i], problem.names[j], lag)}"
    return f", and by up to {size} for {count:,} other pairs"


def enough_for(miss: float) -> float:
    """A round tolerance that admits the miss, and little more.

    >>> enough_for(0.0231), enough_for(0.095)
    (0.024, 0.1)
    """
    units = 10.0 ** (math.floor(math.log10(miss)) - np.arange(2))
    one_digit, two_digits = np.ceil((miss - EXACT / 2) / units) * units
    tolerance = one_digit if one_digit < _ROUND_ENOUGH * miss else two_digits
    return float(f"{tolerance:.2g}")
