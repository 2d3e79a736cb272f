"""A series' target, achieved and base correlations from lag 1."""

from dataclasses import dataclass

import numpy as np

from dnorta.core import limits
from dnorta.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Lags:
    """Each array is (p, k, k), or (p, k) for a curve each, with NaN past a shorter one's end."""

    target: Floats
    achieved: Floats
    #: It may have more lags or fewer.
    base: Floats | None

    @property
    def are_curves(self) -> bool:
        return self.target.ndim == 2

    @property
    def count(self) -> int:
        """Of the pairs that have a target."""
        return int(np.count_nonzero(~np.isnan(self.target)))

    @property
    def squared_misses(self) -> float:
        return float(np.nansum((self.achieved - self.target) ** 2))

    def among(self, variables: Ints) -> "Lags":
        place = (variables,) if self.are_curves else (variables[:, None], variables)
        base = None if self.base is None else self.base[:, *place]
        return Lags(self.target[:, *place], self.achieved[:, *place], base)


def as_matrices(lags: Floats) -> Floats:
    """(p, k, k). Curves give the diagonals, and the pairs of two series are NaN."""
    if lags.ndim == 3:
        return lags
    p, k = lags.shape
    way_out = "Ask for those of some series, with model.correlations(names)."
    limits.check(p * k * k, limits.LAGGED_ENTRIES, "lagged correlations", way_out)
    matrices = np.full((p, k, k), np.nan)
    matrices[:, range(k), range(k)] = lags
    return matrices
