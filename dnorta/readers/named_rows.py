"""Tables of loadings: a row of numbers for each variable, which may begin with its name."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.core.names import are_default, fold
from dnorta.errors import InputError, errors_about
from dnorta.readers.cells import NO_NUMBER, Cell, is_number, is_whole, is_word, readings, text_of
from dnorta.readers.files import as_grid, load
from dnorta.readers.frames import labels_of
from dnorta.readers.grid import Grid, Row, filled
from dnorta.readers.notation import CellGroup, numbers_of
from dnorta.readers.typed import Field, fields_of

if TYPE_CHECKING:
    import pandas as pd

#: A first column under one of these headers holds names, even where they look like loadings.
_OF_NAMES = {"name", "names", "variable", "id"}
_NO_NUMBERS = "there are no numbers. Give a column of loadings for each factor."


def read_named_rows(path: Path) -> tuple[list[str] | None, Floats]:
    """The rows' names, if they have any, and their numbers, with NaN for an empty cell."""
    with errors_about(path):
        table = load(path)
        if isinstance(table, Grid):
            return _of_grid(table)
        return _of_fields(table if isinstance(table, list) else fields_of(table))


def of_frame(frame: "pd.DataFrame") -> tuple[list[str] | None, Floats]:
    """The same of a frame, whose names are its index or its first column."""
    names, numbers = _of_fields(fields_of(frame.reset_index(drop=True)))
    index = labels_of(frame.index)
    return index if names is None and not are_default(index) else names, numbers


def _of_fields(fields: list[Field]) -> tuple[list[str] | None, Floats]:
    fields = sorted(fields, key=lambda field: not field.is_index)
    names = None
    if fields and (fields[0].is_index or _holds_names(fields[0].name, fields[0].cells())):
        names, fields = labels_of(fields[0].values.tolist()), fields[1:]
    if not fields:
        raise InputError(_NO_NUMBERS)
    try:
        return names, np.column_stack([field.values.astype(np.float64) for field in fields])
    except (TypeError, ValueError):  # the careful reader finds the cell, or reads it after all
        return names, _numbers(as_grid(fields)[1:], first=0)


def _of_grid(grid: Grid) -> tuple[list[str] | None, Floats]:
    start = next((i for i, row in enumerate(grid.rows) if _is_data(row)), None)
    if start is None:
        raise InputError(_NO_NUMBERS)
    body = grid[start:]
    header = grid.rows[start - 1] if start else []
    edge = min(filled(row)[0] for row in body.rows)
    # R leaves out the header of the names, so that its header is one cell short.
    title = text_of(header[edge]) if len(header) >= body.width else ""
    if not _holds_names(title, body.column(edge)):
        return None, _numbers(body, first=edge)
    return list(map(text_of, body.column(edge))), _numbers(body, first=edge + 1)


def _is_data(row: Row) -> bool:
    """Whether a row has loadings, and is no title or header, such as the 0, 1, 2 of pandas."""
    cells = [cell for cell in row if cell != ""]
    if sum(map(is_number, cells)) < max(sum(map(is_word, cells[1:])), 1):
        return False
    counts_the_columns = are_default(list(map(text_of, cells))) and all(map(is_whole, cells))
    is_cornered = row[0] == ""
    return not (counts_the_columns and (is_cornered or len(cells) > 2))


def _holds_names(title: str, cells: list[Cell]) -> bool:
    """By its header, or by a cell that can be no loading."""

    def is_loading(cell: Cell) -> bool:
        return cell in NO_NUMBER or (is_number(cell) and not _is_identifier(cell))

    return fold(title) in _OF_NAMES or not all(map(is_loading, cells))


def _is_identifier(cell: Cell) -> bool:
    return is_whole(cell) and min(map(abs, readings(cell).values())) > 1


def _numbers(body: Grid, first: int) -> Floats:
    places = [j for j in range(first, body.width) if any(cell != "" for cell in body.column(j))]
    if not places:
        raise InputError(_NO_NUMBERS)
    columns = [CellGroup(body.column(j), partial(body.address, j=j), body) for j in places]
    return np.column_stack([numbers_of(column) for column in columns])
