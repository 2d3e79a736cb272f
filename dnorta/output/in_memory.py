"""A model's rows in this process's memory: as an array, or as a pandas frame."""

import functools
import itertools
from typing import TYPE_CHECKING

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.engine import local_threads, on_threads
from dnorta.errors import InputError
from dnorta.model.record import FittedModel

if TYPE_CHECKING:
    import pandas as pd

#: Fewer values are made sooner than a thread is started.
_VALUES_A_THREAD = 2**20


def rows_of(model: FittedModel, rows: int, seed: int, start: int) -> Floats:
    """So many rows from `start` on, made on several threads if they are many."""
    try:
        out = np.empty((rows, len(model.names)))
    except (MemoryError, ValueError):
        raise InputError(f"{rows:,} rows do not fit in memory. Use to_zarr or to_dask.") from None
    sampler = model.sampler
    parts = min(local_threads(), out.size // _VALUES_A_THREAD, rows // model.block_rows)
    if parts < 2:
        sampler.fill(out, seed, start)
        return out
    cuts = [rows * part // parts for part in range(parts + 1)]
    on_threads(
        functools.partial(sampler.fill, out[low:high], seed, start + low)
        for low, high in itertools.pairwise(cuts)
    )
    return out


def frame_of(model: FittedModel, values: Floats, start: int) -> "pd.DataFrame":
    """The rows with their names and numbers, and with integers, truth values and labels."""
    import pandas as pd

    columns = {}
    for name, table, column in zip(model.names, model.marginals, values.T, strict=True):
        if table.labels:
            codes = column.astype(np.int64)
            columns[name] = pd.Categorical.from_codes(codes, list(table.labels), ordered=True)
        elif table.is_boolean:
            columns[name] = column.astype(bool)
        elif table.is_integer:
            columns[name] = column.astype(np.int64)
        else:
            columns[name] = column
    return pd.DataFrame(columns, index=pd.RangeIndex(start, start + len(values)))
