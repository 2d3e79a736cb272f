"""A fitted model as a frozen record: all that the layers above read, and no way to write it."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

from dnorta.core import registry
from dnorta.core.arrays import Array, Floats
from dnorta.core.phrases import listing
from dnorta.core.resolved import ResolvedWorkflow
from dnorta.errors import InputError
from dnorta.marginals.lookup import Marginals
from dnorta.methods.interface import Method
from dnorta.methods.sampler import Sampler


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FittedModel:
    """The record behind `dnorta.Model`, whose docstring describes the public fields."""

    names: list[str]
    marginals: Marginals
    target: Floats
    achieved: Floats
    base: Floats | None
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
    #: The oldest store format that can hold it, in which it is written.
    format_version: int = 1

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
    def sampler(self) -> Sampler:
        """What makes the rows."""
        try:
            method = self.implementation or registry.current().find("method", self.method).item
        except InputError as error:
            needed = listing(f"{name} {version}" for name, version in self.plugins.items())
            advice = f"install {needed}" if needed else "dnorta.register it first"
            raise InputError(f"{error} To sample this model, {advice}.") from None
        return Sampler(method, self.arrays, self.marginals, self.block_rows, self.stream_version)
