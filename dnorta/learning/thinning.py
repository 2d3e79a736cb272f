"""A large table's marginals in a few thousand values each, for a quick trial of the fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from dnorta.learning.imitation import Observed

#: A table of more rows takes seconds to fit.
LARGE = 200_000
#: At each end so many values stay as they are, since they set a heavy tail's variance. The rest
#: become the means of so many runs.
_ENDS, _RUNS = 500, 2000


def thinned(observed: Observed) -> Observed:
    def each(marginals: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        return {name: _thinned(marginal) for name, marginal in marginals.items()}

    parts = [replace(part, marginals=each(part.marginals)) for part in observed.parts]
    return replace(observed, marginals=each(observed.marginals), parts=parts)


def _thinned(marginal: dict[str, Any]) -> dict[str, Any]:
    if marginal["family"] != "empirical" or marginal["data"].size <= 2 * (2 * _ENDS + _RUNS):
        return marginal
    data = np.sort(marginal["data"])
    starts = np.flatnonzero(np.append(True, data[1:] != data[:-1]))
    if starts.size > 2 * _ENDS + _RUNS:
        # A run begins where a value does, so that equal values stay together.
        wanted = np.linspace(starts[_ENDS], starts[-_ENDS], _RUNS)
        inner = np.searchsorted(starts, wanted.astype(np.int64), side="right")
        starts = np.unique([*starts[:_ENDS], *starts[inner - 1], *starts[inner], *starts[-_ENDS:]])
    counts = np.diff(starts, append=data.size)
    means = np.clip(np.add.reduceat(data, starts) / counts, data[starts], data[starts + counts - 1])
    others = {key: value for key, value in marginal.items() if key != "data"}
    return others | {"family": "discrete", "values": means, "probabilities": counts / data.size}
