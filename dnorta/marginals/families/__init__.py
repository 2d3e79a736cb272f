"""The built-in families, as a plugin like any other."""

from dnorta.hookspecs import hookimpl
from dnorta.marginals.families import continuous, counts, from_lists, johnson, scipy_names
from dnorta.marginals.family import Family


@hookimpl
def dnorta_families() -> list[Family]:
    return [
        *continuous.FAMILIES,
        johnson.FAMILY,
        *counts.FAMILIES,
        *from_lists.FAMILIES,
        *scipy_names.families(),
    ]
