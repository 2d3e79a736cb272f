"""The one rule for every method: how far a fit misses, why, and whether that will do."""

import math

import numpy as np

from dnorta.arrays import Floats, Ints
from dnorta.errors import InfeasibleError, MissWarning, listing, warn
from dnorta.matching.diagnosis import block_toeplitz, conflict
from dnorta.matching.measures import title
from dnorta.methods.interface import Fit, Problem

#: A miss up to this is no miss.
EXACT = 1e-8
_EXAMINED = 200  # the worst pairs whose bounds are looked at


def pair_name(a: str, b: str, lag: int) -> str:
    if not lag:
        return f"{a} and {b}"
    return f"{a} at lag {lag}" if a == b else f"{a} and {b} at lag {lag}"


def lags(now: Floats, earlier: Floats | None) -> Floats:
    """The matrices of lag 0 and on, as one array."""
    return now[None] if earlier is None else np.concatenate([now[None], earlier])


def largest(scores: Floats, count: int) -> Ints:
    """The (lag, i, j) of the highest scores, highest first. At lag 0 only i < j counts."""
    found = []
    for lag, matrix in enumerate(scores):
        for i, row in enumerate(matrix):
            start = 0 if lag else i + 1
            best = np.arange(start, row.size)
            if best.size > count:
                best = start + np.sort(np.argpartition(-row[start:], count)[:count])
            found.append(np.column_stack([np.full_like(best, lag), np.full_like(best, i), best]))
    places = np.concatenate(found)
    return places[np.argsort(-scores[tuple(places.T)], kind="stable")[:count]]


def judge(problem: Problem, fit: Fit) -> float:
    """The miss. It warns of one within the tolerance, and raises for a greater one."""
    target = lags(problem.target, problem.autocorrelation)
    achieved = lags(fit.achieved, fit.achieved_autocorrelation)
    misses = achieved - target
    np.abs(misses, out=misses)
    if problem.listed is not None:
        misses[0][~problem.listed] = 0
    miss = float(misses.max())
    if miss <= EXACT:
        return miss

    worst = largest(misses, _EXAMINED)
    lag, i, j = worst[0]
    got, wanted = (_shown(matrix[lag, i, j], miss / 5) for matrix in (achieved, target))
    where = (
        f"{'by about' if fit.estimated else 'by'} {miss:.2g} for "
        f"{pair_name(problem.names[i], problem.names[j], lag)} "
        f"({got} in place of {wanted})"
    )
    out_of_range, excess = _out_of_range(problem, target, worst)
    if excess < min(problem.tolerance, miss / 10):  # too slight to be the cause
        out_of_range = None
    invalid = None if excess > problem.tolerance else _invalid(problem, target)
    if miss <= problem.tolerance + EXACT:
        cause = (invalid or out_of_range or "").replace("\n", " ")
        warn(f"The model misses its target {where}. {cause}".strip(), MissWarning)
        return miss

    cause = invalid or out_of_range or _beyond(fit)
    if cause is not out_of_range or miss > excess * 1.01:
        cause += f"\nThe closest model misses {where}."
    raise InfeasibleError(
        f"{cause} Change the target, or set tolerance = {enough_for(miss):g} to accept the closest."
    )


def enough_for(miss: float) -> float:
    """A round tolerance that admits the miss, and little more."""
    units = 10.0 ** (math.floor(math.log10(miss)) - np.arange(2))
    one_digit, two_digits = np.ceil((miss - EXACT / 2) / units) * units
    return float(f"{one_digit if one_digit < 1.15 * miss else two_digits:.2g}")


def _shown(value: float, gap: float) -> str:
    """With two decimals, or as many as tell it from a value that is `gap` away."""
    return f"{value:z.{min(max(math.ceil(0.3 - math.log10(gap)), 2), 10)}f}"


def _out_of_range(problem: Problem, target: Floats, worst: Ints) -> tuple[str | None, float]:
    """The pair that lies furthest outside its bounds, if any does, and by how much."""
    lag, i, j = worst.T
    low, high = problem.matcher.bounds(i, j)
    wanted = target[lag, i, j]
    excess = np.maximum(low - wanted, wanted - high)
    if problem.listed is not None:
        excess[(lag == 0) & ~problem.listed[i, j]] = 0
    n = int(excess.argmax())
    if (gap := float(excess[n])) <= EXACT:
        return None, 0.0
    others = int((excess > EXACT).sum()) - 1
    more = f" Other pairs are out of range too: {others}{'+' * (others == _EXAMINED - 1)}."
    return (
        f"{pair_name(problem.names[i[n]], problem.names[j[n]], lag[n])} cannot have a "
        f"{title(problem.measure)} correlation of {_shown(wanted[n], gap)}.\n"
        f"These marginals allow {_shown(low[n], gap)} to {_shown(high[n], gap)}."
        f"{more * bool(others)}"
    ), gap


def _invalid(problem: Problem, target: Floats) -> str | None:
    """The variables whose targets contradict one another, whatever the marginals."""
    names, k = problem.names, len(problem.names)
    if (group := conflict(problem.target, problem.listed)) is not None:
        return (
            f"The correlations among {listing((names[i] for i in group), most=30)} cannot hold "
            "together: no variables have them, as their matrix is not positive semidefinite."
        )
    if len(target) == 1:
        return None
    listed = np.ones_like(target)
    listed[0] = 1 if problem.listed is None else problem.listed
    if (group := conflict(block_toeplitz(target), block_toeplitz(listed) > 0)) is None:
        return None
    steps = group // k - group.min() // k
    terms = [
        f"{names[i]}(t{f' - {h}' if h else ''})" for i, h in zip(group % k, steps, strict=True)
    ]
    return (
        f"No process has these autocorrelations: those among {listing(terms, most=30)} cannot "
        "hold together, as their matrix is not positive semidefinite."
    )


def _beyond(fit: Fit) -> str:
    return (
        "This target is beyond the method's reach. Variables with these marginals and "
        f"correlations may or may not exist. {fit.reach}"
    ).strip()
