"""Decide whether a column holds numbers, dates or text."""

import functools
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dnorta.core.arrays import Array, Bools, Ints
from dnorta.core.phrases import listing
from dnorta.errors import InputError
from dnorta.readers.cells import (
    MISSING,
    NO_NUMBER,
    SPREADSHEET_ERRORS,
    Cell,
    is_date,
    is_number,
    is_whole,
    readings,
    text_of,
)
from dnorta.readers.grid import Grid
from dnorta.readers.notation import CellGroup, numbers_of, plain_numbers
from dnorta.readers.typed import Field

_FEW = 30  # the most distinct values that still suggest labels
_CLASS = re.compile(r"\d+ ?\+|[<>≤≥]=? ?\d+|\d+ ?(?:[-–]|to) ?\d+|\d+ or \w+")
_QUANTITY = re.compile(r"[-+−]?\d[\d.,]*( [^\d\s]{1,8}|[a-zµ°][^\d\s]{0,7})")
_PADDED_CODE = re.compile(r"0\d+")
DATE_NAME = re.compile(r"(?:.*[ _.])?(?:date|datum|fecha)|date[ _]?time|timestamp", re.IGNORECASE)
_CURRENCY = set("$€£¥₹")
_ALIKE = 3  # the factor within which a bare number looks like the percentages beside it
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

    @functools.cached_property
    def present(self) -> Bools:
        """Which rows have a value."""
        return np.asarray(~np.isnan(self.values) if self.kind == "number" else self.coded[1] >= 0)

    @property
    def observed(self) -> Array:
        """The values that are there."""
        return self.values if self.present.all() else self.values[self.present]

    @functools.cached_property
    def coded(self) -> tuple[list[Cell], Ints]:
        """The distinct values, and which of them each row has, with -1 for a gap."""
        import pandas as pd

        codes, distinct = pd.factorize(self.values)
        return distinct.tolist(), codes.astype(np.int64)

    def in_order(self, labels: Sequence[str]) -> "Column":
        """As these labels, from lowest to highest. Its numbers become text."""
        distinct, codes = self.coded
        order = tuple(_labels(labels, frozenset()))
        # A file's 007 was read as the number 7.
        as_listed = {float(label): label for label in order if label.isdecimal()}
        own = [
            as_listed.get(cell, text_of(cell)) if isinstance(cell, float) else cell
            for cell in distinct
        ]
        if unlisted := [repr(label) for label in own if label not in order]:
            raise InputError(
                f"the order of {self.name!r} lacks {listing(unlisted)}. List every label, or "
                "count one as a gap with --na."
            )
        if len(set(order)) < len(order):
            raise InputError(f"the order of {self.name!r} has a label twice. List each once.")
        return Column(self.name, "text", np.fromiter([*own, None], object)[codes], order=order)

    def without(self, na: frozenset[str]) -> "Column":
        """With gaps in place of the numbers among these codes."""
        numbers = [value for code in na for value in list(readings(code).values())[:1]]
        if self.kind != "number" or not numbers:
            return self
        return replace(self, values=np.where(np.isin(self.values, numbers), np.nan, self.values))


def column_of_cells(
    name: str, run: CellGroup, *, is_index: bool = False, codes: Ints | None = None
) -> Column:
    """With `codes`, the run has the distinct cells only, and those say which each row has."""
    try:
        column = _as_truth(_classify(name, run, MISSING, codes))
    except InputError:
        if not is_index:
            raise
        column = text_column(name, run.cells)  # row names may be anything
    return _in_rows(replace(column, is_index=is_index), codes)


def text_column(name: str, cells: Sequence[Cell]) -> Column:
    return Column(name, "text", _labels(cells, MISSING))


def _in_rows(column: Column, codes: Ints | None) -> Column:
    """From a column of the distinct cells."""
    if codes is None:
        return column
    whole = replace(column, values=column.values[codes])
    vars(whole)["coded"] = column.coded[0], column.coded[1][codes]  # quicker than from the values
    return whole


