"""The month or the hour of each row, from a column of dates."""

import functools

import numpy as np

from dnorta.core.arrays import Array, Ints
from dnorta.errors import InputError
from dnorta.readers.columns import Column
from dnorta.readers.observations import Entries

UNITS = "month", "hour"
_ZONE = r"(?<=:\d\d) ?(Z|UTC|[-+]\d\d:?\d\d)$"


def date_column(entries: Entries) -> Column | None:
    """The table's first."""
    columns = (entry.outcome for entry in entries.in_order)
    return next((c for c in columns if isinstance(c, Column) and c.kind == "date"), None)


@functools.lru_cache(maxsize=2)  # each season of each variable asks
def times_of(column: Column) -> Array:
    """By the clock as it is written. A date that is not written with its year first gives NaT."""
    import pandas as pd

    distinct, codes = column.coded
    texts = pd.Series([*distinct, ""], dtype=str).str.replace(_ZONE, "", regex=True)
    return np.asarray(pd.to_datetime(texts, format="ISO8601", errors="coerce").to_numpy()[codes])


def part_of_dates(column: Column | None, unit: str) -> Ints:
    """Months from 1, or hours from 0."""
    way_out = "Write dates as 2020-12-31 23:00, or give the period as a number of rows."
    if column is None or column.kind != "date":
        raise InputError(f"there is no column of dates to take the {unit} from. {way_out}")
    times = times_of(column)
    if np.isnat(times).any():
        written = column.values[np.isnat(times).argmax()]
        which = "an empty date" if written is None else repr(written)
        raise InputError(f"the {unit} of {which} cannot be told for sure. {way_out}")
    if unit == "month":
        return np.asarray(times.astype("datetime64[M]").astype(np.int64) % 12 + 1)
    return np.asarray(times.astype("datetime64[h]").astype(np.int64) % 24)
