"""What a check of a store found."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dnorta.core.arrays import Floats, Ints
from dnorta.model.record import FittedModel
from dnorta.store.header import Header


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CheckResult:
    """The record behind `dnorta.Verification`, whose docstring describes the public fields."""

    store: str
    model: FittedModel
    stored: Header
    #: Those that could be read.
    rows: int
    #: The columns whose statistics were tested, and the model of those alone.
    columns: Ints
    tested: FittedModel
    failures: list[str]
    notes: list[str]
    marginal_errors: Floats
    marginal_allowance: float
    #: The share of each variable's rows that are gaps.
    gap_shares: Floats
    measure: str
    #: The lag of each matrix of the next three.
    lags: Ints
    expected: Floats
    measured: Floats
    allowance: Floats
    groups: Mapping[str, "CheckResult"] = field(default_factory=dict)
    seasons: Mapping[str, "CheckResult"] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Whether nothing is wrong."""
        return not self.failures

    @property
    def parts(self) -> Mapping[str, "CheckResult"]:
        """Its groups or its seasons, if it has any."""
        return self.groups or self.seasons

    @property
    def names(self) -> list[str]:
        """The variables of the arrays here: all, or a sample of a very wide model's."""
        return self.tested.names

    @property
    def strain(self) -> Floats:
        """Each correlation's error as a share of its allowance. Above 1, it fails."""
        return np.nan_to_num(np.abs(self.measured - self.expected) / self.allowance, nan=2)

    @property
    def worst_strain(self) -> float:
        """The largest error of a marginal or a correlation, as a share of its allowance."""
        return max(float(self.strain.max()), self.marginal_errors.max() / self.marginal_allowance)
