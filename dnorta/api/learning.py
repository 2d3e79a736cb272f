"""Learning a model from observations."""

from __future__ import annotations

from dnorta.api.model import Model, public_model
from dnorta.api.types import Client, SampleMeasure, TableLike
from dnorta.errors import warn
from dnorta.learning.imitation import closest_model, observe


def learn(
    table: TableLike,
    *,
    measure: SampleMeasure = "pearson",
    parametric: bool = False,
    series: bool = False,
    lags: int | None = None,
    client: Client | None = None,
) -> Model:
    """Find the closest model to a table of observations.

    Empirical marginals repeat real values, so the result is no anonymisation.

    Parameters
    ----------
    table : data frame, array, mapping of columns, or path
        A row for each case. Dates, identifiers and row counters are left out.
    measure : {"pearson", "spearman", "kendall"}, default "pearson"
        The correlation to imitate.
    parametric : bool, default False
        Whether each marginal is the best family by AIC, in place of the observed values.
    series : bool, default False
        Whether the rows are in time order, so that autocorrelations are learned too.
    lags : int, optional
        The lags of a series. By default BIC chooses up to 12.
    client : distributed.Client, optional
        Where the tasks run. By default on an active client, or else on Dask's threads.

    Returns
    -------
    Model
        Its target is the table's correlation. No miss is refused: see `Model.miss`.

    Raises
    ------
    InputError
        If the table cannot be read, or has no column to learn from.

    Warns
    -----
    DnortaWarning
        With the choices made, such as the columns left out.
    MissWarning
        If the model misses the table's correlation.

    Examples
    --------
    >>> import dnorta
    >>> model = dnorta.learn({"x": [1.5, 2.5, 2.0, 4.0], "y": [2, 1, 2, 5]})
    >>> model.target.round(2).tolist()
    [[1.0, 0.8], [0.8, 1.0]]
    """
    observed = observe(table, measure, parametric, series, lags)
    if observed.notes:
        warn(" ".join(observed.notes))
    marginals = {variable.name: variable.marginal for variable in observed.variables}
    return public_model(closest_model(marginals, observed.dependence, client))
