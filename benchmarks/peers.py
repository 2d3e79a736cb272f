"""The standard mix as other tools sample it. Each function sets up, and returns the timed part."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr
from scipy.stats import sampling

from benchmarks.common import MIX, matrix

Sampler = Callable[[int], np.ndarray]
R = matrix(len(MIX))


def _by_inverses(inverses: list[Callable[[np.ndarray], np.ndarray]]) -> Sampler:
    factor = np.linalg.cholesky(R)

    def sample(rows: int) -> np.ndarray:
        u = ndtr(factor @ np.random.default_rng(1).standard_normal((len(MIX), rows)))
        return np.array([inverse(column) for inverse, column in zip(inverses, u, strict=True)]).T

    return sample


def ppf_recipe() -> Sampler:
    return _by_inverses([marginal.ppf for marginal in MIX])


def unuran() -> Sampler:
    def inverse(marginal):
        if hasattr(marginal, "pmf"):
            chances = marginal.pmf(np.arange(marginal.ppf(1 - 1e-14) + 1))
            return sampling.DiscreteGuideTable(chances).ppf
        return sampling.NumericalInversePolynomial(marginal, center=marginal.median()).ppf

    with np.errstate(invalid="ignore"):  # its set-up tries the density at infinity
        return _by_inverses([inverse(marginal) for marginal in MIX])


def openturns() -> Sampler:
    import openturns as ot

    polya = getattr(ot, "Polya", None) or ot.NegativeBinomial
    marginals = [
        ot.Gamma(2.5, 1.0),
        ot.Beta(4.0, 7.0, 0.0, 1.0),
        ot.LogNormal(0.0, 0.8),
        ot.WeibullMin(1.0, 1.5),
        ot.Exponential(),
        ot.Student(6.0),
        ot.Uniform(0.0, 1.0),
        ot.Poisson(4.0),
        polya(3.0, 0.9),
        ot.Binomial(20, 0.3),
    ]
    joint = ot.JointDistribution(marginals, ot.NormalCopula(ot.CorrelationMatrix(R.tolist())))
    return lambda rows: np.asarray(joint.getSample(rows))


def statsmodels() -> Sampler:
    from statsmodels.distributions.copula.api import CopulaDistribution, GaussianCopula

    joint = CopulaDistribution(GaussianCopula(R, k_dim=len(MIX)), MIX)
    return joint.rvs


def probabilit(method: str | None = None) -> Callable[..., np.ndarray]:
    from probabilit import Distribution
    from probabilit.modeling import NoOp

    nodes = [Distribution(marginal.dist.name, *marginal.args) for marginal in MIX]
    joint = NoOp(*nodes).correlate(*nodes, corr_mat=R)

    def sample(rows: int, seed: int = 1) -> np.ndarray:
        # Its default adds a search over swaps, which is meant for small samples.
        joint.sample(rows, random_state=seed, method=method, correlator="imanconover")
        return np.array([node.samples_ for node in nodes], float).T

    return sample


PEERS = {
    "SciPy, `ppf` recipe": ppf_recipe,
    "SciPy, UNU.RAN inverses": unuran,
    "OpenTURNS": openturns,
    "statsmodels": statsmodels,
    "probabilit (Iman-Conover)": probabilit,
}
