"""A model's rows as an array in this process's memory."""

import functools
import itertools

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.engine import local_threads, on_threads
from dnorta.errors import InputError
from dnorta.model.record import FittedModel
from dnorta.model.row_counts import check_block_miss

#: Fewer values are made sooner than a thread is started.
_VALUES_A_THREAD = 2**20


def rows_of(model: FittedModel, rows: int, seed: int, start: int, dtype: str) -> Floats:
    """So many rows from `start` on, made on several threads if they are many."""
    try:
        out = np.empty((rows, len(model.names)), dtype)
    except (MemoryError, ValueError):
        raise InputError(f"{rows:,} rows do not fit in memory. Use to_zarr or to_dask.") from None
    sampler = model.sampler
    parts = min(local_threads(), out.size // _VALUES_A_THREAD, rows // model.block_rows)
    if parts < 2:
        check_block_miss(model, [sampler.fill(out, seed, start)])
        return out
    cuts = [rows * part // parts for part in range(parts + 1)]
    misses = on_threads(
        functools.partial(sampler.fill, out[low:high], seed, start + low)
        for low, high in itertools.pairwise(cuts)
    )
    check_block_miss(model, misses)
    return out
