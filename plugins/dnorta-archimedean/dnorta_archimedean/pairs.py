"""The correlation that a copula gives one pair of marginals, and its error."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

import dnorta
from dnorta_archimedean.copulas import Copula

_WIDTHS = (0.16, 0.08, 0.04)
#: The error that is left where the grids agree.
_FLOOR = 1e-7

#: A marginal's cells at each width.
Grids = list[dnorta.Cells]


class Side(NamedTuple):
    grids: Grids
    #: -1 for a variable that is mirrored.
    sign: int


def grids_of(table: dnorta.Table, measure: str) -> Grids:
    return [dnorta.Cells.of(table, measure, width) for width in _WIDTHS]


def correlation(pair: tuple[Side, Side], copula: Copula, strength: float) -> tuple[float, float]:
    """Two grids extrapolate to the truth, and a third shows how well."""
    if not strength:
        return 0.0, 0.0
    (ones, one_sign), (others, other_sign) = pair

    def on_cells(one: dnorta.Cells, other: dnorta.Cells) -> float:
        a, b = one_sign * one.cuts[:, None], other_sign * other.cuts
        # No copula passes this, which in the upper tail is less than the rounding of C.
        most = np.minimum(ndtr(a) * ndtr(-b), ndtr(-a) * ndtr(b))
        log_joint = copula.log_cdf(log_ndtr(a), log_ndtr(b), copula.theta(strength))
        excess = np.clip(np.exp(log_joint) - ndtr(a) * ndtr(b), 0, most)
        return one.correlation(other, one_sign * other_sign * excess)

    coarse, middle, fine = map(on_cells, ones, others)
    best, second = (4 * fine - middle) / 3, (4 * middle - coarse) / 3
    unseen = math.sqrt(ones[-1].unseen * others[-1].unseen)
    return min(max(best, -1), 1), abs(best - second) / 3 + unseen + _FLOOR
