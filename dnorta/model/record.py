"""A fitted model, and the ways to get its rows."""

import functools
import itertools
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dnorta import streams
from dnorta.core import limits, registry
from dnorta.core.arrays import Array, Floats
from dnorta.core.parameters import Parameter
from dnorta.core.phrases import listing
from dnorta.engine import local_threads, on_threads
from dnorta.errors import InputError
from dnorta.marginals.lookup import Marginals
from dnorta.methods.interface import Method
from dnorta.methods.sampler import Sampler

if TYPE_CHECKING:
    import dask.array
    import pandas as pd

    from dnorta.output.zarr_store import Run

ROWS = Parameter("rows", kind="integer", at_least=0, at_most=limits.ROWS)
_START = Parameter("start", kind="integer", at_least=0, at_most=2**62)
_VALUES_A_THREAD = 2**20  # fewer are not worth a thread


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model:
    """Marginals and their dependence, fitted. Get one from `fit`, `learn` or `load`.

    Row i depends only on the model, the seed and i, whichever way the rows are asked for.
    """

    names: list[str]
    #: The quantile table of each variable, with `mean`, `sd`, `quantile(u)` and `cdf(x)`.
    marginals: Marginals
    target: Floats
    #: The correlation that the rows really have.
    achieved: Floats
    #: The correlation of the underlying normals, where the method has them.
    base: Floats | None
    #: For a series, shape (p, k, k): [h - 1, i, j] is corr(Xᵢ(t), Xⱼ(t - h)).
    target_autocorrelation: Floats | None
    achieved_autocorrelation: Floats | None
    base_autocorrelation: Floats | None
    #: The largest absolute difference between target and achieved correlation.
    miss: float
    #: How far the true correlations may lie from the achieved ones.
    uncertainty: float
    #: Whether the achieved correlations were measured on a sample, and not computed.
    estimated: bool
    #: The rows in one block of the random stream.
    block_rows: int
    #: The variables and the dependence as resolved, with long arrays as hashes.
    workflow: Mapping[str, Any]
    #: The version of each plugin that it uses.
    plugins: Mapping[str, str]
    #: What the method keeps for sampling.
    arrays: Mapping[str, Array]
    #: The method itself. A loaded model finds it by name when rows are first asked for.
    implementation: Method | None = None
    #: The version of the random stream that gives its rows, in every later release.
    stream_version: int = 1
    #: The oldest store format that can hold it, in which it is written.
    format_version: int = 1

    @property
    def method(self) -> str:
        return str(self.workflow["dependence"]["method"])

    @property
    def measure(self) -> str:
        return str(self.workflow["dependence"]["measure"])

    @property
    def path_length(self) -> int | None:
        length: int | None = self.workflow["dependence"].get("path_length")
        return length

    @functools.cached_property
    def sampler(self) -> Sampler:
        try:
            method = self.implementation or registry.current().find("method", self.method).item
        except InputError as error:
            needed = listing(f"{name} {version}" for name, version in self.plugins.items())
            advice = f"install {needed}" if needed else "dnorta.register it first"
            raise InputError(f"{error} To sample this model, {advice}.") from None
        return Sampler(method, self.arrays, self.marginals, self.block_rows, self.stream_version)

    def sample(self, rows: int, seed: int | None = None, start: int = 0) -> Floats:
        """Rows `start` to `start + rows - 1`, as a float64 array with a column for each variable.

        >>> import dnorta
        >>> model = dnorta.fit([dnorta.marginal("poisson", mean=3)] * 2, correlation=0.5)
        >>> bool((model.sample(10, seed=1)[7:] == model.sample(3, seed=1, start=7)).all())
        True
        """
        rows, start, seed = ROWS.check(rows), _START.check(start), streams.resolve_seed(seed)
        try:
            out = np.empty((rows, len(self.names)))
        except (MemoryError, ValueError):
            raise InputError(
                f"{rows:,} rows do not fit in memory. Use to_zarr or to_dask."
            ) from None
        sampler = self.sampler
        parts = min(local_threads(), out.size // _VALUES_A_THREAD, rows // self.block_rows)
        if parts < 2:
            sampler.fill(out, seed, start)
        else:
            cuts = [rows * part // parts for part in range(parts + 1)]
            on_threads(
                functools.partial(sampler.fill, out[low:high], seed, start + low)
                for low, high in itertools.pairwise(cuts)
            )
        return out

    def to_pandas(self, rows: int, seed: int | None = None, start: int = 0) -> "pd.DataFrame":
        """The same rows as `sample`, with whole numbers as integers and labels as categories."""
        import pandas as pd

        values = self.sample(rows, seed, start)
        columns = {}
        for name, table, column in zip(self.names, self.marginals, values.T, strict=True):
            column = column.astype(np.int64) if table.is_integer else column
            if table.is_boolean:
                column = column.astype(bool)
            if table.labels:
                column = pd.Categorical.from_codes(column, list(table.labels), ordered=True)
            columns[name] = column
        return pd.DataFrame(columns, index=pd.RangeIndex(int(start), int(start) + len(values)))

    def to_dask(
        self, rows: int, seed: int | None = None, *, chunk_rows: int | None = None
    ) -> "dask.array.Array":
        """The same rows as `sample`, as a lazy Dask array."""
        from dnorta.output.lazy_arrays import lazy_rows

        return lazy_rows(self, ROWS.check(rows), streams.resolve_seed(seed), chunk_rows)

    def to_zarr(
        self,
        path: "str | os.PathLike[str]",
        rows: int,
        seed: int | None = None,
        *,
        chunk_rows: int | None = None,
        overwrite: bool = False,
        client: Any = None,
    ) -> "Run":
        """The same rows as `sample`, in a store. Called again, it finishes an unfinished one."""
        from dnorta.output.zarr_store import write

        return write(
            self, path, rows, seed, chunk_rows=chunk_rows, overwrite=overwrite, client=client
        )

    def __repr__(self) -> str:
        from dnorta.model.summary import headline

        return f"<dnorta.Model: {headline(self)}>"

    def _repr_html_(self) -> str:
        from dnorta.model.summary import as_html

        return as_html(self)
