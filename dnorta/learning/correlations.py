"""The observed correlations of a table, or of a series, with missing values handled by pair."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from dnorta.core import limits
from dnorta.core.arrays import Floats
from dnorta.core.parameters import Parameter
from dnorta.core.phrases import listing
from dnorta.errors import InputError
from dnorta.matching.series.autoregression import Autoregression
from dnorta.readers import Column

_MOST_LAGS = 12
#: A trend or a cycle is named when it holds this share of the variance.
_NOTABLE = 0.1


def _varies(values: Floats) -> Any:
    return np.nanmax(values, axis=0) > np.nanmin(values, axis=0)


def of_rows(names: list[str], values: Floats, measure: str, notes: list[str]) -> dict[str, Any]:
    import pandas as pd

    matrix = np.clip(pd.DataFrame(values).corr(measure, min_periods=3).to_numpy(), -1, 1)
    constant = ~_varies(values)
    matrix[constant] = matrix[:, constant] = 0
    np.fill_diagonal(matrix, 1)
    if not (unknown := np.argwhere(np.triu(np.isnan(matrix)))).size:
        return {"correlation": matrix}
    pairs = listing((f"{names[i]!r} with {names[j]!r}" for i, j in unknown), most=4)
    notes.append(f"Too few rows have both to correlate {pairs}, so that is left free.")
    return {"correlation": matrix, "unlisted": "free"}


def time_order(columns: Sequence[Column]) -> list[str]:
    """A note if the dates run backwards or are shuffled, as far as their text shows."""
    for column in columns:
        dates = (
            [str(date) for date in column.values[column.present]] if column.kind == "date" else []
        )
        if all(date[:4].isdigit() and date[4:5] == "-" for date in dates) and dates != sorted(
            dates
        ):
            return [
                f"The dates in {column.name!r} do not rise, but the rows are taken as they come."
            ]
    return []


def of_series(
    names: list[str], values: Floats, measure: str, lags: int | None, notes: list[str]
) -> dict[str, Any]:
    rows, k = values.shape
    if rows < 10:
        raise InputError(f"A series needs 10 rows or more, and there are {rows}.")
    ranked = values if measure == "pearson" else stats.rankdata(values, axis=0, nan_policy="omit")
    scores = (ranked - np.nanmean(ranked, axis=0)) / np.where(
        _varies(values), np.nanstd(ranked, 0), np.inf
    )
    if lags is None:
        lags = _order(scores[:, _varies(values)], min(_MOST_LAGS, limits.SERIES_STATE // k))
        notes.append(f"Chose {lags} lag{'s' * (lags > 1)} by BIC; --lags sets another number.")
    lags = Parameter("lags", kind="integer", at_least=1, at_most=rows - 3).check(lags)
    matrices = _kendall(values, lags) if measure == "kendall" else _autocorrelation(scores, lags)
    for name, column in zip(names, scores.T, strict=True):
        notes += _unsteady(name, np.nan_to_num(column))
    return {
        "method": "arta",
        **({"correlation": matrices[0]} if k > 1 else {}),
        "autocorrelation": matrices[1:] if k > 1 else matrices[1:, 0, 0],
    }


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
    matrices = _autocorrelation(scores, max(min(most, rows // (4 * k)), 1))

    def bic(p: int) -> float:
        noise = Autoregression.of(matrices[: p + 1]).noise_covariance
        spread = np.log(np.maximum(np.linalg.eigvalsh(noise), 1e-9)).sum()
        return float(rows * spread + np.log(rows) * p * k * k)

    return min(range(1, len(matrices)), key=bic)


def _unsteady(name: str, x: Floats) -> list[str]:
    """Notes on a trend and on a cycle that stand out from the series' own wandering."""
    rows, notes = x.size, []
    time = np.linspace(-1, 1, rows)
    rest = x - time * (time @ x) / (time @ time)
    if not x.any():
        return []
    share = 1 - (rest @ rest) / (x @ x)
    persistence = np.clip(rest[1:] @ rest[:-1] / (rest @ rest + 1e-300), 0, 0.999)
    worth = rows * (1 - persistence) / (1 + persistence)
    if share > _NOTABLE / 2 and share * worth > 12 * (1 - share):
        notes.append(
            f"{name!r} has a trend ({share:.0%} of its variance), which a stationary model will "
            "not reproduce."
        )
    power = np.abs(np.fft.rfft(rest)) ** 2
    if power.size > 12:
        # A peak against its neighbours, since a persistent series is strong at all low frequencies.
        peak = 4 + int(power[4:].argmax())
        width = min(max(peak // 2, 3), 40)
        background = np.median(power[max(peak - width, 1) : peak + width + 1])
        share = power[peak - 1 : peak + 2].sum() / power.sum()
        if share > _NOTABLE / 2 and power[peak] > 25 * background:
            notes.append(
                f"{name!r} has a season or cycle of about {rows / peak:.3g} rows ({share:.0%} of "
                "its variance), which a stationary model will not reproduce."
            )
    return notes
