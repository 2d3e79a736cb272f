"""How much one model would lose of the link between a label, a flag or a gap and another column.

One Gaussian copula keeps about the part of a link that is a straight line in the codes. The rest
shows in two ways, both in nats a row:

    mutual information    with the other column in fifths, less -log(1 - r²) / 2
    group means           half their mean square distance from that line, in sd
"""

import math

import numpy as np

from dnorta.core.arrays import Floats, Ints

#: Each figure is lessened by what chance gives, and this many of its sds.
_DOUBT = 3.0
#: A group mean that is off by fewer sd is not worth a split.
_NOTABLE_MEAN = 0.15


def fifths(values: Floats) -> Ints:
    """Codes from 0 by the quintiles, or by the values if they are that few. A gap has -1."""
    observed = values[~np.isnan(values)]
    cuts = np.unique(observed)[:-1]
    if cuts.size > 4:
        cuts = np.unique(np.quantile(observed, [0.2, 0.4, 0.6, 0.8], method="lower"))
    return np.where(np.isnan(values), -1, np.searchsorted(cuts, values))


def lost_information(a: Ints, b: Ints, in_copula: bool) -> float:
    """Between two columns of codes from 0. If they are not `in_copula`, all of it is lost."""
    if not a.size:
        return 0.0
    width = int(b.max()) + 1
    table = np.bincount(a * width + b, minlength=(int(a.max()) + 1) * width).reshape(-1, width)
    shares = table / a.size
    of_a, of_b = shares.sum(axis=1), shares.sum(axis=0)
    filled = shares > 0
    information = shares[filled] @ np.log(shares[filled] / np.outer(of_a, of_b)[filled])
    freedom = int((np.count_nonzero(of_a) - 1) * (np.count_nonzero(of_b) - 1))
    information -= _by_chance(freedom) / (2 * a.size)
    if information <= 0 or not freedom:
        return 0.0
    kept = -math.log(max(1 - np.corrcoef(a, b)[0, 1] ** 2, 1e-12)) / 2 if in_copula else 0.0
    return max(float(information - kept), 0.0)


def lost_means(codes: Ints, scores: Floats, weights: Floats, in_copula: bool) -> float:
    """`scores` are a column's values in its sd over the whole table. Each code has a weight."""
    counts = np.bincount(codes)
    levels = np.flatnonzero(counts)
    if not 1 + in_copula < levels.size < codes.size:
        return 0.0
    means = np.bincount(codes, scores) / np.maximum(counts, 1)
    noise = np.sum((scores - means[codes]) ** 2) / (codes.size - levels.size)
    line = np.polyfit(levels, means[levels], int(in_copula), w=np.sqrt(counts[levels]))
    off = means[levels] - np.polyval(line, levels)
    squares = weights[levels] * (counts[levels] * off**2 - _by_chance(1) * 2 * noise)
    return float(squares[(squares > 0) & (np.abs(off) > _NOTABLE_MEAN)].sum()) / (2 * codes.size)


def _by_chance(freedom: int) -> float:
    """A high value of χ²."""
    return freedom + _DOUBT * math.sqrt(2 * freedom)
