"""Why a target is missed: a pair out of range, an invalid matrix, or the method's limits.

The first two are proofs that no variables have the target. The third is what is left.
"""

import math

import numpy as np

from dnorta.core.accuracy import EXACT
from dnorta.core.arrays import Bools, Floats, Ints
from dnorta.core.phrases import listing
from dnorta.matching.matrices.conflicts import conflict
from dnorta.matching.matrices.factors import components
from dnorta.matching.matrices.survey import KEPT
from dnorta.matching.pairs.measures import title
from dnorta.matching.series.autoregression import block_toeplitz
from dnorta.matching.series.kernels import levinson
from dnorta.methods.interface import Fit, Problem
from dnorta.model.pairs import pair_name

#: The most variables that a message names.
_NAMED = 30


def shown(value: float, gap: float) -> str:
    """With two decimals, or as many as tell it from a value that is `gap` away."""
    decimals = math.ceil(0.3 - math.log10(gap))  # so that a unit of the last is at most gap / 2
    return f"{value:z.{min(max(decimals, 2), 10)}f}"


def out_of_range(problem: Problem, worst: Ints, wanted: Floats) -> tuple[str | None, float]:
    """The pair that lies furthest outside its bounds, if any does, and by how much.

    `worst` has a row (lag, i, j) for each pair to look at, and `wanted` its target.
    """
    lag, i, j = worst.T
    low, high = problem.matcher.bounds(i, j)
    excesses = np.maximum(low - wanted, wanted - high)
    if problem.listed is not None:
        excesses[(lag == 0) & ~problem.listed[i, j]] = 0
    n = int(excesses.argmax())
    excess = float(excesses[n])
    if excess <= EXACT:
        return None, 0.0
    step = min(excess, (high[n] - low[n]) / 5 or excess)  # a narrow range needs more decimals
    message = (
        f"{pair_name(problem.names[i[n]], problem.names[j[n]], lag[n])} cannot have a "
        f"{title(problem.measure)} correlation of {shown(wanted[n], excess)}.\n"
        f"These marginals allow {shown(low[n], step)} to {shown(high[n], step)}."
    )
    others = int((excesses > EXACT).sum()) - 1
    if others:
        count = f"{others}+" if others == KEPT - 1 else others
        message += f" Other pairs are out of range too: {count}."
    return message, excess


def linked_to(problem: Problem, target: Floats, pair: Ints) -> Ints:
    """The variables that a chain of targets ties to either of a pair."""
    links = (target[0] != 0) if problem.listed is None else problem.listed
    links = links | (target[1:] != 0).any(axis=0)
    groups = [group for group in components(links | links.T) if np.isin(pair, group).any()]
    return np.sort(np.concatenate(groups))


def invalid(problem: Problem, target: Floats, linked: Ints, zeros_unlisted: bool) -> str | None:
    """Those of the linked variables whose targets contradict one another, if any do.

    Every correlation matrix is positive semidefinite, whatever the marginals.
    """
    names, k = [problem.names[i] for i in linked], linked.size
    listed = np.ones((len(target), k, k), bool)
    if problem.listed is not None:
        listed[0] = problem.listed[np.ix_(linked, linked)]
    if k < len(problem.names):
        target = target[:, linked[:, None], linked]
    at_lag_0 = _invalid_matrix(names, target[0], listed[0], zeros_unlisted)
    if at_lag_0 or len(target) == 1:
        return at_lag_0
    return _invalid_lags(names, target, listed)


def _invalid_matrix(
    names: list[str], target: Floats, listed: Bools, zeros_unlisted: bool
) -> str | None:
    group = conflict(target, listed)
    if group is None:
        return None
    block = np.ix_(group, group)
    message = (
        f"The correlations among {listing((names[i] for i in group), most=_NAMED)} cannot hold "
        "together: no variables have them, as their matrix is not positive semidefinite"
    )
    message += "." if listed[block].all() else ", however its free pairs are filled."
    if zeros_unlisted and not target[block].all():
        message += ' A pair that is not listed counts as 0, unless you set unlisted = "free".'
    return message


def _invalid_lags(names: list[str], target: Floats, listed: Bools) -> str | None:
    """The same for the joint matrix of X(t), X(t - 1), ..., whose row h k + i is Xᵢ(t - h)."""
    group = conflict(block_toeplitz(target), block_toeplitz(listed.astype(np.float64)) > 0)
    if group is None:
        return None
    steps, variables = np.divmod(group, len(names))
    terms = [
        f"{names[i]}(t - {h})" if h else f"{names[i]}(t)"
        for i, h in zip(variables, steps - steps.min(), strict=True)
    ]
    return (
        f"No process has these autocorrelations: those among {listing(terms, most=_NAMED)} cannot "
        "hold together, as their matrix is not positive semidefinite."
    )


def invalid_curve(problem: Problem, series: int) -> str | None:
    """Where one series' own autocorrelations contradict one another, if they do."""
    if problem.curves is None:
        return None
    curve = problem.curves[:, series]
    lag = levinson(curve[~np.isnan(curve)] * (1 - EXACT))[1]  # a singular one is to pass
    if not lag:
        return None
    return (
        f"No process has the autocorrelations of {problem.names[series]}: those through lag "
        f"{lag:,} cannot hold together, as their matrix is not positive semidefinite."
    )


def beyond_the_method(problem: Problem, fit: Fit, linked: Ints) -> str:
    subject = "This target"
    if linked.size < len(problem.names):
        subject = f"The target for {listing(problem.names[i] for i in linked)}"
    return (
        f"{subject} is beyond the method's "
        f"reach. Variables with these marginals and correlations may or may not exist. {fit.reach}"
    ).strip()
