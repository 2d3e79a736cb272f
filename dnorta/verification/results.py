"""What a check found, and its faults in words."""

import os
from dataclasses import dataclass

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.model.record import Model
from dnorta.store.layout import Header


@dataclass(frozen=True, eq=False)
class Verification:
    """The result of `verify`. It is true if the store passed."""

    store: str
    model: Model
    header: Header
    #: What is wrong, a sentence each.
    failures: list[str]
    #: What could not be checked.
    notes: list[str]
    #: For each variable, the largest gap between the sample's and the true distribution function.
    marginal_errors: Floats
    marginal_allowance: float
    #: The measure of the three arrays below, whose shape is (1 + lags, k, k).
    measure: str
    expected: Floats
    measured: Floats
    #: How far an honest sample's correlation may lie from the expected one.
    allowance: Floats

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"<dnorta.Verification of {self.store}: {' '.join(self.failures) or 'passed'}>"

    @property
    def strain(self) -> Floats:
        """Each correlation's error as a share of its allowance."""
        return np.nan_to_num(np.abs(self.measured - self.expected) / self.allowance, nan=2)

    def write_report(self, file: "str | os.PathLike[str]") -> None:
        """Write one self-contained HTML page with the pictures. It needs the extra `report`."""
        from dnorta.verification.report.page import write_report

        write_report(self, file)
