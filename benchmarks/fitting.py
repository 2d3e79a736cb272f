"""The cost of a fit."""

import numpy as np

import dnorta
from benchmarks.common import TARGET, best, distinct, matrix, table


def pairs() -> None:
    """1,000 distinct marginals, per pair, against Pystra on 20 of their gammas."""
    import pystra

    peer, shapes = pystra.StochasticModel(), np.linspace(1.5, 9.5, 20)
    for i, shape in enumerate(shapes):
        peer.addVariable(pystra.Gamma(f"x{i}", shape, shape**0.5))
    peer.setCorrelation(pystra.CorrelationMatrix(matrix(20)))
    match = pystra.correlation.computeModifiedCorrelationMatrix
    marginals = distinct(1000)
    ours, theirs = best(lambda: dnorta.fit(marginals, TARGET), lambda: match(peer), repeats=3)
    exact = dnorta.fit([dnorta.marginal("gamma", shape=shape) for shape in shapes], TARGET)
    each, their_each = ours / 499_500, theirs / 190
    table(
        ["tool", "pairs", "seconds", "µs a pair", "time over dnorta's", "miss"],
        ["dnorta", 499_500, ours, each * 1e6, 1.0, dnorta.fit(marginals, TARGET).miss],
        [
            "Pystra",
            190,
            theirs,
            their_each * 1e6,
            their_each / each,
            np.abs(match(peer) - exact.base).max(),
        ],
    )
