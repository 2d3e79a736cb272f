"""Random numbers addressed by seed and block, so that any block can be drawn on its own."""

import functools
import secrets
from typing import Any

import numpy as np

from dnorta.core import scratch
from dnorta.core.arrays import Floats
from dnorta.core.parameters import Parameter
from dnorta.streams import kernels

#: The stream of new models. A model keeps the version that it was fitted with, so that a change of
#: any draw must raise this, and keep the old draws for `Stream.version` below it.
VERSION = 1

SEED = Parameter("seed", kind="integer", at_least=0)


def resolve_seed(seed: object) -> int:
    """Check a seed, or draw one that every JSON and TOML reader holds exactly."""
    return secrets.randbits(53) if seed is None else int(SEED.check(seed))


class Stream:
    """All the randomness of one block of rows.

    >>> first = Stream(seed=1, block=7).normal(3)
    >>> bool((Stream(seed=1, block=0).at(7).normal(3) == first).all())
    True
    """

    def __init__(
        self, seed: int, block: int = 0, memo: dict[Any, Any] | None = None, version: int = 1
    ) -> None:
        self.seed = seed
        #: The version of the stream that the model was fitted with.
        self.version = version
        #: The number of this block, from 0.
        self.block = block
        #: Shared by the blocks of one task: a cache for what could be computed again from `at`.
        self.memo = {} if memo is None else memo
        #: A method that aims at each block's own correlation says here how far this block is off.
        self.miss: float | None = None
        self._state = np.ones(4, np.uint64)  # seeded as NumPy seeds its SFC64
        self._state[:3] = self._sequence(0).generate_state(3, np.uint64)
        kernels.fill_uniform(self._state, np.empty(12))

    def _sequence(self, purpose: int) -> np.random.SeedSequence:
        # Keys of one length, each part below 2³², cannot collide.
        key = purpose, *divmod(self.block % 2**64, 2**32)
        return np.random.SeedSequence(self.seed, spawn_key=key)

    def at(self, block: int) -> "Stream":
        """The stream of another block, from its start. Blocks before 0 have streams too."""
        return Stream(self.seed, block, self.memo, self.version)

    def normal(self, shape: int | tuple[int, ...]) -> Floats:
        """Standard normal draws."""
        out = scratch.empty(shape)
        kernels.fill_normal(self._state, kernels.WIDTHS, kernels.HEIGHTS, out.reshape(-1))
        return out

    def uniform(self, shape: int | tuple[int, ...]) -> Floats:
        """Uniform draws strictly between 0 and 1, for which 1 - u is exact."""
        out = scratch.empty(shape)
        kernels.fill_uniform(self._state, out.reshape(-1))
        return out

    @functools.cached_property
    def generator(self) -> np.random.Generator:
        """NumPy's other distributions, whose numbers may change with NumPy's version."""
        return np.random.Generator(np.random.SFC64(self._sequence(1)))
