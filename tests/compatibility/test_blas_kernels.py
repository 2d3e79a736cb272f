"""A new fit gives the same rows, to rounding, whichever BLAS kernel computes it."""

import json
import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from dnorta.matching.matrices import factors

SCRIPT = """
import json, numpy as np, dnorta, threadpoolctl
gamma = dnorta.marginal("gamma", shape=2)
loadings = np.cos(np.outer(np.arange(80), [1, 2, 3, 4.0]))
loadings[1] = loadings[0]
loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
twins = [[1, 1, 0.4], [1, 1, 0.4], [0.4, 0.4, 1]]
models = [
    dnorta.fit([gamma] * 3, pairs=[["x1", "x2", 1], ["x1", "x3", 0.6], ["x2", "x3", 0.6]]),
    dnorta.fit([gamma] * 80, np.einsum("ik,jk", loadings, loadings), measure="base"),
    dnorta.fit(
        [gamma] * 3, 0.4, method="arta", autocorrelation=[0.3 * np.eye(3) + 0.2], path_length=12
    ),
    dnorta.fit([gamma] * 3, twins, method="arta", autocorrelation=[0.5 * np.array(twins)]),
    dnorta.fit([gamma], method="arta", autocorrelation=[0.5, 0.4, 0.3, 0.2]),
]
kernels = {pool.get("architecture") for pool in threadpoolctl.threadpool_info()}
print(json.dumps([sorted(map(str, kernels)), [m.sample(30, seed=7).tolist() for m in models]]))
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these kernels are for x86")
def test_singular_targets_and_the_first_state_of_a_path():
    def under(kernel):
        settings = os.environ | {"OPENBLAS_CORETYPE": kernel}
        return json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT], env=settings))

    (old_kernels, old_rows), (new_kernels, new_rows) = under("Nehalem"), under("Haswell")
    if old_kernels == new_kernels:
        pytest.skip("this BLAS cannot be told which kernel to use")
    for old, new in zip(old_rows, new_rows, strict=True):
        np.testing.assert_allclose(old, new, rtol=1e-9, atol=1e-9)


def test_every_root_of_a_singular_matrix_gives_the_factor_worked_out_by_hand():
    expected = np.array([[1, 0, 0, 0], [1, 0, 0, 0], [0.6, 0, 0.8, 0], [0, 0, 0.6, 0.8]])
    for seed in range(5):
        rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4)))[0]
        assert factors.triangular(expected @ rotation) == pytest.approx(expected, abs=1e-14)
