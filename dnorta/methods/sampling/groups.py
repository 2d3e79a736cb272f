"""Rows from several groups: a block draws each row's group, and then each group's rows.

The groups come from branch 0 of the block's stream. Group g, from 0, has branch 2 g + 2 for its
rows, and the next for their gaps.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dnorta.core import scratch
from dnorta.core.arrays import Floats, Ints
from dnorta.matching.tiled import slices
from dnorta.methods.sampling import kernels
from dnorta.methods.sampling.blocks import JoinedSampler, MethodSampler, blocks_of
from dnorta.streams import Stream

#: A method is asked for a multiple of this many rows, as it may count on a round number.
_ROUND = 64
#: The cells of the grid that shortens the search for a row's group.
_GUIDE = 1024
#: A block of groups has this many values at most, unless a group's own has more.
_MOST_VALUES = 2**22


def block_rows_for_groups(own_block_rows: Sequence[int], variables: int) -> int:
    """Long enough that a group's part is worth a call of its method."""
    longest = max(own_block_rows)
    times = min(math.ceil(len(own_block_rows) / 2), _MOST_VALUES // (longest * variables))
    return longest * max(times, 1)


def rounded_up(rows: int) -> int:
    """How many rows to ask of a method, for so many."""
    return _ROUND * math.ceil(rows / _ROUND)


def stream_of_group(stream: Stream, number: int, block: int) -> Stream:
    memo = stream.memo.setdefault(number, {})
    return Stream(stream.seed, block, memo, stream.version, branch=2 * number + 2)


@dataclass(frozen=True, eq=False)
class Membership:
    """The group of each row. It needs no method."""

    shares: Floats
    block_rows: int
    stream_version: int

    @functools.cached_property
    def _search(self) -> tuple[Floats, Ints]:
        ends = np.append(np.cumsum(self.shares[:-1]), np.inf)
        return ends, np.searchsorted(ends, np.arange(_GUIDE) / _GUIDE, side="right")

    def places(self, stream: Stream) -> list[Ints]:
        """For each group, its rows in this stream's block."""
        places = scratch.empty(self.block_rows).view(np.int64)
        counts = kernels.sort_out(stream.uniform(self.block_rows), *self._search, places)
        return np.split(places, np.cumsum(counts)[:-1])

    def of_rows(self, seed: int, start: int, count: int) -> Ints:
        groups, block = np.empty(count, np.int64), np.empty(self.block_rows, np.int64)
        for number, of_block, of_out in blocks_of(start, count, self.block_rows):
            for group, rows in enumerate(
                self.places(Stream(seed, number, None, self.stream_version))
            ):
                block[rows] = group
            groups[of_out] = block[of_block]
        return groups


class GroupSampler(JoinedSampler):
    """`whole_blocks` says of each group whether its method makes blocks of one size only."""

    def __init__(
        self, membership: Membership, groups: Sequence[MethodSampler], whole_blocks: Sequence[bool]
    ) -> None:
        self._membership, self._parts, self._whole_blocks = membership, groups, whole_blocks
        self.block_rows, self.stream_version = membership.block_rows, membership.stream_version

    def block(self, stream: Stream) -> Floats:
        block = scratch.empty((self.block_rows, self.width))
        self.cut(stream, slice(None), block)
        return block

    def cut(self, stream: Stream, wanted: slice, out: Floats) -> None:
        if len(out) < self.block_rows or out.dtype != np.float64 or not out.flags.c_contiguous:
            super().cut(stream, wanted, out)
            return
        for number, places in enumerate(self._membership.places(stream)):
            if places.size:
                self._put_group(number, stream, places, out)

    def _put_group(self, number: int, stream: Stream, places: Ints, out: Floats) -> None:
        group, size, most_blocks = self._parts[number], rounded_up(places.size), 1
        if self._whole_blocks[number]:
            size, most_blocks = group.block_rows, math.ceil(self.block_rows / group.block_rows)
        for part, some in enumerate(slices(places.size, size)):
            own = stream_of_group(stream, number, stream.block * most_blocks + part)
            group.put(own, size, places[some], out)
