"""A matrix as programs and journals print it, turned into the plain grid of labels and numbers.

Each step knows one habit, and leaves a table without it as it is. Columns are emptied rather
than removed, so that a message still gives a cell's address in the file.
"""

import re
from dataclasses import replace
from itertools import pairwise

from dnorta.core.names import fold
from dnorta.errors import InputError
from dnorta.readers.cells import (
    NO_NUMBER,
    Cell,
    is_number,
    is_word,
    readings,
    text_of,
)
from dnorta.readers.grid import Grid, Row, cell_at, filled
from dnorta.readers.printed.common import (
    COLUMN_NUMBER,
    ROWS_ABOVE_HEADER,
    SUMMARY,
    TEST,
    second_matrix,
    without,
)
from dnorta.readers.printed.programs import (
    coefficient_rows,
    unwrapped,
    without_r_indices,
)

_BRACKETED = re.compile(r"\([^a-oq-z]*\)|\[[^a-z]*\]|[<>].*|[\[(][-−.\d]+,|[-−.\d]+[\])]")
_NUMBERED = re.compile(r"[(\[]?(\d+)(?:[.):\]] ?| )(\D.*)")  # "1. age", "(1) age"


def plain_layout(grid: Grid) -> Grid:
    """One row and one column for each variable, under its name."""
    grid = coefficient_rows(grid)
    if grid.separator == " ":
        grid = without_r_indices(unwrapped(grid))
    found = _labelled(grid)
    if found is None:
        return grid
    table, side = found
    plain = _without_tests(table, side)
    plain = _without_summaries(plain, side)
    plain = _by_name(plain, side)
    plain = _upper_triangle_in_place(plain, side)
    plain = _without_reliabilities(plain, side)
    return grid if plain == table else plain


# The steps below take a table whose first row is its header, and the column of its labels.


def _labelled(grid: Grid) -> tuple[Grid, int] | None:
    """The table from its header down, if it has labels both on top and at the side."""
    rows = [_with_whole_label(row, grid.separator) for row in grid.rows]
    labels = [text_of(next(cell for cell in row if cell != "")) for row in rows]
    keys = [_keys(label) if is_word(label) else set() for label in labels]
    best, most = None, 2
    for i, row in enumerate(grid.rows[:ROWS_ABOVE_HEADER]):
        below = set().union(*keys[i + 1 :])
        count = len(below & set(map(_key, row))) if below else 0
        if count >= most:
            best, most = i, count
    if best is None:
        return None
    header, top = grid.rows[best], set(map(_key, grid.rows[best]))
    first = next(i for i in range(best + 1, len(rows)) if keys[i] & top)
    side = filled(rows[first])[0]
    corner = cell_at(header, side)
    is_label = any(_key(corner) in own for own in keys[first:]) and header.count(corner) == 1
    is_short = len(header) < max(map(len, rows[first:]))
    if is_label or (is_short and SUMMARY.fullmatch(_key(corner))):
        header = ["", *header]
    return replace(grid[best:], rows=[header, *rows[best + 1 :]]), side


def _with_whole_label(row: Row, separator: str | None) -> Row:
    """Join a variable's number and its name, if they have come apart."""
    start = next(j for j, cell in enumerate(row) if cell != "")
    number = COLUMN_NUMBER.fullmatch(text_of(row[start]))
    if not number or not is_word(cell_at(row, start + 1)):
        return row
    if separator != " ":
        return [*row[:start], "", f"{number[1]}. {row[start + 1]}", *row[start + 2 :]]
    end = next((j for j in range(1, len(row)) if not is_word(row[j])), len(row))
    return [f"{number[1]}. {' '.join(map(text_of, row[1:end]))}", *row[end:]]


def _key(heading: Cell) -> str:
    """The number or the name by which a column's heading points to a row."""
    number = COLUMN_NUMBER.fullmatch(text_of(heading))
    return number[1] if number else fold(text_of(heading))


def _keys(label: Cell) -> set[str]:
    """The headings that may point to the row with this label."""
    keys = {_key(label)}
    if numbered := _NUMBERED.fullmatch(text_of(label)):
        keys |= {numbered[1], fold(numbered[2])}
    return keys


def _without_tests(table: Grid, side: int) -> Grid:
    """Drop the rows of p-values, counts and intervals below each row of correlations."""
    top = set(map(_key, table.rows[0][side + 1 :])) - {""}
    labels = [_key(cell) for cell in table.column(side)]
    variables = [i for i in range(1, len(table)) if _keys(cell_at(table.rows[i], side)) & top]
    at_side = set().union(*map(_keys, table.column(side)[1:]))
    # Otherwise a row without a label may be a variable's.
    complete = all(key in at_side or SUMMARY.fullmatch(key) for key in top)
    tests = set()
    for i in set(range(min(variables, default=1) + 1, len(table))) - set(variables):
        label = labels[i]
        if label == "" or (table.separator == " " and is_number(label)):
            is_test = complete
        else:
            is_test = TEST.fullmatch(label) is not None and labels.count(label) > 1
        if is_test or all(_BRACKETED.fullmatch(text_of(cell)) for cell in table.rows[i] if cell):
            tests.add(i)
    return without(table, rows=tests)


