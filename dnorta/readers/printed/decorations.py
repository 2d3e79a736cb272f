"""Bare numbers from printed ones, which may carry stars, p-values and footnotes."""

import re
from dataclasses import replace

from dnorta.errors import InputError
from dnorta.readers.cells import (
    Cell,
    is_number,
    text_of,
)
from dnorta.readers.grid import Grid, Row, cell_at
from dnorta.readers.printed.common import (
    without,
)
from dnorta.readers.printed.programs import (
    from_data_set,
)

_STARS = r"(?: ?(?:\\?[*∗⁎†‡§]|[ᵃᵇᶜᵈ]|n\.?s\.?))*"


_BRACKETED_TEST = r"(?: ?[(\[][pP<=>≤ ]*[-−–]?\d?[.,·]\d[-−–\d.,;· ]*[)\]]|\s+\(\d+\))?"


_STARRED = re.compile(rf"([-+−–]? ?(?:[01]?[.,·]\d+|[01])){_STARS}\s*{_BRACKETED_TEST}{_STARS}")


_MARK = re.compile(r"[*∗⁎†‡§ᵃᵇᶜᵈs(\[·]")  # a row without any of these needs no closer look


_NOTE = re.compile(r"Notes?[.:]|[*∗†‡]+\.? ?(?:p ?[<=≤]|Correlation is)|\[\d+ rows x \d+ columns\]")


_ELLIPSES = ("...", "…")


def plain_cells(grid: Grid) -> Grid:
    """Bare numbers in place of those with stars, p-values or middle dots, and no footnotes."""
    _refuse_elided(grid)
    rows = [_plain_row(row, grid.separator) for row in grid.rows]
    notes = {i for i, row in enumerate(rows) if _is_note(row)}
    return from_data_set(without(replace(grid, rows=rows), rows=notes))


def _refuse_elided(grid: Grid) -> None:
    """NumPy and pandas print an ellipsis for the middle of a large matrix."""
    for i, row in enumerate(grid.rows):
        if grid.separator != " " or not any(dots in row[1:-1] for dots in _ELLIPSES):
            continue
        if is_number(row[-1]):
            raise InputError(
                f"{grid.row_name(i)} has '...' where numbers were left out in printing. Save the "
                "whole matrix instead, with numpy.savetxt or DataFrame.to_csv."
            )


def _plain_row(row: Row, separator: str | None) -> Row:
    if not _MARK.search("".join(map(str, row))):
        return row
    cells = [_plain_cell(cell, separator) for cell in row]
    if separator != " ":
        return cells
    # Between spaces, what belongs to a correlation has become a cell of its own.
    return cells[:1] + [cell for cell in cells[1:] if not re.fullmatch(r"[*∗†‡]+", text_of(cell))]


def _plain_cell(cell: Cell, separator: str | None) -> Cell:
    if not isinstance(cell, str):
        return cell
    if separator == "|":  # Markdown's bold type
        cell = re.sub(r"^\*\*([^*]+)\*\*", r"\1", cell)
    if starred := _STARRED.fullmatch(cell):
        return starred[1].replace("·", ".").replace(" ", "")
    return cell


def _is_note(row: Row) -> bool:
    start = " ".join(map(text_of, row[:5])).strip()
    return _NOTE.match(start) is not None and not is_number(cell_at(row, 1))
