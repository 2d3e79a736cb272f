"""The tables of all variables, laid out so that one compiled loop turns normals into values."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dnorta.core import scratch
from dnorta.core.arrays import Array, Floats, Ints
from dnorta.core.phrases import listing, suggestion
from dnorta.core.resolved import Description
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
    """The marginals of a model, in the order of its columns. Each item is a `Table`.

    Take one by position or by name. `dnorta.fit` takes them all, to fit another target.

    Parameters
    ----------
    tables : iterable of Table
        One for each variable. Equal marginals share one.
    names : iterable of str, optional
        The variables' names.

    Examples
    --------
    >>> import dnorta
    >>> model = dnorta.fit({"claims": dnorta.marginal("poisson", mean=4)})
    >>> model.marginals["claims"]
    <dnorta.Table: whole numbers, mean 4, sd 2>
    >>> model.marginals[0] is model.marginals["claims"]
    True
    """

    def __init__(self, tables: Iterable[Table], names: Iterable[str] = ()) -> None:
        self._tables = tuple(tables)
        #: The variables' names, where they are known.
        self.names = tuple(names)
        #: For those of a fitted model: how each was stated.
        self.descriptions: Mapping[str, Description] = {}

    def __len__(self) -> int:
        return len(self._tables)

    def __iter__(self) -> Iterator[Table]:
        return iter(self._tables)

    def __contains__(self, item: object) -> bool:
        return item in (self._places if isinstance(item, str) else self._tables)

    def __getitem__(self, key: int | str) -> Table:
        if not isinstance(key, str):
            return self._tables[key]
        if key not in self._places:
            raise KeyError(f"{key!r} is not a variable. {suggestion(key, self.names)}")
        return self._tables[self._places[key]]

    def __repr__(self) -> str:
        return f"<dnorta.Marginals of {listing(self.names) or f'{len(self)} variables'}>"

    def __getstate__(self) -> dict[str, object]:
        """Without what is quicker to make again than to send."""
        return {key: getattr(self, key) for key in ("_tables", "names", "descriptions")}

    def _ipython_key_completions_(self) -> tuple[str, ...]:
        return self.names

    @functools.cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def described_as(self, descriptions: Mapping[str, Description]) -> "Marginals":
        """The same tables, with the name of each and how it was stated."""
        described = Marginals(self._tables, descriptions)
        described.descriptions = descriptions
        return described

    def select(self, columns: Iterable[int]) -> "Marginals":
        """The tables at these positions."""
        return Marginals(self._tables[column] for column in columns)

    def varying(self) -> Ints:
        """The positions of those that are not constant."""
        return np.flatnonzero([not table.is_constant for table in self._tables])

    def distinct(self) -> tuple[list[Table], Ints]:
        """Each table once, and which of them each variable has."""
        places: dict[Table, int] = {}
        which = [places.setdefault(table, len(places)) for table in self._tables]
        return list(places), np.array(which, np.int64)

    def from_normal(self, z: ArrayLike) -> Floats:
        """Turn standard normals into values of the variables: F⁻¹(Φ(z)).

        Parameters
        ----------
        z : array_like
            Of shape (rows, k). The transpose of a (k, rows) array is the fastest.

        Returns
        -------
        numpy.ndarray
            Float64, of the same shape.

        Raises
        ------
        ValueError
            If `z` has another shape, or holds a NaN.

        Examples
        --------
        >>> import dnorta
        >>> marginals = dnorta.fit([dnorta.marginal("bernoulli", p=0.5)] * 2).marginals
        >>> marginals.from_normal([[-0.3, 1.2]])
        array([[0., 1.]])
        """
        z = np.asarray(z, np.float64)
        if z.ndim != 2 or z.shape[1] != len(self):
            raise ValueError(f"z must have the shape (rows, {len(self)}), not {z.shape}.")
        out = scratch.empty(z.shape)
        if kernels.look_up(np.require(z.T, requirements=["C", "W"]), *self._packed, out):
            raise ValueError("z holds a NaN, which has no value in any marginal.")
        return out

    def from_uniform(self, u: ArrayLike) -> Floats:
        """Turn uniforms into values of the variables: F⁻¹(u).

        Parameters
        ----------
        u : array_like
            Of shape (rows, k), from 0 to 1.

        Returns
        -------
        numpy.ndarray
            Float64, of the same shape.

        Raises
        ------
        ValueError
            If `u` has another shape, or leaves that range.

        Examples
        --------
        >>> import dnorta
        >>> marginals = dnorta.fit([dnorta.marginal("uniform", low=0, high=10)]).marginals
        >>> marginals.from_uniform([[0.25]]).round(6)
        array([[2.5]])
        """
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


def _is_off_grid(cuts: Floats, per_unit: int) -> bool:
    """The first few nearly always tell."""
    return any((some * per_unit % 1).any() for some in (cuts[:8], cuts))


def _pack(table: Table) -> tuple[int, Array, Floats, Floats]:
    """The guide's cells per unit of z, the guide, the pieces' upper ends, and their contents."""
    start, last = np.searchsorted(table.edges[1:-1], [-REACH, REACH], side="right")
    used = slice(start, last + 1)
    left, right = table.edges[:-1][used], table.edges[1:][used]
    ends = np.append(right[:-1], np.inf)

    # As coarse as leaves little to search: a small guide stays in the cache.
    cuts = right[:-1][np.abs(right[:-1]) < 4]
    per_unit = 4
    while per_unit < min(4 * cuts.size, 2**19) and _is_off_grid(cuts, per_unit):
        per_unit *= 2

    # For each cell, the number of ends at or below its start.
    middle = int(REACH) * per_unit
    first_cells = np.ceil(ends[:-1] * per_unit).astype(np.int64) + middle
    lengths = np.diff(first_cells, prepend=0, append=2 * middle + 1)
    guide = np.repeat(np.arange(ends.size, dtype=np.uint32), lengths)
    if not table.limits.size:
        return per_unit, guide, ends, table.values[used]

    rows = np.zeros((left.size, kernels.ROW))
    rows[:, 0], rows[:, 1] = (left + right) / 2, 2 / (right - left)
    rows[:, 2:4] = table.ranges[used]
    curved = table.curved[used]
    rows[curved, 4:] = table.coefficients[table.function.rows[used][curved]]
    return per_unit, guide, ends, rows.ravel()