def _without_summaries(table: Grid, side: int) -> Grid:
    """Drop means, SDs and the like. A variable of such a name has both a row and a column."""
    top = {j: _key(cell) for j, cell in enumerate(table.rows[0]) if j > side}
    left = {i: _key(cell) for i, cell in enumerate(table.column(side)) if i > 0}
    at_side = set().union(*map(_keys, table.column(side)[1:]))
    numbered = sum(key.isdecimal() and key in at_side for key in top.values()) > 1
    if numbered:
        at_side = set(left.values())  # the column of "3. SD" is headed 3
    on_top = set(top.values())
    columns = [j for j, key in top.items() if SUMMARY.fullmatch(key) and key not in at_side]
    rows = [i for i, key in left.items() if SUMMARY.fullmatch(key) and key not in on_top]
    if numbered:  # then a column and a row of means are no variable either
        columns = [j for j, key in top.items() if SUMMARY.fullmatch(key)]
        rows = [i for i, key in left.items() if SUMMARY.fullmatch(key)]
    else:
        # A triangle may leave out one variable's row or column. Then only the values can tell.
        if len(columns) == 1 and _may_be_correlations(table.column(columns[0])[1:]):
            columns = []
        if len(rows) == 1 and _may_be_correlations(table.rows[rows[0]][side + 1 :]):
            rows = []
    table = without(table, rows=rows)
    last = max(columns, default=side)
    ragged = any(len(row) < len(table.rows[0]) for row in table.rows)
    if table.separator == " " and ragged and last > side + len(columns):
        raise InputError(
            f"{table.address(0, last)} heads a column of {table.rows[0][last]!r} beside a "
            "triangle, and spaces do not show which cells are empty. Separate them with commas."
        )
    return without(table, columns=columns)


def _may_be_correlations(cells: Row) -> bool:
    numbers = [readings(cell).values() for cell in cells if cell not in NO_NUMBER]
    return all(any(abs(number) <= 1 for number in options) for options in numbers)


def _by_name(table: Grid, side: int) -> Grid:
    """Turn "1. age" at the side, and 1 or (1) on top, into "age"."""
    header, *body = map(list, table.rows)
    top = set(map(_key, header[side + 1 :]))
    if any(
        _NUMBERED.fullmatch(text_of(cell)) for cell in table.column(side)[1:] if _key(cell) in top
    ):
        return table  # the numbers are on both sides, and so are part of the names
    names: dict[str, str] = {}
    for i, row in enumerate(body, 1):
        if numbered := _NUMBERED.fullmatch(text_of(cell_at(row, side))):
            if numbered[1] in names:
                raise second_matrix(table, i)
            names[numbered[1]] = row[side] = numbered[2].strip()
    if len(names) < 2:
        return table
    header[side + 1 :] = [names.get(_key(cell), cell) for cell in header[side + 1 :]]
    # Journals leave out the last column of a lower triangle, which has only the diagonal.
    *others, last = names
    if top >= set(others) and last not in top:
        end = filled(header)[-1] + 1
        header[end:] = [names[last]]
    return replace(table, rows=[header, *body])


def _upper_triangle_in_place(table: Grid, side: int) -> Grid:
    """Spaces do not keep the empty cells with which the rows of an upper triangle begin."""
    header, *body = table.rows
    columns = [j for j in filled(header) if j > side]
    in_order = [header[j] for j in columns] == table.column(side)[1:]
    shrinking = all(len(row) == len(header) - i for i, row in enumerate(body))
    if table.separator != " " or not in_order or not shrinking:
        return table
    start = columns[0]
    moved = [[*row[:start], *[""] * i, *row[start:]] for i, row in enumerate(body)]
    return replace(table, rows=[header, *moved])


def _without_reliabilities(table: Grid, side: int) -> Grid:
    """Put ones for the reliabilities in brackets on the diagonal, which are not negatives."""
    columns = {_key(cell): j for j, cell in enumerate(table.rows[0]) if j > side and cell != ""}
    labels = list(map(_key, table.column(side)))
    diagonal = [(i, columns[key]) for i, key in enumerate(labels) if i and key in columns]
    bracketed = [(i, j) for i, j in diagonal if _is_reliability(cell_at(table.rows[i], j))]
    if not bracketed or len(diagonal) < 2:
        return table
    # The matrix of a lag may have an accountant's negatives there, but it is not symmetric.
    for (i, j), (below, right) in pairwise(diagonal):
        mirrored = {cell_at(table.rows[i], right), cell_at(table.rows[below], j)}
        if len(mirrored - NO_NUMBER) > 1:
            return table
    rows = [list(row) for row in table.rows]
    for i, j in bracketed:
        rows[i][j] = "1"
    return replace(table, rows=rows)


def _is_reliability(cell: Cell) -> bool:
    return re.fullmatch(r"[(\[](?:0?[.,·]\d+|1(?:[.,·]0+)?|[-–—])[)\]]", text_of(cell)) is not None
