"""Checks a whole store against its model, in bounded memory."""

import functools
import math
from typing import Any

import numpy as np

from dnorta.core import registry
from dnorta.core.arrays import Floats
from dnorta.core.paths import PathLike
from dnorta.engine import Engine
from dnorta.matching.pairs.matcher import Matcher
from dnorta.model.pairs import all_lags
from dnorta.model.record import FittedModel
from dnorta.output.task_sampler import cargo_for
from dnorta.store.chunks import Chunks
from dnorta.store.layout import Store
from dnorta.store.model_arrays import load_model
from dnorta.verification import statistics
from dnorta.verification.faults import statistical_faults, storage_faults
from dnorta.verification.results import CheckResult
from dnorta.verification.scanning import ScoredTile, Tally, scan_pairs, scan_values

_TILE = 512  # variables
_TASK_VALUES = 2**22
_INTERPOLATION = 1e-4  # of mid-ranks


def check_store(store: PathLike, replay: bool, client: Any) -> CheckResult:
    """Scan the values once, and the pairs once for each tile."""
    opened = Store(store)
    header, chunks = opened.require()
    model, notes = load_model(store), list[str]()
    if replay and model.method not in registry.current().offers["method"]:
        notes.append(
            f"The method {model.method} is not installed, so the rows were not made again."
        )
        replay = False
    engine = Engine(client, model.plugins if replay else ())
    step = max(_TASK_VALUES // (chunks.chunk_rows * len(model.names)), 1)
    runs = [range(i, min(i + step, chunks.count)) for i in range(0, chunks.count, step)]

    cargo = cargo_for(model, engine) if replay else None
    cuts = [statistics.cut_points(table) for table in model.marginals]
    task = functools.partial(scan_values, chunks, cuts, cargo, header.seed)
    tally = Tally([np.zeros(1, np.int64)] * len(model.names))
    for part in engine.map(task, runs, "Checking chunks"):
        tally.add(part)

    measure, expected = _expectation(model, engine)
    time = _correlation_time(model)
    log_odds = math.log(2 * (len(model.names) + expected.size) / statistics.FALSE_ALARM)
    errors = _marginal_errors(model, tally)
    allowed = statistics.cdf_allowance(tally.rows / time, log_odds)
    measured, allowance = _correlations(
        model, chunks, runs, engine, measure, expected, time * log_odds
    )
    if np.isinf(allowance[:, 0, -1]).any() and expected.size > 1:
        notes.append("There are too few independent rows to test the correlations.")

    result = CheckResult(
        store=str(opened),
        model=model,
        stored=header,
        failures=[],
        notes=notes,
        marginal_errors=errors,
        marginal_allowance=allowed,
        measure=measure,
        expected=expected,
        measured=measured,
        allowance=allowance,
    )
    result.failures.extend([*storage_faults(result, chunks, tally), *statistical_faults(result)])
    return result


def _correlation_time(model: FittedModel) -> float:
    if model.achieved_autocorrelation is None:
        return 1.0
    series = all_lags(model.achieved, model.achieved_autocorrelation)
    if model.base is not None and model.base_autocorrelation is not None:
        series = all_lags(model.base, model.base_autocorrelation)
    return min(statistics.correlation_time(series), model.path_length or math.inf)


def _expectation(model: FittedModel, engine: Engine) -> tuple[str, Floats]:
    """The correlations to test. Ties hide the normals, so a base is tested by Spearman's."""
    achieved = all_lags(model.achieved, model.achieved_autocorrelation)
    if model.measure != "base":
        return model.measure, achieved
    varying = np.flatnonzero([not table.is_constant for table in model.marginals])
    matcher = Matcher(model.marginals.select(varying), "spearman", engine.map)
    implied, block = achieved.copy(), np.ix_(varying, varying)
    for lag in range(len(achieved) if varying.size else 0):
        implied[lag][block] = matcher.evaluate(achieved[lag][block], lagged=lag > 0)
    return "spearman", implied


def _marginal_errors(model: FittedModel, tally: Tally) -> Floats:
    errors = np.zeros(len(model.names))
    for i, table in enumerate(model.marginals if tally.rows else ()):
        shares = tally.counts[i] / tally.rows
        errors[i] = np.abs(shares - table.cdf(statistics.cut_points(table))).max()
    return errors


def _correlations(
    model: FittedModel,
    chunks: Chunks,
    runs: list[range],
    engine: Engine,
    measure: str,
    expected: Floats,
    burden: float,
) -> tuple[Floats, Floats]:
    """The measured correlations and their allowances. `burden` is log odds × correlation time."""
    measured, allowance = expected.copy(), np.full(expected.shape, np.inf)
    if chunks.rows < 8 * burden or expected.size == 1:
        return measured, allowance
    tail_chance = burden / chunks.rows
    made = {t: statistics.Scorer.of(t, measure, tail_chance) for t in model.marginals.distinct()[0]}
    scorers = [made[table] for table in model.marginals]
    groups = [slice(start, start + _TILE) for start in range(0, len(scorers), _TILE)]
    for a, b in ((a, b) for a in groups for b in groups if len(expected) > 1 or a.start <= b.start):
        tile = ScoredTile(
            (a, b), (scorers[a], scorers[b]), expected[:, a, b].copy(), model.path_length
        )
        sums, counts = tile.zeros()
        for part in engine.map(functools.partial(scan_pairs, chunks, tile), runs, "Checking pairs"):
            sums, counts = sums + part[0], counts + part[1]
        for lag in np.flatnonzero(counts >= 4 * burden):
            total, count = sums[lag], int(counts[lag])
            found = statistics.deviations(total, count, tile.rho[lag], tile.scorers, burden / count)
            measured[lag, a, b] += found[0]
            allowance[lag, a, b] = found[1] + model.uncertainty + _INTERPOLATION
    below = np.tril_indices(len(scorers), -1)
    measured[0][below], allowance[0][below] = measured[0].T[below], allowance[0].T[below]
    np.fill_diagonal(measured[0], 1)
    return measured, allowance
