"""What a check found, and its faults in words."""

import os
from dataclasses import dataclass

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.core.phrases import listing
from dnorta.fitting.tolerance import largest, pair_name
from dnorta.matching.pairs.measures import title
from dnorta.model.record import Model
from dnorta.output.replay import changed_versions
from dnorta.store.chunks import Chunks
from dnorta.store.layout import Header
from dnorta.verification.scanning import Tally

_NAMED = 5  # faults of one kind that are spelt out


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


def storage_faults(result: Verification, chunks: Chunks, tally: Tally) -> list[str]:
    def some(indices: list[int], one: str, several: str) -> str:
        named = listing(indices, most=_NAMED)
        return f"Chunk {named} {one}" if len(indices) == 1 else f"Chunks {named} {several}"

    faults, store = [], result.store
    absent = chunks.missing()
    if missing := np.flatnonzero(absent).tolist():
        faults.append(f"{some(missing, 'is', 'are')} missing. Run `dnorta run {store}`.")
    elif not result.header["complete"]:
        faults.append(f"The store is not marked complete. Run `dnorta run {store}`.")
    if damaged := [index for index in tally.unreadable if not absent[index]]:
        faults.append(
            f"{some(damaged, 'fails its', 'fail their')} checksum. Run `dnorta run {store} --mend`."
        )
    if tally.altered:
        columns = sorted({i for wrong in tally.altered.values() for i in wrong})
        names = listing((result.model.names[i] for i in columns), most=_NAMED)
        advice = f"Make the data again with `dnorta run {store} -o NEW`."
        if changed := changed_versions(result.header):
            advice = f"The store was made with {changed}: install those versions and check again."
        faults.append(
            f"{some(list(tally.altered), 'holds', 'hold')} other values of {names} than the model "
            f"and the seed give. {advice}"
        )
    return faults


def statistical_faults(result: Verification) -> list[str]:
    names, errors, strain = result.model.names, result.marginal_errors, result.strain
    faults = [
        f"{names[i]} does not have its marginal: its distribution function is off by "
        f"{errors[i]:.2g}, where {result.marginal_allowance:.2g} is allowed."
        for i in np.argsort(-errors)[:_NAMED]
        if errors[i] > result.marginal_allowance
    ]
    faults += [
        f"The {title(result.measure)} correlation of {pair_name(names[i], names[j], lag)} is "
        f"{result.measured[lag, i, j]:.4f}, and should be {result.expected[lag, i, j]:.4f} "
        f"± {result.allowance[lag, i, j]:.2g}."
        for lag, i, j in largest(strain, _NAMED)
        if strain[lag, i, j] > 1
    ]
    return faults
