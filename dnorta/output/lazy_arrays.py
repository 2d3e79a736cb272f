"""A model's rows as a Dask array."""

from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.delayed import delayed

from dnorta.core.arrays import Floats, digest
from dnorta.engine import Engine, environment
from dnorta.methods.sampling.blocks import Sampler
from dnorta.model.record import FittedModel
from dnorta.store.model_arrays import as_stored


def _chunk(
    sampler: Sampler, seed: int, rows: int, size: int, versions: Mapping[str, str], block_id: Any
) -> Floats:
    environment.check(versions)
    start = block_id[0] * size
    return sampler.rows(seed, start, min(size, rows - start))


def lazy_rows(model: FittedModel, rows: int, seed: int, chunk_rows: int | None) -> da.Array:
    k = len(model.names)
    size = Engine().chunk_rows(rows, k, model.block_rows, chunk_rows)
    facts, arrays = as_stored(model)
    digests = {name: digest(array) for name, array in arrays.items()}
    token = tokenize(facts, digests, model.stream_version, model.sampler.methods)
    array: da.Array = da.map_blocks(
        _chunk,
        # A key of its own, so that each worker fetches the model once.
        delayed(model.sampler, name=f"model-{token}", traverse=False),
        seed=seed,
        rows=rows,
        size=size,
        versions=environment.versions(model.plugins),
        chunks=da.core.normalize_chunks((size, k), (rows, k)),
        meta=np.empty((0, 0)),
        dtype=np.float64,
        name=f"samples-{tokenize(token, seed, rows, size)}",
    )
    return array
