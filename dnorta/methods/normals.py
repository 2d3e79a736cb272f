"""Correlated normals from a triangular factor, or from loadings."""

from collections.abc import Callable

import numpy as np

from dnorta.core import scratch
from dnorta.core.arrays import Array, Floats, Ints
from dnorta.matching.tiled import slices

#: Gives independent normals of a shape (dimensions, rows), as `Stream.normal` does.
Draw = Callable[[tuple[int, int]], Floats]

_PANEL = 64
#: A row of loadings whose squares come this close to 1 has no own noise, but for rounding.
_NO_NOISE = 1e-14
#: The values that are mixed at once, which stay in a core's cache.
_CACHED = 2**15


def correlated(factor: Floats, draw: Draw, rows: int) -> Floats:
    """A (k, rows) array of normals whose correlation is factor @ factor.T."""
    draws = draw((len(factor), rows))
    mixed = scratch.empty(draws.shape)
    # Panels skip the factor's zeros, as BLAS's triangular multiply would, but release the GIL.
    for start in range(0, len(factor), _PANEL):
        stop = start + _PANEL
        np.matmul(factor[start:stop, :stop], draws[:stop], out=mixed[start:stop])
    return mixed


def from_factors(loadings: Floats, own_noise: Floats, draw: Draw, rows: int) -> Floats:
    """A (k, rows) array of normals zᵢ = bᵢ · f + sᵢ eᵢ. The factors f are drawn before the e."""
    factors = draw((loadings.shape[1], rows))
    z = draw((len(loadings), rows))
    for panel in slices(len(z), max(_CACHED // rows, 1)):
        z[panel] *= own_noise[panel, None]
        z[panel] += loadings[panel] @ factors
    return z


def arrays_of_loadings(loadings: Floats) -> dict[str, Array]:
    """What `from_factors` and `copy_twins` need."""
    lacking = 1 - (loadings**2).sum(axis=1)
    lacking[lacking < _NO_NOISE] = 0
    twins, firsts = [], dict[bytes, tuple[int, int]]()
    for i in np.flatnonzero(lacking == 0).tolist():
        sign = int(np.sign(loadings[i][np.flatnonzero(loadings[i])[0]]))
        direction = sign * loadings[i] + 0.0  # which turns -0 into 0
        first, its_sign = firsts.setdefault(direction.tobytes(), (i, sign))
        if first != i:
            twins.append((i, first, sign * its_sign))
    return {
        "loadings": loadings,
        "own_noise": np.sqrt(lacking),
        "twins": np.array(twins, np.int64).reshape(-1, 3),
    }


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
