"""What the steps share: the headings that they know, and ways to drop a part or refuse it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from dnorta.errors import InputError
from dnorta.readers.grid import Grid, Row

# Headings, as `fold` leaves them: of a correlation, of its test, and of a variable's summary.
COEFFICIENT = re.compile(
    r"(?:(?:pearson|spearman|kendall)(?:['’]?s)? )?"
    r"(?:r|rho|ρ|tau(?:[-_ ]?b)?|corr?|correlation(?: coefficient)?)"
)


TEST = re.compile(r"p(?:[-_. ]?val(?:ue)?)?|sig\.?(?: \(.*\))?|n|obs\.?|df|s\.?e\.?|(?:95% )?ci")


SUMMARY = re.compile(
    r"(?:m|means?|median|mdn|s\.? ?d\.?s?|(?:std?|standard)\.? ?(?:dev(?:iation)?s?\.?)?|n|obs\.?"
    r"|min(?:imum)?\.?|max(?:imum)?\.?|range|skew(?:ness)?|kurtosis|cr|ave|vif|ω|reliability"
    r"|(?:cronbach['’]?s )?(?:α|alpha))(?: ?\(.*\)| ?± ?sd)?"
)


COLUMN_NUMBER = re.compile(r"[(\[-]?(\d+)[.)\]]?")  # a spreadsheet turns (1) into -1


ROWS_ABOVE_HEADER = 30  # how far down a header is looked for


def second_matrix(grid: Grid, i: int) -> InputError:
    return InputError(
        f"{grid.row_name(i)} starts a second matrix for the same variables, such as that of "
        "another method, another group or the p-values. Keep only the correlations you want."
    )


def without(grid: Grid, rows: Collection[int] = (), columns: Collection[int] = ()) -> Grid:
    """The grid less some rows, and with some columns emptied."""
    if columns:
        emptied: Sequence[Row] = [
            ["" if j in columns else cell for j, cell in enumerate(row)] for row in grid.rows
        ]
        grid = replace(grid, rows=emptied)
    kept = [i for i, row in enumerate(grid.rows) if i not in rows and row.count("") < len(row)]
    return grid if len(kept) == len(grid) else grid.take(kept)
