"""A matrix as programs and journals print it, turned into the plain grid of labels and numbers.

Each step knows one habit, and leaves a table without it as it is. Columns are emptied rather
than removed, so that a message still gives a cell's address in the file.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

from dnorta.core.names import fold
from dnorta.errors import InputError
from dnorta.readers.cells import (
    NO_NUMBER,
    Cell,
    complaint,
    is_number,
    is_whole,
    is_word,
    readings,
    text_of,
)
from dnorta.readers.grid import Grid, Row, cell_at, filled

# Headings, as `fold` leaves them: of a correlation, of its test, and of a variable's summary.
COEFFICIENT = re.compile(
    r"(?:(?:pearson|spearman|kendall)(?:['’]?s)? )?"
    r"(?:r|rho|ρ|tau(?:[-_ ]?b)?|corr?|correlation(?: coefficient)?)"
)
TEST = re.compile(r"p(?:[-_. ]?val(?:ue)?)?|sig\.?(?: \(.*\))?|n|obs\.?|df|s\.?e\.?|(?:95% )?ci")
_SUMMARY = re.compile(
    r"(?:m|means?|median|mdn|s\.? ?d\.?s?|(?:std?|standard)\.? ?(?:dev(?:iation)?s?\.?)?|n|obs\.?"
    r"|min(?:imum)?\.?|max(?:imum)?\.?|range|skew(?:ness)?|kurtosis|cr|ave|vif|ω|reliability"
    r"|(?:cronbach['’]?s )?(?:α|alpha))(?: ?\(.*\)| ?± ?sd)?"
)

_STARS = r"(?: ?(?:\\?[*∗⁎†‡§]|[ᵃᵇᶜᵈ]|n\.?s\.?))*"
_BRACKETED_TEST = r"(?: ?[(\[][pP<=>≤ ]*[-−–]?\d?[.,·]\d[-−–\d.,;· ]*[)\]]|\s+\(\d+\))?"
_STARRED = re.compile(rf"([-+−–]? ?(?:[01]?[.,·]\d+|[01])){_STARS}\s*{_BRACKETED_TEST}{_STARS}")
_MARK = re.compile(r"[*∗⁎†‡§ᵃᵇᶜᵈs(\[·]")  # a row without any of these needs no closer look
_BRACKETED = re.compile(r"\([^a-oq-z]*\)|\[[^a-z]*\]|[<>].*|[\[(][-−.\d]+,|[-−.\d]+[\])]")
_NOTE = re.compile(r"Notes?[.:]|[*∗†‡]+\.? ?(?:p ?[<=≤]|Correlation is)|\[\d+ rows x \d+ columns\]")
_NUMBERED = re.compile(r"[(\[]?(\d+)(?:[.):\]] ?| )(\D.*)")  # "1. age", "(1) age"
_NUMBER = re.compile(r"[(\[-]?(\d+)[.)\]]?")  # a spreadsheet turns (1) into -1
_ELLIPSES = ("...", "…")
_ROWS_ABOVE_HEADER = 30  # how far down a header is looked for


def plain_cells(grid: Grid) -> Grid:
    """Bare numbers in place of those with stars, p-values or middle dots, and no footnotes."""
    _refuse_elided(grid)
    rows = [_plain_row(row, grid.separator) for row in grid.rows]
    notes = {i for i, row in enumerate(rows) if _is_note(row)}
    return _from_data_set(_without(replace(grid, rows=rows), rows=notes))


def plain_layout(grid: Grid) -> Grid:
    """One row and one column for each variable, under its name."""
    grid = _coefficient_rows(grid)
    if grid.separator == " ":
        grid = _without_r_indices(_unwrapped(grid))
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


# Cells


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


# Programs


def _from_data_set(grid: Grid) -> Grid:
    """The CORR rows of a matrix data set: OUTP= in SAS, MATRIX OUT in SPSS."""
    for i, row in enumerate(grid.rows[:_ROWS_ABOVE_HEADER]):
        for j, titles in enumerate(pairwise(row)):
            if titles in (("_TYPE_", "_NAME_"), ("ROWTYPE_", "VARNAME_")):
                kept = [n for n, kind in enumerate(grid.column(j)) if kind == "CORR"]
                if not kept:
                    raise InputError(f"no row has the {titles[0]} CORR. Save the correlations.")
                return _without(grid.take([i, *kept]), columns=range(j + 1))
    return grid


def _coefficient_rows(grid: Grid) -> Grid:
    """SPSS, JASP and jamovi give a variable several rows, and say in a column what each holds."""
    for j in (1, 2, 3):  # the method or a layer may come before the names
        kinds = [fold(text_of(cell)) for cell in grid.column(j)]
        kept = [i for i, kind in enumerate(kinds) if COEFFICIENT.fullmatch(kind)]
        kept = [i for i in kept if i and not all(map(is_word, grid.rows[i][j:]))]
        if len(kept) < 2:
            continue
        names = [cell_at(grid.rows[i], j - 1) for i in kept]
        if not is_word(names[0]) and not _NUMBER.fullmatch(text_of(names[0])):
            continue
        for n, i in enumerate(kept):
            if kinds[i] != kinds[kept[0]] or names[n] in names[:n]:
                raise _second_matrix(grid, i)
        header = [i for i in range(kept[0]) if filled(grid.rows[i])[-1] > j][-1:]
        return _without(grid.take(header + kept), columns={*range(j - 1), j})
    return grid


def _unwrapped(grid: Grid) -> Grid:
    """Put side by side the blocks of columns into which a console breaks a wide matrix."""
    blocks = _blocks(grid)
    if len(blocks) < 2:
        return grid
    first = blocks[0]
    places = {row[0]: i for i, row in enumerate(first.rows[1:])}
    blocks = [block for block in blocks if block.rows[1][0] in places]
    if len(blocks) < 2:
        return grid
    top: list[Cell] = []
    rows = [[row[0]] for row in first.rows[1:]]
    for block in blocks:
        header = [cell for cell in block.rows[0] if cell != "\\"]  # pandas' sign of more to come
        if set(header) & set(top):
            raise _second_matrix(block, 0)
        for i, (label, *cells) in enumerate(block.rows[1:], 1):
            place = places.get(label)
            # A row is full, or it belongs to a lower triangle and ends on the diagonal.
            fits = place is not None and len(cells) in (len(header), place + 1 - len(top))
            if place is None or not fits or len(rows[place]) != 1 + len(top):
                raise InputError(
                    f"{block.row_name(i)} does not fit the block of columns that starts on "
                    f"{block.row_name(0)}. Copy the whole output again, or save it as CSV."
                )
            for j, cell in enumerate(cells, 1):
                if is_word(cell):
                    raise InputError(f"{block.address(i, j)} {complaint(cell)}")
            rows[place] += cells
        top += header
    return replace(first, rows=[["", *top], *rows])


def _blocks(grid: Grid) -> list[Grid]:
    """Each row of nothing but labels that has rows of numbers below it, with those rows."""
    headers = []
    for i, row in enumerate(grid.rows):
        if all(map(_is_label, row)) or all(is_whole(cell) or cell == "\\" for cell in row):
            headers.append(i)
    blocks = [grid[start:end] for start, end in pairwise([*headers, len(grid)])]
    return [block for block in blocks if len(block) > 1]


def _is_label(cell: Cell) -> bool:
    """A word, but not a mistyped correlation such as .2x."""
    return is_word(cell) and not re.match(r"-?\d?\.\d", text_of(cell))


def _without_r_indices(grid: Grid) -> Grid:
    """Drop the [1], [2] and so on that stand in for the names of R's columns or rows."""

    def are_indices(cells: Row) -> bool:
        return len(cells) > 1 and all(cell == f"[{n}]" for n, cell in enumerate(cells, 1))

    for i, row in enumerate(grid.rows[:_ROWS_ABOVE_HEADER]):
        body = grid[i + 1 :]
        on_top = are_indices([cell for cell in row if cell != ""])
        if are_indices(body.column(0)) and not any(is_word(cell) for cell in body.column(1)):
            rows = [row[1:] if row[0] == "" else row, *(other[1:] for other in body.rows)]
            table = replace(grid[i:], rows=rows)
            return table[1:] if on_top else table
        if on_top and not any(_NUMBER.fullmatch(text_of(cell)) for cell in body.column(0)):
            return body
    return grid


