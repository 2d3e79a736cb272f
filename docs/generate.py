"""Writes the pages and figures that follow from the code: `make docs`."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import dnorta
from dnorta.cli.catalogue import entry
from dnorta.core.registry import Registry

DOCS = Path(__file__).parent
BLUE, RED = "#2f6399", "#b3402a"
INTRODUCTIONS = {
    "family": """# Families

`make docs` writes this page from the declarations; `dnorta plugins NAME` prints the same. Each
family takes one of the sets of parameters listed, and also `truncate` and `extra_zeros`
([workflows](workflows.md#variables)).

Every SciPy distribution is a family too, as `scipy.NAME` with SciPy's own parameters:
`{ family = "scipy.weibull_min", c = 1.5, scale = 2 }`. `scipy.vonmises` covers one turn.
`scipy.levy_stable` is in the parameterization S1, and a frozen one in S0 is converted. Its density
is dnorta's own, after Nolan (1997), because SciPy's is rough near zero and in the tails.
""",
    "method": """# Method options

`make docs` writes this page from the declarations; `dnorta plugins NAME` prints the same.
[Choosing a method](methods.md) compares them.
""",
}
PAGES = {"family": "families.md", "method": "method-options.md"}


def reference(kind: str) -> str:
    parts = [INTRODUCTIONS[kind]]
    for about in map(entry, Registry().offers[kind].values()):
        if about["name"].startswith("scipy."):
            continue
        measures = f" Measures: {', '.join(about['measures'])}." if kind == "method" else ""
        parts.append(f"## {about['name']}\n\n{about['summary']}{measures}\n")
        parts.append(f"```toml\n{about['example']}\n```\n")
        if about["parameters"]:
            parts.append(f"Takes {' or '.join(f'`{form}`' for form in about['forms'])}.\n")
            rows = [
                f"| `{p['name']}` | {p['accepts']} | {p['doc']} |\n" for p in about["parameters"]
            ]
            parts.append("| name | value | meaning |\n| --- | --- | --- |\n" + "".join(rows))
    return "\n".join(parts)


def scatter_of_methods() -> None:
    figure = Figure(figsize=(9, 6.2), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, method in zip(panels.flat, Registry().offers["method"], strict=True):
        if method == "arta":
            series = dnorta.fit([stats.gamma(3)], method=method, autocorrelation=[0.5]).sample(
                4001, 1
            )
            points, method = np.hstack([series[:-1], series[1:]]), "arta, X(t) against X(t - 1)"
        else:
            points = dnorta.fit([stats.gamma(3)] * 2, 0.5, method=method).sample(4000, seed=1)
        axes.scatter(*points.T, s=3, alpha=0.4, color=BLUE, linewidths=0)
        axes.set(title=method, xlim=(0, 11), ylim=(0, 11))
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images" / "methods.png", dpi=100)


def recipe_against_dnorta() -> None:
    data = pd.read_csv(DOCS.parent / "workflows" / "data" / "randhie.csv")
    data = data.drop(columns=["hlthf", "hlthp"])
    marginals = {name: dnorta.marginal("empirical", data=data[name]) for name in data}
    pairs, target = np.triu_indices(data.shape[1], 1), data.corr().to_numpy()
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    for label, measure, colour in ("the usual recipe", "base", RED), ("dnorta", "pearson", BLUE):
        sample = dnorta.fit(marginals, target, measure=measure).sample(10**6, seed=1)
        errors = (np.corrcoef(sample.T) - target)[pairs]
        axes.scatter(target[pairs], errors, s=18, color=colour, label=label)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set(xlabel="correlation in the data", ylabel="generated less observed")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(DOCS / "images" / "tutorial.png", dpi=120)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dnorta.MissWarning)
    for kind, name in PAGES.items():
        (DOCS / name).write_text(reference(kind), encoding="utf-8")
    scatter_of_methods()
    recipe_against_dnorta()
