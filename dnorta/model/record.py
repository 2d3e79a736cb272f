"""A fitted model as a frozen record: all that the layers above read, and no way to write it."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dnorta.core import limits, registry
from dnorta.core.arrays import Array, Floats, Ints
from dnorta.core.phrases import listing
from dnorta.core.resolved import ResolvedWorkflow
from dnorta.errors import InputError
from dnorta.marginals.lookup import Marginals
from dnorta.methods.interface import Method
from dnorta.methods.sampler import Sampler
from dnorta.model.matrices import DenseMatrices, LowRankMatrices


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FittedModel:
    """The record behind `dnorta.Model`, whose docstring describes the public fields."""

    names: list[str]
    marginals: Marginals
    matrices: DenseMatrices | LowRankMatrices
    target_autocorrelation: Floats | None
    achieved_autocorrelation: Floats | None
    base_autocorrelation: Floats | None
    miss: float
    uncertainty: float
    estimated: bool
    block_rows: int
    plugins: Mapping[str, str]
    arrays: Mapping[str, Array]
    #: What was asked for.
    resolved: ResolvedWorkflow
    #: The method itself. A loaded model finds it by name when rows are first asked for.
    implementation: Method | None = None
    #: The version of the random stream that gives its rows, in every later release.
    stream_version: int = 1
    #: Whether each value is F⁻¹(Φ(z)) of a normal of the base.
    normal_base: bool = True

    @property
    def target(self) -> Floats:
        """The (k, k) correlation that was asked for. A free pair's target is what it achieves."""
        return self._dense.target

    @property
    def achieved(self) -> Floats:
        """The (k, k) correlation that the rows really have."""
        return self._dense.achieved

    @property
    def base(self) -> Floats | None:
        """The (k, k) correlation of the underlying normals, where the method has them."""
        return self._dense.base

    @property
    def loadings(self) -> Floats | None:
        """The (k, r) loadings of the underlying normals, where the base is held so."""
        return self.matrices.loadings if isinstance(self.matrices, LowRankMatrices) else None

    @functools.cached_property
    def _dense(self) -> DenseMatrices:
        way_out = "Ask for the pairs of some variables, with model.correlations(names)."
        limits.check(len(self.names), limits.DENSE_VARIABLES, "variables in a matrix", way_out)
        return self.matrices.among(np.arange(len(self.names)), self.marginals, self.measure)

    @property
    def method(self) -> str:
        """The name of the method."""
        return self.resolved.method

    @property
    def measure(self) -> str:
        """The measure of `target` and `achieved`."""
        return self.resolved.measure

    @property
    def path_length(self) -> int | None:
        """The rows in each independent path of a series, or None."""
        return self.resolved.path_length

    @functools.cached_property
    def rms_miss(self) -> float:
        """The root mean square of achieved less target, over all pairs."""
        squares = self.matrices.squared_misses
        if self.target_autocorrelation is not None and self.achieved_autocorrelation is not None:
            squares += float(
                np.sum((self.achieved_autocorrelation - self.target_autocorrelation) ** 2)
            )
        return math.sqrt(squares / max(count_pairs(self), 1))

    @functools.cached_property
    def sampler(self) -> Sampler:
        """What makes the rows."""
        try:
            method = self.implementation or registry.current().find("method", self.method).item
        except InputError as error:
            needed = listing(f"{name} {version}" for name, version in self.plugins.items())
            advice = f"install {needed}" if needed else "dnorta.register it first"
            raise InputError(f"{error} To sample this model, {advice}.") from None
        return Sampler(method, self.arrays, self.marginals, self.block_rows, self.stream_version)


def count_pairs(model: FittedModel) -> int:
    k, earlier = len(model.names), model.target_autocorrelation
    return k * (k - 1) // 2 + (0 if earlier is None else earlier.size)


def part_of(model: FittedModel, variables: Ints) -> FittedModel:
    """The model of some variables, which rise, with dense matrices. It cannot make rows."""
    if variables.size == len(model.names) and isinstance(model.matrices, DenseMatrices):
        return model

    def lags_among(lags: Floats | None) -> Floats | None:
        return None if lags is None else lags[:, variables[:, None], variables]

    marginals = model.marginals.select(variables)
    return replace(
        model,
        names=[model.names[i] for i in variables],
        marginals=marginals,
        matrices=model.matrices.among(variables, marginals, model.measure),
        target_autocorrelation=lags_among(model.target_autocorrelation),
        achieved_autocorrelation=lags_among(model.achieved_autocorrelation),
        base_autocorrelation=lags_among(model.base_autocorrelation),
        arrays={},
    )
