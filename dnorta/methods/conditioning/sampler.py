"""Conditional rows: a method makes its normals as ever, and they are steered before the look-up."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dnorta.core import scratch
from dnorta.core.arrays import Floats, Ints
from dnorta.marginals.curve import Curve
from dnorta.marginals.lookup import Marginals
from dnorta.marginals.normal import END, Window
from dnorta.marginals.tabulate import tabulate
from dnorta.methods.conditioning.boxes import inside
from dnorta.methods.conditioning.cases import Cases
from dnorta.methods.conditioning.lottery import Lottery
from dnorta.methods.sampling.blocks import JoinedSampler, MethodSampler
from dnorta.methods.sampling.groups import rounded_up, stream_of_group
from dnorta.streams import CONDITIONS, Stream

#: Is shown a group's number, some of its rows, and their normals with a row for each variable.
Watch = Callable[[int, Ints, Floats], None]

#: A window that is narrower, or has less probability, is not worth a table, or has none.
_NARROWEST, _RAREST = 1e-6, 1e-200


@dataclass(frozen=True, eq=False)
class Conditional:
    """All that a model keeps of its conditions."""

    #: Of each group, or else of the model.
    parts: Sequence[Cases]
    columns: Ints
    #: The least and the greatest value that each of those may have.
    ranges: Floats
    chance: float = 1.0


def steered_rows(
    samplers: Sequence[MethodSampler],
    parts: Sequence[Cases],
    lottery: Lottery,
    requests: Ints,
    stream: Stream,
    size: int,
    watch: Watch | None = None,
) -> Floats:
    """A row for each request, of which there are at most `size`, the rows of a block.

    One that cannot be met is all NaN.
    """
    out = scratch.empty((requests.size, samplers[0].width))
    out[:] = np.nan
    with np.errstate(all="ignore"):
        drawn = list(
            lottery.draw(
                requests, Stream(stream.seed, stream.block, None, stream.version, CONDITIONS)
            )
        )
    for number, places, wanted in drawn:

        def steer(z: Floats, n: int = number, rows: Ints = places, to: Floats = wanted) -> None:
            parts[n].steer(z[:, : rows.size], to)
            if watch:
                watch(n, rows, z[:, : rows.size])

        if len(parts) > 1:
            samplers[number].put(
                stream_of_group(stream, number, stream.block),
                rounded_up(places.size),
                places,
                out,
                steer,
            )
        else:
            samplers[0].put(stream, size, places, out, steer)
    return out


class ConditionalSampler(JoinedSampler):
    def __init__(
        self, samplers: Sequence[MethodSampler], conditional: Conditional, block_rows: int
    ) -> None:
        def without_gaps(sampler: MethodSampler) -> MethodSampler:
            missing = sampler.missing.copy()
            missing[conditional.columns] = 0
            return replace(sampler, missing=missing)

        self._parts, self._conditional = list(map(without_gaps, samplers)), conditional
        self.block_rows, self.stream_version = block_rows, samplers[0].stream_version
        with np.errstate(all="ignore"):
            self.lottery = Lottery(conditional.parts, 1)

    @property
    def needs_no_lottery(self) -> bool:
        """Whether a row follows from the method's own normals alone, as Sobol points need."""
        cases, *others = self._conditional.parts
        if others or cases.requests.size > 1 or cases.boxes.low.size > 1:
            return False
        if not cases.boxes.low.size:
            return True
        window = Window(cases.boxes.low.item(), cases.boxes.high.item())
        is_drawn = cases.boxes.factor.item() > 0
        return is_drawn and window.right - window.left > _NARROWEST and window.mass > _RAREST

    @functools.cached_property
    def _into_window(self) -> Marginals:
        """From a standard normal to the same quantile within the only interval."""
        boxes = self._conditional.parts[0].boxes
        ends = boxes.low.item(), boxes.high.item()
        curve = Curve(
            np.array([-END, END]), np.array([math.nan]), Window(*ends).outward, support=ends
        )
        with np.errstate(all="ignore"):
            return Marginals([tabulate(curve)[0]])

    def _steer_directly(self, z: Floats) -> None:
        """The boxed variable's own noise is independent of the rest of the row, so it may serve."""
        cases = self._conditional.parts[0]
        boxes, wanted = cases.boxes, z[cases.variables]
        fixed, boxed = np.split(wanted, [cases.fixed.size])
        if boxed.size:
            noise = (boxed - cases.regression @ fixed) / boxes.factor.item()
            within = self._into_window.from_normal(noise.T).T
            boxed[:] = inside(boxes.centre + boxes.factor.item() * within, boxes.least, boxes.most)
        fixed[:] = cases.fixed.T
        cases.steer(z, wanted)

    def rows_by_lottery(self, stream: Stream, rows: int, watch: Watch | None = None) -> Floats:
        requests, parts = np.zeros(rows, np.int64), self._conditional.parts
        return steered_rows(self._parts, parts, self.lottery, requests, stream, rows, watch)

    def block(self, stream: Stream) -> Floats:
        if self.needs_no_lottery:
            block = self._parts[0].block(stream, self._steer_directly)
        else:
            block = self.rows_by_lottery(stream, self.block_rows)
        # A value comes back from its normal only to rounding.
        for column, ends in zip(self._conditional.columns, self._conditional.ranges, strict=True):
            block[:, column].clip(*ends, out=block[:, column])
        return block
