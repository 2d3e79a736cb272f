"""A series with seasons, as a periodic autoregression."""

import numpy as np

from dnorta.core import progress
from dnorta.core.arrays import Bools, Floats
from dnorta.core.calendar import Calendar
from dnorta.matching.series import periodic
from dnorta.methods import normals
from dnorta.methods.arta.recursion import ONE_PATH, arrays_of_step, rows_to_forget
from dnorta.methods.interface import Fit, Problem
from dnorta.methods.sampling.seasons import block_rows_for_seasons


def fit(problem: Problem) -> Fit:
    k, calendar = len(problem.names), Calendar(tuple(season.rows for season in problem.seasons))
    layout = periodic.Layout(calendar, len(problem.seasons[0].autocorrelation))
    targets, counted = _targets(problem, layout)
    with progress.hidden():
        matcher = periodic.LinkMatcher(layout, problem.matcher, k)
        base, achieved = periodic.closest_links(matcher, targets, counted)

    steps = periodic.steps_of(layout, base)
    of_steps = list(map(arrays_of_step, steps))
    carry = periodic.over_a_period(layout, steps)
    # One more period than it takes, since a state may swell within one.
    periods = rows_to_forget(carry) + 1
    block_rows = block_rows_for_seasons(calendar, k, layout.lags)
    at_lag_0 = base[layout.links[:, 1] == 0]
    always = np.where((at_lag_0 == at_lag_0[0]).all(axis=0), at_lag_0[0], 0)
    arrays = {
        **{name: np.array([own[name] for own in of_steps]) for name in of_steps[0]},
        "steps": calendar.windows(layout.lags)[1],
        "block_step": np.linalg.matrix_power(carry, min(block_rows // calendar.period, periods)),
        "memory": np.array(periods * calendar.period),
        "path_length": np.array(problem.path_length or ONE_PATH),
        "twins": normals.twins_of(always),
    }
    misses = np.where(counted, np.abs(achieved - targets), -1)
    return Fit(
        arrays,
        seasons=[
            _of_season(layout, s, base, achieved, misses) for s in range(len(problem.seasons))
        ],
        uncertainty=problem.matcher.uncertainty,
        block_rows=block_rows,
        reach="No periodic autoregression with noise in it has the base that they need.",
    )


def _targets(problem: Problem, layout: periodic.Layout) -> tuple[Floats, Bools]:
    """Each link's, and which of its pairs count. One with a constant on either side is 0."""
    varies = np.array([[not t.is_constant for t in season.marginals] for season in problem.seasons])
    targets, counted = [], []
    for later, lag, earlier in layout.links:
        season, both = problem.seasons[later], np.outer(varies[later], varies[earlier])
        targets.append(season.autocorrelation[lag - 1] * both if lag else season.target)
        counted.append(both if lag or season.listed is None else both & season.listed)
    return np.array(targets), np.array(counted)


def _of_season(
    layout: periodic.Layout, season: int, base: Floats, achieved: Floats, misses: Floats
) -> Fit:
    """Where a lag reaches into several seasons, each pair is that of the link that misses most."""
    bases, results, spread = [], [], 0.0
    for lag in range(layout.lags + 1):
        links = np.flatnonzero((layout.links[:, :2] == (season, lag)).all(axis=1))
        worst = links[misses[links].argmax(axis=0)][None]
        bases.append(np.take_along_axis(base, worst, axis=0)[0])
        results.append(np.take_along_axis(achieved, worst, axis=0)[0])
        spread = max(
            spread, np.abs(achieved[links] - results[-1])[misses[links] >= 0].max(initial=0)
        )
    return Fit(
        {},
        results[0],
        base=bases[0],
        achieved_autocorrelation=np.array(results[1:]),
        base_autocorrelation=np.array(bases[1:]),
        uncertainty=spread,
    )
