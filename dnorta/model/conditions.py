"""A model's conditions as intervals of the values in its arrays, and in words."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dnorta.core.arrays import Bools, Floats
from dnorta.core.phrases import listing
from dnorta.model.columns import OutputColumn


def intervals_of(given: Mapping[str, Any], columns: Sequence[OutputColumn]) -> dict[int, Floats]:
    """By column, a row (low, high) for each run of values that meets its condition."""
    return {i: _runs(given[c.name], c) for i, c in enumerate(columns) if c.name in given}


def _runs(condition: Any, column: OutputColumn) -> Floats:
    if not column.labels:
        return np.broadcast_to(np.array(condition, np.float64), (1, 2))
    is_chosen = np.isin(column.labels, condition)
    changes = np.flatnonzero(np.diff(is_chosen, prepend=False, append=False))
    return np.asarray(changes.reshape(-1, 2) - np.array([0.0, 1.0]))


def meets(values: Floats, intervals: Floats) -> Bools:
    run = np.searchsorted(intervals[:, 0], values, side="right") - 1
    return np.asarray((run >= 0) & (values <= intervals[run, 1]))


def in_words(given: Mapping[str, Any], columns: Sequence[OutputColumn]) -> str:
    return listing((_in_words(given[c.name], c) for c in columns if c.name in given), most=6)


def _in_words(condition: Any, column: OutputColumn) -> str:
    name = column.name
    if column.labels:
        return f"{name} = {listing(map(repr, condition), 'or', most=4)}"
    if not isinstance(condition, list):
        return f"{name} = {str(bool(condition)).lower() if column.boolean else f'{condition:.10g}'}"
    low, high = map(float, condition)
    if np.isinf(low) != np.isinf(high):
        return f"{name} ≥ {low:.10g}" if np.isinf(high) else f"{name} ≤ {high:.10g}"
    return f"{name} from {low:.10g} to {high:.10g}"
