"""Rows with seasons. A block is whole periods, so that each season has the same rows in all."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dnorta.core import scratch
from dnorta.core.arrays import Array, Floats, Ints
from dnorta.core.calendar import Calendar
from dnorta.marginals.lookup import Marginals
from dnorta.methods.interface import Method
from dnorta.methods.sampling import kernels
from dnorta.methods.sampling.blocks import (
    Sampler,
    default_block_rows,
    method_block,
    spreads_of,
    stream_of_gaps,
)
from dnorta.streams import Stream

#: A block gives each season about this many values, if it can: fewer are not worth a call.
_VALUES_A_SEASON, _MOST_VALUES = 2**13, 2**22


def block_rows_for_seasons(calendar: Calendar, variables: int, least: int = 0) -> int:
    worthwhile = min(len(calendar.lengths) * _VALUES_A_SEASON, _MOST_VALUES) // variables
    rows = max(default_block_rows(variables), worthwhile, least + 1)
    return calendar.period * math.ceil(rows / calendar.period)


class SeasonalMarginals(Marginals):
    """Turns a block's normals into values, each row by its own season. Its items are season 0's."""

    def __init__(self, seasons: Sequence[Marginals], calendar: Calendar) -> None:
        super().__init__(seasons[0])
        self._seasons, self._calendar = seasons, calendar
        self._places_by_rows: dict[int, list[Ints]] = {}

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self._seasons, self._calendar)

    def places(self, rows: int) -> list[Ints]:
        """For each season, its rows in a block."""
        if rows not in self._places_by_rows:
            seasons = self._calendar.seasons_of(0, rows)
            ends = np.cumsum(np.bincount(seasons, minlength=len(self._seasons)))[:-1]
            self._places_by_rows[rows] = np.split(np.argsort(seasons, kind="stable"), ends)
        return self._places_by_rows[rows]

    def from_normal(self, z: ArrayLike) -> Floats:
        z = np.asarray(z, np.float64)
        out, columns = scratch.empty(z.shape), np.arange(len(self))
        for marginals, places in zip(self._seasons, self.places(len(z)), strict=True):
            own = np.take(
                z.T, places, axis=1, out=scratch.empty((z.shape[1], places.size)), mode="clip"
            )
            kernels.put_rows(
                marginals.from_normal(own.T), columns, np.empty(columns.size), places, out
            )
        return out


@dataclass(frozen=True, eq=False)
class SeasonSampler(Sampler):
    method: Method
    arrays: Mapping[str, Array]
    seasons: Sequence[Marginals]
    #: A row for each season, with each column's chance of a gap.
    missing: Floats
    calendar: Calendar
    block_rows: int
    stream_version: int

    @property
    def methods(self) -> list[Method]:
        return [self.method]

    @property
    def width(self) -> int:
        return len(self.seasons[0])

    @property
    def spreads(self) -> Floats:
        return np.asarray(np.max(list(map(spreads_of, self.seasons)), axis=0))

    @functools.cached_property
    def _marginals(self) -> SeasonalMarginals:
        return SeasonalMarginals(self.seasons, self.calendar)

    def block(self, stream: Stream) -> Floats:
        block = method_block(self.method, self.arrays, self._marginals, stream, self.block_rows)
        gappy = np.flatnonzero(self.missing.any(axis=0))
        if not gappy.size:
            return block
        block, chances = np.array(block, np.float64, order="C"), stream_of_gaps(stream)
        for missing, places in zip(self.missing, self._marginals.places(len(block)), strict=True):
            kernels.make_gaps(
                gappy, missing, chances.uniform((places.size, gappy.size)), places, block
            )
        return block
