"""The one rule for every method: how far a fit misses, why, and whether that will do."""

import math

import numpy as np

from dnorta.core.accuracy import EXACT
from dnorta.core.arrays import Floats, Ints
from dnorta.errors import InfeasibleError, MissWarning, warn
from dnorta.fitting.causes import (
    EXAMINED,
    beyond_the_method,
    invalid,
    linked_to,
    out_of_range,
    shown,
)
from dnorta.methods.interface import Fit, Problem
from dnorta.model.pairs import all_lags, largest, pair_name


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

    worst = largest(misses, EXAMINED)
    lag, i, j = worst[0]
    got, wanted = (shown(matrix[lag, i, j], miss / 5) for matrix in (achieved, target))
    where = (
        f"{'by about' if fit.estimated else 'by'} {miss:.2g} for "
        f"{pair_name(problem.names[i], problem.names[j], lag)} "
        f"({got} in place of {wanted})"
    )
    others = "" if fit.estimated else _others(problem, misses, worst)
    among = linked_to(problem, target, worst[0, 1:])
    range_cause, excess = out_of_range(problem, target, worst)
    if excess < min(problem.tolerance, miss / 10):  # too slight to be the cause
        range_cause = None
    matrix_cause = (
        None if excess > problem.tolerance else invalid(problem, target, among, zeros_unlisted)
    )
    if miss <= problem.tolerance + EXACT:
        causes = (range_cause, matrix_cause) if excess > miss / 2 else (matrix_cause, range_cause)
        cause = (causes[0] or causes[1] or "").replace("\n", " ")
        warn(f"The model misses its target {where}{others}. {cause}".strip(), MissWarning)
        return miss

    cause = matrix_cause or range_cause or beyond_the_method(problem, fit, among)
    if cause is not range_cause or miss > excess * 1.01 or others:
        cause += f"\nThe closest model misses {where}{others}."
    raise InfeasibleError(
        f"{cause} Change the target, or set tolerance = {enough_for(miss):g} to accept the closest."
    )


def _others(problem: Problem, misses: Floats, worst: Ints) -> str:
    """The pairs that miss besides the worst, as the end of a sentence."""
    missed = misses > max(EXACT, misses[tuple(worst[0])] / 1000)
    if (count := int(np.triu(missed[0], 1).sum() + missed[1:].sum()) - 1) < 1:
        return ""
    lag, i, j = worst[1]
    size = f"{misses[lag, i, j]:.2g}"
    if count == 1:
        return f", and by {size} for {pair_name(problem.names[i], problem.names[j], lag)}"
    return f", and by up to {size} for {count:,} other pairs"


def enough_for(miss: float) -> float:
    """A round tolerance that admits the miss, and little more."""
    units = 10.0 ** (math.floor(math.log10(miss)) - np.arange(2))
    one_digit, two_digits = np.ceil((miss - EXACT / 2) / units) * units
    return float(f"{one_digit if one_digit < 1.15 * miss else two_digits:.2g}")
