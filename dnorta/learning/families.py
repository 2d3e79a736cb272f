"""The family that fits a column best, by maximum likelihood and AIC. Counts stay counts."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from dnorta.core.arrays import Floats, Ints
from dnorta.errors import InputError
from dnorta.marginals.marginal import as_marginal

_MOST_VALUES = 50_000  # of a longer column, the likelihoods that need a search use a sample
_FEW = 10  # so few distinct values are not a continuous variable's
#: A family fits if its distribution function is off by no more than this, and what chance adds:
#: the second over √n. It is below Kolmogorov's 1.36, since the parameters were fitted.
_CLOSE_ENOUGH, _BY_CHANCE = 0.02, 1.1
#: The best few by AIC are tested. If those do not fit, a worse one hardly will.
_TRIED = 3


class _Candidate(NamedTuple):
    marginal: dict[str, Any]
    log_likelihood: float

    @property
    def aic(self) -> float:
        return 2 * (len(self.marginal) - 1) - 2 * self.log_likelihood


def best_family(x: Floats) -> dict[str, Any] | None:
    """A marginal as a workflow states it, or None if no family fits these values."""
    zero_share = float((x == 0).mean())
    if (x == np.rint(x)).all():
        values, counts = np.unique(x, return_counts=True)
        if values.size <= min(_FEW, x.size // 2) and values.tolist() != [0, 1]:
            return _on_these_values(x, values, counts)
        candidates = list(_counts(x)) if x.min() >= 0 else []
    elif np.unique(x).size <= min(_FEW, x.size // 2):
        candidates = []
    elif x.min() == 0 and zero_share * x.size > 1:
        candidates = [
            _Candidate({**found.marginal, "extra_zeros": zero_share}, found.log_likelihood)
            for found in _continuous(x[x > 0], positive_only=True)
        ]
    else:
        candidates = list(_continuous(x, positive_only=False))
    return _best_that_fits(candidates, x)


def _on_these_values(x: Floats, values: Floats, counts: Ints) -> dict[str, Any]:
    """A few whole values stay those values: by a family that has no others, or else as a list."""

    def has_no_others(marginal: dict[str, Any]) -> bool:
        table = as_marginal(marginal).table()
        return bool(np.isin(table.values, values).all())

    best = _best_that_fits(list(_counts(x)), x) if x.min() >= 0 else None
    if best and has_no_others(best):
        return best
    return {"family": "discrete", "values": values, "probabilities": counts / x.size}


def _best_that_fits(candidates: list[_Candidate], x: Floats) -> dict[str, Any] | None:
    usable = [candidate for candidate in candidates if math.isfinite(candidate.aic)]
    ranked = sorted(usable, key=lambda candidate: candidate.aic)[:_TRIED]
    return next((each.marginal for each in ranked if _fits(each.marginal, x)), None)


def _fits(marginal: dict[str, Any], x: Floats) -> bool:
    """By the largest gap between the distribution functions."""
    values, counts = np.unique(x, return_counts=True)
    try:
        table = as_marginal(marginal).table()
    except InputError:
        return False
    reached = np.cumsum(counts) / x.size
    if not table.is_discrete:  # a rounded value stands for those around it
        reached -= np.where(values == 0, 0, counts / x.size / 2)
    gaps = np.abs(table.cdf(values) - reached)
    return bool(gaps.max() <= _CLOSE_ENOUGH + _BY_CHANCE / math.sqrt(x.size))


def _continuous(x: Floats, positive_only: bool) -> Iterator[_Candidate]:
    thinned = np.sort(x)[:: x.size // _MOST_VALUES + 1]
    families: list[tuple[str, Any, dict[str, float], Callable[..., dict[str, float]]]] = []
    if not positive_only:
        families += [
            ("normal", stats.norm, {}, lambda loc, scale: {"mean": loc, "sd": scale}),
            ("gumbel", stats.gumbel_r, {}, lambda loc, scale: {"loc": loc, "scale": scale}),
            ("student-t", stats.t, {}, lambda df, m, s: {"df": df, "loc": m, "scale": s}),
        ]
    if x.min() >= 0:
        families.append(("exponential", stats.expon, {"floc": 0}, lambda _, s: {"mean": s}))
    if x.min() > 0:
        families += [
            ("lognormal", stats.lognorm, {"floc": 0}, lambda s, _, m: {"median": m, "sigma": s}),
            ("gamma", stats.gamma, {"floc": 0}, lambda a, _, s: {"shape": a, "scale": s}),
            ("weibull", stats.weibull_min, {"floc": 0}, lambda c, _, s: {"shape": c, "scale": s}),
        ]
        if x.max() < 1:
            fixed = {"floc": 0.0, "fscale": 1.0}
            families.append(("beta", stats.beta, fixed, lambda a, b, *_: {"alpha": a, "beta": b}))
    for name, generator, fixed, named in families:
        try:
            found = generator.fit(thinned, **fixed)
        except (ValueError, RuntimeError):
            continue
        if name != "student-t" or found[0] > 2.1:  # Pearson needs a variance
            parameters = {key: float(value) for key, value in named(*found).items()}
            yield _Candidate({"family": name, **parameters}, generator.logpdf(x, *found).sum())
    width = float(np.ptp(x))
    if width:
        limits = {"low": float(x.min()), "high": float(x.max())}
        yield _Candidate({"family": "uniform", **limits}, -x.size * math.log(width))


def _counts(x: Floats) -> Iterator[_Candidate]:
    values, counts = np.unique(x, return_counts=True)
    mean, variance, low, high = float(x.mean()), float(x.var()), int(x.min()), int(x.max())
    if high == 1:
        yield _Candidate({"family": "bernoulli", "p": mean}, 0.0)
        return

    def candidate(family: str, log_mass: Floats, **parameters: float) -> _Candidate:
        return _Candidate({"family": family, **parameters}, float(counts @ log_mass))

    def poisson(mean: float) -> Floats:
        return np.asarray(stats.poisson.logpmf(values, mean))

    def negative_binomial(mean: float, n: float) -> Floats:
        return np.asarray(stats.nbinom.logpmf(values, n, n / (n + mean)))

    def inflated(log_mass: Floats, chance: float) -> Floats:
        return np.asarray(
            np.logaddexp(np.log1p(-chance) + log_mass, np.log(chance * (values == 0)))
        )

    def search(log_mass: Callable[..., Floats], *start: float) -> list[float]:
        """The positive parameters of the greatest likelihood."""
        found = optimize.minimize(
            lambda logs: np.nan_to_num(-counts @ log_mass(*np.exp(logs)), nan=np.inf),
            np.log(start),
            method="Nelder-Mead",
        )
        return [float(value) for value in np.exp(found.x)]

    yield candidate("poisson", poisson(mean), mean=mean)
    uniform = np.full(values.size, -math.log(high - low + 1))
    yield candidate("discrete-uniform", uniform, low=low, high=high)
    if low >= 1:
        yield candidate("geometric", stats.geom.logpmf(values, 1 / mean), mean=mean)
    if variance < mean:
        guess = mean**2 / (mean - variance)
        for n in np.unique(np.rint(np.linspace(high, max(2 * guess, high), 200))).tolist():
            yield candidate(
                "binomial", stats.binom.logpmf(values, n, mean / n), n=int(n), p=mean / n
            )
        return
    (n,) = search(lambda n: negative_binomial(mean, n), mean**2 / (variance - mean + 1e-9 * mean))
    yield candidate("negative-binomial", negative_binomial(mean, n), n=n, mean=mean)
    if low == 0:
        m, zeros = search(lambda m, zeros: inflated(poisson(m), zeros), mean, 0.2)
        yield candidate("poisson", inflated(poisson(m), zeros), mean=m, extra_zeros=zeros)
        m, n, zeros = search(lambda m, n, p: inflated(negative_binomial(m, n), p), mean, n, 0.2)
        log_mass = inflated(negative_binomial(m, n), zeros)
        yield candidate("negative-binomial", log_mass, n=n, mean=m, extra_zeros=zeros)
