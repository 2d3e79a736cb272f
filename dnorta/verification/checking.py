"""Checks a whole store against its model, in bounded memory."""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dnorta.core import progress, registry
from dnorta.core.arrays import Floats, Ints
from dnorta.core.paths import PathLike
from dnorta.core.phrases import listing
from dnorta.engine import Engine
from dnorta.matching.pairs.matcher import Matcher
from dnorta.matching.tiled import slices
from dnorta.model.columns import chances_of_gaps
from dnorta.model.pairs import all_lags
from dnorta.model.record import FittedModel, membership_in, part_of, parts_of
from dnorta.output.task_sampler import cargo_for
from dnorta.store.header import Header
from dnorta.store.layout import Store
from dnorta.store.model_arrays import load_model
from dnorta.verification import statistics
from dnorta.verification.faults import statistical_faults, storage_faults
from dnorta.verification.results import CheckResult
from dnorta.verification.scanning import Counts, ScoredTile, Source, Tally, scan_pairs, scan_values

_TILE = 512  # variables
#: Every tile of pairs takes a pass over the store. Up to this many variables, that is ten passes.
_ALL_TESTED = 4 * _TILE
_TASK_VALUES = 2**22
_INTERPOLATION = 1e-4  # of mid-ranks


@dataclass(frozen=True, eq=False)
class _Plan:
    """How one part of a model is tested: a group, or the whole."""

    model: FittedModel
    #: The same, of the columns that are tested.
    tested: FittedModel
    measure: str
    expected: Floats
    #: The log odds against a false alarm in one test, times the rows that count as one.
    burden: float

    @classmethod
    def of(cls, model: FittedModel, columns: Ints, parts: int, engine: Engine) -> "_Plan":
        tested = part_of(model, columns)
        measure, expected = _expectation(tested, engine)
        tests = parts * (
            columns.size + expected.size + np.count_nonzero(chances_of_gaps(tested.columns))
        )
        log_odds = math.log(2 * tests / statistics.FALSE_ALARM)
        return cls(model, tested, measure, expected, log_odds * _correlation_time(tested))


