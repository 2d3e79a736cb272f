"""The normals of an autoregression, stationary or periodic, a block at a time.

The recursion is linear. So a block is its response to its own noise, plus the fading response to
the state before it, and that state is a sum over as many earlier blocks as have not yet faded.
A periodic one has the array `steps`, with the step of each phase, and its others for each step.
"""

from collections.abc import Mapping

import numpy as np

from dnorta.core.arrays import Array, Floats
from dnorta.matching.matrices import factors
from dnorta.matching.series.autoregression import Autoregression
from dnorta.methods import normals
from dnorta.methods.arta import kernels
from dnorta.streams import Stream

_FORGOTTEN = 1e-17
ONE_PATH = 2**63 - 1


def arrays_of_step(step: Autoregression) -> dict[str, Floats]:
    return {
        "coefficients": step.coefficients,
        "noise_factor": factors.triangular(factors.square_root(step.noise_covariance)),
        "state_factor": factors.triangular(factors.square_root(step.state_covariance)),
    }


def rows_to_forget(carry: Floats) -> int:
    """After how many times this matrix has left nothing of a state: a power of 2."""
    times = 1
    while np.abs(carry).max() > _FORGOTTEN:
        times, carry = 2 * times, carry @ carry
    return times


class Recursion:
    def __init__(self, arrays: Mapping[str, Array], rows: int) -> None:
        self._arrays, self._rows = arrays, rows
        self._path_length, self._memory = int(arrays["path_length"]), int(arrays["memory"])
        self._steps = arrays.get("steps", np.zeros(1, np.int64))
        self._coefficients = arrays["coefficients"].reshape(-1, *arrays["coefficients"].shape[-2:])

    def block(self, stream: Stream) -> Floats:
        """A row for each series."""
        z = self._from_rest(stream)
        into_path = stream.block * self._rows % self._path_length
        if into_path:
            reached = min(self._rows, self._memory, self._path_length - into_path)
            fading = np.zeros((len(z), reached))
            states = self._state_before(stream, into_path)[None]
            kernels.recur(self._coefficients, self._steps, fading, states, 0, reached)
            z[:, :reached] += fading
        return normals.copy_twins(z, self._arrays["twins"])

    def _from_rest(self, stream: Stream) -> Floats:
        """A block as if the state before it were 0. Each path in it starts in the steady state."""
        first = min(-stream.block * self._rows % self._path_length, self._rows)
        starts = np.arange(first, self._rows, min(self._path_length, self._rows))
        noise_factor, state_factor = self._arrays["noise_factor"], self._arrays["state_factor"]
        if "steps" in self._arrays:
            z = stream.normal((noise_factor.shape[1], self._rows))
            kernels.mix(noise_factor, self._steps, z)
            states = stream.normal((starts.size, state_factor.shape[1]))
            kernels.mix(state_factor, self._steps[starts % self._steps.size], states.T)
        else:
            z = normals.correlated(noise_factor, stream.normal, self._rows)
            states = stream.normal((starts.size, len(state_factor))) @ state_factor.T
        period = min(self._path_length, self._rows)
        stream.memo[stream.block] = kernels.recur(
            self._coefficients, self._steps, z, states, first, period
        )
        return z

    def _state_before(self, stream: Stream, into_path: int) -> Floats:
        back = -(-min(into_path, self._memory) // self._rows)
        state = np.zeros(self._coefficients.shape[2])
        for block in range(stream.block - back, stream.block):
            if block not in stream.memo:
                self._from_rest(stream.at(block))
            state = self._arrays["block_step"] @ state + stream.memo[block]
        return state
