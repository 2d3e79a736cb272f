"""Random vectors and time series with any marginals and the correlation that you ask for.

>>> import dnorta
>>> model = dnorta.fit(
...     [dnorta.marginal("gamma", mean=8, sd=4), dnorta.marginal("poisson", mean=3)],
...     correlation=0.5,
... )
>>> model.sample(1000, seed=1).shape
(1000, 2)
"""

import importlib
from typing import TYPE_CHECKING, Any

from dnorta.version import __version__

if TYPE_CHECKING:
    from dnorta.api.fitting import bounds, fit, marginal, nearest_correlation
    from dnorta.api.runs import run
    from dnorta.core.parameters import Parameter
    from dnorta.core.registry import register
    from dnorta.errors import (
        AccuracyWarning,
        DnortaError,
        DnortaWarning,
        InfeasibleError,
        InputError,
        MissWarning,
        PluginWarning,
        RunError,
    )
    from dnorta.fitting.reordering import reorder
    from dnorta.hookspecs import hookimpl
    from dnorta.learning.imitation import learn
    from dnorta.marginals.family import Distribution, Family
    from dnorta.marginals.lookup import Marginals
    from dnorta.marginals.marginal import Marginal
    from dnorta.marginals.table import Table
    from dnorta.methods.interface import Fit, Method, Problem
    from dnorta.model.record import Model
    from dnorta.output.table_files import export
    from dnorta.output.zarr_store import Run
    from dnorta.store.model_arrays import load
    from dnorta.streams import Stream
    from dnorta.verification.checking import verify
    from dnorta.verification.results import Verification

# Each name is imported on first use, so that `dnorta --help` does not wait for SciPy.
_HOMES = {
    "verification.results": "Verification",
    "verification.checking": "verify",
    "errors": "AccuracyWarning DnortaError DnortaWarning InfeasibleError InputError MissWarning "
    "PluginWarning RunError",
    "hookspecs": "hookimpl",
    "api.fitting": "bounds fit marginal nearest_correlation",
    "learning.imitation": "learn",
    "api.runs": "run",
    "marginals.family": "Distribution Family",
    "marginals.lookup": "Marginals",
    "marginals.marginal": "Marginal",
    "marginals.table": "Table",
    "methods.interface": "Fit Method Problem",
    "model.record": "Model",
    "fitting.reordering": "reorder",
    "store.model_arrays": "load",
    "output.zarr_store": "Run",
    "core.parameters": "Parameter",
    "core.registry": "register",
    "output.table_files": "export",
    "streams": "Stream",
}

__all__ = [
    "AccuracyWarning",
    "Distribution",
    "DnortaError",
    "DnortaWarning",
    "Family",
    "Fit",
    "InfeasibleError",
    "InputError",
    "Marginal",
    "Marginals",
    "Method",
    "MissWarning",
    "Model",
    "Parameter",
    "PluginWarning",
    "Problem",
    "Run",
    "RunError",
    "Stream",
    "Table",
    "Verification",
    "__version__",
    "bounds",
    "export",
    "fit",
    "hookimpl",
    "learn",
    "load",
    "marginal",
    "nearest_correlation",
    "register",
    "reorder",
    "run",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name == "testing":
        return importlib.import_module("dnorta.testing")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"dnorta.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'dnorta' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
