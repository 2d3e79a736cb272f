"""The curve of a mixture, from the tables of its components."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from dnorta.arrays import Floats
from dnorta.errors import InputError
from dnorta.marginals.curve import Curve
from dnorta.marginals.normal import END, FAR, first, to_z
from dnorta.marginals.table import Table

_ATOM = 1e-15  # a smaller flat at the end of a table is only where the table stops


def mix(weights: Floats, tables: Sequence[Table]) -> Curve:
    """Invert F = Σ wᵢ Fᵢ, with a flat segment at each component's atoms."""
    rounded = any(table.rounded for table in tables)
    if any(table.labels for table in tables):
        raise InputError("labels cannot be mixed. Use one discrete with the mixed probabilities.")
    if rounded and not all(table.is_integer for table in tables):
        raise InputError(
            "a count with over a million likely values can be mixed only with other counts. "
            "Use a continuous family in its place."
        )

    def to_normal(x: Floats) -> Floats:
        z = np.array([_unrounded(table, x) for table in tables])
        return to_z((weights[:, None] * ndtr(z)).sum(0), (weights[:, None] * ndtr(-z)).sum(0))

    low = min(table.values[0] for table in tables)
    high = max(table.values[-1] for table in tables)

    def smooth(z: Floats) -> Floats:
        return first(lambda x: to_normal(x) >= z, np.full(z.size, low), np.full(z.size, high))

    atoms = np.unique(np.concatenate([_atoms(table) for table in tables]))
    sides = np.column_stack([to_normal(np.nextafter(atoms, -math.inf)), to_normal(atoms)])
    edges = np.maximum.accumulate(np.concatenate([[-END], sides.ravel(), [END]]))
    values = np.append(np.nan, np.column_stack([atoms, np.full(atoms.size, np.nan)]))
    kept = np.diff(edges) > 0
    known = [table.edges[[1, -2]] for table in tables if table.limits.size]
    open_ends = np.where(np.abs(known) > 8, np.abs(known), FAR).reshape(-1, 2).min(0, initial=FAR)
    return Curve(
        np.append(edges[:-1][kept], END),
        values[kept],
        smooth,
        support=(low, high),
        reach=(-open_ends[0], open_ends[1]),
        rounded=rounded,
        error=max(table.error for table in tables),
    )


def _atoms(table: Table) -> Floats:
    real = ~table.curved & ((table.masses > _ATOM) | table.is_discrete)
    return table.values[real]


def _unrounded(table: Table, x: Floats) -> Floats:
    """`to_normal`, kept smooth between the whole numbers of a rounded table."""
    z = table.to_normal(x)
    if table.rounded:
        whole = np.floor(x + 0.5)
        below, above = table.to_normal(whole - 1), table.to_normal(whole)
        smooth = table.curved[np.searchsorted(table.edges[1:-1], below, side="right")]
        z = np.where(smooth, below + (above - below) * (x + 0.5 - whole), z)
    return z
