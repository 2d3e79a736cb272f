"""Any range of rows, cut from whole blocks, so that a row never depends on what else is drawn."""

import abc
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dnorta.core import scratch
from dnorta.core.arrays import Array, Floats, Ints
from dnorta.core.threads import one_blas_thread
from dnorta.errors import RunError
from dnorta.marginals.lookup import Marginals, fill_rows
from dnorta.methods.interface import Method
from dnorta.methods.sampling import kernels
from dnorta.streams import Stream

#: Changes a method's normals, a row for each variable, in place before they become values.
Steer = Callable[[Floats], None]


def default_block_rows(variables: int) -> int:
    """Few enough rows to stay in the cache, and enough that Python, with its GIL, costs little."""
    return max(2**18 >> (max(variables, 4) - 1).bit_length(), 512)


def block_rows_for_loadings(variables: int) -> int:
    """Loadings may be very wide, so a block has about 32 MiB at most, or else 32 rows."""
    return min(default_block_rows(variables), max(2**22 >> (variables - 1).bit_length(), 32))


class Sampler(abc.ABC):
    """What makes a model's rows."""

    block_rows: int
    stream_version: int

    @property
    @abc.abstractmethod
    def methods(self) -> list[Method]:
        """That of each group, or else the only one."""

    @property
    @abc.abstractmethod
    def width(self) -> int:
        """The number of columns."""

    @property
    @abc.abstractmethod
    def spreads(self) -> Floats:
        """About the range of each column's values."""

    @abc.abstractmethod
    def block(self, stream: Stream) -> Floats:
        """The block of this stream."""

    def cut(self, stream: Stream, wanted: slice, out: Floats) -> None:
        """Fill `out` with some rows of that block."""
        out[:] = self.block(stream)[wanted]

    def rows(self, seed: int, start: int, count: int) -> Floats:
        out = np.empty((count, self.width))
        self.fill(out, seed, start)
        return out

    def fill(self, out: Floats, seed: int, start: int) -> float | None:
        """Fill `out` from row `start`. Returns the worst block's miss, if the method tells it."""
        memo: dict[Any, Any] = {}
        misses = []
        with one_blas_thread:
            for number, of_block, of_out in blocks_of(start, len(out), self.block_rows):
                stream = Stream(seed, number, memo, self.stream_version)
                self.cut(stream, of_block, out[of_out])
                if stream.miss is not None:
                    misses.append(stream.miss)
        return max(misses, default=None)


def blocks_of(start: int, count: int, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Each block with some of these rows: its number, and their places in it and among them."""
    stop = start + count
    for first in range(start - start % size, stop, size) if count else ():
        low, high = max(first, start), min(first + size, stop)
        yield first // size, slice(low - first, high - first), slice(low - start, high - start)


@dataclass(frozen=True, eq=False)
class MethodSampler(Sampler):
    """A method's rows, with the constants put back and the gaps made."""

    method: Method
    arrays: Mapping[str, Array]
    marginals: Marginals
    #: Each column's chance of a gap.
    missing: Floats
    block_rows: int
    stream_version: int

    @property
    def methods(self) -> list[Method]:
        return [self.method]

    @property
    def width(self) -> int:
        return len(self.marginals)

    @functools.cached_property
    def spreads(self) -> Floats:
        return spreads_of(self.marginals)

    @functools.cached_property
    def _varying(self) -> tuple[Ints, Marginals]:
        columns = self.marginals.varying()
        return columns, self.marginals.select(columns)

    @functools.cached_property
    def _constants(self) -> Floats:
        return np.array([table.values[0] for table in self.marginals])

    @functools.cached_property
    def _is_plain(self) -> bool:
        return self._varying[0].size == self.width and not self.missing.any()

    def cut(self, stream: Stream, wanted: slice, out: Floats) -> None:
        normals = (
            self.method._unmixed(self.arrays, stream, self.block_rows) if self._is_plain else None
        )
        if normals is None:
            super().cut(stream, wanted, out)
        else:
            fill_rows(self._varying[1], normals, wanted.start, out)

    def block(self, stream: Stream, steer: Steer | None = None) -> Floats:
        if self._is_plain:
            return self._values(stream, self.block_rows, steer)
        block = scratch.empty((self.block_rows, self.width))
        self.put(stream, self.block_rows, np.arange(self.block_rows), block, steer)
        return block

    def put(
        self, stream: Stream, rows: int, places: Ints, out: Floats, steer: Steer | None = None
    ) -> None:
        """Make a block of so many rows, and put its first ones in these places of `out`."""
        values = np.require(self._values(stream, rows, steer), np.float64, ["C", "W"])
        kernels.put_rows(values, self._varying[0], self._constants, places, out)
        gappy = np.flatnonzero(self.missing)
        if gappy.size:
            uniforms = stream_of_gaps(stream).uniform((places.size, gappy.size))
            kernels.make_gaps(gappy, self.missing, uniforms, places, out)

    def _values(self, stream: Stream, rows: int, steer: Steer | None) -> Floats:
        """Of the columns that vary."""
        columns, marginals = self._varying
        if not columns.size:
            return np.empty((rows, 0))
        if steer:
            marginals = _Steered(marginals, steer)
        elif normals := self.method._unmixed(self.arrays, stream, rows):
            fill_rows(marginals, normals, 0, values := scratch.empty((rows, columns.size)))
            return values
        return method_block(self.method, self.arrays, marginals, stream, rows)


class JoinedSampler(Sampler):
    """One whose rows come from the samplers of its groups, or of its only part."""

    _parts: Sequence[MethodSampler]

    @property
    def methods(self) -> list[Method]:
        return [part.method for part in self._parts]

    @property
    def width(self) -> int:
        return self._parts[0].width

    @property
    def spreads(self) -> Floats:
        return np.asarray(np.max([part.spreads for part in self._parts], axis=0))


class _Steered(Marginals):
    def __init__(self, marginals: Marginals, steer: Steer) -> None:
        super().__init__(marginals)
        self._plain, self._steer = marginals, steer

    def from_normal(self, z: ArrayLike) -> Floats:
        given = np.asarray(z).T
        steered = scratch.empty(given.shape)
        steered[:] = given
        self._steer(steered)
        return self._plain.from_normal(steered.T)


def method_block(
    method: Method, arrays: Mapping[str, Array], marginals: Marginals, stream: Stream, rows: int
) -> Floats:
    values = method.sample(arrays, marginals, stream, rows)
    if np.shape(values) != (rows, len(marginals)):
        raise RunError(
            f"The method {method.name} gave a block of shape {np.shape(values)}, "
            f"not {rows, len(marginals)}. Report this to its author."
        )
    return values


def stream_of_gaps(stream: Stream) -> Stream:
    """The next branch, so that gaps change no other value."""
    return Stream(stream.seed, stream.block, None, stream.version, stream.branch + 1)


def spreads_of(marginals: Marginals) -> Floats:
    tables, which = marginals.distinct()
    return np.array([np.ptp(table.quantile([0.004, 0.996])) for table in tables])[which]
