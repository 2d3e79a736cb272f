"""What several test modules share."""

import warnings
from pathlib import Path

import numpy as np
import zarr
from scipy import stats
from scipy.special import ndtr

import dnorta

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
WORKFLOWS = ROOT / "workflows"

SLOW_IN_SCIPY = {
    "levy_stable",
    "studentized_range",
    "kstwo",
    "ksone",
    "gausshyper",
    "genhyperbolic",
}
SLOW_IN_SCIPY |= {"geninvgauss", "norminvgauss", "irwinhall", "dpareto_lognorm"}

CLAIMS = """
rows = 20_000
seed = 42

[variables]
severity = { family = "lognormal", mean = 1200, sd = 900 }
claims = { family = "poisson", mean = 3 }
rating = { family = "discrete", values = ["low", "mid", "high"], probabilities = [0.3, 0.4, 0.3] }

[dependence]
pairs = [["severity", "claims", 0.4], ["claims", "rating", -0.2]]
"""

#: A small request for each method, as keywords of `dnorta.fit`.
REQUESTS = {
    "norta": {"marginals": [stats.gamma(2), stats.poisson(3), stats.t(8)], "correlation": 0.4},
    "arta": {
        "marginals": [stats.gamma(2), stats.poisson(3)],
        "correlation": 0.3,
        "autocorrelation": [[[0.6, 0.1], [0.35, 0.5]]],
    },
    "frechet-mixture": {
        "marginals": [stats.gamma(2), stats.poisson(3), stats.uniform()],
        "pairs": [["x1", "x2", 0.3], ["x1", "x3", -0.3], ["x2", "x3", -0.2]],
    },
    "mixture-truncation": {"marginals": [stats.expon()] * 2, "correlation": -0.3},
    "linear-prediction": {"marginals": [stats.gamma(2), stats.poisson(3)], "correlation": 0.5},
    "reorder": {
        "marginals": [stats.gamma(2), stats.poisson(3)],
        "correlation": 0.5,
        "options": {"block_rows": 2000},
    },
}


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


def stored(path):
    return zarr.open_group(str(path), mode="r")["samples"][:]


def header(path):
    return zarr.open_group(str(path), mode="r").attrs["dnorta"]


def files(folder):
    """Every file's contents and time of change."""
    paths = [path for path in Path(folder).rglob("*") if path.is_file()]
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


def fit_closest(marginals, correlation=None, **keys):
    """A fit whose miss is the test's own business."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dnorta.MissWarning)
        return dnorta.fit(marginals, correlation, **{"tolerance": 2, **keys})


def marginals_of(*marginals):
    return dnorta.fit(list(marginals), measure="base").marginals


def true_quantile(distribution, z):
    return np.where(z < 0, distribution.ppf(ndtr(z)), distribution.isf(ndtr(-z)))


def correlation_of(x, y, measure):
    test = {"pearson": stats.pearsonr, "spearman": stats.spearmanr, "kendall": stats.kendalltau}
    return test[measure](x, y).statistic


def cdf_gap(values, distribution):
    """The Kolmogorov distance times √n, which passes 1.95 once in 1,000 honest samples."""
    points, counts = np.unique(values, return_counts=True)
    gap = np.abs(np.cumsum(counts) / values.size - distribution.cdf(points)).max()
    return gap * np.sqrt(values.size)
