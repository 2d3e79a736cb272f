"""PERT: a beta distribution from a least, a most likely and a greatest value."""

from scipy import special

import dnorta


def pert(low: float, mode: float, high: float, weight: float) -> dnorta.Distribution:
    if not low <= mode <= high or low == high:
        raise dnorta.InputError(
            f"low, mode and high must rise, not be {low:.12g}, {mode:.12g} and {high:.12g}."
        )
    width = high - low
    a, b = 1 + weight * (mode - low) / width, 1 + weight * (high - mode) / width
    return dnorta.Distribution(
        lambda u: low + width * special.betaincinv(a, b, u),
        upper_quantile=lambda q: high - width * special.betaincinv(b, a, q),
        support=(low, high),
        mean=(low + weight * mode + high) / (weight + 2),
    )


FAMILY = dnorta.Family(
    "pert",
    pert,
    [
        dnorta.Parameter("low", "The least value."),
        dnorta.Parameter("mode", "The most likely value."),
        dnorta.Parameter("high", "The greatest value."),
        dnorta.Parameter("weight", "The mode's weight in the mean.", default=4.0, at_least=0),
    ],
    summary="A smooth three-point estimate.",
    example={"low": 10, "mode": 14, "high": 30},
)
