"""The one rule for every method: how far a fit misses, and whether that will do.

The miss is the largest |achieved - target| over the pairs that the user gave, at every lag.

    miss ≤ 1e-8         the target is met, and nothing is said
    miss ≤ tolerance    a MissWarning says where, and why if that is known
    otherwise           an InfeasibleError says why, and which tolerance would do
"""

import math

import numpy as np

from dnorta.core.accuracy import EXACT
from dnorta.core.arrays import Floats, Ints
from dnorta.errors import InfeasibleError, MissWarning, warn
from dnorta.fitting import causes
from dnorta.methods.interface import Fit, Problem
from dnorta.model.pairs import all_lags, largest, pair_name

#: A pair out of range is not called the cause if it explains less than this share of the miss.
_SLIGHT = 0.1
#: It is the whole cause if the miss passes its excess by no more than this factor.
_SAME = 1.01
#: Another pair counts as missed from this share of the worst miss.
_WORTH_COUNTING = 1e-3
#: A suggested tolerance has one digit if that passes the miss by less than this factor.
_ROUND_ENOUGH = 1.15


def judge(problem: Problem, fit: Fit, zeros_unlisted: bool) -> float:
    """The miss. It warns of one within the tolerance, and raises for a greater one.

    With `zeros_unlisted`, a target of 0 may stand for a pair that the user did not list.
    """
    target = all_lags(problem.target, problem.autocorrelation)
    achieved = all_lags(fit.achieved, fit.achieved_autocorrelation)
    misses = achieved - target
    np.abs(misses, out=misses)
    if problem.listed is not None:
        misses[0][~problem.listed] = 0
    miss = float(misses.max())
    if miss <= EXACT:
        return miss

    worst = largest(misses, causes.EXAMINED)
    lag, i, j = worst[0]
    got, wanted = (causes.shown(matrix[lag, i, j], miss / 5) for matrix in (achieved, target))
    size = f"about {miss:.2g}" if fit.estimated else f"{miss:.2g}"
    pair = pair_name(problem.names[i], problem.names[j], lag)
    others = "" if fit.estimated else _others(problem, misses, worst)
    where = f"by {size} for {pair} ({got} in place of {wanted}){others}"

    # Two causes can be proved. The range of a pair is the cheaper one, and the plainer.
    linked = causes.linked_to(problem, target, worst[0, 1:])
    out_of_range, excess = causes.out_of_range(problem, target, worst)
    if excess < min(problem.tolerance, _SLIGHT * miss):
        out_of_range = None
    invalid = None
    if excess <= problem.tolerance:
        invalid = causes.invalid(problem, target, linked, zeros_unlisted)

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
    raise InfeasibleError(
        f"{cause} Change the target, or set tolerance = {enough_for(miss):g} to accept the closest."
    )


def _others(problem: Problem, misses: Floats, worst: Ints) -> str:
    """The pairs that miss besides the worst, as the end of a sentence."""
    missed = misses > max(EXACT, _WORTH_COUNTING * misses[tuple(worst[0])])
    count = int(np.triu(missed[0], 1).sum() + missed[1:].sum()) - 1
    if count < 1:
        return ""
    lag, i, j = worst[1]
    size = f"{misses[lag, i, j]:.2g}"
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
