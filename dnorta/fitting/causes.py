"""Why a target is missed: a pair out of range, an invalid matrix, or the method's limits."""

import math

import numpy as np

from dnorta.core.accuracy import EXACT
from dnorta.core.arrays import Floats, Ints
from dnorta.core.phrases import listing
from dnorta.matching.matrices.conflicts import conflict
from dnorta.matching.matrices.factors import components
from dnorta.matching.pairs.measures import title
from dnorta.matching.series.autoregression import block_toeplitz
from dnorta.methods.interface import Fit, Problem
from dnorta.model.pairs import pair_name

EXAMINED = 200  # the worst pairs whose bounds are looked at


def shown(value: float, gap: float) -> str:
    """With two decimals, or as many as tell it from a value that is `gap` away."""
    return f"{value:z.{min(max(math.ceil(0.3 - math.log10(gap)), 2), 10)}f}"


def out_of_range(problem: Problem, target: Floats, worst: Ints) -> tuple[str | None, float]:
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
    more = f" Other pairs are out of range too: {others}{'+' * (others == EXAMINED - 1)}."
    return (
        f"{pair_name(problem.names[i[n]], problem.names[j[n]], lag[n])} cannot have a "
        f"{title(problem.measure)} correlation of {shown(wanted[n], gap)}.\n"
        f"These marginals allow {shown(low[n], step)} to {shown(high[n], step)}."
        f"{more * bool(others)}"
    ), gap


def linked_to(problem: Problem, target: Floats, pair: Ints) -> Ints:
    """The variables that a chain of targets ties to either of a pair."""
    links = (target[0] != 0) if problem.listed is None else problem.listed
    links = links | (target[1:] != 0).any(axis=0)
    groups = [group for group in components(links | links.T) if np.isin(pair, group).any()]
    return np.sort(np.concatenate(groups))


def invalid(problem: Problem, target: Floats, among: Ints, zeros_unlisted: bool) -> str | None:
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


def beyond_the_method(problem: Problem, fit: Fit, among: Ints) -> str:
    some = f"The target for {listing(problem.names[i] for i in among)}"
    return (
        f"{some if among.size < len(problem.names) else 'This target'} is beyond the method's "
        f"reach. Variables with these marginals and correlations may or may not exist. {fit.reach}"
    ).strip()
