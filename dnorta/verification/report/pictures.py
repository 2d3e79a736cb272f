"""The pictures of a report, each as a data URL."""

import base64
import contextlib
import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text

from dnorta.core.arrays import Floats
from dnorta.marginals.table import Table
from dnorta.model.pairs import all_lags
from dnorta.model.record import FittedModel
from dnorta.store.chunks import DamagedChunk
from dnorta.store.layout import Store
from dnorta.verification.results import CheckResult

_SAMPLE, _TARGET = "#7fa8d1", "#b3402a"
_MOST_ROWS, _MOST_VALUES, _POINTS = 100_000, 20_000_000, 2500
_BARS = 40


def first_rows(store: str) -> Floats:
    """The first rows that can be read."""
    header, chunks = Store(store).require()
    k = len(header.workflow.variables)
    wanted, parts = min(_MOST_ROWS, _MOST_VALUES // k), [np.empty((0, k))]
    for index in range(min(chunks.count, 2000)):
        with contextlib.suppress(DamagedChunk):
            parts.append(chunks.read(index))
        if sum(map(len, parts)) >= wanted:
            break
    return np.concatenate(parts)[:wanted]


def _figure(width: float, height: float, columns: int = 1) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(1, columns)
    for each in np.atleast_1d(axes):
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=8)
        each.locator_params(nbins=5)
        each.ticklabel_format(scilimits=(-4, 5))
    return figure, axes


def _short(text: str, most: int = 24) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _url(figure: Figure) -> str:
    for text in figure.findobj(Text):
        text.set_parse_math(False)  # a name with dollar signs is still a name
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page has the name in full
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"


def marginal(table: Table, values: Floats) -> str:
    """The sample's share in each bar, against the marginal's."""
    figure, axes = _figure(3.2, 2.1)
    low, high = table.quantile([0.002, 0.995])
    atoms = table.values[(table.values >= low) & (table.values <= high)]
    if table.labels or (table.is_discrete and not table.rounded and atoms.size <= _BARS):
        centres = table.values if table.labels else atoms
        width = 0.8 * np.diff(centres).min(initial=max(np.ptp(centres) / 8, 1))
        width = max(width, np.ptp(centres) / 80)
        edges = np.append(np.nextafter(centres[0], -np.inf), centres)
        style = "_" if centres.size < 8 else "."
    else:
        width = (high - low) / _BARS or 1.0
        width = np.ceil(width) if table.is_integer else width
        edges = np.nextafter(low, -np.inf) - table.is_integer / 2 + width * np.arange(_BARS + 1)
        centres, style = edges[1:] - width / 2, "-"
    counts = np.diff(np.searchsorted(np.sort(values), edges, side="right"))
    axes.bar(centres, counts / max(values.size, 1), width, color=_SAMPLE)
    size = {"_": 22, ".": 5, "-": 0}[style]
    axes.plot(centres, np.diff(table.cdf(edges)), style, color=_TARGET, markersize=size, mew=1.5)
    _name_ticks(axes.xaxis, table)
    return _url(figure)


def _name_ticks(axis: Any, table: Table) -> None:
    if table.labels and len(table.labels) <= 12:
        turned = axis.axis_name == "x" and sum(map(len, table.labels)) > 30
        names = [_short(label, 12) for label in table.labels]
        axis.set_ticks(range(len(names)), names, rotation=45 * turned)


def heat_maps(result: CheckResult, shown: Sequence[int]) -> str:
    figure, panels = _figure(11, 4.9, columns=2)
    block = np.ix_(shown, shown)
    target = (result.expected[0] if result.model.measure == "base" else result.model.target)[block]
    error = result.measured[0][block] - target
    names = [_short(result.model.names[i], 16) for i in shown]
    chance = np.nan_to_num(np.median(result.allowance[0][block]), posinf=0)  # should look pale
    reach = max(float(np.abs(np.nan_to_num(error)).max()), 2 * chance, 1e-4)
    maps = ("Target", target, 1.0, "RdBu_r", 2), ("Measured less target", error, reach, "PuOr_r", 3)
    for axes, (heading, matrix, limit, colours, digits) in zip(panels, maps, strict=True):
        figure.colorbar(axes.imshow(matrix, cmap=colours, vmin=-limit, vmax=limit), shrink=0.8)
        axes.set_title(heading, fontsize=10)
        axes.set_xticks(range(len(names)), names, rotation=90 * (len(names) > 4), fontsize=7)
        axes.set_yticks(range(len(names)), names, fontsize=7)
        for (i, j), value in np.ndenumerate(matrix if len(names) <= 10 else []):
            colour = "white" if abs(value) > 0.6 * limit else "black"
            size = 9 if len(names) < 6 else 6
            axes.text(j, i, f"{value:z.{digits}f}", ha="center", va="center", c=colour, size=size)
    return _url(figure)


def scatter(model: FittedModel, sample: Floats, lag: int, i: int, j: int) -> str:
    figure, axes = _figure(3.2, 2.8)
    rows = np.flatnonzero(np.arange(len(sample)) % (model.path_length or 2**62) >= lag)[:_POINTS]
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, (2, rows.size))
    points = []
    for axis, column, back, noise in zip(
        (axes.xaxis, axes.yaxis), (j, i), (lag, 0), jitter, strict=True
    ):
        table = model.marginals[column]
        points.append(sample[rows - back, column] + noise * table.is_integer)
        axis.set_label_text(_short(model.names[column]) + f" (t - {back})" * bool(back), fontsize=9)
        _name_ticks(axis, table)
    axes.scatter(*points, s=4, alpha=0.35, color="#2f6399", linewidths=0)
    return _url(figure)


def series(result: CheckResult, sample: Floats, i: int) -> str:
    figure, (path, bars) = _figure(11, 2.4, columns=2)
    path.plot(sample[:300, i], color="#2f6399", linewidth=0.8)
    path.set_xlabel("row", fontsize=9)
    model, steps = result.model, np.arange(1, len(result.expected))
    target = all_lags(model.target, model.target_autocorrelation)
    target = result.expected if model.measure == "base" else target
    bars.bar(steps, result.measured[1:, i, i], 0.6, color=_SAMPLE)
    bars.plot(steps, target[1:, i, i], "o", color=_TARGET, markersize=4)
    bars.axhline(0, color="black", linewidth=0.6)
    bars.set_xticks(steps[:: len(steps) // 20 + 1])
    bars.set_xlabel("lag", fontsize=9)
    return _url(figure)
