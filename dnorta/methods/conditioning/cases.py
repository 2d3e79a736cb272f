"""Conditions on one model or group, as cases: each gives every conditioned variable one interval.

The normals z_C of those variables are drawn within a case. The others then come from a row z of
the method's own, as  z + Σ_·C Σ_CC⁻¹ (z_C - z[C]),  which has their conditional distribution.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dnorta.core import limits
from dnorta.core.arrays import Array, Floats, Ints
from dnorta.marginals.lookup import Marginals
from dnorta.matching.tiled import LowRank, Tiled
from dnorta.methods.conditioning.boxes import NO_VARIANCE, SLACK, Boxes
from dnorta.methods.conditioning.intervals import log_density
from dnorta.methods.conditioning.windows import windows_of


class Bounds(NamedTuple):
    """Of the values of some columns, with a row for each case. NaN stands for no condition."""

    columns: Ints
    low: Floats
    high: Floats
    #: The request that each case is one way to meet.
    requests: Ints


@dataclass(frozen=True, eq=False)
class Cases:
    """Those that are possible. Variables are numbered among the ones that are not constant."""

    requests: Ints
    #: Those that every case fixes at one value, and then the others, which are in the boxes.
    variables: Ints
    #: The normals of the former, with a row for each case.
    fixed: Floats
    boxes: Boxes
    #: The regression of the latter on the former.
    regression: Floats
    #: Σ_·C Σ_CC⁻¹ = left @ right, which for loadings is never made.
    left: Floats
    right: Floats
    #: The share of the rows, times the density of all single values; and how many those are.
    log_weight: Floats
    densities: Ints

    def as_arrays(self) -> dict[str, Array]:
        own = {name: getattr(self, name) for name in self.__dataclass_fields__ if name != "boxes"}
        return own | {f"box_{name}": array for name, array in vars(self.boxes).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        boxes = Boxes(**{name: arrays[f"box_{name}"] for name in Boxes.__dataclass_fields__})
        own = {name: array for name, array in arrays.items() if not name.startswith("box_")}
        return cls(boxes=boxes, **own)

    def steer(self, z: Floats, wanted: Floats) -> None:
        """Make the rows z conditional on these normals. Both have a row for each variable."""
        z += self.left @ (self.right @ (wanted - z[self.variables]))
        z[self.variables] = wanted


def cases_of(
    bounds: Bounds, marginals: Marginals, missing: Floats, base: Tiled, share: float
) -> Cases:
    """Of a model with these marginals, chances of gaps and base, and this share of the rows."""
    least, most, log_weight = _on_normal_scale(bounds, marginals, missing)
    varying, possible = marginals.varying(), log_weight > -np.inf
    # A constant only decides what is possible.
    used = np.flatnonzero(np.isin(bounds.columns, varying))
    is_fixed = (least == most)[np.ix_(possible, used)].all(axis=0)
    used, count = np.append(used[is_fixed], used[~is_fixed]), int(is_fixed.sum())
    least, most = (each[np.ix_(possible, used)] for each in (least, most))
    _check_size(count, used.size - count)

    columns, fixed = bounds.columns[used], least[:, :count]
    covariance = _among(base, columns)
    inverse, log_fixed, rank = _density_of(fixed, covariance[:count, :count])
    regression = covariance[count:, :count] @ inverse
    rest = covariance[count:, count:] - regression @ covariance[:count, count:]
    boxes = Boxes.of(fixed @ regression.T, rest, least[:, count:], most[:, count:])

    right = _density_of(least[:0], covariance)[0] if count < used.size else inverse
    if isinstance(base, LowRank):
        left, right = base.loadings[varying], base.loadings[columns].T @ right
    else:
        left = base.dense()[np.ix_(varying, columns)]
    return Cases(
        bounds.requests[possible],
        np.searchsorted(varying, columns),
        fixed,
        boxes,
        regression,
        left,
        right,
        np.log(share) + log_weight[possible] + log_fixed + boxes.log_density,
        rank + boxes.densities,
    )


def _among(base: Tiled, variables: Ints) -> Floats:
    """In any order."""
    rising, places = np.unique(variables, return_inverse=True)
    return base.among(rising).dense()[np.ix_(places, places)] if variables.size else np.eye(0)


def _on_normal_scale(
    bounds: Bounds, marginals: Marginals, missing: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each case's box, and the log of what turns its normals' density into that of its values."""
    least, most = np.empty((2, *bounds.low.shape))
    log_weight = np.zeros(len(least))
    for j, column in enumerate(bounds.columns.tolist()):
        is_free = np.isnan(bounds.low[:, j])
        low = np.where(is_free, -np.inf, bounds.low[:, j])
        own = windows_of(marginals[column], low, np.where(is_free, np.inf, bounds.high[:, j]))
        least[:, j], most[:, j] = own.least, own.most
        log_weight += np.where(own.is_possible, own.log_scale, -np.inf)
        log_weight[~is_free] += np.log1p(-missing[column])
    return least, most, log_weight


def _check_size(fixed: int, boxed: int) -> None:
    way_out = "Give fewer variables."
    limits.check(fixed, limits.GIVEN_VALUES, "given values of continuous variables", way_out)
    what = "variables that are given as a range, are discrete, or have empty cells"
    limits.check(boxed, limits.GIVEN_RANGES, what, way_out)


def _density_of(z: Floats, covariance: Floats) -> tuple[Floats, Floats, int]:
    """The inverse, the log density of each row, and the rank, of a matrix that may be singular."""
    variances, vectors = np.linalg.eigh(covariance)
    varies = variances > NO_VARIANCE * max(len(variances), 1)
    whitening = vectors[:, varies] / np.sqrt(variances[varies])
    logs = log_density(z @ whitening).sum(axis=1) - np.log(variances[varies]).sum() / 2
    is_possible = (np.abs(z @ vectors[:, ~varies]) <= SLACK).all(axis=1)
    return whitening @ whitening.T, np.where(is_possible, logs, -np.inf), int(varies.sum())
