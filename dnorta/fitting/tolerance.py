"""The one rule for every method: how far a fit misses, why, and whether that will do."""

import math

import numpy as np

from dnorta.core.arrays import Floats, Ints
from dnorta.core.phrases import listing
from dnorta.errors import InfeasibleError, MissWarning, warn
from dnorta.matching.matrices.conflicts import block_toeplitz, conflict
from dnorta.matching.matrices.factors import components
from dnorta.matching.pairs.measures import title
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


def judge(problem: Problem, fit: Fit, zeros_unlisted: bool) -> float:
    """The miss. It warns of one within the tolerance, and raises for a greater one.

    With `zeros_unlisted`, a target of 0 may stand for a pair that the user did not list.
    """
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
    others = "" if fit.estimated else _others(problem, misses, worst)
    among = _linked(problem, target, worst[0, 1:])
    out_of_range, excess = _out_of_range(problem, target, worst)
    if excess < min(problem.tolerance, miss / 10):  # too slight to be the cause
        out_of_range = None
    invalid = (
        None if excess > problem.tolerance else _invalid(problem, target, among, zeros_unlisted)
    )
    if miss <= problem.tolerance + EXACT:
        causes = (out_of_range, invalid) if excess > miss / 2 else (invalid, out_of_range)
        cause = (causes[0] or causes[1] or "").replace("\n", " ")
        warn(f"The model misses its target {where}{others}. {cause}".strip(), MissWarning)
        return miss

    cause = invalid or out_of_range or _beyond(problem, fit, among)
    if cause is not out_of_range or miss > excess * 1.01 or others:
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
    step = min(gap, (high[n] - low[n]) / 5 or gap)
    others = int((excess > EXACT).sum()) - 1
    more = f" Other pairs are out of range too: {others}{'+' * (others == _EXAMINED - 1)}."
    return (
        f"{pair_name(problem.names[i[n]], problem.names[j[n]], lag[n])} cannot have a "
        f"{title(problem.measure)} correlation of {_shown(wanted[n], gap)}.\n"
        f"These marginals allow {_shown(low[n], step)} to {_shown(high[n], step)}."
        f"{more * bool(others)}"
    ), gap


def _linked(problem: Problem, target: Floats, pair: Ints) -> Ints:
    """The variables that a chain of targets ties to either of a pair."""
    links = (target[0] != 0) if problem.listed is None else problem.listed
    links = links | (target[1:] != 0).any(axis=0)
    groups = [group for group in components(links | links.T) if np.isin(pair, group).any()]
    return np.sort(np.concatenate(groups))


def _invalid(problem: Problem, target: Floats, among: Ints, zeros_unlisted: bool) -> str | None:
    """The variables whose targets contradict one another, whatever the marginals."""
    names, k = [problem.names[i] for i in among], among.size
    listed = np.ones((len(target), k, k), bool)
    if problem.listed is not None:
        listed[0] = problem.listed[np.ix_(among, among)]
    if k < len(problem.names):
        target = target[:, among[:, None], among]
    if (group := conflict(target[0], listed[0])) is not None:
        block = np.ix_(group, group)
        filled = "" if listed[0][block].all() else ", however its free pairs are filled"
        hint = ' A pair that is not listed counts as 0, unless you set unlisted = "free".'
        return (
            f"The correlations among {listing((names[i] for i in group), most=30)} cannot hold "
            "together: no variables have them, as their matrix is not positive semidefinite"
            f"{filled}.{hint * (zeros_unlisted and not target[0][block].all())}"
        )
    if len(target) == 1:
        return None
    if (group := conflict(block_toeplitz(target), block_toeplitz(1.0 * listed) > 0)) is None:
        return None
    steps = group // k - group.min() // k
    terms = [
        f"{names[i]}(t{f' - {h}' if h else ''})" for i, h in zip(group % k, steps, strict=True)
    ]
    return (
        f"No process has these autocorrelations: those among {listing(terms, most=30)} cannot "
        "hold together, as their matrix is not positive semidefinite."
    )


def _beyond(problem: Problem, fit: Fit, among: Ints) -> str:
    some = f"The target for {listing(problem.names[i] for i in among)}"
    return (
        f"{some if among.size < len(problem.names) else 'This target'} is beyond the method's "
        f"reach. Variables with these marginals and correlations may or may not exist. {fit.reach}"
    ).strip()