def _second_matrix(grid: Grid, i: int) -> InputError:
    return InputError(
        f"{grid.row_name(i)} starts a second matrix for the same variables, such as that of "
        "another method, another group or the p-values. Keep only the correlations you want."
    )


# Journals. These steps take a table whose first row is its header, and the column of its labels.


def _labelled(grid: Grid) -> tuple[Grid, int] | None:
    """The table from its header down, if it has labels both on top and at the side."""
    rows = [_with_whole_label(row, grid.separator) for row in grid.rows]
    labels = [text_of(next(cell for cell in row if cell != "")) for row in rows]
    keys = [_keys(label) if is_word(label) else set() for label in labels]
    best, most = None, 2
    for i, row in enumerate(grid.rows[:_ROWS_ABOVE_HEADER]):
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
    if is_label or (is_short and _SUMMARY.fullmatch(_key(corner))):
        header = ["", *header]
    return replace(grid[best:], rows=[header, *rows[best + 1 :]]), side


def _with_whole_label(row: Row, separator: str | None) -> Row:
    """Join a variable's number and its name, if they have come apart."""
    start = next(j for j, cell in enumerate(row) if cell != "")
    number = _NUMBER.fullmatch(text_of(row[start]))
    if not number or not is_word(cell_at(row, start + 1)):
        return row
    if separator != " ":
        return [*row[:start], "", f"{number[1]}. {row[start + 1]}", *row[start + 2 :]]
    end = next((j for j in range(1, len(row)) if not is_word(row[j])), len(row))
    return [f"{number[1]}. {' '.join(map(text_of, row[1:end]))}", *row[end:]]


