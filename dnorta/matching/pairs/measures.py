"""The measures of correlation: what each makes of a marginal, and of a sample."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from dnorta.core.arrays import Floats
from dnorta.core.parameters import Parameter
from dnorta.marginals.table import Table
from dnorta.matching.pairs.kendall import Ties
from dnorta.matching.pairs.profile import Normal, Profile
from dnorta.matching.pairs.scores import Score, mid_ranks

MEASURES = ("pearson", "spearman", "kendall", "base")
MEASURE = Parameter("measure", kind="choice", choices=MEASURES)
#: Past this many, a matrix product is worth its other rounding, which a repair would amplify.
_MANY_ROWS = 200_000


def title(measure: str) -> str:
    return measure if measure == "base" else measure.title()


def scored(table: Table, measure: str) -> Table:
    """The marginal whose Pearson correlation is this one's Pearson or Spearman correlation."""
    return mid_ranks(table) if measure == "spearman" else table


def standard_scores(table: Table, measure: str) -> Callable[[Floats], Floats]:
    """A function from values to their scores, of true mean 0 and variance 1.

    Mid-ranks are exact at atoms, and interpolated on a fine grid elsewhere.
    """
    score = scored(table, measure)
    if score is table:
        return lambda x: (x - table.mean) / table.sd
    flat = ~table.curved
    z = np.append((table.edges[:-1] + table.edges[1:])[flat] / 2, np.linspace(-6, 6, 3073))
    knots, first = np.unique(table.from_normal(z), return_index=True)
    ranks = (score.from_normal(z[first]) - score.mean) / score.sd
    return lambda x: np.interp(x, knots, ranks)


def profile_of(table: Table, measure: str) -> Profile:
    if measure == "base":
        return Normal()
    return Ties.of(table) if measure == "kendall" else Score.of(scored(table, measure))


def standardised(x: Floats) -> Floats:
    """Columns of mean 0 and length 1, or all 0 if constant."""
    x = x - x[:1]
    x /= np.maximum(np.abs(x).max(axis=0), 1e-300)  # so that no square overflows
    x -= x.mean(axis=0)
    return np.asarray(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300))


def sample_correlation(x: Floats, y: Floats, measure: str) -> Floats:
    """The correlation of each column of x with each of y, and 0 where either is constant."""
    if measure == "kendall":
        taus = [[stats.kendalltau(a, b).statistic for b in y.T] for a in x.T]
        return np.asarray(np.nan_to_num(taus))
    if measure == "spearman":
        x, y = stats.rankdata(x, axis=0), stats.rankdata(y, axis=0)
    return np.clip(standardised(x).T @ standardised(y), -1, 1)


def correlation_matrix(values: Floats, measure: str) -> Floats:
    """Of the columns, each pair over the rows that have both. NaN is for a pair that has none."""
    if measure != "kendall" and len(values) > _MANY_ROWS and not np.isnan(values).any():
        scores = values if measure == "pearson" else stats.rankdata(values, axis=0)
        spans = np.ptp(scores, axis=0)
        scores = scores - scores.mean(axis=0)
        scores *= 1 / np.where(spans > 0, spans, np.nan)  # so that no square overflows
        products = scores.T @ scores
        lengths = np.sqrt(products.diagonal())
        return np.asarray(np.clip(products / np.outer(lengths, lengths), -1, 1))
    import pandas as pd

    return np.asarray(np.clip(pd.DataFrame(values).corr(measure, min_periods=3).to_numpy(), -1, 1))
