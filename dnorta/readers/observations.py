"""Tables of observations: a row per case, and a column per variable."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from dnorta.core.names import match
from dnorta.core.phrases import listing, suggestion
from dnorta.errors import InputError, errors_about
from dnorta.readers.cells import Cell, text_of
from dnorta.readers.columns import Column, blanked, column_of_cells, column_of_field, text_column
from dnorta.readers.files import contents_of, table_in
from dnorta.readers.grid import Grid
from dnorta.readers.layout import split_header
from dnorta.readers.notation import CellGroup
from dnorta.readers.parquet import is_parquet_folder, parts_in, read_parquet_folder
from dnorta.readers.plain_csv import Coded, PlainTable, read_plain
from dnorta.readers.typed import Field, cell_of, fields_of

_UNNAMED = ("", "Unnamed: 0")  # the second is what pandas makes of the first
_NONE: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Entry:
    """A column, or the reason why it cannot be read, which matters only if it is asked for."""

    name: str
    is_index: bool
    outcome: Column | str
    #: For one that cannot be read as numbers: its cells as labels.
    as_text: Column | None = None

    def column(self, or_as_text: bool = False) -> Column:
        if isinstance(self.outcome, Column):
            return self.outcome
        if or_as_text and self.as_text:
            return self.as_text
        raise InputError(self.outcome)


class Entries:
    """The columns of a table. Their values are read-only, since later calls share them."""

    def __init__(self, entries: list[Entry]) -> None:
        self.in_order = entries
        self._by_name = {entry.name: entry for entry in reversed(entries)}

    def named(self, name: str) -> Entry:
        if name in self._by_name:
            return self._by_name[name]
        names = [entry.name for entry in self.in_order]
        found = match(name, names)
        if found is None:
            raise InputError(
                f"there is no column {name!r}. {suggestion(name, filter(None, names))}"
            )
        return self.in_order[found]


def gap_codes(given: Any) -> frozenset[str]:
    """One code for a gap or several, each as a cell would show it."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    codes = given if several else [] if given is None else [given]
    return frozenset(text_of(cell_of(code)) for code in codes)


def entries_of(table: object, na: frozenset[str] = _NONE) -> Entries:
    """Of a path, a data frame, a mapping of names to values, or an array."""
    if not isinstance(table, str | os.PathLike):
        return Entries(_field_entries(fields_of(table), na))
    path = Path(table)
    try:
        files = [file.stat() for file in (parts_in(path) if path.is_dir() else [path])]
    except (OSError, ValueError):
        return Entries(_read(path, na))  # which says what is wrong
    return _read_once(path.resolve(), na, *((f.st_size, f.st_mtime_ns, f.st_ino) for f in files))


def read_column(
    path: Path, column: str | None, na: frozenset[str] = _NONE, or_as_text: bool = False
) -> Column:
    """The named column of a file or, without a name, its only one."""
    with errors_about(path):
        entries = entries_of(path, na)
        entry = _only(entries.in_order) if column is None else entries.named(column)
        return entry.column(or_as_text)


def _only(entries: list[Entry]) -> Entry:
    variables = [entry for entry in entries if not entry.is_index]
    if len(variables) != 1:
        choices = listing((repr(entry.name) for entry in variables), "or")
        raise InputError(f"there are {len(variables)} columns. Set column to {choices}.")
    return variables[0]


@lru_cache(maxsize=4)
def _read_once(path: Path, na: frozenset[str], *version: object) -> Entries:
    """A wide model asks for the columns of one file one at a time."""
    return Entries(_read(path, na))


def _read(path: Path, na: frozenset[str]) -> list[Entry]:
    if is_parquet_folder(path):
        return _field_entries(read_parquet_folder(path), na)
    data, suffix = contents_of(path)
    plain = read_plain(data, suffix)
    entries = _plain_entries(plain, na) if plain else []
    # Only the careful reader knows the line of a cell that it refuses.
    if entries and all(isinstance(entry.outcome, Column) for entry in entries):
        return entries
    table = table_in(data, suffix)
    if isinstance(table, Grid):
        return _grid_entries(table, na)
    return _field_entries(table if isinstance(table, list) else fields_of(table), na)


def _field_entries(fields: list[Field], na: frozenset[str]) -> list[Entry]:
    return _checked(
        [
            _attempt(f.name, f.is_index, partial(column_of_field, f, na), f.cells, na)
            for f in fields
            if len(f.values)
        ]
    )


def _grid_entries(grid: Grid, na: frozenset[str]) -> list[Entry]:
    header, body = split_header(grid)
    names = header or []
    entries: list[Entry] = []
    for j in range(max(len(names), body.width)):
        name, cells = names[j] if j < len(names) else "", body.column(j)
        if not name and cells.count("") == len(cells):
            continue
        is_index = header is not None and not entries and name in _UNNAMED
        name = "" if is_index else name or f"x{len(entries) + 1}"
        run = CellGroup(blanked(cells, na), partial(_address, body, j, name), body)
        read = partial(column_of_cells, name, run, is_index=is_index)
        entries.append(_attempt(name, is_index, read, cells.copy, na))
    return _checked(entries)


def _plain_entries(table: PlainTable, na: frozenset[str]) -> list[Entry]:
    entries: list[Entry] = []
    for name, column in zip(table.names, table.columns, strict=True):
        is_index = not entries and name in _UNNAMED
        name = "" if is_index else name
        if isinstance(column, Coded):
            if not name and not any(column.cells):
                return []
            run = CellGroup(blanked(column.cells, na), str, table.head)
            read = partial(column_of_cells, name, run, is_index=is_index, codes=column.codes)
        else:
            read = partial(Column, name, "number", column, is_index)
        entries.append(_attempt(name, is_index, read, list, na))
    return _checked(entries)


def _address(body: Grid, j: int, name: str, i: int) -> str:
    return f"{body.address(i, j)} ({name})"


def _attempt(
    name: str,
    is_index: bool,
    read: Callable[[], Column],
    cells: Callable[[], list[Cell]],
    na: frozenset[str],
) -> Entry:
    try:
        column = read().without(na)
    except InputError as error:
        return Entry(name, is_index, str(error), text_column(name, blanked(cells(), na)))
    column.values.flags.writeable = False
    return Entry(name, is_index, column)


def _checked(entries: list[Entry]) -> list[Entry]:
    """Refuse a table without data, and mark the columns that share a name."""
    counts = Counter(entry.name for entry in entries if not entry.is_index)
    if not counts:
        raise InputError("the table has no data. Give at least one row and one column.")
    return [
        Entry(e.name, False, f"{counts[e.name]} columns are named {e.name!r}. Rename all but one.")
        if counts[e.name] > 1 and not e.is_index
        else e
        for e in entries
    ]
