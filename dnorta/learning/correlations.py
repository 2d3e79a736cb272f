"""The observed correlations of a table, or of a series, with missing values handled by pair."""

import warnings
from typing import Any

import numpy as np
from scipy import stats

from dnorta.core import limits
from dnorta.core.arrays import Floats
from dnorta.core.parameters import Parameter
from dnorta.core.phrases import listing
from dnorta.errors import InputError
from dnorta.matching.matrices.factors import unit_rows
from dnorta.matching.pairs.measures import correlation_matrix
from dnorta.matching.series.autoregression import Autoregression

_MOST_LAGS = 12
#: Loadings cannot give each pair its own rows. So up to this many columns, gaps keep the matrix.
_MOST_BY_PAIR = 1500


def _varies(values: Floats) -> Any:
    return np.fmax.reduce(values) > np.fmin.reduce(values)


def of_rows(
    names: list[str], values: Floats, measure: str, notes: list[str], most_in_matrix: int = 0
) -> dict[str, Any]:
    """The keys of the target: loadings where they are the smaller form, and else a matrix."""
    rows, k = values.shape
    factors = rows * (rows - 1) // 2 if measure == "kendall" else rows
    has_gaps = bool(np.isnan(values).any())
    if rows < 3 or max(factors, most_in_matrix) >= k or (has_gaps and k <= _MOST_BY_PAIR):
        way_out = "Keep fewer columns, or fewer rows than columns, with Pearson or Spearman."
        limits.check(k, limits.DENSE_VARIABLES, "columns in a correlation matrix", way_out)
        return _by_pair(names, values, measure, notes)
    limits.check(k * factors, limits.LOADINGS, "loadings", "Keep fewer rows or columns.")
    notes.append("There are more columns than rows, so the correlations are stated as loadings.")
    if has_gaps:
        notes.append("In those, a gap counts as average, which weakens its column's correlations.")
    return {"loadings": _loadings(values, measure)}


def _loadings(values: Floats, measure: str) -> Floats:
    """A unit row for each column, such that the dot product of two is their correlation.

    Pearson's is the cosine between two centred columns, and Spearman's that between their ranks.
    Kendall's tau-b is the cosine between the signs of the differences of all pairs of rows.
    """
    if measure == "kendall":
        first, second = np.triu_indices(len(values), 1)
        scores = np.sign(values[first] - values[second])
    else:
        scores = (
            values if measure == "pearson" else stats.rankdata(values, axis=0, nan_policy="omit")
        )
        scores = scores - np.fmin.reduce(scores)
        scores /= np.maximum(np.fmax.reduce(scores), 1e-300)  # so that no square overflows
        scores -= np.nansum(scores, axis=0) / np.sum(~np.isnan(scores), axis=0)
    return unit_rows(np.nan_to_num(scores).T)


def _by_pair(names: list[str], values: Floats, measure: str, notes: list[str]) -> dict[str, Any]:
    matrix = correlation_matrix(values, measure)
    constant = ~_varies(values)
    matrix[constant] = matrix[:, constant] = 0
    np.fill_diagonal(matrix, 1)
    unknown = np.argwhere(np.triu(np.isnan(matrix)))
    if not unknown.size:
        return {"correlation": matrix}
    pairs = listing((f"{names[i]!r} with {names[j]!r}" for i, j in unknown), most=4)
    notes.append(f"Too few rows have both to correlate {pairs}, so that is left free.")
    return {"correlation": matrix, "unlisted": "free"}


def check_series(values: Floats) -> None:
    rows, k = values.shape
    limits.check(k, limits.SERIES_STATE, "series", "Keep fewer columns.")
    if rows < 10:
        raise InputError(f"A series needs 10 rows or more, and there are {rows}.")


def of_series(values: Floats, measure: str, lags: int | None, notes: list[str]) -> dict[str, Any]:
    scores = standard_scores(values, measure)
    lags = lags_for(scores, lags, notes, len(values))
    return as_keys(
        _kendall(values, lags) if measure == "kendall" else _autocorrelation(scores, lags)
    )


def standard_scores(values: Floats, measure: str) -> Floats:
    """Of the values, or of their ranks. A constant has 0."""
    ranked = values if measure == "pearson" else stats.rankdata(values, axis=0, nan_policy="omit")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of a column that is all gaps here
        spreads = np.where(_varies(values), np.nanstd(ranked, 0), np.inf)
        return np.asarray((ranked - np.nanmean(ranked, axis=0)) / spreads)


def lags_for(scores: Floats, lags: int | None, notes: list[str], rows_to_fit: int) -> int:
    """Those that the user gave, or else by BIC, with four of `rows_to_fit` for each coefficient."""
    if lags is None:
        varying = scores[:, _varies(scores)]
        most = min(_MOST_LAGS, limits.SERIES_STATE // scores.shape[1])
        lags = _order(varying, min(most, rows_to_fit // (4 * max(varying.shape[1], 1))))
        notes.append(f"Chose {lags} lag{'s' * (lags > 1)} by BIC; --lags sets another number.")
    return int(Parameter("lags", kind="integer", at_least=1, at_most=len(scores) - 3).check(lags))


def as_keys(matrices: Floats) -> dict[str, Any]:
    """From those of lag 0 and on."""
    if matrices.shape[1] == 1:
        return {"autocorrelation": matrices[1:, 0, 0]}
    return {"correlation": matrices[0], "autocorrelation": matrices[1:]}


def _autocorrelation(scores: Floats, lags: int) -> Floats:
    """The usual estimate, which divides by the whole length and so is valid without gaps."""
    rows, present, filled = len(scores), (~np.isnan(scores)).astype(float), np.nan_to_num(scores)
    matrices = np.array(
        [
            filled[h:].T
            @ filled[: rows - h]
            / np.maximum(present[h:].T @ present[: rows - h], 1)
            * (1 - h / rows)
            for h in range(lags + 1)
        ]
    )
    np.fill_diagonal(matrices[0], 1)
    return np.asarray(np.clip(matrices, -1, 1))


def _kendall(values: Floats, lags: int) -> Floats:
    def tau(later: Floats, earlier: Floats) -> float:
        both = ~np.isnan(later + earlier)
        return float(stats.kendalltau(later[both], earlier[both]).statistic)

    rows, columns = len(values), values.T
    taus = [
        [[tau(a[h:], b[: rows - h]) for b in columns] for a in columns] for h in range(lags + 1)
    ]
    matrices: Floats = np.nan_to_num(taus)
    np.fill_diagonal(matrices[0], 1)
    return matrices


def _order(scores: Floats, most: int) -> int:
    """The number of lags with the least BIC."""
    rows, k = scores.shape
    if not k:
        return 1
    matrices = _autocorrelation(scores, max(most, 1))

    def bic(p: int) -> float:
        noise = Autoregression.of(matrices[: p + 1]).noise_covariance
        spread = np.log(np.maximum(np.linalg.eigvalsh(noise), 1e-9)).sum()
        return float(rows * spread + np.log(rows) * p * k * k)

    return min(range(1, len(matrices)), key=bic)
