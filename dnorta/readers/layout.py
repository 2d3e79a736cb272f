"""Find a table of observations among the titles, notes and totals around it."""

import math
from itertools import pairwise

from dnorta.core.names import fold
from dnorta.errors import InputError
from dnorta.readers.cells import (
    NO_NUMBER,
    Cell,
    is_date,
    is_number,
    is_whole,
    is_word,
    readings,
    text_of,
)
from dnorta.readers.grid import Grid, Row, cell_at, filled

_TOP = 50  # the rows in which to look for the header
TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totaal", "totale"}
SUMMARIES = TOTALS | {"mean", "average"}


def split_header(grid: Grid) -> tuple[list[str] | None, Grid]:
    """The names of the columns, if the table has any, and its rows of data."""
    grid = _without_footnotes(grid[_first_row(grid[:_TOP]) :])
    if not _is_header(grid.rows[0], grid[1:_TOP]):
        _check_lengths(grid, len(grid.rows[0]), may_be_short=grid.separator is None)
        return None, _without_totals(grid)
    names, body = list(map(text_of, grid.rows[0])), grid[1:]
    if not body.rows:
        raise InputError(f"{grid.row_name(0)} is a header with no data below it. Add the rows.")
    if _has_row_names(names, body):
        names.insert(0, "")
    # Where spaces separate, a short row does not say which of its cells is the missing one.
    _check_lengths(body, len(names), may_be_short=grid.separator != " ")
    return names, _without_totals(body)


def _first_row(top: Grid) -> int:
    """The first row below any titles."""
    widest = max(map(filled, top.rows), key=len)
    if len(widest) == 1:
        return _first_row_of_one_column(top)
    # The header covers every column, except perhaps that of the row names.
    start = next(i for i, row in enumerate(top.rows) if set(widest[1:]) <= set(filled(row)))
    is_line = [len(filled(row)) == 1 and not any(map(is_number, row)) for row in top.rows[:start]]
    has_numbers = any(is_number(cell) for row in top.rows[start:] for cell in row)
    names = [top.rows[start][j] for j in filled(top.rows[start])]
    if all(map(_is_name, names)) and (has_numbers or all(is_line)):
        return start
    if len(widest) == 2:  # the last lone word above two columns names the second, as in R
        return max(0, [*is_line, False].index(False) - (not top.follows_gap(start)))
    return [*is_line, False].index(False)


def _first_row_of_one_column(top: Grid) -> int:
    """With one column, only an empty row tells a title from the header."""
    for i in range(1, len(top) - 1):
        if not _is_words(top.rows[i - 1]):
            break
        if top.follows_gap(i) and _is_words(top.rows[i]) and not _is_words(top.rows[-1]):
            return i
    return 0


def _is_name(cell: Cell) -> bool:
    return is_word(cell) and not is_date(cell)


def _is_words(row: Row) -> bool:
    return any(map(_is_name, row)) and not any(is_number(cell) or is_date(cell) for cell in row)


def _is_header(row: Row, below: Grid) -> bool:
    if _is_words(row):
        return True
    numbers = [cell for cell in row if is_number(cell)]
    if not below.rows or not all(map(is_whole, numbers)):
        return False
    if any(is_word(cell) and _mostly_numbers(below.column(j)) for j, cell in enumerate(row)):
        return True
    return _are_numbered_names(row, [float(cell) for cell in numbers], below)


def _are_numbered_names(row: Row, numbers: list[float], below: Grid) -> bool:
    """Whether numbers are names: the 0, 1, 2 that pandas writes, or a run of years."""
    if not numbers or any(b != a + 1 for a, b in pairwise(numbers)):
        return False
    under = [cell for j, name in enumerate(row) if is_number(name) for cell in below.column(j)]
    if numbers[0] == 0 and not any(map(is_word, row)):
        has_corner = row[0] == "" and "" not in below.column(0)
        unlike_data = len(numbers) > 1 and not any(map(is_whole, under))
        return has_corner or unlike_data or len(numbers) >= 5
    years = {str(year) for year in range(1900, 2100)}
    are_years = len(numbers) > 1 and text_of(numbers[0]) in years
    return are_years and not all(text_of(cell) in years for cell in under)


def _mostly_numbers(cells: list[Cell]) -> bool:
    return sum(map(is_number, cells)) > sum(map(is_word, cells))


def _has_row_names(names: list[str], body: Grid) -> bool:
    """Whether the header is one cell short, as R writes it above row names."""
    if not body.separator or any(len(row) != len(names) + 1 for row in body.rows):
        return False
    row_names = body.column(0)
    if body.separator == "," and all(map(is_whole, row_names[:_TOP])):
        # Other whole numbers are more likely the front halves of numbers with a decimal comma.
        row_numbers = [str(i + 1) for i in range(len(row_names))]
        return any(body.column(len(names))) and row_names == row_numbers
    return (
        any(body.column(len(names)))
        and len(set(row_names)) == len(row_names)
        and all(is_whole(cell) or is_word(cell) for cell in row_names[:_TOP])
    )


def _check_lengths(body: Grid, width: int, *, may_be_short: bool) -> None:
    if body.separator is None:
        return
    for i, row in enumerate(body.rows):
        if len(row) != width and (any(row[width:]) or (len(row) < width and not may_be_short)):
            raise InputError(
                f"{body.row_name(i)} has {len(row)} cells where the table has {width} columns. "
                "Give every column a name and every row a cell for each (NA if it is missing), "
                "and put quotes around a cell that has the separator in it."
            )


def _without_footnotes(grid: Grid) -> Grid:
    """Drop lone words at the end, if an empty row sets them apart from a wider table."""
    end = len(grid)
    while end and len(filled(grid.rows[end - 1])) == 1 and _is_words(grid.rows[end - 1]):
        end -= 1
    if end < 2 or len(filled(grid.rows[0])) == 1 or grid.follows_gap(end - 1):
        return grid  # in a double-spaced file an empty row sets nothing apart
    return grid[: next((i for i in range(end, len(grid)) if grid.follows_gap(i)), len(grid))]


def _without_totals(body: Grid) -> Grid:
    """Drop a last row of totals, which would pass for a huge observation."""
    last = body.rows[-1]
    j = next((j for j, cell in enumerate(last) if cell not in NO_NUMBER), 0)
    label = cell_at(last, j)
    word = fold(text_of(label)).rstrip(":")
    if len(body) < 3 or word not in SUMMARIES or not any(map(is_number, last)):
        return body
    above = body[:-1]
    if label in above.column(j):  # then it is an ordinary label
        return body
    if word in TOTALS and any(_adds_up(above.column(k), cell) for k, cell in enumerate(last)):
        return above
    raise InputError(
        f"{body.address(len(body) - 1, j)} holds {label!r}, so its row looks like a summary. "
        "Delete the row or, if it is an observation, give it another label."
    )


def _adds_up(cells: list[Cell], total: Cell) -> bool:
    return any(
        math.isclose(sum(readings(cell).get(mark, 0.0) for cell in cells), value, rel_tol=1e-3)
        for mark, value in readings(total).items()
    )
