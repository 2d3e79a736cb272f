"""A model's rows in this process's memory: as an array, or as a pandas frame."""

import functools
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.engine import local_threads, on_threads
from dnorta.errors import InputError
from dnorta.model.columns import OutputColumn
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


def frame_of(columns: Sequence[OutputColumn], values: Floats, start: int) -> "pd.DataFrame":
    """The rows with their names and numbers, and with integers, truth values and labels."""
    import pandas as pd

    def typed(column: OutputColumn, values: Floats) -> Any:
        gaps = np.isnan(values)
        if column.labels:
            codes = np.where(gaps, -1, values).astype(np.int64)
            return pd.Categorical.from_codes(codes, list(column.labels), ordered=column.ordered)
        if not column.integer:
            return values
        whole = np.where(gaps, 0, values).astype(bool if column.boolean else np.int64)
        with_gaps = pd.arrays.BooleanArray if column.boolean else pd.arrays.IntegerArray
        return with_gaps(whole, gaps) if column.missing else whole

    series = {c.name: typed(c, own) for c, own in zip(columns, values.T, strict=True)}
    return pd.DataFrame(series, index=pd.RangeIndex(start, start + len(values)))
