"""The tables of all variables, laid out so that one compiled loop turns normals into values."""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dnorta.core import scratch
from dnorta.core.arrays import Array, Floats, Ints
from dnorta.marginals import kernels
from dnorta.marginals.kernels import REACH
from dnorta.marginals.normal import to_z
from dnorta.marginals.table import Table


class _Packed(NamedTuple):
    layout: Ints
    shifts: Floats
    guides: Array
    ends: Floats
    data: Floats


class Marginals:
    """The marginals of a model, in the order of its columns. Each item is a `Table`."""

    def __init__(self, tables: Iterable[Table]) -> None:
        self._tables = tuple(tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __iter__(self) -> Iterator[Table]:
        return iter(self._tables)

    def __getitem__(self, index: int) -> Table:
        return self._tables[index]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Marginals, (self._tables,)

    def select(self, columns: Iterable[int]) -> "Marginals":
        return Marginals(self._tables[column] for column in columns)

    def distinct(self) -> tuple[list[Table], Ints]:
        """Each table once, and which of them each variable has."""
        places: dict[Table, int] = {}
        which = [places.setdefault(table, len(places)) for table in self._tables]
        return list(places), np.array(which, np.int64)

    def from_normal(self, z: ArrayLike) -> Floats:
        """The values F⁻¹(Φ(z)) for standard normals z of shape (rows, k).

        It is fastest on the transpose of a (k, rows) array.
        """
        z = np.asarray(z, np.float64)
        if z.ndim != 2 or z.shape[1] != len(self):
            raise ValueError(f"z must have the shape (rows, {len(self)}), not {z.shape}.")
        out = scratch.empty(z.shape)
        if kernels.look_up(np.require(z.T, requirements=["C", "W"]), *self._packed, out):
            raise ValueError("z holds a NaN, which has no value in any marginal.")
        return out

    def from_uniform(self, u: ArrayLike) -> Floats:
        """The values F⁻¹(u) for uniforms u of shape (rows, k)."""
        u = np.asarray(u, np.float64)
        if u.size and not 0 <= u.min() <= u.max() <= 1:
            raise ValueError(f"u must lie from 0 to 1, but runs from {u.min():g} to {u.max():g}.")
        return self.from_normal(to_z(u, 1 - u))

    @functools.cached_property
    def _packed(self) -> _Packed:
        tables, which = self.distinct()
        densities, *parts = zip(*map(_pack, tables), strict=True)
        starts = [np.cumsum([0, *map(len, part[:-1])]) for part in parts]
        kinds = [(bool(table.limits.size), table.rounded) for table in tables]
        layout = np.column_stack([*starts, densities, kinds]).astype(np.int64)
        shifts = np.array([table.shift for table in self._tables], np.float64)
        return _Packed(layout[which], shifts, *map(np.concatenate, parts))


def _pack(table: Table) -> tuple[int, Array, Floats, Floats]:
    """The guide's cells per unit of z, the guide, the pieces' upper ends, and their contents."""
    start, last = np.searchsorted(table.edges[1:-1], [-REACH, REACH], side="right")
    used = slice(start, last + 1)
    left, right = table.edges[:-1][used], table.edges[1:][used]
    ends = np.append(right[:-1], np.inf)

    # As coarse as leaves little to search: a small guide stays in the cache.
    cuts = right[:-1][np.abs(right[:-1]) < 4]
    per_unit = 4
    while per_unit < 4 * cuts.size and per_unit < 2**19 and (cuts * per_unit % 1).any():
        per_unit *= 2

    cells = np.arange(2 * int(REACH) * per_unit + 1) / per_unit - REACH
    guide = np.searchsorted(ends, cells, side="right").astype(np.uint32)
    if not table.limits.size:
        return per_unit, guide, ends, table.values[used]

    rows = np.zeros((left.size, kernels.ROW))
    rows[:, 0], rows[:, 1] = (left + right) / 2, 2 / (right - left)
    rows[:, 2:4] = table.ranges[used]
    curved = table.curved[used]
    rows[curved, 4:] = table.coefficients[table.function.rows[used][curved]]
    return per_unit, guide, ends, rows.ravel()
