"""A fitted model as a frozen record: all that the layers above read, and no way to write it."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dnorta.core import limits, registry
from dnorta.core.arrays import Array, Floats, Ints
from dnorta.core.phrases import listing
from dnorta.core.resolved import ResolvedWorkflow
from dnorta.errors import InputError
from dnorta.marginals.lookup import Marginals
from dnorta.methods.interface import Method
from dnorta.methods.sampling.blocks import MethodSampler, Sampler
from dnorta.methods.sampling.groups import GroupSampler, Membership
from dnorta.model.columns import OutputColumn, chances_of_gaps
from dnorta.model.matrices import DenseMatrices, LowRankMatrices, Matrices


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FittedModel:
    """The record behind `dnorta.Model`, whose docstring describes the public fields."""

    names: list[str]
    marginals: Marginals
    columns: Sequence[OutputColumn]
    matrices: Matrices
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
    #: If there are any, the rows are theirs, and the marginals and matrices here are pooled.
    groups: Mapping[str, "FittedModel"] = field(default_factory=dict)
    #: For a group: its share of the rows, and whether its method makes blocks of one size only.
    share: float = 1.0
    whole_blocks: bool = False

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
        """The root mean square of achieved less target, over all pairs and groups."""
        squares = self.matrices.squared_misses
        if self.target_autocorrelation is not None and self.achieved_autocorrelation is not None:
            squares += float(
                np.sum((self.achieved_autocorrelation - self.target_autocorrelation) ** 2)
            )
        return math.sqrt(squares / max(count_pairs(self), 1))

    @functools.cached_property
    def sampler(self) -> Sampler:
        """What makes the rows."""
        if not self.groups:
            return self._method_sampler()
        return sampler_of_groups(list(self.groups.values()), self.block_rows)

    def _method_sampler(self) -> MethodSampler:
        try:
            method = self.implementation or registry.current().find("method", self.method).item
        except InputError as error:
            needed = listing(f"{name} {version}" for name, version in self.plugins.items())
            advice = f"install {needed}" if needed else "dnorta.register it first"
            raise InputError(f"{error} To sample this model, {advice}.") from None
        missing = chances_of_gaps(self.columns)
        return MethodSampler(
            method, self.arrays, self.marginals, missing, self.block_rows, self.stream_version
        )


def membership_in(model: FittedModel) -> Membership | None:
    return _membership(parts_of(model), model.block_rows) if model.groups else None


def _membership(groups: Sequence[FittedModel], block_rows: int) -> Membership:
    shares = np.array([group.share for group in groups])
    return Membership(shares, block_rows, groups[0].stream_version)


def sampler_of_groups(groups: Sequence[FittedModel], block_rows: int) -> GroupSampler:
    samplers = [group._method_sampler() for group in groups]
    whole_blocks = [group.whole_blocks for group in groups]
    return GroupSampler(_membership(groups, block_rows), samplers, whole_blocks)


def parts_of(model: FittedModel) -> list[FittedModel]:
    """The models that make its rows: its groups, or else itself."""
    return list(model.groups.values()) or [model]


def with_methods(model: FittedModel, methods: Sequence[Method | None]) -> FittedModel:
    """With a method for each of its `parts_of`, which then need not be found by name."""
    parts = [replace(p, implementation=m) for p, m in zip(parts_of(model), methods, strict=True)]
    return (
        replace(model, groups=dict(zip(model.groups, parts, strict=True)))
        if model.groups
        else parts[0]
    )


def methods_of(model: FittedModel) -> list[Method | None]:
    return [part.implementation for part in parts_of(model)]


def labels_in(model: FittedModel) -> Callable[[str], tuple[str, ...] | None]:
    """A function from a variable's name to its labels."""
    return {column.name: column.labels for column in model.columns}.__getitem__


def count_pairs(model: FittedModel) -> int:
    k, earlier = len(model.names), model.target_autocorrelation
    return k * (k - 1) // 2 + (0 if earlier is None else earlier.size)


def part_of(model: FittedModel, variables: Ints) -> FittedModel:
    """The model of some variables, which rise, with dense matrices. It cannot make rows."""
    if variables.size == len(model.names) and isinstance(model.matrices, DenseMatrices):
        return model

    def lags_among(lags: Floats | None) -> Floats | None:
        return None if lags is None else lags[:, variables[:, None], variables]

    return replace(
        model,
        names=[model.names[i] for i in variables],
        marginals=model.marginals.select(variables),
        columns=[model.columns[i] for i in variables],
        matrices=model.matrices.among(variables, model.marginals, model.measure),
        target_autocorrelation=lags_among(model.target_autocorrelation),
        achieved_autocorrelation=lags_among(model.achieved_autocorrelation),
        base_autocorrelation=lags_among(model.base_autocorrelation),
        arrays={},
        groups={},
    )
