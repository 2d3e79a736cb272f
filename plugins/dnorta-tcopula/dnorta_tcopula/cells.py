"""A marginal cut into cells of the normal scale z, with its mean score in each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

import dnorta

Floats = NDArray[np.float64]

_REACH = {"pearson": 12.0, "spearman": 5.4, "kendall": 5.4}
_MOST_ATOMS = 1500  # up to this many, each atom is a cell


class Cells(NamedTuple):
    #: The z between one cell and the next.
    cuts: Floats
    #: The rise of the standardised score at each cut.
    rises: Floats
    #: The chance that two draws differ.
    untied: float
    #: The share of the variance beyond the last cuts, which the cells do not see.
    unseen: float


def _between(edges: Floats) -> Floats:
    return np.asarray(np.where(edges[:-1] > 0, -np.diff(ndtr(-edges)), np.diff(ndtr(edges))))


def _cuts(table: dnorta.Table, reach: float, width: float) -> Floats:
    """Each smooth stretch in equal steps, whose number doubles when `width` is halved."""
    edges, flat = table.edges, ~np.isnan(table.values)
    grid = np.arange(-reach, reach, width)
    if flat.sum() > _MOST_ATOMS:  # the grid, moved to where it splits no atom
        piece = np.searchsorted(edges, grid, side="right") - 1
        wide = np.flatnonzero(flat & (np.diff(edges) > width))
        cuts = np.concatenate(
            [np.where(flat[piece], edges[piece], grid), edges[wide], edges[wide + 1]]
        )
        return np.unique(cuts[np.abs(cuts) <= reach])
    begins = np.append(True, flat[1:] | flat[:-1])
    ends = np.append(edges[:-1][begins], edges[-1]).clip(-reach, reach)
    steps = np.where(flat[begins], 1, np.ceil(np.diff(ends) / 0.16) * round(0.16 / width))
    parts = [np.linspace(a, b, int(n) + 1) for a, b, n in zip(ends, ends[1:], steps, strict=False)]
    return np.unique(np.concatenate(parts))


def cells_of(table: dnorta.Table, measure: str, width: float) -> Cells:
    cuts = _cuts(table, _REACH[measure], width)
    edges = np.concatenate([table.edges[:1], cuts, table.edges[-1:]])
    atoms = _between(table.edges)[~np.isnan(table.values)]
    untied = 1 - float(atoms @ atoms)
    if measure != "pearson":
        ranks = (ndtr(edges[:-1]) + ndtr(edges[1:])) / 2
        return Cells(cuts, np.diff(ranks) / np.sqrt((1 - (atoms**3).sum()) / 12), untied, 0.0)

    fine = np.union1d(edges, table.edges)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    z = fine[:-1, None] + np.diff(fine)[:, None] * (nodes + 1) / 2
    weights = weights * np.exp((z.min(axis=1, keepdims=True) ** 2 - z**2).clip(-600, 600) / 2)
    weights *= (_between(fine) / weights.sum(axis=1))[:, None]
    scores = (table.from_normal(z) - table.mean) / table.sd
    cell = np.searchsorted(cuts, fine[:-1], side="right")
    means = np.bincount(cell, (weights * scores).sum(axis=1)) / _between(edges)
    seen = np.where((cell == 0) | (cell == cuts.size), means[cell] ** 2, 0) * _between(fine)
    seen += ((cell > 0) & (cell < cuts.size)) * (weights * scores * scores).sum(axis=1)
    return Cells(cuts, np.diff(means), untied, abs(1 - float(seen.sum())))
