"""Checks a whole store against its model, in bounded memory."""

import functools
import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from dnorta import registry
from dnorta.arrays import Floats
from dnorta.checks import statistics
from dnorta.checks.scanning import Tally, Tile, scan_pairs, scan_values
from dnorta.engine import Engine
from dnorta.errors import listing
from dnorta.matching.matcher import Matcher
from dnorta.matching.measures import title
from dnorta.model.model import Model
from dnorta.model.saving import load
from dnorta.model.verdict import lags, largest, pair_name
from dnorta.store.chunks import Chunks
from dnorta.store.layout import Header, Store

_TILE = 512  # variables
_TASK_VALUES = 2**22
_NAMED = 5  # faults of one kind that are spelt out
_INTERPOLATION = 1e-4  # of mid-ranks


@dataclass(frozen=True, eq=False)
class Verification:
    """The result of `verify`. It is true if the store passed."""

    store: str
    model: Model
    header: Header
    #: What is wrong, a sentence each.
    failures: list[str]
    #: What could not be checked.
    notes: list[str]
    #: For each variable, the largest gap between the sample's and the true distribution function.
    marginal_errors: Floats
    marginal_allowance: float
    #: The measure of the three arrays below, whose shape is (1 + lags, k, k).
    measure: str
    expected: Floats
    measured: Floats
    #: How far an honest sample's correlation may lie from the expected one.
    allowance: Floats

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"<dnorta.Verification of {self.store}: {' '.join(self.failures) or 'passed'}>"

    @property
    def strain(self) -> Floats:
        """Each correlation's error as a share of its allowance."""
        return np.asarray(np.abs(self.measured - self.expected) / self.allowance)

    def write_report(self, file: "str | os.PathLike[str]") -> None:
        """Write one self-contained HTML page with the pictures. It needs the extra `report`."""
        from dnorta.checks.report import write_report

        write_report(self, file)


