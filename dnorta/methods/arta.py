"""ARTA, "autoregressive to anything" (Cario and Nelson 1996), for one series or several.

The recursion is linear. So a block is its response to its own noise, plus the fading response to
the state before it, and that state is a sum over as many earlier blocks as have not yet faded.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dnorta.core.arrays import Array, Floats
from dnorta.marginals.lookup import Marginals
from dnorta.matching.matrices import factors
from dnorta.matching.pairs.measures import MEASURES
from dnorta.matching.series.autoregression import Autoregression, closest_lags
from dnorta.methods import kernels, normals
from dnorta.methods.interface import Fit, Method, Problem
from dnorta.methods.sampling.blocks import default_block_rows
from dnorta.streams import Stream

_FORGOTTEN = 1e-17
_ONE_PATH = 2**63 - 1


class Arta(Method):
    name = "arta"
    summary = "Time series from a normal autoregression (Cario and Nelson 1996)."
    measures = MEASURES
    series = True

    def fit(self, problem: Problem) -> Fit:
        assert problem.autocorrelation is not None
        target = np.concatenate([problem.target[None], problem.autocorrelation])
        base, achieved = closest_lags(problem.matcher, target, problem.listed)
        process = Autoregression.of(base)
        block_rows = max(default_block_rows(len(problem.names)), len(base))
        memory, power = 1, process.companion
        while np.abs(power).max() > _FORGOTTEN:
            memory, power = 2 * memory, power @ power
        arrays = {
            "coefficients": process.coefficients,
            "noise_factor": factors.triangular(factors.square_root(process.noise_covariance)),
            "state_factor": factors.triangular(factors.square_root(process.state_covariance)),
            "block_step": np.linalg.matrix_power(process.companion, min(block_rows, memory)),
            "memory": np.array(memory),
            "path_length": np.array(problem.path_length or _ONE_PATH),
            "twins": normals.twins_of(base[0]),
        }
        return Fit(
            arrays,
            achieved[0],
            base=base[0],
            achieved_autocorrelation=achieved[1:],
            base_autocorrelation=base[1:],
            uncertainty=problem.matcher.uncertainty,
            block_rows=block_rows,
            reach="No stationary autoregression with noise in it has the base that they need.",
        )

    def sample(
        self, arrays: Mapping[str, Array], marginals: Marginals, stream: Stream, rows: int
    ) -> Floats:
        blocks = _Blocks(arrays, rows)
        z = blocks.from_rest(stream)
        into_path = stream.block * rows % blocks.path_length
        if into_path:
            reached = min(rows, int(arrays["memory"]), blocks.path_length - into_path)
            fading = np.zeros((len(z), reached))
            states = blocks.state_before(stream, into_path)[None]
            kernels.recur(arrays["coefficients"], fading, states, 0, reached)
            z[:, :reached] += fading
        return marginals.from_normal(normals.copy_twins(z, arrays["twins"]).T)


@dataclass(frozen=True)
class _Blocks:
    arrays: Mapping[str, Array]
    rows: int

    @property
    def path_length(self) -> int:
        return int(self.arrays["path_length"])

    def from_rest(self, stream: Stream) -> Floats:
        """A block as if the state before it were 0. Each path in it starts out stationary."""
        z = normals.correlated(self.arrays["noise_factor"], stream, self.rows)
        first = min(-stream.block * self.rows % self.path_length, self.rows)
        starts = len(range(first, self.rows, self.path_length))
        factor = self.arrays["state_factor"]
        states = stream.normal((starts, len(factor))) @ factor.T
        period = min(self.path_length, self.rows)
        stream.memo[stream.block] = kernels.recur(
            self.arrays["coefficients"], z, states, first, period
        )
        return z

    def state_before(self, stream: Stream, into_path: int) -> Floats:
        back = -(-min(into_path, int(self.arrays["memory"])) // self.rows)
        state = np.zeros(len(self.arrays["state_factor"]))
        for block in range(stream.block - back, stream.block):
            if block not in stream.memo:
                self.from_rest(stream.at(block))
            state = self.arrays["block_step"] @ state + stream.memo[block]
        return state
