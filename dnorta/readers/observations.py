"""Tables of observations: a row per case, and a column per variable."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

from dnorta.core.names import match
from dnorta.core.phrases import listing, suggestion
from dnorta.errors import InputError, errors_about
from dnorta.readers.columns import Column, column_of_cells, column_of_field
from dnorta.readers.files import load
from dnorta.readers.grid import Grid
from dnorta.readers.layout import split_header
from dnorta.readers.notation import CellGroup
from dnorta.readers.typed import Field, fields_of

_UNNAMED = ("", "Unnamed: 0")  # the second is what pandas makes of the first


@dataclass(frozen=True)
class _Entry:
    """A column, or the reason why it cannot be read, which matters only if it is asked for."""

    name: str
    is_index: bool
    outcome: Column | str

    def column(self) -> Column:
        if isinstance(self.outcome, str):
            raise InputError(self.outcome)
        return self.outcome


class _Entries:
    """The columns of a file."""

    def __init__(self, entries: list[_Entry]) -> None:
        self.in_order = entries
        self.by_name = {entry.name: entry for entry in reversed(entries)}


def read_columns(path: Path) -> list[Column]:
    """Every column of a file. The values are read-only, since later calls share them."""
    with errors_about(path):
        return [entry.column() for entry in _entries(path).in_order]


def read_column(path: Path, column: str | None) -> Column:
    """The named column of a file or, without a name, its only one."""
    with errors_about(path):
        entries = _entries(path)
        if column is None:
            return _only(entries.in_order).column()
        if column in entries.by_name:
            return entries.by_name[column].column()
        names = [entry.name for entry in entries.in_order]
        found = match(column, names)
        if found is None:
            raise InputError(
                f"there is no column {column!r}. {suggestion(column, filter(None, names))}"
            )
        return entries.in_order[found].column()


def columns_of(data: object) -> list[Column]:
    """Every column of a data frame, a mapping of names to values, or an array."""
    return [entry.column() for entry in _field_entries(fields_of(data))]


def _only(entries: list[_Entry]) -> _Entry:
    variables = [entry for entry in entries if not entry.is_index]
    if len(variables) != 1:
        choices = listing((repr(entry.name) for entry in variables), "or")
        raise InputError(f"there are {len(variables)} columns. Set column to {choices}.")
    return variables[0]


def _entries(path: Path) -> _Entries:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return _Entries(_read(path))  # which says what is wrong
    return _read_once(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ino)


@lru_cache(maxsize=4)
def _read_once(path: Path, *version: int) -> _Entries:
    """A wide model asks for the columns of one file one at a time."""
    return _Entries(_read(path))


def _read(path: Path) -> list[_Entry]:
    table = load(path)
    if isinstance(table, Grid):
        return _grid_entries(table)
    return _field_entries(table if isinstance(table, list) else fields_of(table))


def _field_entries(fields: list[Field]) -> list[_Entry]:
    return _checked(
        [_attempt(f.name, f.is_index, partial(column_of_field, f)) for f in fields if len(f.values)]
    )


def _grid_entries(grid: Grid) -> list[_Entry]:
    header, body = split_header(grid)
    names = header or []
    entries: list[_Entry] = []
    for j in range(max(len(names), body.width)):
        name, cells = names[j] if j < len(names) else "", body.column(j)
        if not name and cells.count("") == len(cells):
            continue
        is_index = header is not None and not entries and name in _UNNAMED
        name = "" if is_index else name or f"x{len(entries) + 1}"
        run = CellGroup(cells, partial(_address, body, j, name), body)
        read = partial(column_of_cells, name, run, is_index=is_index)
        entries.append(_attempt(name, is_index, read))
    return _checked(entries)


def _address(body: Grid, j: int, name: str, i: int) -> str:
    return f"{body.address(i, j)} ({name})"


def _attempt(name: str, is_index: bool, read: Callable[[], Column]) -> _Entry:
    try:
        column = read()
    except InputError as error:
        return _Entry(name, is_index, str(error))
    column.values.flags.writeable = False
    return _Entry(name, is_index, column)


def _checked(entries: list[_Entry]) -> list[_Entry]:
    """Refuse a table without data, and mark the columns that share a name."""
    counts = Counter(entry.name for entry in entries if not entry.is_index)
    if not counts:
        raise InputError("the table has no data. Give at least one row and one column.")
    return [
        _Entry(e.name, False, f"{counts[e.name]} columns are named {e.name!r}. Rename all but one.")
        if counts[e.name] > 1 and not e.is_index
        else e
        for e in entries
    ]