def verify(
    store: "str | os.PathLike[str]", *, replay: bool = True, client: Any = None
) -> Verification:
    """Check that a store is whole, and has its model's marginals and correlations.

    With `replay`, every chunk is also compared with the rows that the model and the seed give.
    An honest store fails with a chance below 1 in 1,000.
    """
    opened = Store(store)
    header, chunks = opened.require()
    model, notes = load(store), list[str]()
    if replay and model.method not in registry.current().offers["method"]:
        notes.append(
            f"The method {model.method} is not installed, so the rows were not made again."
        )
        replay = False
    engine = Engine(client, model.plugins if replay else ())
    step = max(_TASK_VALUES // (chunks.chunk_rows * len(model.names)), 1)
    runs = [range(i, min(i + step, chunks.count)) for i in range(0, chunks.count, step)]

    how = None if not replay else model.sampler if engine.client is None else model.sampler.method
    cuts = [statistics.cut_points(table) for table in model.marginals]
    task = functools.partial(scan_values, chunks, cuts, how, int(header["seed"]))
    tally = Tally([np.zeros(1, np.int64)] * len(model.names))
    for part in engine.map(task, runs, "Checking chunks"):
        tally.add(part)

    measure, expected = _expectation(model, engine)
    series = lags(model.achieved, model.achieved_autocorrelation)
    if model.base is not None and model.base_autocorrelation is not None:
        series = lags(model.base, model.base_autocorrelation)
    time = statistics.correlation_time(series) if len(series) > 1 else 1.0
    time = min(time, model.path_length or math.inf)
    log_odds = math.log(2 * (len(model.names) + expected.size) / statistics.FALSE_ALARM)
    errors = _marginal_errors(model, tally)
    allowed = statistics.cdf_allowance(tally.rows / time, log_odds) + model.uncertainty
    measured, allowance = _correlations(
        model, chunks, runs, engine, measure, expected, time * log_odds
    )
    if np.isinf(allowance[:, 0, -1]).any() and expected.size > 1:
        notes.append("There are too few independent rows to test the correlations.")

    result = Verification(
        str(opened),
        model,
        header,
        [],
        notes,
        errors,
        allowed,
        measure,
        expected,
        measured,
        allowance,
    )
    result.failures.extend([*_storage_faults(result, chunks, tally), *_statistical_faults(result)])
    return result


def _expectation(model: Model, engine: Engine) -> tuple[str, Floats]:
    """The correlations to test. Ties hide the normals, so a base is tested by Spearman's."""
    achieved = lags(model.achieved, model.achieved_autocorrelation)
    if model.measure != "base":
        return model.measure, achieved
    varying = np.flatnonzero([not table.is_constant for table in model.marginals])
    matcher = Matcher(model.marginals.select(varying), "spearman", engine.map)
    implied, block = achieved.copy(), np.ix_(varying, varying)
    for lag in range(len(achieved) if varying.size else 0):
        implied[lag][block] = matcher.evaluate(achieved[lag][block], lagged=lag > 0)
    return "spearman", implied


def _marginal_errors(model: Model, tally: Tally) -> Floats:
    errors = np.zeros(len(model.names))
    for i, table in enumerate(model.marginals if tally.rows else ()):
        shares = tally.counts[i] / tally.rows
        errors[i] = np.abs(shares - table.cdf(statistics.cut_points(table))).max()
    return errors


def _correlations(
    model: Model,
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
        tile = Tile((a, b), (scorers[a], scorers[b]), expected[:, a, b].copy(), model.path_length)
        sums, counts = 0.0, 0
        for part in engine.map(functools.partial(scan_pairs, chunks, tile), runs, "Checking pairs"):
            sums, counts = sums + part[0], counts + part[1]  # type: ignore[assignment]
        for lag in np.flatnonzero(np.asarray(counts) >= 4 * burden):
            total, count = np.asarray(sums)[lag], np.asarray(counts)[lag]
            found = statistics.deviations(total, count, tile.rho[lag], tile.scorers, burden / count)
            measured[lag, a, b] += found[0]
            allowance[lag, a, b] = found[1] + model.uncertainty + _INTERPOLATION
    below = np.tril_indices(len(scorers), -1)
    measured[0][below], allowance[0][below] = measured[0].T[below], allowance[0].T[below]
    np.fill_diagonal(measured[0], 1)
    return measured, allowance


def _storage_faults(result: Verification, chunks: Chunks, tally: Tally) -> list[str]:
    def some(indices: list[int], one: str, several: str) -> str:
        named = listing(indices, most=_NAMED)
        return f"Chunk {named} {one}" if len(indices) == 1 else f"Chunks {named} {several}"

    faults, store = [], result.store
    absent = chunks.missing()
    if missing := np.flatnonzero(absent).tolist():
        faults.append(f"{some(missing, 'is', 'are')} missing. Run `dnorta run {store}`.")
    elif not result.header["complete"]:
        faults.append(f"The store is not marked complete. Run `dnorta run {store}`.")
    if damaged := [index for index in tally.unreadable if not absent[index]]:
        faults.append(
            f"{some(damaged, 'fails its', 'fail their')} checksum. Run `dnorta run {store} --mend`."
        )
    if tally.altered:
        columns = sorted({i for wrong in tally.altered.values() for i in wrong})
        names = listing((result.model.names[i] for i in columns), most=_NAMED)
        faults.append(
            f"{some(list(tally.altered), 'holds', 'hold')} other values of {names} than the model "
            f"and the seed give. Make the data again with `dnorta run {store} -o NEW`."
        )
    return faults


def _statistical_faults(result: Verification) -> list[str]:
    names, errors, strain = (
        result.model.names,
        result.marginal_errors,
        np.nan_to_num(result.strain, nan=2),
    )
    faults = [
        f"{names[i]} does not have its marginal: its distribution function is off by "
        f"{errors[i]:.2g}, where {result.marginal_allowance:.2g} is allowed."
        for i in np.argsort(-errors)[:_NAMED]
        if errors[i] > result.marginal_allowance
    ]
    faults += [
        f"The {title(result.measure)} correlation of {pair_name(names[i], names[j], lag)} is "
        f"{result.measured[lag, i, j]:.4f}, and should be {result.expected[lag, i, j]:.4f} "
        f"± {result.allowance[lag, i, j]:.2g}."
        for lag, i, j in largest(strain, _NAMED)
        if strain[lag, i, j] > 1
    ]
    return faults
