"""Any range of rows, cut from whole blocks, so that a row never depends on what else is drawn."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dnorta.core.arrays import Array, Floats
from dnorta.core.threads import one_blas_thread
from dnorta.errors import RunError
from dnorta.marginals.lookup import Marginals
from dnorta.methods.interface import Method
from dnorta.streams import Stream


def default_block_rows(variables: int) -> int:
    """Few enough rows to stay in the cache, and enough that Python, with its GIL, costs little."""
    return max(2**18 >> (max(variables, 4) - 1).bit_length(), 512)


def block_rows_for_loadings(variables: int) -> int:
    """Loadings may be very wide, so a block has about 32 MiB at most, or else 32 rows."""
    return min(default_block_rows(variables), max(2**22 >> (variables - 1).bit_length(), 32))


@dataclass(frozen=True, eq=False)
class Sampler:
    method: Method
    arrays: Mapping[str, Array]
    marginals: Marginals
    block_rows: int
    stream_version: int

    @functools.cached_property
    def _varying(self) -> tuple[list[int], Marginals]:
        columns = [i for i, table in enumerate(self.marginals) if not table.is_constant]
        return columns, self.marginals.select(columns)

    def rows(self, seed: int, start: int, count: int) -> Floats:
        out = np.empty((count, len(self.marginals)))
        self.fill(out, seed, start)
        return out

    def fill(self, out: Floats, seed: int, start: int) -> float | None:
        """Fill `out` from row `start`. Returns the worst block's miss, if the method tells it."""
        columns, marginals = self._varying
        constants = len(columns) < len(self.marginals)
        if constants:
            out[:] = [table.values[0] for table in self.marginals]
        if not columns or not len(out):
            return None
        size, stop = self.block_rows, start + len(out)
        memo: dict[Any, Any] = {}
        misses = []
        with one_blas_thread:
            for first in range(start - start % size, stop, size):
                stream = Stream(seed, first // size, memo, self.stream_version)
                block = self.method.sample(self.arrays, marginals, stream, size)
                if np.shape(block) != (size, len(columns)):
                    raise RunError(
                        f"The method {self.method.name} gave a block of shape {np.shape(block)}, "
                        f"not {size, len(columns)}. Report this to its author."
                    )
                low, high = max(first, start), min(first + size, stop)
                place = slice(low - start, high - start), columns if constants else slice(None)
                out[place] = block[low - first : high - first]
                if stream.miss is not None:
                    misses.append(stream.miss)
        return max(misses, default=None)
