"""The cost of a fit."""

import resource
import tempfile
import warnings

import numpy as np

import dnorta
from benchmarks.common import TARGET, best, distinct, matrix, seconds, table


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


def repair() -> None:
    """Distinct marginals whose valid target, of rank 30, no normals can give: each route."""

    def row(k: int) -> list[float]:
        target = np.corrcoef(np.random.default_rng(1).normal(size=(k, 31)))
        marginals, found = distinct(k), []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dnorta.MissWarning)
            taken = seconds(lambda: found.append(dnorta.fit(marginals, target, tolerance=1)))
        return [k, taken, found[0].miss]

    table(["k", "seconds", "miss"], *map(row, [1000, 2000, 4500]))


def huge() -> None:
    """10,000 distinct marginals, and then 10,000 rows to Zarr."""
    k, found = 10_000, []
    target = matrix(k, 0.1)  # at 0.3, this many marginals need a repair
    (cholesky,) = best(lambda: np.linalg.cholesky(target), repeats=2)
    fit = seconds(lambda: found.append(dnorta.fit(distinct(k), target)))
    with tempfile.TemporaryDirectory() as folder:
        write = seconds(lambda: found[0].to_zarr(f"{folder}/wide.zarr", 10_000, seed=1))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    table(
        ["fit, s", "NumPy's Cholesky, s", "fit over Cholesky", "to Zarr, s", "peak GB", "miss"],
        [fit, cholesky, fit / cholesky, write, peak, found[0].miss],
    )
