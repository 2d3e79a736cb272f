"""The variables table: a row per variable, and a column per parameter."""

import re
import tomllib
from functools import partial
from pathlib import Path

from dnorta.core.names import fold
from dnorta.errors import InputError, errors_about
from dnorta.readers.cells import MISSING, SPREADSHEET_ERRORS, Cell, is_number, text_of
from dnorta.readers.files import as_grid, load
from dnorta.readers.grid import Grid, filled
from dnorta.readers.layout import TOTALS
from dnorta.readers.notation import CellGroup, settle

_ALWAYS_TEXT = {"name", "family", "data", "column"}
_NOT_GIVEN = MISSING | {"-", "–", "—"}
_BOOLEANS = {"true": True, "false": False}
_QUOTED = re.compile(r"""("(?:[^"\\]|\\.)*"|'[^']*')""")
_STRAIGHT_QUOTES = str.maketrans("“”„‘’", '"""\'\'')


def read_records(path: Path) -> list[dict[str, object]]:
    """The filled cells of each row, keyed by the folded header. Whole numbers are `int`."""
    with errors_about(path):
        grid = as_grid(load(path))
        grid = grid[_header_row(grid) :]
        keys, body = _keys(grid), grid[1:]
        if not body.rows:
            raise InputError("there are no variables below the header. Add a row for each.")
        records: list[dict[str, object]] = [{} for _ in body.rows]
        for j, key in keys.items():
            run = CellGroup(body.column(j), partial(_address, body, j, key), body)
            for record, cell in zip(records, run.cells, strict=True):
                value = _value(key, cell, run)
                if value is not None:
                    record[key] = value
        _refuse_unnamed_cells(body, keys)
        return [record for record in records if record and not _is_total(record)]


def _is_total(record: dict[str, object]) -> bool:
    """Whether a row sums the others. A variable that is called total has a family."""
    return "family" not in record and fold(str(record.get("name", ""))) in TOTALS


def _header_row(grid: Grid) -> int:
    for wanted in ({"name", "family"}, {"name"}):
        for i, row in enumerate(grid.rows):
            if wanted <= {fold(text_of(cell)) for cell in row}:
                return i
    raise InputError(
        "no column is headed 'name'. A table of variables needs a header with name, family "
        "and the parameters."
    )


def _keys(grid: Grid) -> dict[int, str]:
    """The key of each column that has one, from the first row."""
    header = grid.rows[0]
    keys: dict[int, str] = {}
    for j in filled(header):
        written = text_of(header[j])
        # One letter may name two parameters, as the hypergeometric's n and N do.
        key = written if len(written) == 1 and written.swapcase() in header else fold(written)
        if key in keys.values():
            raise InputError(f"{grid.address(0, j)} repeats the header {key!r}. Keep only one.")
        keys[j] = key
    row_numbers = [str(i) for i in range(1, len(grid))]
    if 0 in keys and grid.width > len(header) and grid[1:].column(0) == row_numbers:
        return {j + 1: key for j, key in keys.items()}  # R's header, one cell short
    return keys


def _refuse_unnamed_cells(body: Grid, keys: dict[int, str]) -> None:
    first_named = min(keys)  # row names stand to the left of it
    for i, row in enumerate(body.rows):
        for j in filled(row):
            if j > first_named and j not in keys:
                raise InputError(
                    f"{body.address(i, j)} holds {text_of(row[j])!r} but has no header. Name its "
                    "column, or put quotes around a cell that has the separator in it."
                )


def _address(body: Grid, j: int, key: str, i: int) -> str:
    return f"{body.address(i, j)} ({key})"


def _value(key: str, cell: Cell, run: CellGroup) -> object:
    """What a cell holds, or None if it is not given."""
    text = text_of(cell)
    if cell in SPREADSHEET_ERRORS:
        raise run.refuse(cell)
    if key in _ALWAYS_TEXT:
        return text or None
    if cell in _NOT_GIVEN:
        return None
    if is_number(cell):
        number = settle(run, cell)
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
    if text.startswith(("[", "{")):
        return _toml_value(text, run)
    return _BOOLEANS.get(text.lower(), text)


def _toml_value(text: str, run: CellGroup) -> object:
    if "," in run.grid.decimal_marks and re.search(r"\d,\d", _QUOTED.sub("", text)):
        raise InputError(
            f"{run.where(text)} holds {text!r}, where a comma could be a decimal mark. In a list, "
            "use decimal points, and a space after each comma: [0.5, 2]."
        )
    for spelling in (text, _retyped(text)):
        try:
            return tomllib.loads(f"value = {spelling}")["value"]
        except (ValueError, RecursionError):
            continue
    raise InputError(
        f"{run.where(text)} holds {text!r}, which is not a list. Write it like [0, inf] or "
        '["low", "high"], and in a comma-separated file put quotes around the whole cell.'
    )


def _retyped(text: str) -> str:
    """A list without its curly quotes, typographic minus signs and R's Inf."""
    parts = _QUOTED.split(text.translate(_STRAIGHT_QUOTES))
    parts[::2] = [part.replace("−", "-").lower() for part in parts[::2]]
    return "".join(parts)
