"""A model's pairs as a data frame."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from dnorta.core import limits
from dnorta.core.phrases import suggestion
from dnorta.errors import InputError
from dnorta.matching.matrices.survey import KEPT
from dnorta.model.pairs import at_all_lags, telling_pairs
from dnorta.model.record import FittedModel, part_of

if TYPE_CHECKING:
    import pandas as pd


def worst_pairs_frame(model: FittedModel) -> "pd.DataFrame":
    pairs = telling_pairs(model, KEPT)
    keys = "i", "j", "lag", "target", "achieved", "base"
    i, j, lag, *values = ([getattr(pair, key) for pair in pairs] for key in keys)
    return _frame(model, i, j, lag, *values)


def pairs_frame(model: FittedModel, names: Iterable[str]) -> "pd.DataFrame":
    """Every pair of the named variables, in the model's order."""
    places = {name: place for place, name in enumerate(model.names)}
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in places:
            raise InputError(f"{name!r} is not a variable. {suggestion(str(name), model.names)}")
    variables = np.unique(np.array([places[name] for name in names], np.int64))
    k = variables.size
    count = k * (k - 1) // 2 + (model.lags.among(variables).count if model.lags else 0)
    limits.check(count, limits.LISTED_PAIRS, "pairs", "Name fewer variables.")

    part = part_of(model, variables)
    target, achieved, base = at_all_lags(part)
    known = np.full(target.shape, np.nan)
    if base is not None:
        known[: len(base)] = base[: len(known)]
    is_pair = np.ones(target.shape, bool)
    is_pair[0] = np.triu(is_pair[0], 1)
    lag, i, j = np.nonzero(is_pair)
    columns = [i, j, lag, target[is_pair], achieved[is_pair], known[is_pair]]
    if part.lags and part.lags.are_curves:
        h, i = np.nonzero(~np.isnan(part.lags.target))
        base = np.full(h.size, np.nan) if part.lags.base is None else part.lags.base[h, i]
        more = i, i, h + 1, part.lags.target[h, i], part.lags.achieved[h, i], base
        columns = [np.append(*both) for both in zip(columns, more, strict=True)]
    return _frame(part, *columns)


def _frame(
    model: FittedModel, i: Any, j: Any, lag: Any, target: Any, achieved: Any, base: Any
) -> "pd.DataFrame":
    import pandas as pd

    names = np.array(model.names, object)
    columns = {"first": names[np.array(i, np.int64)], "second": names[np.array(j, np.int64)]}
    if model.lags:
        columns["lag"] = np.array(lag, np.int64)
    for key, values in ("target", target), ("achieved", achieved), ("base", base):
        columns[key] = np.array(values, np.float64)
    return pd.DataFrame(columns)
