"""Excel workbooks: find the sheet with the table, and read its cells."""

import io
import warnings
from contextlib import closing
from typing import Any

from dnorta.core.phrases import listing
from dnorta.errors import InputError
from dnorta.readers.cells import UNCALCULATED, Cell, is_number
from dnorta.readers.grid import Grid, filled
from dnorta.readers.typed import cell_of


def read_workbook(data: bytes) -> Grid:
    """The one visible sheet that holds a table. Sheets of notes are passed over."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            sheets = [sheet for sheet in _read_sheets(data) if sheet.rows]
    except Exception as error:  # openpyxl lets the errors of zip, XML and its own checks through
        raise InputError(
            "the file is damaged, or is an archive or a workbook of another kind. "
            "Unpack it, or save it again as .xlsx or CSV."
        ) from error
    tables = [sheet for sheet in sheets if not _is_notes(sheet)] or sheets
    if len(tables) > 1:
        raise InputError(
            f"the sheets {listing(repr(sheet.sheet) for sheet in tables)} each hold data. "
            "Hide all but the one to read, or save that one as a file of its own."
        )
    return tables[0] if tables else Grid([], [])


def _is_notes(sheet: Grid) -> bool:
    """Whether a sheet has only lines of prose."""
    return all(len(filled(row)) == 1 and not any(map(is_number, row)) for row in sheet.rows)


def _read_sheets(data: bytes) -> list[Grid]:
    with closing(_open(data, formulas=False)) as book:
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        return [_read_sheet(sheet, data) for sheet in visible]


def _open(data: bytes, *, formulas: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs declare a size that would cut the table short
    return book


def _read_sheet(sheet: Any, data: bytes) -> Grid:
    from openpyxl.cell.read_only import EMPTY_CELL

    rows: list[list[Cell]] = []
    valueless = set()  # cells that have only a style, or a formula without its result
    for i, cells in enumerate(sheet.iter_rows()):
        rows.append([cell_of(cell.value) for cell in cells])
        for j, cell in enumerate(cells):
            if cell.value is None and cell is not EMPTY_CELL and cell.data_type == "n":
                valueless.add((i, j))
    if valueless:
        for i, j in valueless & _formulas(data, sheet.title):
            rows[i][j] = UNCALCULATED
    kept = [i for i, row in enumerate(rows) if filled(row)]
    return Grid([rows[i] for i in kept], [i + 1 for i in kept], sheet=sheet.title)


def _formulas(data: bytes, title: str) -> set[tuple[int, int]]:
    """Where a sheet has formulas. openpyxl shows either them or their results, never both."""
    with closing(_open(data, formulas=True)) as book:
        return {
            (i, j)
            for i, cells in enumerate(book[title].iter_rows())
            for j, cell in enumerate(cells)
            if cell.data_type == "f"
        }
