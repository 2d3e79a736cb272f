"""The observations of an empirical marginal: a column of a file, or some of its rows."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dnorta.core.arrays import Array, Bools
from dnorta.core.phrases import check_keys, suggestion
from dnorta.errors import InputError, errors_about
from dnorta.readers import Column, read_column
from dnorta.readers.cells import text_of
from dnorta.readers.observations import gap_codes
from dnorta.readers.typed import cell_of


def observations(path: Path, column: Any, name: str | None, where: Any, na: Any) -> Array:
    """Without its gaps. `name` is the variable's, and `na` has more codes for a gap."""
    codes = gap_codes(na)
    found = _column(path, column, name, codes)
    if found.kind == "date":
        raise InputError(f"{path}: {found.name!r} holds dates. Choose a column of numbers.")
    if not found.present.any():
        raise InputError(f"{path}: {found.name!r} is empty. Choose another column.")
    values = found.values[found.present & _rows(path, where, codes)]
    if not values.size:
        raise InputError(
            f"{path}: {found.name!r} has no value in the rows that where picks. "
            "Pick others, or set missing = 1."
        )
    if found.kind == "number" and np.isinf(values).any():
        raise InputError(f"{path}: {found.name!r} holds an infinite value. Remove it.")
    return values == "TRUE" if found.is_truth else values


def _column(path: Path, column: Any, name: str | None, na: frozenset[str]) -> Column:
    if column is not None and not isinstance(column, str):
        raise InputError(f"column must be a name in quotes, not {column!r}.")
    try:
        return read_column(path, column, na)
    except InputError as error:
        if column is not None or name is None:
            raise
        try:  # of several columns, the one named like the variable
            return read_column(path, name, na)
        except InputError:
            raise error from None


def _rows(path: Path, where: Any, na: frozenset[str]) -> Bools:
    """Those that meet every condition."""
    if where is not None and not isinstance(where, Mapping):
        raise InputError(f'where must be a table such as {{ species = "Gentoo" }}, not {where!r}.')
    rows = np.array(True)
    for name, wanted in (where or {}).items():
        column = read_column(path, str(name), na, or_as_text=True)
        with errors_about(f"where {name}"):
            rows = rows & _meeting(column, wanted)
    return rows


def _meeting(column: Column, wanted: Any) -> Bools:
    """A condition is a value, NaN for a gap, a list of those, or `{ not = one of these }`."""
    if isinstance(wanted, Mapping):
        check_keys(wanted, ["not"], "a key of a condition")
        return ~_meeting(column, wanted.get("not", []))
    levels, codes = column.coded
    places = {text_of(level): code for code, level in enumerate(levels)}
    chosen = np.zeros(len(levels) + 1, bool)  # the last is for a gap, whose code is -1
    for value in wanted if isinstance(wanted, list | tuple) else [wanted]:
        text = text_of(cell_of(value))
        if value is None or (isinstance(value, float) and math.isnan(value)):
            chosen[-1] = True
        elif text in places:
            chosen[places[text]] = True
        else:
            raise InputError(f"no row has {text!r}. {suggestion(text, places)}")
    return chosen[codes]
