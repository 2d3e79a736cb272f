import numpy as np
import pytest
from scipy import stats

from dnorta.methods import kernels
from dnorta.methods.linear_prediction import error_bounds
from support import fit_closest, marginals_of

AS_PUBLISHED = {
    "uniform": [-0.80, -0.37, 0.38, 0.80],
    "norm": [-0.72, -0.33, 0.32, 0.72],
    "expon": [-0.48, -0.28, 0.51, 0.83],
}


def test_the_papers_error_bounds():
    found = [error_bounds(t) for t in marginals_of(stats.uniform(), stats.norm(), stats.expon())]
    assert np.array(found) == pytest.approx(
        np.array([[3**0.5] * 2, [1.96] * 2, [1, 1.996]]), abs=1e-3
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_tree_chooses_as_the_papers_search_does(seed):
    rng = np.random.default_rng(seed)
    values, predicted = rng.exponential(size=301) - 1, rng.normal(size=301)
    unused, expected = list(range(301)), []
    for prediction in predicted:
        within = [i for i in unused if -0.3 <= values[i] - prediction <= 0.6]
        expected.append(
            within[0] if within else min(unused, key=lambda i: abs(values[i] - prediction))
        )
        unused.remove(expected[-1])
    assert kernels.assign(values, np.argsort(values), predicted, 0.3, 0.6).tolist() == expected


@pytest.mark.parametrize("name", AS_PUBLISHED)
def test_the_rule_as_published_misses_by_what_it_reports(name):
    for asked, expected in zip([-0.8, -0.4, 0.4, 0.8], AS_PUBLISHED[name], strict=True):
        marginals = [getattr(stats, name)()] * 2
        model = fit_closest(
            marginals, asked, method="linear-prediction", options={"calibrate": False}
        )
        assert model.estimated
        assert model.achieved[0, 1] == pytest.approx(expected, abs=0.03)
        measured = np.corrcoef(model.sample(300_000, seed=1).T)[0, 1]
        assert measured == pytest.approx(model.achieved[0, 1], abs=0.007)


@pytest.mark.parametrize(
    ("marginals", "target"),
    [
        ([stats.expon()] * 2, -0.4),
        ([stats.norm()] * 2, 0.9),
        ([stats.bernoulli(0.3)] * 2, 0.4),
        ([stats.norm(), stats.expon(), stats.poisson(2), stats.uniform()], 0.35),
    ],
)
def test_calibration_meets_the_target(marginals, target):
    model = fit_closest(marginals, target, method="linear-prediction")
    assert np.corrcoef(model.sample(600_000, seed=1).T) == pytest.approx(model.target, abs=0.007)
