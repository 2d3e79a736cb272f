"""A fitted model as a frozen record: all that the layers above read, and no way to write it."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dnorta.core import limits, registry
from dnorta.core.arrays import Array, Floats, Ints
from dnorta.core.calendar import Calendar
from dnorta.core.phrases import listing
from dnorta.core.resolved import ResolvedWorkflow
from dnorta.errors import InputError
from dnorta.marginals.lookup import Marginals
from dnorta.methods.conditioning.sampler import Conditional, ConditionalSampler
from dnorta.methods.interface import Method
from dnorta.methods.sampling.blocks import MethodSampler, Sampler
from dnorta.methods.sampling.groups import GroupSampler, Membership
from dnorta.methods.sampling.seasons import SeasonSampler
from dnorta.model.columns import OutputColumn, chances_of_gaps
from dnorta.model.lags import Lags, as_matrices
from dnorta.model.matrices import DenseMatrices, LowRankMatrices, Matrices


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FittedModel:
    """The record behind `dnorta.Model`, whose docstring describes the public fields."""

    names: list[str]
    marginals: Marginals
    columns: Sequence[OutputColumn]
    matrices: Matrices
    lags: Lags | None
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
    #: The same for a series, whose rows one method makes for all of them.
    seasons: Mapping[str, "FittedModel"] = field(default_factory=dict)
    #: For a season: its length. It makes no rows on its own.
    rows: int | None = None
    #: A group's or a season's share of the rows, and whether its blocks have one size only.
    share: float = 1.0
    whole_blocks: bool = False
    #: If its rows meet conditions. All else here describes it before those.
    conditional: Conditional | None = None

    @property
    def chance(self) -> float:
        """That of its conditions, given any that are one value of a continuous variable."""
        return self.conditional.chance if self.conditional else 1.0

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
    def across_blocks(self) -> Floats | None:
        """Where `achieved` is each block's own correlation: that of many blocks together."""
        return self.matrices.across_blocks if isinstance(self.matrices, DenseMatrices) else None

    @property
    def target_autocorrelation(self) -> Floats | None:
        """For a series, (p, k, k): ``[h - 1, i, j]`` is corr(Xᵢ(t), Xⱼ(t - h)), or NaN if free."""
        return None if self.lags is None else as_matrices(self.lags.target)

    @property
    def achieved_autocorrelation(self) -> Floats | None:
        """The same that the rows really have."""
        return None if self.lags is None else as_matrices(self.lags.achieved)

    @property
    def base_autocorrelation(self) -> Floats | None:
        """The same of the underlying normals, where the method has them."""
        return None if self.lags is None or self.lags.base is None else as_matrices(self.lags.base)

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
        if parts := variations_in(self).values():
            return math.sqrt(sum(part.share * part.rms_miss**2 for part in parts))
        squares = self.matrices.squared_misses + (self.lags.squared_misses if self.lags else 0)
        return math.sqrt(squares / max(count_pairs(self), 1))

    @functools.cached_property
    def sampler(self) -> Sampler:
        """What makes the rows."""
        if self.rows is not None:
            raise InputError("A season makes no rows on its own. Take them from its whole model.")
        if self.conditional:
            return ConditionalSampler(method_samplers(self), self.conditional, self.block_rows)
        if self.groups:
            return _sampler_of_groups(list(self.groups.values()), self.block_rows)
        if not self.seasons:
            return self._method_sampler()
        seasons = list(self.seasons.values())
        return SeasonSampler(
            self._method(),
            self.arrays,
            [season.marginals for season in seasons],
            np.array([chances_of_gaps(season.columns) for season in seasons]),
            calendar_of(self),
            self.block_rows,
            self.stream_version,
        )

    def _method(self) -> Method:
        try:
            method: Method = (
                self.implementation or registry.current().find("method", self.method).item
            )
        except InputError as error:
            needed = listing(f"{name} {version}" for name, version in self.plugins.items())
            advice = f"install {needed}" if needed else "dnorta.register it first"
            raise InputError(f"{error} To sample this model, {advice}.") from None
        return method

    def _method_sampler(self) -> MethodSampler:
        missing = chances_of_gaps(self.columns)
        return MethodSampler(
            self._method(),
            self.arrays,
            self.marginals,
            missing,
            self.block_rows,
            self.stream_version,
        )


def variations_in(model: FittedModel) -> Mapping[str, FittedModel]:
    """Its groups or its seasons, if it has any."""
    return model.groups or model.seasons


def with_marginals(model: FittedModel) -> list[FittedModel]:
    """The models whose marginals the values have: its groups or its seasons, or else itself."""
    return list(variations_in(model).values()) or [model]


def calendar_of(model: FittedModel) -> Calendar:
    return Calendar(tuple(season.rows or 0 for season in model.seasons.values()))


def membership_in(model: FittedModel) -> Membership | None:
    is_drawn_first = model.groups and not model.conditional
    return _membership(parts_of(model), model.block_rows) if is_drawn_first else None


def _membership(groups: Sequence[FittedModel], block_rows: int) -> Membership:
    shares = np.array([group.share for group in groups])
    return Membership(shares, block_rows, groups[0].stream_version)


def _sampler_of_groups(groups: Sequence[FittedModel], block_rows: int) -> GroupSampler:
    samplers = [group._method_sampler() for group in groups]
    whole_blocks = [group.whole_blocks for group in groups]
    return GroupSampler(_membership(groups, block_rows), samplers, whole_blocks)


def method_samplers(model: FittedModel) -> list[MethodSampler]:
    return [part._method_sampler() for part in parts_of(model)]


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
    k = len(model.names)
    return k * (k - 1) // 2 + (model.lags.count if model.lags else 0)


def part_of(model: FittedModel, variables: Ints) -> FittedModel:
    """The model of some variables, which rise, with dense matrices. It cannot make rows."""
    if variables.size == len(model.names) and isinstance(model.matrices, DenseMatrices):
        return model
    return replace(
        model,
        names=[model.names[i] for i in variables],
        marginals=model.marginals.select(variables),
        columns=[model.columns[i] for i in variables],
        matrices=model.matrices.among(variables, model.marginals, model.measure),
        lags=model.lags and model.lags.among(variables),
        arrays={},
        groups={},
        seasons={},
    )
