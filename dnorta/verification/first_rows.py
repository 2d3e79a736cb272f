"""A quick look at a store: its first rows, and the correlations of a few pairs in them."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.core.calendar import Calendar
from dnorta.engine import Engine
from dnorta.marginals.table import Table
from dnorta.matching.pairs.measures import sample_correlation
from dnorta.model.pairs import Pair
from dnorta.model.record import FittedModel
from dnorta.store.chunks import Chunks, DamagedChunk
from dnorta.store.sinks import sink_at
from dnorta.verification.results import CheckResult
from dnorta.verification.scanning import Source

_MEASURED_VALUES = 2 * 10**7
_PICTURED_ROWS, _MOST_CHUNKS = 100_000, 2000


def first_rows(result: CheckResult) -> list[Floats]:
    """For each part of the model, its tested columns in the first rows that can be read."""
    model, chunks, k = result.model, sink_at(result.store).require()[1], result.columns.size
    source = Source.of(model, chunks, result.stored.seed)
    wanted = min(_PICTURED_ROWS, _MEASURED_VALUES // k)
    found = [source.by_part(0, np.empty((0, k)))]
    for index in range(min(chunks.count, _MOST_CHUNKS)):
        with contextlib.suppress(DamagedChunk):
            values = chunks.read(index)[:wanted, result.columns]
            found.append(source.by_part(chunks.span(index).start, values))
            wanted -= len(values)
        if not wanted:
            break
    return [np.concatenate(own) for own in zip(*found, strict=True)]


def measure_store(
    model: FittedModel,
    chunks: Chunks,
    pairs: Sequence[Pair],
    client: Any = None,
    seasons: Sequence[int] = (),
) -> tuple[int, list[float | None]]:
    """How many of a store's first rows were read, and each pair's correlation in them.

    `seasons` has the number of each pair's season, if there are any.
    """
    most = 10**6 if model.measure == "pearson" else 2 * 10**5
    rows = min(chunks.rows, most, max(_MEASURED_VALUES // len(model.names), 1000))
    if rows < 3 or not pairs or not model.normal_base:
        return rows, [None] * len(pairs)
    # Only a base is measured by way of the tables.
    columns = {i for pair in pairs for i in pair[:2]}
    tables = {i: model.marginals[i] if model.measure == "base" else None for i in columns}
    calendar = Source.of(model, chunks, 0).calendar
    placed = list(zip(pairs, seasons or [0] * len(pairs), strict=True))
    task = functools.partial(
        _measure, chunks, tables, placed, model.measure, model.path_length, calendar
    )
    (measured,) = Engine(client).map(task, [rows], "Measuring")
    return rows, measured


def _measure(
    chunks: Chunks,
    tables: dict[int, Table | None],
    pairs: Sequence[tuple[Pair, int]],
    measure: str,
    path_length: int | None,
    calendar: Calendar,
    rows: int,
) -> list[float | None]:
    indices = range(-(-rows // chunks.chunk_rows))
    values = np.concatenate([chunks.read(index)[:, list(tables)] for index in indices])[:rows]
    columns = dict(zip(tables, values.T, strict=True))

    seasons = calendar.seasons_of(0, rows)

    def correlation(pair: Pair, season: int) -> float | None:
        later = np.flatnonzero(
            (np.arange(rows) % (path_length or rows) >= pair.lag) & (seasons == season)
        )
        later = later[seasons[later - pair.lag] == calendar.usually_before(season, pair.lag)]
        x, y = columns[pair.i][later, None], columns[pair.j][later - pair.lag, None]
        both = ~np.isnan(x + y)[:, 0]
        x, y = _normals(tables[pair.i], x[both]), _normals(tables[pair.j], y[both])
        if min(x.size, y.size) < 3:
            return None
        return float(sample_correlation(x, y, measure)[0, 0])

    return [correlation(*placed) for placed in pairs]


def _normals(table: Table | None, values: Floats) -> Floats:
    """The normals behind the values, or none where ties hide them. With no table, the values."""
    if table is None:
        return values
    return table.to_normal(values) if not table.has_atoms else values[:0]