def check_store(store: PathLike, replay: bool, client: Any) -> CheckResult:
    """Scan the values once, and the pairs once for each tile. Each group is tested on its rows."""
    opened = Store(store)
    header, chunks = opened.require()
    model, notes = load_model(store), list[str]()
    parts = parts_of(model)
    absent = sorted({part.method for part in parts} - set(registry.current().offers["method"]))
    if replay and absent:
        notes.append(f"The method {absent[0]} is not installed, so the rows were not made again.")
        replay = False
    engine = Engine(client, model.plugins if replay else ())
    step = max(_TASK_VALUES // (chunks.chunk_rows * len(model.names)), 1)
    runs = [range(i, min(i + step, chunks.count)) for i in range(0, chunks.count, step)]
    source = Source(chunks, header.seed, membership_in(model))

    columns = _columns_to_test(model)
    if columns.size < len(model.names):
        every_value = "checksums, and against the model's rows" if replay else "checksums"
        notes.append(
            f"The marginals and correlations of {columns.size} of the {len(model.names):,} "
            f"variables were tested. Every value was checked against its {every_value}."
        )
    with progress.hidden():
        plans = [_Plan.of(part, columns, len(parts), engine) for part in parts]

    cuts = [[statistics.cut_points(table) for table in plan.tested.marginals] for plan in plans]
    cargo = cargo_for(model, engine) if replay else None
    tally = Tally.of_no_rows(cuts)
    task = functools.partial(scan_values, source, columns, cuts, cargo)
    for found in engine.map(task, runs, "Checking chunks"):
        tally.add(found)
    correlations = _correlations(plans, columns, source, runs, engine)

    results = [
        _result_of(plan, counts, found, str(opened), header, columns)
        for plan, counts, found in zip(plans, tally.counts, correlations, strict=True)
    ]
    result = _of_groups(model, results) if model.groups else results[0]
    failures = [*storage_faults(result, chunks, tally), *result.failures]
    return replace(result, failures=failures, notes=[*notes, *result.notes])


def _result_of(
    plan: _Plan, counts: Counts, correlations: Floats, store: str, header: Header, columns: Ints
) -> CheckResult:
    measured, allowance = correlations
    notes = []
    varying = plan.tested.marginals.varying()
    if not plan.model.normal_base:
        notes.append(
            f"The rows of {plan.model.method} do not show their base, so it was not tested."
        )
    elif plan.expected.size > 1 and np.isinf(allowance[:, varying[:, None], varying]).any():
        notes.append("There are too few independent rows to test the correlations.")
    result = CheckResult(
        store=store,
        model=plan.model,
        stored=header,
        rows=counts.rows,
        columns=columns,
        tested=plan.tested,
        failures=[],
        notes=notes,
        marginal_errors=_marginal_errors(plan.tested, counts),
        marginal_allowance=statistics.cdf_allowance(counts.rows, plan.burden),
        gap_shares=np.array([1 - below[-1] / max(counts.rows, 1) for below in counts.below]),
        measure=plan.measure,
        expected=plan.expected,
        measured=measured,
        allowance=allowance,
    )
    return replace(result, failures=statistical_faults(result))


def _of_groups(model: FittedModel, results: list[CheckResult]) -> CheckResult:
    """With the figures of the group that comes nearest its limits."""
    groups = dict(zip(model.groups, results, strict=True))
    failures = [f"Group {name}: {line}" for name, own in groups.items() for line in own.failures]
    notes = []
    for note in dict.fromkeys(note for result in results for note in result.notes):
        names = [name for name, own in groups.items() if note in own.notes]
        notes.append(f"Group{'s' * (len(names) > 1)} {listing(map(repr, names), most=4)}: {note}")
    nearest = max(results, key=lambda result: result.worst_strain)
    rows = sum(result.rows for result in results)
    return replace(nearest, model=model, rows=rows, groups=groups, failures=failures, notes=notes)


def _columns_to_test(model: FittedModel) -> Ints:
    """All, or one tile of a wide model in loadings: some telling ones, and an even spread."""
    k = len(model.names)
    if k <= _ALL_TESTED or all(part.loadings is None for part in parts_of(model)):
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


def _marginal_errors(model: FittedModel, counts: Counts) -> Floats:
    """As shares of all rows. Where gaps sort last, the bound on a distribution function holds."""
    errors = np.zeros(len(model.names))
    for i, table in enumerate(model.marginals if counts.rows else ()):
        expected = (1 - model.columns[i].missing) * table.cdf(statistics.cut_points(table))
        errors[i] = np.abs(counts.below[i][:-1] / counts.rows - expected).max()
    return errors


def _correlations(
    plans: list[_Plan], columns: Ints, source: Source, runs: list[range], engine: Engine
) -> Floats:
    """For each plan, the measured correlations and their allowances."""
    found = np.array([[plan.expected, np.full(plan.expected.shape, np.inf)] for plan in plans])
    rows = [source.chunks.rows * plan.model.share for plan in plans]
    testable = [
        plan.model.normal_base and plan.expected.size > 1 and count >= 8 * plan.burden
        for plan, count in zip(plans, rows, strict=True)
    ]
    if not any(testable):
        return found
    scorers = [_scorers(plan, count) for plan, count in zip(plans, rows, strict=True)]
    sides, lags = slices(columns.size, _TILE), len(plans[0].expected)
    for a, b in ((a, b) for a in sides for b in sides if lags > 1 or a.start <= b.start):
        tiles = [
            ScoredTile(
                (columns[a], columns[b]),
                (own[a], own[b]),
                plan.expected[:, a, b].copy(),
                plan.model.path_length,
            )
            for plan, own in zip(plans, scorers, strict=True)
        ]
        sums = np.array([tile.zeros() for tile in tiles])
        for part in engine.map(
            functools.partial(scan_pairs, source, tiles), runs, "Checking pairs"
        ):
            sums += part
        for number, lag in itertools.product(np.flatnonzero(testable), range(lags)):
            plan, tile, total = plans[number], tiles[number], sums[number, lag]
            deviation, allowed = statistics.deviations(
                total, tile.rho[lag], tile.scorers, plan.burden
            )
            allowed += plan.model.uncertainty + _INTERPOLATION
            enough = total[2] >= 4 * plan.burden
            found[number, 0, lag, a, b] += np.where(enough, deviation, 0)
            found[number, 1, lag, a, b] = np.where(enough, allowed, np.inf)
    i, j = np.tril_indices(columns.size, -1)
    found[:, :, 0, i, j] = found[:, :, 0, j, i]
    found[:, 0, 0, range(columns.size), range(columns.size)] = 1
    return found


def _scorers(plan: _Plan, rows: float) -> list[statistics.Scorer]:
    # Where there is no base to test, any measure will do.
    measure = "spearman" if plan.measure == "base" else plan.measure
    tail_chance, marginals = plan.burden / max(rows, 1), plan.tested.marginals
    made = {t: statistics.Scorer.of(t, measure, tail_chance) for t in marginals.distinct()[0]}
    return [made[table] for table in marginals]
