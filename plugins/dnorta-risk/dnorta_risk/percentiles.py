"""Normal, lognormal and triangular distributions through P10, P50 and P90."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize
from scipy.special import ndtri

import dnorta

Z90 = float(ndtri(0.9))
PARAMETERS = [
    dnorta.Parameter("p10", "The value with a 10% chance of less: the low estimate."),
    dnorta.Parameter("p50", "The median."),
    dnorta.Parameter("p90", "The value with a 90% chance of less: the high estimate."),
]


def check_rising(*values: float) -> None:
    if any(low >= high for low, high in pairwise(values)):
        raise dnorta.InputError(
            f"the percentiles must rise, not be {', '.join(f'{x:.12g}' for x in values)}. "
            "Here P10 is the low estimate and P90 the high one."
        )


def normal(p10: float, p90: float) -> dnorta.Distribution:
    check_rising(p10, p90)
    sd = (p90 - p10) / (2 * Z90)
    return dnorta.Distribution(
        lambda u: sd * ndtri(u), upper_quantile=lambda q: -sd * ndtri(q), shift=(p10 + p90) / 2
    )


def normal_of_three(p10: float, p50: float, p90: float) -> dnorta.Distribution:
    check_rising(p10, p50, p90)
    if not math.isclose(p50 - p10, p90 - p50, rel_tol=1e-9):
        raise dnorta.InputError(
            f"a normal's P50 is halfway, at {(p10 + p90) / 2:.12g}. Leave p50 out, or use metalog."
        )
    return normal(p10, p90)


def _lognormal(median: float, sigma: float, shift: float = 0) -> dnorta.Distribution:
    return dnorta.Distribution(
        lambda u: median * np.exp(sigma * ndtri(u)),
        upper_quantile=lambda q: median * np.exp(-sigma * ndtri(q)),
        support=(0, math.inf),
        shift=shift,
    )


def lognormal(p10: float, p90: float) -> dnorta.Distribution:
    check_rising(p10, p90)
    if p10 <= 0:
        raise dnorta.InputError("p10 must be above 0. With p50 too, the lognormal may be shifted.")
    return _lognormal(math.sqrt(p10 * p90), math.log(p90 / p10) / (2 * Z90))


def lognormal_of_three(p10: float, p50: float, p90: float) -> dnorta.Distribution:
    """Shifted so as to pass through all three."""
    check_rising(p10, p50, p90)
    ratio = (p90 - p50) / (p50 - p10)
    if ratio < 1 + 1e-6:
        raise dnorta.InputError(
            "a lognormal's P90 is further from P50 than its P10 is. Use metalog instead."
        )
    median = (p90 - p50) / (ratio - 1)
    return _lognormal(median, math.log(ratio) / Z90, shift=p50 - median)


def _unit_triangle(u: ArrayLike, peak: float) -> NDArray[np.float64]:
    u = np.asarray(u)
    return np.asarray(np.where(u < peak, np.sqrt(u * peak), 1 - np.sqrt((1 - u) * (1 - peak))))


def triangular(p10: float, p50: float, p90: float) -> dnorta.Distribution:
    check_rising(p10, p50, p90)

    def middle(peak: float) -> float:
        low, median, high = _unit_triangle([0.1, 0.5, 0.9], peak)
        return float((median - low) / (high - low))

    wanted = (p50 - p10) / (p90 - p10)
    if not middle(0) <= wanted <= middle(1):
        least, most = (p10 + middle(peak) * (p90 - p10) for peak in (0, 1))
        raise dnorta.InputError(
            f"with this P10 and P90, a triangle's P50 is from {least:.9g} to {most:.9g}. "
            "For more skew use metalog."
        )
    peak = optimize.brentq(lambda peak: middle(peak) - wanted, 0, 1, xtol=1e-15)
    first, last = _unit_triangle([0.1, 0.9], peak)
    width = (p90 - p10) / (last - first)
    return dnorta.Distribution(
        lambda u: width * _unit_triangle(u, peak),
        upper_quantile=lambda q: width * (1 - _unit_triangle(q, 1 - peak)),
        kinks=[peak],
        support=(0, width),
        shift=p10 - width * first,
    )


FAMILIES = [
    dnorta.Family(
        "normal-percentiles",
        [normal, normal_of_three],
        PARAMETERS,
        summary="The normal through P10 and P90.",
        example={"p10": 80, "p90": 120},
    ),
    dnorta.Family(
        "lognormal-percentiles",
        [lognormal, lognormal_of_three],
        PARAMETERS,
        summary="The lognormal through P10 and P90; with P50 too it is shifted, maybe below 0.",
        example={"p10": 20, "p90": 180},
    ),
    dnorta.Family(
        "triangular-percentiles",
        triangular,
        PARAMETERS,
        summary="The triangle through P10, P50 and P90.",
        example={"p10": 10, "p50": 14, "p90": 20},
    ),
]
