"""Matrices of correlations, with labels on top, at the side, on both or on neither."""

from pathlib import Path

import numpy as np

from dnorta.core.arrays import Array, Floats
from dnorta.core.names import fold, match
from dnorta.core.phrases import suggestion
from dnorta.errors import InputError, errors_about
from dnorta.readers.cells import NO_NUMBER, is_number, is_whole, is_word, text_of
from dnorta.readers.files import as_grid, load
from dnorta.readers.grid import Grid, Row, cell_at, filled
from dnorta.readers.notation import CellGroup, numbers_of
from dnorta.readers.printed.decorations import plain_cells
from dnorta.readers.printed.journals import plain_layout
from dnorta.readers.printed.listings import matrix_text
from dnorta.readers.printed.pair_lists import read_pairs
from dnorta.readers.triangles import lacks_diagonal, squared


def read_matrix(path: Path, symmetric: bool = True) -> tuple[list[str] | None, Floats]:
    """The labels, if any, and a square array with NaN wherever the file has no number.

    Only a `symmetric` matrix may come as a list of pairs.
    """
    with errors_about(path):
        table = load(path, matrix_text)
        if isinstance(table, np.ndarray):
            return None, _from_array(table)
        grid = plain_cells(as_grid(table))
        pairs = read_pairs(grid)
        if pairs:
            if not symmetric:
                raise InputError(
                    "a list of pairs does not say which variable is the earlier one. Give a square "
                    "matrix, with the later variables as its rows."
                )
            return pairs
        grid = plain_layout(grid)
        start = next((i for i, row in enumerate(grid.rows) if _has_number(row)), None)
        if start is None:
            raise InputError("there are no numbers in the file. Give a matrix of correlations.")
        header = _header_row(grid, start)
        if header is None:
            return _without_header(grid, start)
        return _with_header(grid[header:])


def _from_array(array: Array) -> Floats:
    if array.dtype.kind not in "iuf" or array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InputError(
            f"the array has the shape {array.shape} and the type {array.dtype}. "
            "Save a square array of numbers."
        )
    return array.astype(np.float64)


def _has_number(row: Row) -> bool:
    return any(map(is_number, row))


def _header_row(grid: Grid, start: int) -> int | None:
    """The row of labels, given the first row that has a number."""
    if _is_numbered_header(grid.rows[start], grid[start + 1 :]):
        return start
    edge = min(filled(row)[0] for row in grid.rows[start:])
    for i in reversed(range(start)):
        row = grid.rows[i]
        # A lone word at the edge is a title, or the label of a row without numbers.
        if any(map(is_word, row[edge + 1 :])):
            return i
    return None


def _is_numbered_header(row: Row, below: Grid) -> bool:
    """Whether a row with numbers in it holds labels, such as years or the 0, 1, 2 of pandas."""
    labels = [text_of(row[j]) for j in filled(row)]
    if len(set(labels)) < max(len(labels), 2) or not below.rows:
        return False
    if not all(is_whole(label) for label in labels if is_number(label)):
        return False
    side = [text_of(other[filled(other)[0]]) for other in below.rows]
    repeated_at_side = len(side) > 1 and set(side) in (set(labels), set(labels[1:]))
    one_row_too_many = len(labels) == len(below) == len(filled(below.rows[-1]))
    return repeated_at_side or one_row_too_many


def _without_header(grid: Grid, start: int) -> tuple[list[str] | None, Floats]:
    body = grid[start:]
    used = _used_columns(body)
    if not _mostly_words(body, used[0]):
        # A triangle that is filled up with NA may begin with a row of nothing else.
        if start and all(cell in NO_NUMBER for cell in grid.rows[start - 1]):
            body = grid[start - 1 :]
        return None, squared(_numbers(body, _used_columns(body)))
    side, *columns = used
    values = _numbers(body, columns)
    if start and np.isnan(values[0, 1:]).all() and lacks_diagonal(values[:, : len(values)]):
        body = grid[start - 1 :]  # the first variable has a label but no numbers
        values = _numbers(body, columns)
    return _side_labels(body, side), squared(values, len(body))


def _with_header(grid: Grid) -> tuple[list[str], Floats]:
    header, body = grid.rows[0], grid[1:]
    side = _side_column(header, body)
    shift = int(side is not None and _lacks_corner(header, body, side))
    top = {j + shift: text_of(header[j]) for j in filled(header) if j + shift != side}
    if side is not None:
        body = _without_notes(body, side, list(top.values()))
        top = _without_remarks(top, body, side)
    _refuse_repeats({grid.address(0, j - shift): label for j, label in top.items()})
    for j in _used_columns(body):
        if j == side or j in top:
            continue
        cells = body.column(j)
        if _has_number(cells):
            raise InputError(
                f"{body.address(filled(cells)[0], j)} has no label above it. Label every column, "
                "and put quotes around a cell that has the separator in it."
            )
    if not top or not body.rows:
        raise InputError("there are no numbers below the labels. Give a matrix of correlations.")
    labels, values = list(top.values()), _numbers(body, list(top))
    if side is not None and not _counts_rows(body, side, labels):
        labels, values = _aligned(values, labels, body, side)
    return labels, squared(values, len(labels))


