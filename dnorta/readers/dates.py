"""The month or the hour of each row, from a column of dates."""

import functools

import numpy as np

from dnorta.core.arrays import Ints
from dnorta.errors import InputError
from dnorta.readers.columns import Column
from dnorta.readers.observations import Entries

UNITS = "month", "hour"


def date_column(entries: Entries) -> Column | None:
    """The table's first."""
    columns = (entry.outcome for entry in entries.in_order)
    return next((c for c in columns if isinstance(c, Column) and c.kind == "date"), None)


@functools.lru_cache(maxsize=2)  # each season of each variable asks
def part_of_dates(column: Column | None, unit: str) -> Ints:
    """Months from 1, or hours from 0, by the clock as it is written."""
    import pandas as pd

    way_out = "Write dates as 2020-12-31 23:00, or give the period as a number of rows."
    if column is None or column.kind != "date":
        raise InputError(f"there is no column of dates to take the {unit} from. {way_out}")
    distinct, codes = column.coded
    texts = pd.Series(distinct, dtype=str).str.replace(
        r"(?<=:\d\d) ?(Z|UTC|[-+]\d\d:?\d\d)$", "", regex=True
    )
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce")
    if (codes < 0).any() or dates.isna().any():
        which = "an empty date" if (codes < 0).any() else repr(distinct[int(dates.isna().argmax())])
        raise InputError(f"the {unit} of {which} cannot be told for sure. {way_out}")
    return np.asarray(getattr(dates.dt, unit), np.int64)[codes]