def _key(heading: Cell) -> str:
    """The number or the name by which a column's heading points to a row."""
    number = _NUMBER.fullmatch(text_of(heading))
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
    complete = all(key in at_side or _SUMMARY.fullmatch(key) for key in top)
    tests = set()
    for i in set(range(min(variables, default=1) + 1, len(table))) - set(variables):
        label = labels[i]
        if label == "" or (table.separator == " " and is_number(label)):
            is_test = complete
        else:
            is_test = TEST.fullmatch(label) is not None and labels.count(label) > 1
        if is_test or all(_BRACKETED.fullmatch(text_of(cell)) for cell in table.rows[i] if cell):
            tests.add(i)
    return _without(table, rows=tests)


def _without_summaries(table: Grid, side: int) -> Grid:
    """Drop means, SDs and the like. A variable of such a name has both a row and a column."""
    top = {j: _key(cell) for j, cell in enumerate(table.rows[0]) if j > side}
    left = {i: _key(cell) for i, cell in enumerate(table.column(side)) if i > 0}
    at_side = set().union(*map(_keys, table.column(side)[1:]))
    numbered = sum(key.isdecimal() and key in at_side for key in top.values()) > 1
    if numbered:
        at_side = set(left.values())  # the column of "3. SD" is headed 3
    on_top = set(top.values())
    columns = [j for j, key in top.items() if _SUMMARY.fullmatch(key) and key not in at_side]
    rows = [i for i, key in left.items() if _SUMMARY.fullmatch(key) and key not in on_top]
    if numbered:  # then a column and a row of means are no variable either
        columns = [j for j, key in top.items() if _SUMMARY.fullmatch(key)]
        rows = [i for i, key in left.items() if _SUMMARY.fullmatch(key)]
    else:
        # A triangle may leave out one variable's row or column. Then only the values can tell.
        if len(columns) == 1 and _may_be_correlations(table.column(columns[0])[1:]):
            columns = []
        if len(rows) == 1 and _may_be_correlations(table.rows[rows[0]][side + 1 :]):
            rows = []
    table = _without(table, rows=rows)
    last = max(columns, default=side)
    ragged = any(len(row) < len(table.rows[0]) for row in table.rows)
    if table.separator == " " and ragged and last > side + len(columns):
        raise InputError(
            f"{table.address(0, last)} heads a column of {table.rows[0][last]!r} beside a "
            "triangle, and spaces do not show which cells are empty. Separate them with commas."
        )
    return _without(table, columns=columns)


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
                raise _second_matrix(table, i)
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


def _without(grid: Grid, rows: Collection[int] = (), columns: Collection[int] = ()) -> Grid:
    """The grid less some rows, and with some columns emptied."""
    if columns:
        emptied: Sequence[Row] = [
            ["" if j in columns else cell for j, cell in enumerate(row)] for row in grid.rows
        ]
        grid = replace(grid, rows=emptied)
    kept = [i for i, row in enumerate(grid.rows) if i not in rows and row.count("") < len(row)]
    return grid if len(kept) == len(grid) else grid.take(kept)
