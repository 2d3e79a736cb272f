"""The built-in families, as a plugin like any other."""

from dnorta.hookspecs import hookimpl
from dnorta.marginals.families import continuous, counts, listed, scipy_names
from dnorta.marginals.family import Family


@hookimpl
def dnorta_families() -> list[Family]:
    return [*continuous.FAMILIES, *counts.FAMILIES, *listed.FAMILIES, *scipy_names.families()]
