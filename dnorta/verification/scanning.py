"""The tasks of `verify`: each reads a run of chunks, and returns only sums."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dnorta.core.arrays import Floats, Ints
from dnorta.output.replay import differing
from dnorta.output.task_sampler import Cargo, sampler_from
from dnorta.store.chunks import Chunks, DamagedChunk
from dnorta.verification.statistics import Scorer, products

#: Small chunks are read together up to this many values, so that few lagged pairs are split.
_SLAB = 2**21


def _read(chunks: Chunks, index: int) -> Floats | None:
    try:
        return chunks.read(index)
    except DamagedChunk:
        return None


@dataclass
class Tally:
    """What a scan of the values found."""

    #: For each variable, the count up to each of its cut points.
    counts: list[Ints]
    rows: int = 0
    unreadable: list[int] = field(default_factory=list)
    #: For each chunk that is not what the model gives: the variables that differ.
    altered: dict[int, list[int]] = field(default_factory=dict)

    def add(self, other: "Tally") -> None:
        self.counts = [
            ours + theirs for ours, theirs in zip(self.counts, other.counts, strict=True)
        ]
        self.rows += other.rows
        self.unreadable += other.unreadable
        self.altered |= other.altered


def scan_values(
    chunks: Chunks,
    columns: Ints,
    cuts: list[Floats],
    cargo: Cargo | None,
    seed: int,
    indices: range,
) -> Tally:
    """Count some columns' values. Given the model, compare all with the rows that it gives."""
    tally = Tally([np.zeros(points.size, np.int64) for points in cuts])
    for index in indices:
        if (values := _read(chunks, index)) is None:
            tally.unreadable.append(index)
            continue
        tally.rows += len(values)
        for counts, points, column in zip(tally.counts, cuts, columns, strict=True):
            counts += np.searchsorted(np.sort(values[:, column]), points, side="right")
        if cargo:
            sampler = sampler_from(cargo, chunks)
            made = sampler.rows(seed, chunks.span(index).start, len(values))
            if wrong := differing(made, values, sampler.marginals):
                tally.altered[index] = wrong
    return tally


@dataclass(frozen=True)
class ScoredTile:
    """The pairs between two groups of variables, at every lag."""

    columns: tuple[Ints, Ints]
    scorers: tuple[list[Scorer], list[Scorer]]
    #: The correlations claimed, of shape (lags, first group, second group).
    rho: Floats
    path_length: int | None

    def zeros(self) -> tuple[Floats, Ints]:
        """The result of `scan_pairs` over no rows."""
        return np.zeros((len(self.rho), 2, *self.rho.shape[1:])), np.zeros(len(self.rho), np.int64)


def _slabs(chunks: Chunks, indices: range) -> Iterator[tuple[int, Floats]]:
    """Unbroken runs of rows, each with the number of its first row."""
    held: list[Floats] = []
    start = 0
    for index in indices:
        if (values := _read(chunks, index)) is not None:
            start = start if held else chunks.span(index).start
            held.append(values)
        if held and (values is None or index == indices[-1] or len(held) * values.size >= _SLAB):
            yield start, np.concatenate(held)
            held = []


def scan_pairs(chunks: Chunks, tile: ScoredTile, indices: range) -> tuple[Floats, Ints]:
    """For each lag, the sums of `products` and the number of rows in them."""
    functions = [[scorer.function() for scorer in side] for side in tile.scorers]
    sums, counts = tile.zeros()
    for start, values in _slabs(chunks, indices):
        if tile.path_length and len(values) > 2 * tile.path_length:
            # Whole pairs of paths, so that rows half the slab apart have one place in their paths.
            values = values[: len(values) - len(values) % (2 * tile.path_length)]
        x, y = (_scores(f, values[:, c]) for f, c in zip(functions, tile.columns, strict=True))
        rows = x.shape[1]
        place = (start + np.arange(rows)) % (tile.path_length or start + rows + 1)
        for lag, rho in enumerate(tile.rho):
            later = np.flatnonzero(place[lag:] >= lag)
            sums[lag] += products(x[:, later + lag], y[:, later], rho)
            counts[lag] += later.size
    return sums, counts


def _scores(functions: Sequence[Callable[[Floats], Floats]], values: Floats) -> Floats:
    return np.array([score(column) for score, column in zip(functions, values.T, strict=True)])
