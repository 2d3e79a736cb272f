"""Random numbers addressed by seed and block, so that any block can be drawn on its own."""

import functools
from typing import Any

import numpy as np

from dnorta.core import scratch
from dnorta.core.arrays import Floats
from dnorta.streams import kernels

#: The stream of new models. A model keeps the version that it was fitted with, so that a change of
#: any draw must raise this, and keep the old draws for `Stream.version` below it.
VERSION = 1


class Stream:
    """All the randomness of one block of rows.

    Parameters
    ----------
    seed : int
        The run's seed.
    block : int, default 0
        The number of this block.
    memo : dict, optional
        Shared by the blocks of one task: a cache for what `at` could give again.
    version : int, default 1
        The version of the stream that the model was fitted with.
    branch : int, default 0
        Each branch of a block has draws of its own. dnorta gives one to each group.

    Attributes
    ----------
    miss : float or None
        A method that aims at each block's own correlation says here how far this block is off.

    Examples
    --------
    >>> import dnorta
    >>> dnorta.Stream(seed=1, block=7).normal((2, 500)).shape
    (2, 500)
    """

    def __init__(
        self,
        seed: int,
        block: int = 0,
        memo: dict[Any, Any] | None = None,
        version: int = 1,
        branch: int = 0,
    ) -> None:
        self.branch = branch
        self.seed = seed
        self.version = version
        self.block = block
        self.memo = {} if memo is None else memo
        self.miss: float | None = None
        self._state = np.ones(4, np.uint64)  # seeded as NumPy seeds its SFC64
        self._state[:3] = self._sequence(0).generate_state(3, np.uint64)
        kernels.fill_uniform(self._state, np.empty(12))

    def _sequence(self, purpose: int) -> np.random.SeedSequence:
        # Keys of one length, each part below 2³², cannot collide.
        key = 2 * self.branch + purpose, *divmod(self.block % 2**64, 2**32)
        return np.random.SeedSequence(self.seed, spawn_key=key)

    def at(self, block: int) -> "Stream":
        """The stream of another block, for a method that looks back.

        Parameters
        ----------
        block : int
            Its number. Blocks before 0 have streams too.

        Returns
        -------
        Stream
            At its start.

        Examples
        --------
        >>> import dnorta
        >>> earlier = dnorta.Stream(seed=1, block=8).at(7)
        >>> bool(earlier.normal(1) == dnorta.Stream(seed=1, block=7).normal(1))
        True
        """
        return Stream(self.seed, block, self.memo, self.version, self.branch)

    def normal(self, shape: int | tuple[int, ...]) -> Floats:
        """Standard normal draws.

        Parameters
        ----------
        shape : int or tuple of int
            That of the result.

        Returns
        -------
        numpy.ndarray
            Float64. The draws stay the same in every release.

        Examples
        --------
        >>> import dnorta
        >>> print(dnorta.Stream(seed=1).normal(100_000).std().round(1))
        1.0
        """
        out = scratch.empty(shape)
        kernels.fill_normal(self._state, kernels.WIDTHS, kernels.HEIGHTS, out.reshape(-1))
        return out

    def uniform(self, shape: int | tuple[int, ...]) -> Floats:
        """Uniform draws strictly between 0 and 1, for which 1 - u is exact.

        Parameters
        ----------
        shape : int or tuple of int
            That of the result.

        Returns
        -------
        numpy.ndarray
            Float64. The draws stay the same in every release.

        Examples
        --------
        >>> import dnorta
        >>> print(dnorta.Stream(seed=1).uniform(100_000).mean().round(2))
        0.5
        """
        out = scratch.empty(shape)
        kernels.fill_uniform(self._state, out.reshape(-1))
        return out

    @functools.cached_property
    def generator(self) -> np.random.Generator:
        """NumPy's other distributions, whose numbers may change with NumPy's version."""
        return np.random.Generator(np.random.SFC64(self._sequence(1)))
