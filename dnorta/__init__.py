"""Random vectors and time series with any marginals and the correlation that you ask for.

>>> import dnorta
>>> model = dnorta.fit(
...     [dnorta.marginal("gamma", mean=8, sd=4), dnorta.marginal("poisson", mean=3)],
...     correlation=0.5,
... )
>>> model.sample(1000, seed=1).shape
(1000, 2)
"""

import lazy_loader

# Each name in __init__.pyi is imported on first use, so `dnorta --help` does not wait for SciPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("testing")  # `from dnorta import *` has no use for it
