"""What a check of a store found."""

from dataclasses import dataclass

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
    #: The columns whose statistics were tested, and the model of those alone.
    columns: Ints
    tested: FittedModel
    failures: list[str]
    notes: list[str]
    marginal_errors: Floats
    marginal_allowance: float
    measure: str
    expected: Floats
    measured: Floats
    allowance: Floats

    @property
    def passed(self) -> bool:
        """Whether nothing is wrong."""
        return not self.failures

    @property
    def names(self) -> list[str]:
        """The variables of the arrays here: all, or a sample of a very wide model's."""
        return self.tested.names

    @property
    def strain(self) -> Floats:
        """Each correlation's error as a share of its allowance. Above 1, it fails."""
        return np.nan_to_num(np.abs(self.measured - self.expected) / self.allowance, nan=2)
