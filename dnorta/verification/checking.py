"""Checks a whole store against its model, in bounded memory."""

import functools
import math
from typing import Any

import numpy as np

from dnorta.core import registry
from dnorta.core.arrays import Floats, Ints
from dnorta.core.paths import PathLike
from dnorta.engine import Engine
from dnorta.matching.pairs.matcher import Matcher
from dnorta.model.pairs import all_lags
from dnorta.model.record import FittedModel, part_of
from dnorta.output.task_sampler import cargo_for
from dnorta.store.chunks import Chunks
from dnorta.store.layout import Store
from dnorta.store.model_arrays import load_model
from dnorta.verification import statistics
from dnorta.verification.faults import statistical_faults, storage_faults
from dnorta.verification.results import CheckResult
from dnorta.verification.scanning import ScoredTile, Tally, scan_pairs, scan_values

_TILE = 512  # variables
#: Every tile of pairs takes a pass over the store. Up to this many variables, that is ten passes.
_ALL_TESTED = 4 * _TILE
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

    columns = _columns_to_test(model)
    tested = part_of(model, columns)
    if columns.size < len(model.names):
        every_value = "checksums, and against the model's rows" if replay else "checksums"
        notes.append(
            f"The marginals and correlations of {columns.size} of the {len(model.names):,} "
            f"variables were tested. Every value was checked against its {every_value}."
        )

    cargo = cargo_for(model, engine) if replay else None
    cuts = [statistics.cut_points(table) for table in tested.marginals]
    task = functools.partial(scan_values, chunks, columns, cuts, cargo, header.seed)
    tally = Tally([np.zeros(1, np.int64)] * columns.size)
    for part in engine.map(task, runs, "Checking chunks"):
        tally.add(part)

    measure, expected = _expectation(tested, engine)
    time = _correlation_time(tested)
    log_odds = math.log(2 * (columns.size + expected.size) / statistics.FALSE_ALARM)
    errors = _marginal_errors(tested, tally)
    allowed = statistics.cdf_allowance(tally.rows / time, log_odds)
    burden = time * log_odds if model.normal_base else math.inf
    measured, allowance = _correlations(
        tested, columns, chunks, runs, engine, measure, expected, burden
    )
    if not model.normal_base:
        notes.append(f"The rows of {model.method} do not show their base, so it was not tested.")
    elif np.isinf(allowance[:, 0, -1]).any() and expected.size > 1:
        notes.append("There are too few independent rows to test the correlations.")

    result = CheckResult(
        store=str(opened),
        model=model,
        stored=header,
        columns=columns,
        tested=tested,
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


def _columns_to_test(model: FittedModel) -> Ints:
    """All, or one tile of a wide model in loadings: some telling ones, and an even spread."""
    k = len(model.names)
    if model.loadings is None or k <= _ALL_TESTED:
        return np.arange(k)
    telling = model.matrices.telling_variables()
    telling = telling[np.linspace(0, telling.size - 1, _TILE // 4).astype(np.int64)]
    others = np.setdiff1d(np.arange(k), telling)
    count = _TILE - np.unique(telling).size
    return np.union1d(telling, others[np.linspace(0, others.size - 1, count).astype(np.int64)])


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
    if model.measure != "base" or not model.normal_base:
        return model.measure, achieved
    varying = model.marginals.varying()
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
    columns: Ints,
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
            (columns[a], columns[b]),
            (scorers[a], scorers[b]),
            expected[:, a, b].copy(),
            model.path_length,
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
