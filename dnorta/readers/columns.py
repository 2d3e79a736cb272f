"""Decide whether a column holds numbers, dates or text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dnorta.core.arrays import Array, Bools
from dnorta.errors import InputError
from dnorta.readers.cells import (
    MISSING,
    NO_NUMBER,
    SPREADSHEET_ERRORS,
    Cell,
    is_date,
    is_number,
    is_whole,
    text_of,
)
from dnorta.readers.grid import Grid
from dnorta.readers.notation import CellGroup, numbers_of, plain_numbers
from dnorta.readers.typed import Field

_FEW = 30  # the most distinct values that still suggest labels
_CLASS = re.compile(r"\d+ ?\+|[<>≤≥]=? ?\d+|\d+ ?(?:[-–]|to) ?\d+|\d+ or \w+")
_QUANTITY = re.compile(r"[-+−]?\d[\d.,]*( [^\d\s]{1,8}|[a-zµ°][^\d\s]{0,7})")
_PADDED_CODE = re.compile(r"0\d+")
_DATE_NAME = re.compile(r"(?:.*[ _.])?(?:date|datum|fecha)|date[ _]?time|timestamp", re.IGNORECASE)
_SERIAL_DAYS = (10_000, 73_000)  # a spreadsheet's numbers for the years 1927 to 2099


@dataclass(frozen=True, eq=False)
class Column:
    """The observations of one variable.

    Numbers are float64, with NaN where one is missing. Text and dates are an object array of
    `str`, with None where one is missing. `is_index` marks row names, and `order` holds the
    labels of an ordered categorical from lowest to highest. `is_truth` marks truth values, which
    are held as the text TRUE and FALSE.
    """

    name: str
    kind: Literal["number", "text", "date"]
    values: Array
    is_index: bool = False
    order: tuple[str, ...] | None = None
    is_truth: bool = False

    @property
    def present(self) -> Bools:
        """Which rows have a value."""
        if self.kind == "number":
            return np.asarray(~np.isnan(self.values))
        return np.array([value is not None for value in self.values], bool)


def column_of_cells(name: str, run: CellGroup, *, is_index: bool = False) -> Column:
    try:
        return replace(_as_truth(_classify(name, run, MISSING)), is_index=is_index)
    except InputError:
        if not is_index:
            raise
    return Column(name, "text", _labels(run.cells, MISSING), is_index)  # row names may be anything


def column_of_field(field: Field) -> Column:
    name = field.name
    if field.values.dtype.kind in "iuf" and not field.is_categorical:
        return Column(name, "number", field.values.astype(np.float64), field.is_index)
    if field.values.dtype.kind in "cm":
        raise InputError(
            f"the column {name!r} holds {field.values.dtype} values. Convert them to real numbers."
        )
    cells = field.cells()
    # A typed source has its own mark for a gap, so its "NA" is a label, and so is its "007".
    gaps = frozenset({""})
    if field.is_truth:
        return Column(name, "text", _labels(cells, gaps), field.is_index, is_truth=True)
    is_code = any(isinstance(cell, str) and _PADDED_CODE.fullmatch(cell) for cell in cells)
    if field.is_categorical or is_code or (field.is_index and not any(map(is_date, cells[:1]))):
        return Column(name, "text", _labels(cells, gaps), field.is_index, _order(field))
    run = CellGroup(cells, lambda i: f"row {i + 1} of the column {name!r}", Grid([], [], ","))
    return replace(_classify(name, run, gaps), is_index=field.is_index)


def _as_truth(column: Column) -> Column:
    """A file without types spells its truth values, in any letter case."""
    if column.kind != "text":
        return column
    spellings = {label: label.upper() for label in set(column.values) - {None}}
    if not spellings or not set(spellings.values()) <= {"TRUE", "FALSE"}:
        return column
    values = np.fromiter(map(spellings.get, column.values), object, column.values.size)
    return replace(column, values=values, is_truth=True)


def _order(field: Field) -> tuple[str, ...] | None:
    return None if field.order is None else tuple(_labels(field.order, frozenset()))


def _classify(name: str, run: CellGroup, gaps: frozenset[str]) -> Column:
    values = plain_numbers(run)
    if values is not None:
        if np.isnan(values).all() and not gaps.issuperset(run.cells):  # all "none", say
            return Column(name, "text", _labels(run.cells, gaps))
        if _are_serial_dates(name, values):
            return Column(name, "date", _labels(run.cells, NO_NUMBER))
        return Column(name, "number", values)
    counts = Counter(run.cells)
    errors = [cell for cell in counts if cell in SPREADSHEET_ERRORS]
    if errors:
        raise run.refuse(errors[0])
    present = {cell: count for cell, count in counts.items() if cell not in NO_NUMBER}
    # Dates are never calculated with, so a few odd ones among them do no harm.
    if 2 * sum(count for cell, count in present.items() if is_date(cell)) > sum(present.values()):
        return Column(name, "date", _labels(run.cells, NO_NUMBER))
    words = {cell: count for cell, count in present.items() if not is_number(cell)}
    if words and _are_labels(present, words):
        return Column(name, "text", _labels(run.cells, gaps))
    return Column(name, "number", numbers_of(run))


def _are_serial_dates(name: str, values: Array) -> bool:
    """Whether a column of dates has lost its format, and shows the spreadsheet's day numbers."""
    if not _DATE_NAME.fullmatch(name):
        return False
    days = values[~np.isnan(values)]
    earliest, latest = _SERIAL_DAYS
    return bool(days.size and earliest <= days.min() and days.max() <= latest)


def _are_labels(present: dict[Cell, int], words: dict[Cell, int]) -> bool:
    """Whether a column that has words is text, or else numbers with mistakes among them."""
    size = sum(present.values())
    share = sum(words.values()) / size
    if share > 0.5:
        repeated = len(present) <= min(_FEW, size / 2)
        return repeated or not _share_a_unit(list(words))
    if not all(is_whole(cell) for cell in present if cell not in words):
        return False
    if len(present) <= _FEW:  # a label recurs or names a class, such as 3+; a typo does neither
        return all(
            _CLASS.fullmatch(text_of(word)) or (count > 1 and count >= size / 100)
            for word, count in words.items()
        )
    return len(words) >= 10 and share > 0.1  # identifiers, of which some happen to be all digits


def _share_a_unit(words: list[Cell]) -> bool:
    """Whether the words are measurements such as 12 kg and 13.5 kg."""
    units = set()
    for word in words:
        quantity = _QUANTITY.fullmatch(text_of(word))
        if not quantity:
            return False
        units.add(quantity[1].strip())
    return len(units) == 1 and len(words) > 1


def _labels(cells: Sequence[Cell], gaps: frozenset[str]) -> Array:
    # One label must not become two because its accents or spaces are written in two ways.
    labels = {
        cell: unicodedata.normalize("NFC", text_of(cell)).replace("\xa0", " ")
        for cell in set(cells)
        if cell not in gaps
    }
    return np.fromiter(map(labels.get, cells), object, len(cells))
