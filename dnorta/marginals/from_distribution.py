"""Chooses how a distribution becomes a table, from what its family tells of it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dnorta.errors import InputError
from dnorta.marginals import curve as curves
from dnorta.marginals.curve import Curve, NothingLeftError
from dnorta.marginals.densities import from_density, from_mass
from dnorta.marginals.family import Distribution
from dnorta.marginals.mixtures import mix
from dnorta.marginals.normal import chance_between
from dnorta.marginals.quantile_check import check_agrees
from dnorta.marginals.quantiles import call, from_quantile
from dnorta.marginals.table import Table
from dnorta.marginals.tabulate import tabulate

Range = tuple[float, float]
EVERYTHING: Range = (-math.inf, math.inf)


def table_of(distribution: Distribution, limits: Range, extra_zeros: float, deep: bool) -> Table:
    """The table of a distribution, truncated to the limits and then given extra zeros."""

    def finish(curve: Curve) -> tuple[Table, bool]:
        return tabulate(curves.add_zeros(curve, extra_zeros) if extra_zeros else curve, deep)

    table, _ = _most_precise(distribution, limits, finish)
    ends = table.values[[0, -1]]
    # Rounding to floats would change the correlation by the square of this share.
    if not table.is_discrete and np.spacing(np.abs(ends).max()) > 2e-5 * (ends[1] - ends[0]):
        raise InputError(
            f"its values lie too close to {ends[0]:g} for a float64 to tell them apart. "
            "Model their difference from it, or use the family constant."
        )
    if distribution.boolean and not (table.is_discrete and np.isin(table.values, [0, 1]).all()):
        raise InputError("it is declared boolean, but has other values than 0 and 1.")
    unchanged = limits == EVERYTHING and not extra_zeros
    infinite = distribution.variance == math.inf and np.isinf(limits).all()
    return replace(
        table,
        labels=None if distribution.labels is None else tuple(distribution.labels),
        is_boolean=bool(distribution.boolean),
        error=max(table.error, distribution.error),
        declared_variance=distribution.variance if unchanged or infinite else None,
    )


def _most_precise(
    distribution: Distribution, limits: Range, finish: Callable[[Curve], tuple[Table, bool]]
) -> tuple[Table, float]:
    """The direct table if it is exact, and otherwise the better of that and the summed one.

    With it comes the probability within the limits.
    """
    table, share, refusal = None, 1.0, None
    try:
        if distribution.components:
            curve: Curve | None = _mixed(distribution, limits)
        elif (curve := _direct(distribution)) is not None and limits != EVERYTHING:
            curve = curves.truncate(curve, *limits)
        if curve is not None:
            (table, exact), share = finish(curve), curve.share
            if exact or distribution.density is None:
                return table, share
    except InputError as error:
        if distribution.density is None:
            raise
        refusal = error
    try:
        summed, _ = finish(curve := _summed(distribution, limits))
    except InputError as error:
        if table is None:
            raise refusal or error from None
        return table, share
    if table is not None and summed.error > max(table.error, 1e-10):
        return table, share
    if distribution.quantile:
        try:
            whole = curve if limits == EVERYTHING else _summed(distribution, EVERYTHING)
        except InputError:  # only the truncated part can be computed
            return summed, curve.share
        check_agrees(distribution, whole, "mass" if distribution.mass else "density")
    return summed, curve.share


def _mixed(distribution: Distribution, limits: Range) -> Curve:
    weights = np.array([weight for weight, _ in distribution.components], np.float64)
    weights /= weights.sum()
    components = [component for _, component in distribution.components]
    tables = [component.table(deep=True) for component in components]
    whole = _shifted(mix(weights, tables), distribution.shift)
    if limits == EVERYTHING:
        return whole
    low, high = np.subtract(limits, distribution.shift)
    inside = [
        chance_between(*table.to_normal([np.nextafter(low, -np.inf), high])) for table in tables
    ]
    if weights @ inside > 1e-3 or low == high:
        return curves.truncate(whole, *limits)
    # So small a part would lose its digits, or its tail, in the whole. Truncate the components.
    parts, lost = [], 0.0
    for weight, component in zip(weights, components, strict=True):
        zeros, own = component.extra_zeros, component.truncate
        if zeros and low <= 0 <= high:
            parts.append((weight * zeros, tabulate(curves.from_atoms([0], [1]))[0]))
        if zeros == 1 or (common := (max(low, own[0]), min(high, own[1])))[0] > common[1]:
            continue
        weight *= (1 - zeros) / (1 if own == EVERYTHING else _part(component.distribution, own)[1])
        try:
            table, share = _part(component.distribution, common)
            parts.append((weight * share, table))
        except NothingLeftError as error:
            lost += weight * error.at_most
    shares = np.array([share for share, _ in parts])
    if lost >= 1e-10 * (total := float(shares.sum())):
        raise NothingLeftError(*limits, total + lost)
    cut = _shifted(mix(shares / total, [table for _, table in parts]), distribution.shift)
    return replace(cut, share=total)


def _part(distribution: Distribution, limits: Range) -> tuple[Table, float]:
    return _most_precise(distribution, limits, lambda curve: tabulate(curve, deep=True))


def _direct(distribution: Distribution) -> Curve | None:
    """The curve, if it needs no density to be integrated and no mass to be summed."""
    if distribution.atoms is not None:
        values, probabilities = map(np.asarray, distribution.atoms)
        if distribution.quantile is None or math.isclose(np.sum(probabilities), 1, abs_tol=1e-12):
            atoms = curves.from_atoms(np.add(values, distribution.shift), probabilities)
            check_agrees(distribution, atoms, "atoms")
            return atoms
    if distribution.quantile is None or distribution.mass is not None:
        return None
    return from_quantile(distribution, distribution.quantile)


def _summed(distribution: Distribution, limits: Range) -> Curve:
    function = distribution.mass or distribution.density
    if function is None:
        raise InputError("its family gives no quantile, atoms, mass, density or components.")
    shift = distribution.shift
    low = max(distribution.support[0], limits[0] - shift)
    high = min(distribution.support[1], limits[1] - shift)
    if low > high or (low == high and not distribution.mass):
        raise NothingLeftError(*limits)
    build = from_mass if distribution.mass else from_density
    total, curve = build(function, (low, high), lambda: _around(distribution))
    whole = (low, high) == distribution.support
    if curve is None and not whole:
        raise NothingLeftError(*limits)
    if curve is None or (whole and abs(total - 1) > 1e-3):
        raise InputError(
            f"its probabilities add up to {total:.6g}, not 1. Check the parameters. A family's "
            "author may need to give its support, and `around` if it lies far from 0."
        )
    if min(-curve.reach[0], curve.reach[1]) < curves.NEEDED_REACH:
        raise InputError("its tail is too heavy to be followed to its end. Truncate it.")
    curve = _shifted(replace(curve, error=max(curve.error, abs(total - 1) * whole)), shift)
    if whole:
        return curve
    support = max(curve.support[0], limits[0]), min(curve.support[1], limits[1])
    return replace(curve, support=support, share=total)


def _shifted(curve: Curve, shift: float) -> Curve:
    if not shift:
        return curve
    low, high = curve.support
    moved = low + shift, high + shift
    return replace(curve, values=curve.values + shift, shift=curve.shift + shift, support=moved)


def _around(distribution: Distribution) -> Range:
    """A rough centre and width."""
    centre, width = 0.0, 1.0
    if distribution.around:
        around = distribution.around
        centre, width = around() if callable(around) else around
    elif distribution.quantile:
        low, centre, high = call(distribution.quantile, np.array([0.25, 0.5, 0.75]))
        width = high - low
    elif distribution.mean is not None and distribution.variance is not None:
        centre, width = distribution.mean, math.sqrt(distribution.variance)
    width = width if 0 < width < math.inf else 1.0
    return (centre if math.isfinite(centre) else 0.0), max(width, 1.0 * bool(distribution.mass))
