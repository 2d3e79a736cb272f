"""How far a model's true correlations may lie from those that it reports."""

import numpy as np

from dnorta.core.accuracy import EXACT, VALUE_ERROR
from dnorta.core.phrases import listing
from dnorta.errors import AccuracyWarning, warn
from dnorta.marginals.lookup import Marginals
from dnorta.methods.interface import Fit


def uncertainty_of(names: list[str], marginals: Marginals, measure: str, fit: Fit) -> float:
    """How far the true correlations may lie from `achieved`. It warns where that is too far."""
    errors = {name: table.error for name, table in zip(names, marginals, strict=True)}
    if rough := [name for name, error in errors.items() if error > VALUE_ERROR]:
        warn(
            f"The values of {listing(rough)} are good to about {max(errors.values()):.0e} of their "
            "spread only, because the family's own functions are no more precise.",
            AccuracyWarning,
        )
    doubts = {
        name: float(np.dot(table.tail_doubts, table.moments.beyond)) * (measure == "pearson")
        for name, table in zip(names, marginals, strict=True)
    }
    if heavy := [name for name, doubt in doubts.items() if doubt > EXACT]:
        short = any(marginals[names.index(name)].tail_doubts[1] == 1 for name in heavy)
        warn(
            f"The correlations of {listing(heavy)} are good to about {max(doubts.values()):.0e} "
            "only, because that share of the variance lies further out than the family's quantile "
            "function goes. A rank measure would be exact."
            + " So would an upper_quantile in the family."
            * short,
            AccuracyWarning,
        )
    return max(fit.uncertainty, *errors.values(), *doubts.values())
