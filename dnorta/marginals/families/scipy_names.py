"""Every SciPy distribution, under SciPy's own names for it and for its parameters."""

from typing import Any

from scipy import stats

from dnorta.core.parameters import Parameter
from dnorta.marginals.family import Distribution, Family
from dnorta.marginals.from_scipy import from_generator, shape_names

_LOC = Parameter("loc", "SciPy's location: a shift.", default=0.0)
_SCALE = Parameter("scale", "SciPy's scale.", default=1.0, above=0)


def _family(name: str, generator: Any, example: Any) -> Family:
    names = shape_names(generator)

    def build(**parameters: Any) -> Distribution:
        shapes = [parameters.pop(shape) for shape in names]
        return from_generator(generator, *shapes, **parameters)

    kind: Any = "numbers" if name == "poisson_binom" else "number"
    shapes = [
        Parameter(n, "A shape, as SciPy defines it.", kind=kind, infinite=True) for n in names
    ]
    continuous = isinstance(generator, stats.rv_continuous)
    return Family(
        f"scipy.{name}",
        build,
        [*shapes, _LOC, *[_SCALE] * continuous],
        summary=f"scipy.stats.{name}, with SciPy's parameters.",
        example=dict(zip(names, example, strict=False)),
    )


def _examples() -> dict[str, Any]:
    """The parameters that SciPy's documentation shows, for as long as it keeps them there."""
    try:
        from scipy.stats._distr_params import distcont, distdiscrete
    except ImportError:
        return {}
    return dict(reversed([*distcont, *distdiscrete]))


def families() -> list[Family]:
    examples = _examples()
    return [
        _family(name, generator, examples.get(name, ()))
        for name, generator in sorted(vars(stats).items())
        if isinstance(generator, stats.rv_continuous | stats.rv_discrete)
    ]