def _side_column(header: Row, body: Grid) -> int | None:
    """The column that labels the rows: the first or, failing that, the last."""
    used = _used_columns(body)
    first, last = used[0], used[-1]
    if cell_at(header, first) == "" or _mostly_words(body, first):
        return first
    top = {text_of(header[j]) for j in filled(header)}
    if len(top) == len(used) - 1 and _mostly_words(body, last):
        return last
    # Only a column too many, counted against the rows, shows that numbers are labels.
    return first if len(used) > len(body) and all(map(is_whole, body.column(first))) else None


def _lacks_corner(header: Row, body: Grid, side: int) -> bool:
    """Whether the labels on top start above the labels at the side, as R writes them."""
    corner = text_of(cell_at(header, side))
    if not corner:
        return False
    is_short = filled(header)[-1] < _used_columns(body)[-1]
    is_label = corner in map(text_of, body.column(side)) and header.count(header[side]) == 1
    return is_short or is_label


def _without_notes(body: Grid, side: int, top: list[str]) -> Grid:
    """Drop the rows that have neither a number nor the label of a variable."""
    known = set(map(fold, top))

    def belongs(row: Row) -> bool:
        values = [*row[:side], *row[side + 1 :]]
        return _has_number(values) or fold(text_of(cell_at(row, side))) in known

    return body.take([i for i, row in enumerate(body.rows) if belongs(row)])


def _without_remarks(top: dict[int, str], body: Grid, side: int) -> dict[int, str]:
    """Drop the columns of words that no row is labelled for."""
    known = {fold(text_of(cell)) for cell in body.column(side)}
    return {j: name for j, name in top.items() if fold(name) in known or not _only_words(body, j)}


def _counts_rows(body: Grid, side: int, top: list[str]) -> bool:
    """Whether the side holds the row numbers of R or pandas rather than labels."""
    labels = list(map(text_of, body.column(side)))
    counted = any(labels == [str(i + start) for i in range(len(labels))] for start in (0, 1))
    return counted and set(labels) != set(top)


def _aligned(values: Floats, top: list[str], body: Grid, side: int) -> tuple[list[str], Floats]:
    """Put the rows in the order of the columns."""
    left = _side_labels(body, side)
    top_keys, left_keys = list(map(fold, top)), list(map(fold, left))
    # A triangle without its diagonal may leave out the labels of its empty row and column.
    if left_keys[-1] not in top_keys and top_keys in (
        left_keys[:-1],
        top_keys[:1] + left_keys[:-1],
    ):
        if np.isnan(values[0, 1:]).all():
            return [*top, left[-1]], values
    elif left_keys[0] not in top_keys and left_keys[1:] == top_keys[:-1]:
        return [left[0], *top], values
    elif left_keys[0] not in top_keys and left_keys[1:] == top_keys and np.isnan(values[-1]).all():
        return [left[0], *top], values[:-1]
    places: dict[int, int] = {}
    for i, label in enumerate(left):
        place = match(label, top)
        if place is None or place in places:
            raise InputError(
                f"{body.address(i, side)} labels a row {label!r}, but it has no column of its own. "
                f"{suggestion(label, top)}"
            )
        places[place] = i
    return top, values[[places[place] for place in sorted(places)]]


def _side_labels(body: Grid, side: int) -> list[str]:
    labels = list(map(text_of, body.column(side)))
    if "" in labels:
        raise InputError(f"{body.address(labels.index(''), side)} is empty. Label every row.")
    _refuse_repeats({body.address(i, side): label for i, label in enumerate(labels)})
    return labels


def _refuse_repeats(labels: dict[str, str]) -> None:
    seen = set()
    for address, label in labels.items():
        if label in seen:
            raise InputError(f"{address} repeats the label {label!r}. Give each variable its own.")
        seen.add(label)


def _used_columns(body: Grid) -> list[int]:
    return [j for j in range(body.width) if any(cell_at(row, j) != "" for row in body.rows)]


def _mostly_words(body: Grid, j: int) -> bool:
    cells = body.column(j)
    return sum(map(is_word, cells)) > sum(map(is_number, cells))


def _only_words(body: Grid, j: int) -> bool:
    cells = body.column(j)
    return any(map(is_word, cells)) and not _has_number(cells)


def _numbers(body: Grid, columns: list[int]) -> Floats:
    if not columns:
        raise InputError("there are no numbers beside the labels. Give a matrix of correlations.")
    width = len(columns)
    cells = [cell_at(row, j) for row in body.rows for j in columns]
    run = CellGroup(cells, lambda n: body.address(n // width, columns[n % width]), body)
    return numbers_of(run).reshape(len(body), width)