def column_of_field(field: Field, na: frozenset[str]) -> Column:
    """`na` has more codes for a gap. A column of text is classified by its distinct cells."""
    if field.values.dtype != object or not set(map(type, field.values)) <= {str, bool, type(None)}:
        return _of_field(field, na, None)
    places: dict[object, int] = {}
    codes = np.array([places.setdefault(value, len(places)) for value in field.values], np.int64)
    return _in_rows(_of_field(replace(field, values=np.fromiter(places, object)), na, codes), codes)


def _of_field(field: Field, na: frozenset[str], codes: Ints | None) -> Column:
    name = field.name
    if field.values.dtype.kind in "iuf" and not field.is_categorical:
        return Column(name, "number", field.values.astype(np.float64), field.is_index)
    if field.values.dtype.kind in "cm":
        raise InputError(
            f"the column {name!r} holds {field.values.dtype} values. Convert them to real numbers."
        )
    cells = blanked(field.cells(), na)
    # A typed source has its own mark for a gap, so its "NA" is a label, and so is its "007".
    gaps = frozenset({""})
    if field.is_truth:
        return Column(name, "text", _labels(cells, gaps), field.is_index, is_truth=True)
    is_code = any(isinstance(cell, str) and _PADDED_CODE.fullmatch(cell) for cell in cells)
    if field.is_categorical or is_code or (field.is_index and not any(map(is_date, cells[:1]))):
        return Column(name, "text", _labels(cells, gaps), field.is_index, _order(field))

    def address(i: int) -> str:
        return f"row {1 + (i if codes is None else (codes == i).argmax())} of the column {name!r}"

    run = CellGroup(cells, address, Grid([], [], ","))
    return replace(_classify(name, run, gaps, codes), is_index=field.is_index)


def blanked(cells: list[Cell], na: frozenset[str]) -> list[Cell]:
    return ["" if text_of(cell) in na else cell for cell in cells] if na else cells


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


def _classify(name: str, run: CellGroup, gaps: frozenset[str], codes: Ints | None) -> Column:
    values = plain_numbers(run)
    if values is not None:
        if np.isnan(values).all() and not gaps.issuperset(run.cells):  # all "none", say
            return Column(name, "text", _labels(run.cells, gaps))
        if _are_serial_dates(name, values):
            return Column(name, "date", _labels(run.cells, NO_NUMBER))
        return Column(name, "number", values)
    counts = Counter(run.cells if codes is None else ())
    for cell, count in () if codes is None else zip(run.cells, np.bincount(codes), strict=True):
        counts[cell] += int(count)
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
    if words:
        raise _stray_word(name, run, next(iter(words)))
    values = numbers_of(run)
    _check_percent_signs(run, values)
    return Column(name, "number", values)


def _stray_word(name: str, run: CellGroup, word: Cell) -> InputError:
    text = text_of(word)
    if len(text) > _FEW:
        return run.refuse(word)
    return InputError(
        f"{run.where(word)} holds {text!r}, which is not a number. Correct it; or with learn, add "
        f"--na {shlex.quote(text)} to count it as a gap, --order {shlex.quote(name + '=...')} to "
        f"list the column's values as labels, or --drop {shlex.quote(name)}."
    )


def _check_percent_signs(run: CellGroup, values: Array) -> None:
    """45 beside 50% is most likely a percentage without its sign. 0.45 may stand there."""
    signed = np.array([isinstance(cell, str) and "%" in cell for cell in run.cells])
    if not signed.any():
        return
    percents, sizes = 100 * np.abs(values[signed]), np.abs(values)
    alike = (sizes > max(percents.min() / _ALIKE, 1)) & (sizes < percents.max() * _ALIKE)
    bare = [
        i
        for i in np.flatnonzero(alike & ~signed).tolist()
        if not _CURRENCY & set(text_of(run.cells[i]))
    ]
    if bare:
        percent, other = run.cells[int(signed.argmax())], run.cells[bare[0]]
        raise InputError(
            f"{run.where(percent)} holds {percent!r}, but {run.where(other)} holds "
            f"{text_of(other)!r}, which may or may not be a percentage too. "
            "Write the percent sign in all of the column's cells, or in none."
        )


def _are_serial_dates(name: str, values: Array) -> bool:
    """Whether a column of dates has lost its format, and shows the spreadsheet's day numbers."""
    if not DATE_NAME.fullmatch(name):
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
        return all(_CLASS.fullmatch(text_of(word)) or count > 1 for word, count in words.items())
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
