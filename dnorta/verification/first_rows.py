"""A quick look at a store: the correlations of a few pairs in its first rows."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.engine import Engine
from dnorta.marginals.table import Table
from dnorta.matching.pairs.measures import sample_correlation
from dnorta.model.pairs import Pair
from dnorta.model.record import FittedModel
from dnorta.store.chunks import Chunks

_MEASURED_VALUES = 2 * 10**7


def measure_store(
    model: FittedModel, chunks: Chunks, pairs: Sequence[Pair], client: Any = None
) -> tuple[int, list[float | None]]:
    """How many of a store's first rows were read, and each pair's correlation in them."""
    most = 10**6 if model.measure == "pearson" else 2 * 10**5
    rows = min(chunks.rows, most, max(_MEASURED_VALUES // len(model.names), 1000))
    if rows < 3 or not pairs or not model.normal_base:
        return rows, [None] * len(pairs)
    tables = {i: model.marginals[i] for pair in pairs for i in pair[:2]}
    task = functools.partial(_measure, chunks, tables, pairs, model.measure, model.path_length)
    (measured,) = Engine(client).map(task, [rows], "Measuring")
    return rows, measured


def _measure(
    chunks: Chunks,
    tables: dict[int, Table],
    pairs: Sequence[Pair],
    measure: str,
    path_length: int | None,
    rows: int,
) -> list[float | None]:
    indices = range(-(-rows // chunks.chunk_rows))
    values = np.concatenate([chunks.read(index)[:, list(tables)] for index in indices])[:rows]
    columns = dict(zip(tables, values.T, strict=True))

    def correlation(pair: Pair) -> float | None:
        later = np.flatnonzero(np.arange(rows) % (path_length or rows) >= pair.lag)
        x, y = columns[pair.i][later, None], columns[pair.j][later - pair.lag, None]
        if measure == "base":
            x, y = _normals(tables[pair.i], x), _normals(tables[pair.j], y)
        if min(x.size, y.size) < 3:
            return None
        return float(sample_correlation(x, y, measure)[0, 0])

    return list(map(correlation, pairs))


def _normals(table: Table, values: Floats) -> Floats:
    """The normals behind the values, or none where ties hide them."""
    return table.to_normal(values) if table.masses[~table.curved].sum() < 1e-9 else values[:0]
