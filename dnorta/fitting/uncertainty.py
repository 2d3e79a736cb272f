"""How far a model's true correlations may lie from those that it reports."""

from collections.abc import Mapping

import numpy as np

from dnorta.core.accuracy import EXACT, VALUE_ERROR
from dnorta.core.phrases import listing
from dnorta.errors import AccuracyWarning, warn
from dnorta.marginals.lookup import Marginals
from dnorta.marginals.table import Table
from dnorta.methods.interface import Fit


def uncertainty_of(
    names: list[str], marginals: Marginals, measure: str, fit: Fit, matching_error: float
) -> float:
    """The largest of the known errors. Each that breaks a promise gets a warning."""
    if matching_error > EXACT:
        warn(
            f"A correlation is good to about {matching_error:.0e} only, because it is "
            "so near its bound and its marginals have so many different values.",
            AccuracyWarning,
        )
    tables = dict(zip(names, marginals, strict=True))
    errors = [fit.uncertainty, _error_of_values(tables)]
    if measure == "pearson":
        errors.append(_error_of_tails(tables))
    return max(errors)


def _error_of_values(tables: Mapping[str, Table]) -> float:
    worst = max(table.error for table in tables.values())
    rough = [name for name, table in tables.items() if table.error > VALUE_ERROR]
    if rough:
        warn(
            f"The values of {listing(rough)} are good to about {worst:.0e} of their "
            "spread only, because the family's own functions are no more precise.",
            AccuracyWarning,
        )
    return worst


def _error_of_tails(tables: Mapping[str, Table]) -> float:
    """The share of a variance that lies beyond its table, as far as that share is in doubt."""
    doubts = {name: float(np.dot(t.tail_doubts, t.moments.beyond)) for name, t in tables.items()}
    worst = max(doubts.values())
    heavy = [name for name, doubt in doubts.items() if doubt > EXACT]
    if heavy:
        message = (
            f"The correlations of {listing(heavy)} are good to about {worst:.0e} "
            "only, because that share of the variance lies further out than the family's quantile "
            "function goes. A rank measure would be exact."
        )
        if any(tables[name].tail_doubts[1] == 1 for name in heavy):
            message += " So would an upper_quantile in the family."
        warn(message, AccuracyWarning)
    return worst
