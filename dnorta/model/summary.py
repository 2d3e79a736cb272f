"""A model in a few lines: its most telling pairs, and what a sample shows of them."""

import functools
import html
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.engine import Engine
from dnorta.fitting.tolerance import EXACT, lags, largest, pair_name
from dnorta.marginals.table import Table
from dnorta.matching.pairs.matcher import Matcher
from dnorta.matching.pairs.measures import sample_correlation, title
from dnorta.store.chunks import Chunks

if TYPE_CHECKING:
    from dnorta.model.record import Model

#: The most pairs that a summary lists.
SHOWN = 12
_MEASURED_VALUES = 2 * 10**7


class Pair(NamedTuple):
    i: int
    j: int
    lag: int
    name: str
    target: float
    achieved: float
    base: float | None


def count_pairs(model: "Model") -> int:
    k, earlier = len(model.names), model.target_autocorrelation
    return k * (k - 1) // 2 + (0 if earlier is None else earlier.size)


def telling_pairs(model: "Model", count: int = SHOWN) -> list[Pair]:
    """All pairs in order, or if they are many the worst missed, or else the strongest."""
    target = lags(model.target, model.target_autocorrelation)
    achieved = lags(model.achieved, model.achieved_autocorrelation)
    base = None if model.base is None else lags(model.base, model.base_autocorrelation)
    scores = achieved - target if model.miss > EXACT else target.copy()
    places = largest(np.abs(scores, out=scores), count).tolist()
    return [
        Pair(
            i,
            j,
            lag,
            pair_name(model.names[i], model.names[j], lag),
            float(target[lag, i, j]),
            float(achieved[lag, i, j]),
            None if base is None or lag >= len(base) else float(base[lag, i, j]),
        )
        for lag, i, j in (sorted(places) if count_pairs(model) <= count else places)
    ]


def ranges(model: "Model", pairs: Sequence[Pair]) -> list[tuple[float, float]]:
    """The least and the greatest correlation that each pair's marginals allow."""
    i, j = np.array([pair[:2] for pair in pairs], np.int64).reshape(-1, 2).T
    varies = np.array([not table.is_constant for table in model.marginals])
    both = varies[i] & varies[j]
    found = np.zeros((2, len(pairs)))
    found[:, both] = Matcher(model.marginals, model.measure, Engine().map).bounds(i[both], j[both])
    return [(low, high) for low, high in found.T.tolist()]


def headline(model: "Model") -> str:
    k = len(model.names)
    miss = "met exactly" if model.miss <= EXACT else f"missed by {model.miss:.2g}"
    if model.estimated:
        miss = f"missed by an estimated {model.miss:.2g} ± {model.uncertainty:.1g}"
    elif model.uncertainty > EXACT:
        miss = f"{miss.replace(' exactly', '')} (± {model.uncertainty:.1g})"
    return f"{k:,} variable{'s' * (k != 1)} by {model.method}, {title(model.measure)} target {miss}"


def measure_store(
    model: "Model", chunks: Chunks, pairs: Sequence[Pair], client: Any = None
) -> tuple[int, list[float | None]]:
    """How many of a store's first rows were read, and each pair's correlation in them."""
    most = 10**6 if model.measure == "pearson" else 2 * 10**5
    rows = min(chunks.rows, most, max(_MEASURED_VALUES // len(model.names), 1000))
    if rows < 3 or not pairs:
        return rows, [None] * len(pairs)
    tables = {i: model.marginals[i] for pair in pairs for i in pair[:2]}
    task = functools.partial(_measure, chunks, tables, pairs, model.measure, model.path_length)
    (measured,) = Engine(client).map(task, [rows], "Measuring")
    return rows, measured


def _measure(
    chunks: Chunks,
    tables: dict[int, Table],
    pairs: Sequence[Pair],
    measure: str,
    path_length: int | None,
    rows: int,
) -> list[float | None]:
    indices = range(-(-rows // chunks.chunk_rows))
    values = np.concatenate([chunks.read(index)[:, list(tables)] for index in indices])[:rows]
    columns = dict(zip(tables, values.T, strict=True))

    def correlation(pair: Pair) -> float | None:
        later = np.flatnonzero(np.arange(rows) % (path_length or rows) >= pair.lag)
        x, y = columns[pair.i][later, None], columns[pair.j][later - pair.lag, None]
        if measure == "base":
            x, y = _normals(tables[pair.i], x), _normals(tables[pair.j], y)
        if min(x.size, y.size) < 3:
            return None
        return float(sample_correlation(x, y, measure)[0, 0])

    return list(map(correlation, pairs))


def _normals(table: Table, values: Floats) -> Floats:
    """The normals behind the values, or none where ties hide them."""
    return table.to_normal(values) if table.masses[~table.curved].sum() < 1e-9 else values[:0]


def marginal_text(description: dict[str, Any]) -> str:
    """A marginal as `family(name=value, ...)`, with long lists left out."""

    def short(value: Any) -> str:
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        return text if len(text) <= 40 and not isinstance(value, dict) else "…"

    shown = [
        f"{key}={short(value)}"
        for key, value in description.items()
        if key not in ("family", "sha256")
    ]
    return f"{description['family']}({', '.join(shown)})"


def as_html(model: "Model") -> str:
    """For a notebook."""

    def table(head: Sequence[str], rows: Sequence[Sequence[str]], total: int) -> str:
        lines = [
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in [("th", head), *(("td", row) for row in rows)]
        ]
        more = f"<p>and {total - len(rows):,} more</p>" * (total > len(rows))
        return f"<table>{''.join(lines)}</table>{more}" if rows else ""

    variables = [
        [name, marginal_text(model.workflow["variables"][name]), f"{t.mean:.5g}", f"{t.sd:.5g}"]
        for name, t in zip(model.names[:SHOWN], model.marginals, strict=False)
    ]
    pairs = [
        [p.name, f"{p.target:.4f}", f"{p.achieved:.4f}", "" if p.base is None else f"{p.base:.4f}"]
        for p in telling_pairs(model)
    ]
    return (
        f"<div><p><strong>dnorta.Model</strong>: {html.escape(headline(model))}</p>"
        + table(["variable", "marginal", "mean", "sd"], variables, len(model.names))
        + table(["pair", "target", "achieved", "base"], pairs, count_pairs(model))
        + "</div>"
    )
