"""Approximates a function by polynomial pieces, halving each until it is good enough."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from dnorta.core.arrays import Floats

_EPSILON = np.finfo(np.float64).eps
_CHECKS = 4  # coefficients beyond the degree, whose size measures the error
_MOST_SPLITS = 2**17


class Pieces(NamedTuple):
    """Polynomial pieces in ascending order."""

    left: Floats
    right: Floats
    #: The function's values at the two ends.
    ends: Floats
    #: Chebyshev coefficients, for the piece mapped to [-1, 1].
    coefficients: Floats
    #: The error over the error allowed. It is above 1 only where halving did not help.
    excess: Floats

    @classmethod
    def join(cls, parts: Iterable[Sequence[Floats]]) -> "Pieces":
        fields = [np.concatenate(field) for field in zip(*parts, strict=True)]
        order = np.argsort(fields[0], kind="stable")
        return cls(*(field[order] for field in fields))


#: From the pieces' ends and the values at their nodes, a number for each piece.
Allowed = Callable[[Floats, Floats, Floats], Floats]


def nodes_of(count: int) -> Floats:
    return _nodes(count)[0]


@functools.cache
def _nodes(count: int) -> tuple[Floats, Floats]:
    """Lobatto nodes on [0, 1], and the matrix that turns values there into coefficients."""
    nodes = chebyshev.chebpts2(count)
    inverse = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    return (nodes + 1) / 2, np.asarray(inverse.T, np.float64)


def approximate(
    function: Callable[[Floats], Floats],
    left: Floats,
    right: Floats,
    *,
    degree: int,
    allowed: Allowed,
    weight: Allowed | None = None,
    relative: bool = False,
) -> Pieces:
    """Cover the intervals from `left` to `right`.

    `allowed` gives the error allowed in each piece, and `weight` its probability, by which noise is
    weighed; without it, none is expected. With `relative`, tiny arguments and values must keep
    their digits too.
    """
    nodes, to_coefficients = _nodes(degree + 1 + _CHECKS)
    done: list[tuple[Floats, ...]] = []
    parent = grandparent = np.full(left.size, np.inf)
    splits = 0
    while left.size:
        width = right - left
        grain = _EPSILON * np.maximum(np.maximum(-left, right), 1e-300 if relative else 1)
        # A jump may sit on an end, so the nodes stay just inside.
        margin = np.minimum(4 * grain, width / 4)
        points = (left + margin)[:, None] + (width - 2 * margin)[:, None] * nodes
        values = function(points.ravel()).reshape(points.shape)
        coefficients = (values - values[:, :1]) @ to_coefficients
        coefficients[:, 0] += values[:, 0]

        error = np.abs(coefficients[:, degree + 1 :]).sum(axis=1)
        rounding = 2 * _EPSILON * np.abs(values).max(axis=1)
        rounding += 4 * np.ptp(values, axis=1) * (grain / width)
        if relative:  # the rounding of large values is no excuse for an error in the small ones
            least, most = values.min(axis=1), values.max(axis=1)
            rounding *= np.where(least > 0, np.minimum(100 * least / (most + 1e-320), 1), 1)
        excess = error / (allowed(left, right, values) + rounding + 1e-300)

        atomic = width < 64 * grain  # a jump, found as precisely as floats allow
        coefficients[atomic, 1:] = 0
        coefficients[atomic, 0] = values[atomic, -1] = values[atomic, 0]
        excess[atomic] = 0

        split = excess > 1
        if weight and splits and split.any():
            harm = excess * weight(left, right, values)
            stepped = (np.diff(values, axis=1) == 0).any(axis=1)
            # A kink or a jump spoils one half of a piece. Noise spoils both, and does not shrink.
            stuck = split & (error > 0.3 * grandparent)
            noisy = stuck & np.roll(stuck, left.size // 2)
            split &= ~(noisy & (harm < np.where(stepped, 1e-3, 1e4)))
        splits += int(split.sum())
        if splits > _MOST_SPLITS:
            split[:] = False

        found = left, right, values[:, [0, -1]], coefficients[:, : degree + 1], excess
        done.append(tuple(part[~split] for part in found))
        middle = (left + width / 2)[split]
        left, right = np.append(left[split], middle), np.append(middle, right[split])
        parent, grandparent = np.tile(error[split], 2), np.tile(parent[split], 2)

    return Pieces.join(done)


@functools.cache
def to_powers(degree: int) -> Floats:
    """The matrix that turns a row of Chebyshev coefficients into those of 1, t, t², ..."""
    rows = [chebyshev.cheb2poly(unit) for unit in np.eye(degree + 1)]
    return np.array([np.pad(row, (0, degree + 1 - row.size)) for row in rows])
