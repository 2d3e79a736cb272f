"""One self-contained HTML page on a verified store."""

import os
from importlib import resources
from typing import Any

from dnorta.core.accuracy import EXACT
from dnorta.errors import InputError
from dnorta.matching.pairs.measures import title
from dnorta.model import summary
from dnorta.model.pairs import which_pairs
from dnorta.model.record import count_pairs
from dnorta.store.location import Location
from dnorta.verification.report import correlations, facts
from dnorta.verification.results import CheckResult

#: The most variables that get a picture of their marginal, and a row of moments.
_PICTURED, _LISTED = 12, 200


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


def _contents(result: CheckResult) -> dict[str, Any]:
    """All that the template shows."""
    from dnorta.verification.report import pictures  # it needs the extra

    model, tested, names = result.model, result.tested, result.names
    sample = pictures.first_rows(result.store, result.columns)
    missed, tolerance = model.miss > EXACT, float(model.resolved.dependence["tolerance"])
    fit = correlations.model_against_target(model, missed)
    check = correlations.rows_against_model(result)
    return {
        "result": result,
        "model": model,
        "pair_count": count_pairs(model),
        "which_pairs": which_pairs(model),
        "tested_pair_count": count_pairs(tested),
        "target_measure": title(model.measure),
        "missed": missed,
        "uncertain": model.uncertainty > EXACT,
        "tolerance": tolerance,
        "fit": fit,
        "fit_maps": [pictures.miss_maps(each, model.miss) for each in fit.maps],
        "checked_measure": title(result.measure),
        "check": check,
        "check_maps": [pictures.strain_maps(each) for each in check.maps],
        "sample_rows": len(sample),
        "moments": [
            (names[i], facts.moments(tested.marginals[i], sample[:, i]))
            for i in correlations.highest(result.marginal_errors, _LISTED)
        ],
        "marginals": [
            {
                "name": names[i],
                "text": summary.marginal_text(model.resolved.variables[names[i]]),
                "error": result.marginal_errors[i],
                "picture": pictures.marginal(names[i], tested.marginals[i], sample[:, i]),
            }
            for i in correlations.highest(result.marginal_errors, _PICTURED)
        ],
        "scatters": [(pair, pictures.scatter(tested, sample, pair)) for pair in check.scattered],
        "series": [(names[each.i], pictures.series(tested, sample, each)) for each in check.series],
        "settings": facts.settings(model),
    }


def write_report(result: CheckResult, file: "str | os.PathLike[str]") -> None:
    location = check_destination(file)
    import jinja2

    page = _contents(result)
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    assert location.folder
    with location.errors("write"):
        location.folder.parent.mkdir(parents=True, exist_ok=True)
        location.folder.write_text(template.render(page), encoding="utf-8")
