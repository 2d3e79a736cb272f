import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dnorta
from support import WORKFLOWS, cdf_gap, correlation_of, fit_closest


def arta(marginals, autocorrelation, **keys):
    return dnorta.fit(marginals, method="arta", autocorrelation=autocorrelation, **keys)


def lagged(x, lag):
    """Entry [i, j] is corr(xᵢ(t), xⱼ(t - lag))."""
    k = x.shape[1]
    return np.corrcoef(x[lag:].T, x[: len(x) - lag].T)[:k, k:]


def largest_root(base):
    r1, r2 = base.ravel()
    first, second = np.linalg.solve([[1, r1], [r1, 1]], [r1, r2])
    return np.abs(np.roots([1, -first, -second])).max()


def test_the_papers_base_gives_its_autocorrelations():
    model = arta([stats.expon()], [0.882851, 0.607057])
    assert model.base_autocorrelation.ravel() == pytest.approx([0.9, 0.65], abs=1e-6)
    exact = arta([stats.expon()], [0.9, 0.65], measure="base")
    assert exact.arrays["coefficients"][0] == pytest.approx([1.657895, -0.842105], abs=1e-6)
    x = exact.sample(3_000_000, seed=1)
    assert [lagged(x, h).item() for h in (1, 2)] == pytest.approx([0.882851, 0.607057], abs=0.002)


def test_no_process_has_the_papers_target_and_its_repair_stays_random():
    with pytest.raises(dnorta.InfeasibleError, match="No process has these autocorrelations"):
        arta([stats.expon()], [0.9, 0.6], tolerance=0.001)
    with pytest.warns(dnorta.MissWarning, match="No process has"):
        model = arta([stats.expon()], [0.9, 0.6], tolerance=0.02)
    assert 0.0075 < model.miss < 0.01
    assert largest_root(model.base_autocorrelation) <= 0.99
    x = model.sample(3_000_000, seed=1)
    assert [lagged(x, 1), lagged(x, 2)] == pytest.approx(model.achieved_autocorrelation, abs=0.003)


@pytest.mark.parametrize("rho", [0.5, 0.9999])
@pytest.mark.parametrize("start", [0, 10**12])
def test_there_is_no_seam(rho, start):
    model = arta([stats.norm()], [rho])
    size = model.block_rows
    start -= start % size
    # Each block is drawn alone, as the first of a chunk is.
    z = np.concatenate([model.sample(size, 1, start + b * size) for b in range(60)])[:, 0]
    noise = (z[1:] - rho * z[:-1]) / np.sqrt(1 - rho**2)
    assert np.abs(noise).max() < 5.8
    assert 0.7 < noise[size - 1 :: size].std() < 1.3
    assert np.array_equal(z, model.sample(60 * size, 1, start)[:, 0])


def test_the_look_back_reaches_rounding():
    model = arta([stats.norm()], [0.9999])
    z = model.sample(40 * model.block_rows, seed=1)[:, 0]
    noise = [dnorta.Stream(1, b).normal(model.block_rows) for b in range(40)]
    expected = np.concatenate(noise)[1:] * model.arrays["noise_factor"].item()
    assert np.abs(z[1:] - model.arrays["coefficients"].item() * z[:-1] - expected).max() < 1e-9


def test_the_first_row_is_already_stationary():
    model = arta([stats.expon()], [0.9999])
    assert (
        cdf_gap(np.array([model.sample(1, seed).item() for seed in range(1500)]), stats.expon())
        < 1.95
    )


@pytest.mark.parametrize("length", [1, 3, 365])
def test_paths_are_independent_and_start_stationary(length):
    model = arta([stats.expon()], [0.8, 0.5], path_length=length)
    paths = model.sample(30_000 * length, seed=1).reshape(-1, length)
    assert cdf_gap(paths[:, 0], stats.expon()) < 1.95
    assert np.corrcoef(paths[1:, 0], paths[:-1, -1])[0, 1] == pytest.approx(0, abs=0.02)
    if length > 2:
        assert np.corrcoef(paths[:, :3].T)[0, 1:] == pytest.approx([0.8, 0.5], abs=0.02)


@pytest.mark.parametrize("length", [65_535, 80_000, 200_000])
def test_paths_have_no_seam_where_they_cross_blocks(length):
    first, second = 1.2, -0.2001  # a root of 0.99987
    r1 = first / (1 - second)
    model = arta([stats.norm()], [r1, first * r1 + second], path_length=length)
    z = model.sample(8 * length, seed=1).reshape(8, length)
    noise = z[:, 2:] - first * z[:, 1:-1] - second * z[:, :-2]
    assert np.abs(noise).max() < 5.6 * noise.std()


@pytest.mark.parametrize("measure", ["pearson", "spearman", "kendall"])
def test_cross_correlations_run_the_documented_way(measure):
    lags = np.array([[[0.5, 0.0], [0.35, 0.3]], [[0.25, 0.0], [0.25, 0.1]]])
    x = arta([stats.gamma(3), stats.poisson(2)], lags, correlation=0.2, measure=measure).sample(
        500_000, 1
    )
    for (h, i, j), target in np.ndenumerate(lags):
        assert correlation_of(x[h + 1 :, i], x[: -h - 1, j], measure) == pytest.approx(
            target, abs=0.007
        )


def test_sunspots_get_their_autocorrelations_back():
    spots = pd.read_csv(WORKFLOWS / "data" / "sunspots.csv").SUNACTIVITY
    observed = [spots.autocorr(lag) for lag in (1, 2, 3)]
    x = arta([dnorta.marginal("empirical", data=spots)], observed).sample(2_000_000, seed=1)
    assert [lagged(x, h).item() for h in (1, 2, 3)] == pytest.approx(observed, abs=0.003)


def test_a_repaired_pair_of_series_reports_what_sampling_shows():
    lags = [[[0.9, -0.3], [0.8, 0.2]]]
    model = fit_closest([stats.expon()] * 2, 0.7, method="arta", autocorrelation=lags)
    x = model.sample(3_000_000, seed=1)
    assert lagged(x, 0) == pytest.approx(model.achieved, abs=0.006)
    assert lagged(x, 1) == pytest.approx(model.achieved_autocorrelation[0], abs=0.006)


def test_an_autocorrelation_of_one_is_approached_and_reported():
    with pytest.warns(dnorta.MissWarning, match="by 1e-06"):
        assert arta([stats.norm()], [1.0]).sample(5, seed=1).std() < 0.01


def test_a_lag_out_of_range_is_named():
    with pytest.raises(dnorta.InfeasibleError, match="(?s)x1 at lag 1 cannot.*-0.64 to 1.00"):
        arta([stats.expon()], [-0.8])
