"""Correlated normals from a triangular factor."""

import numpy as np

from dnorta.core import scratch
from dnorta.core.arrays import Floats, Ints
from dnorta.streams import Stream

_PANEL = 64


def correlated(factor: Floats, stream: Stream, rows: int) -> Floats:
    """A (k, rows) array of normals whose correlation is factor @ factor.T."""
    draws = stream.normal((len(factor), rows))
    mixed = scratch.empty(draws.shape)
    # Panels skip the factor's zeros, as BLAS's triangular multiply would, but release the GIL.
    for start in range(0, len(factor), _PANEL):
        stop = start + _PANEL
        np.matmul(factor[start:stop, :stop], draws[:stop], out=mixed[start:stop])
    return mixed


def twins_of(base: Floats) -> Ints:
    """(variable, earlier variable, sign) for each normal that is ±1 times an earlier one."""
    found = [
        (i, j, int(row[j]))
        for i, row in enumerate(base)
        for j in np.flatnonzero(np.abs(row[:i]) == 1)[:1]
    ]
    return np.array(found, np.int64).reshape(-1, 3)


def copy_twins(z: Floats, twins: Ints) -> Floats:
    """Make twins equal to the last bit, which a matrix product does not promise."""
    for variable, earlier, sign in twins:
        z[variable] = sign * z[earlier]
    return z
