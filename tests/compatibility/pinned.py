"""What is pinned of a release: draws of the stream, and rows of models.

`python tests/compatibility/pinned.py FILE` records them from the dnorta that is installed. Record a
new file for a new release, and never write an old one again.
"""

import hashlib
import json
import sys
import warnings
from pathlib import Path

import numpy as np

import dnorta
from support import DATA, REQUESTS, WORKFLOWS, fit_closest

#: Streams as (seed, block): the first block, the second, a far one, one before 0, and a long seed.
STREAMS = [(1, 0), (1, 1), (1, 2**40 + 5), (1, -1), (2**70, 3)]
EXAMPLES = [
    "arta",
    "claims",
    "frechet-mixture",
    "health",
    "linear-prediction",
    "mixture-truncation",
    "norta-binomial",
    "norta-gamma",
    "norta-mixed",
    "reorder",
    "varta",
]
#: Examples of that release for which workflows/ now has others.
KEPT_APART = {"health": DATA / "workflows" / "health.toml"}
#: By this row the examples' series have forgotten their first state, and no path has ended.
SETTLED = 355


def _distinct(k):
    return [
        dnorta.marginal("gamma", shape=1 + i / 50)
        if i % 2
        else dnorta.marginal("poisson", mean=1 + i / 20)
        for i in range(k)
    ]


def _chain(k):
    return [[f"x{i}", f"x{i + 1}", 0.4] for i in range(1, k)]


#: Requests for each form of target, wide enough that a store knows the matrix by its hash.
FORMS = {
    "one number": lambda: dnorta.fit(_distinct(300), 0.3),
    "no target": lambda: dnorta.fit(_distinct(20)),
    "pairs": lambda: dnorta.fit(_distinct(150), pairs=_chain(150)),
    "free pairs": lambda: dnorta.fit(_distinct(20), pairs=_chain(20), unlisted="free"),
    "constant": lambda: dnorta.fit([dnorta.marginal("constant", value=2), *_distinct(19)], 0.2),
    "last twin": lambda: dnorta.fit(_distinct(2) + _distinct(2)[1:], pairs=[["x2", "x3", 1]]),
    "t-copula": lambda: dnorta.fit(_distinct(4), 0.3, method="t-copula", tolerance=0.01),
    "repair": lambda: fit_closest([dnorta.marginal("bernoulli", p=0.5)] * 12, -0.08),
}


def blas_fingerprint():
    """Equal where BLAS and LAPACK round alike."""
    x = dnorta.Stream(0).uniform((40, 40))
    return hashlib.sha256(np.linalg.eigh(x @ x.T)[1].tobytes()).hexdigest()


def draws(seed, block):
    """Hashes of a million normals, of which some 50 are in the tail, and of the uniforms next."""
    stream = dnorta.Stream(seed, block)
    kinds = stream.normal, stream.uniform
    return [hashlib.sha256(draw(10**6).astype("<f8").tobytes()).hexdigest() for draw in kinds]


def across_edges(model):
    """Rows on both sides of the first block's end, and of a far block's."""
    ends = model.block_rows, model.block_rows * (2**33 + 7)
    return np.vstack([model.sample(6, seed=1, start=end - 3) for end in ends])


def example_rows(name, folder):
    """An example workflow's first rows, and some that follow `SETTLED`."""
    workflow = KEPT_APART.get(name, WORKFLOWS / f"{name}.toml")
    run = dnorta.run(workflow, Path(folder) / f"{name}.zarr", rows=SETTLED + 5)
    rows = run.model.sample(SETTLED + 5, run.seed)
    return {"first": rows[:10].tolist(), "settled": rows[SETTLED:].tolist()}


def form_record(name):
    model = FORMS[name]()
    return {
        "dependence": model.workflow["dependence"],
        "rows": model.sample(3, seed=1)[:, -12:].tolist(),
    }


def record(folder):
    models = {method: fit_closest(**REQUESTS[method], method=method) for method in REQUESTS}
    return {
        "blas": blas_fingerprint(),
        "streams": {str(key): draws(*key) for key in STREAMS},
        "stored": {
            method: across_edges(
                dnorta.load(Path(__file__).parent.parent / "data" / "format-1" / f"{method}.zarr")
            ).tolist()
            for method in REQUESTS
        },
        "fitted": {method: across_edges(model).tolist() for method, model in models.items()},
        "examples": {name: example_rows(name, folder) for name in EXAMPLES},
        "forms": {name: form_record(name) for name in FORMS},
    }


if __name__ == "__main__":
    import tempfile

    warnings.simplefilter("ignore", dnorta.DnortaWarning)
    with tempfile.TemporaryDirectory() as scratch, Path(sys.argv[1]).open("x") as file:
        json.dump(record(scratch), file)
