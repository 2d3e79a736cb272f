"""One self-contained HTML page on a verified store."""

import json
import os
from importlib import resources

import numpy as np

from dnorta.errors import InputError
from dnorta.matching.pairs.measures import title
from dnorta.model import summary
from dnorta.model.pairs import count_pairs, largest, pair_name
from dnorta.store.location import Location
from dnorta.verification.results import CheckResult

_MARGINALS, _PAIRS, _SCATTERS, _HEAT, _SERIES = 12, 15, 8, 30, 4


def check_destination(file: "str | os.PathLike[str]") -> Location:
    """Refuse, before any work, a report that could not be written."""
    try:
        import jinja2  # noqa: F401
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError('The report needs an extra: pip install "dnorta[report]"') from None
    location = Location(file)
    if not location.folder or location.folder.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report must be a local file that ends in .html, not {location}.")
    return location


def _worst(scores: np.ndarray, count: int) -> list[int]:
    """All of them in order if they are few, and otherwise the highest first."""
    order = np.arange(scores.size) if scores.size <= count else np.argsort(-scores, kind="stable")
    return list(order[:count].tolist())


def write_report(result: CheckResult, file: "str | os.PathLike[str]") -> None:
    location = check_destination(file)
    import jinja2

    from dnorta.verification.report import pictures

    model, names, strain = result.model, result.model.names, result.strain
    sample = pictures.first_rows(result.store)
    by_variable = np.maximum(strain.max(axis=(0, 1)), strain.max(axis=(0, 2)))
    pairs = largest(strain, _PAIRS).tolist()
    strongest = largest(np.abs(result.expected), _SCATTERS).tolist()
    scattered = list(dict.fromkeys(map(tuple, pairs[: _SCATTERS // 2] + strongest)))[:_SCATTERS]
    heated = sorted(_worst(by_variable, _HEAT))
    page = {
        "result": result,
        "headline": summary.headline(model),
        "measure": title(result.measure),
        "sample_rows": len(sample),
        "marginals": [
            {
                "name": names[i],
                "text": summary.marginal_text(model.resolved.variables[names[i]]),
                "error": result.marginal_errors[i],
                "picture": pictures.marginal(model.marginals[i], sample[:, i]),
            }
            for i in _worst(result.marginal_errors, _MARGINALS)
        ],
        "heat": len(names) > 1 and pictures.heat_maps(result, heated),
        "heated": len(heated),
        "pair_count": count_pairs(model),
        "pairs": [
            {
                "name": pair_name(names[i], names[j], lag),
                "numbers": [
                    a[lag, i, j] for a in (result.expected, result.measured, result.allowance)
                ],
                "failed": strain[lag, i, j] > 1,
            }
            for lag, i, j in pairs
        ],
        "scatters": [pictures.scatter(model, sample, *pair) for pair in scattered],
        "series": [
            {"name": names[i], "picture": pictures.series(result, sample, i)}
            for i in (_worst(by_variable, _SERIES) if len(result.expected) > 1 else [])
        ],
        "dependence": json.dumps(model.resolved.dependence, ensure_ascii=False),
    }
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    assert location.folder
    with location.errors("write"):
        location.folder.parent.mkdir(parents=True, exist_ok=True)
        location.folder.write_text(template.render(page), encoding="utf-8")
