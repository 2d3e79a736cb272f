"""Numbers from a run of cells, which share one decimal mark."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.errors import InputError
from dnorta.readers.cells import NO_NUMBER, Cell, complaint, readings, text_of
from dnorta.readers.grid import Grid

_AS_NAN: dict[Cell, Cell] = dict.fromkeys(NO_NUMBER, "nan")
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class CellGroup:
    """Cells that belong together: a column, or the body of a matrix."""

    cells: Sequence[Cell]
    address: Callable[[int], str]  # of the cell at a position
    grid: Grid  # the table around them, which may settle their decimal mark

    def where(self, cell: Cell) -> str:
        return self.address(self.cells.index(cell))

    def refuse(self, cell: Cell) -> InputError:
        return InputError(f"{self.where(cell)} {complaint(cell)}")


def numbers_of(run: CellGroup) -> Floats:
    """The numbers of a run, with NaN for gaps. Anything else is refused."""
    values = plain_numbers(run)
    if values is not None:
        return values
    found = {cell: readings(cell) for cell in dict.fromkeys(run.cells) if cell not in NO_NUMBER}
    for cell, options in found.items():
        if not options:
            raise run.refuse(cell)
    mark = _own_mark(run, found)
    numbers = {cell: found[cell][mark] if mark else settle(run, cell) for cell in found}
    return np.array([numbers.get(cell, np.nan) for cell in run.cells], dtype=np.float64)


def plain_numbers(run: CellGroup) -> Floats | None:
    """The fast way, for cells that `float` reads and that leave no doubt. Otherwise None."""
    cells = list(map(_AS_NAN.get, run.cells, run.cells))
    texts = [cell for cell in cells if isinstance(cell, str)]
    joined = "".join(texts)
    marks = [mark for mark in ".," if mark in joined]
    if len(marks) > 1 or "_" in joined:  # float would take the label 2020_01 for 202001
        return None
    if marks == [","]:
        cells = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in cells]
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None
    if marks:
        (mark,) = marks
        proven = any(len(readings(text)) == 1 for text in texts if mark in text)
        if not proven and _table_mark(run.grid, mark) != mark:
            return None
    return values


def settle(run: CellGroup, cell: Cell) -> float:
    """The number in one cell. The rest of the table decides what 1.234 or 1,234 means."""
    options = readings(cell)
    if len(set(options.values())) == 1:
        return next(iter(options.values()))
    mark = _table_mark(run.grid, "," if "," in text_of(cell) else ".")
    if mark:
        return options[mark]
    small, large = sorted(options.values(), key=abs)
    raise InputError(
        f"{run.where(cell)} holds {cell!r}, which could be {text_of(small)} or {text_of(large)}, "
        "and the rest of the table does not say which. Save the numbers without thousands "
        "separators, or, if these are decimals, add a 0 to the end of this one."
    )


def _table_mark(grid: Grid, written: str) -> str | None:
    """The table's decimal mark, for a doubtful number that is written with the given sign."""
    marks = grid.decimal_marks
    if written == "." and grid.separator in (",", " "):
        marks |= {"."}  # programs write such files, and they do not group thousands
    return next(iter(marks)) if len(marks) == 1 else None


def _own_mark(run: CellGroup, found: dict[Cell, dict[str, float]]) -> str | None:
    """The decimal mark that the run's own cells show."""
    examples: dict[str, Cell] = {}
    for cell, options in found.items():
        if len(options) == 1:
            examples.setdefault(next(iter(options)), cell)
    if len(examples) > 1:
        first, second = (
            f"{run.where(cell)} holds {cell!r}, with a decimal {_MARK_NAMES[mark]}"
            for mark, cell in examples.items()
        )
        raise InputError(f"{first}, but {second}. Use one decimal mark throughout.")
    return next(iter(examples), None)
