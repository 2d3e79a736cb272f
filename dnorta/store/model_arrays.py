"""A model as plain arrays and JSON, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dnorta import streams
from dnorta.core.arrays import Array
from dnorta.core.paths import PathLike
from dnorta.errors import InputError
from dnorta.marginals.lookup import Marginals
from dnorta.marginals.table import Table
from dnorta.methods.interface import Method
from dnorta.methods.sampler import Sampler
from dnorta.model.record import FittedModel
from dnorta.store import matrix_arrays
from dnorta.store.layout import Store, StoredModel

_LAGS = ("target_autocorrelation", "achieved_autocorrelation", "base_autocorrelation")
_FACTS = ("miss", "uncertainty", "estimated", "block_rows")
_TABLE_ARRAYS = ("edges", "values", "coefficients", "limits")


def format_for(model: FittedModel) -> int:
    """The oldest store format that can hold the model, in which it is written."""
    return 1 if model.loadings is None and model.normal_base else 2


def as_stored(model: FittedModel) -> StoredModel:
    tables, which = model.marginals.distinct()
    facts, arrays = matrix_arrays.as_stored(model.matrices)
    arrays |= {name: getattr(model, name) for name in _LAGS if getattr(model, name) is not None}
    arrays |= {f"method_{name}": array for name, array in model.arrays.items()}
    for part in _TABLE_ARRAYS:
        arrays[f"table_{part}"] = np.concatenate([getattr(table, part) for table in tables])
    integers = [table.is_integer for table in tables]
    facts |= {name: getattr(model, name) for name in _FACTS}
    if not model.normal_base:
        facts["normal_base"] = False
    facts["variables"] = [
        {"name": name, "table": int(i), "integer": integers[i], "labels": tables[i].labels}
        for name, i in zip(model.names, which, strict=True)
    ]
    for variable, table in zip(facts["variables"], model.marginals, strict=True):
        if table.is_boolean:
            variable["boolean"] = True
    facts["tables"] = [
        {
            "pieces": table.values.size,
            "curved": len(table.limits),
            "shift": float(table.shift),
            "rounded": bool(table.rounded),
            "error": float(table.error),
            "tail_indices": table.tail_indices,
            "tail_doubts": table.tail_doubts,
            "variance": None
            if table.declared_variance is None
            else str(float(table.declared_variance)),
        }
        for table in tables
    ]
    return StoredModel(facts, arrays)


def _marginals(facts: Mapping[str, Any], arrays: Mapping[str, Array]) -> Marginals:
    pieces, curved = (np.array([t[key] for t in facts["tables"]]) for key in ("pieces", "curved"))
    edges, values, coefficients, limits = [
        np.split(arrays[f"table_{part}"], np.cumsum(sizes)[:-1])
        for part, sizes in zip(_TABLE_ARRAYS, [pieces + 1, pieces, curved, curved], strict=True)
    ]
    users = {variable["table"]: variable for variable in facts["variables"]}
    tables = [
        Table(
            edges[i],
            values[i],
            coefficients[i],
            limits[i],
            shift=table["shift"],
            rounded=table["rounded"],
            labels=users[i]["labels"] and tuple(users[i]["labels"]),
            is_boolean=users[i].get("boolean", False),
            error=table["error"],
            tail_indices=tuple(table["tail_indices"]),
            tail_doubts=tuple(table["tail_doubts"]),
            declared_variance=table["variance"] and float(table["variance"]),
        )
        for i, table in enumerate(facts["tables"])
    ]
    return Marginals(tables[variable["table"]] for variable in facts["variables"])


def _method_arrays(arrays: Mapping[str, Array]) -> dict[str, Array]:
    prefix = "method_"
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def load_sampler(store: Store, method: Method) -> Sampler:
    """Only what makes the rows, without the matrices that describe them."""
    facts, arrays = store.read_model(prefixes=("table_", "method_"))
    marginals, stream = _marginals(facts, arrays), store.require_header().stream
    return Sampler(method, _method_arrays(arrays), marginals, facts["block_rows"], stream)


def load_model(path: PathLike) -> FittedModel:
    """The model that made a store."""
    store = Store(path)
    header = store.require_header()
    if header.stream > streams.VERSION:
        raise InputError(
            f"{store} uses version {header.stream} of the random stream, and this dnorta has "
            f"versions up to {streams.VERSION}. Upgrade dnorta."
        )
    facts, arrays = store.read_model()
    lags: dict[str, Any] = {name: arrays.get(name) for name in _LAGS}
    return FittedModel(
        names=[variable["name"] for variable in facts["variables"]],
        marginals=_marginals(facts, arrays).described_as(header.workflow.variables),
        resolved=header.workflow,
        plugins=header.plugins,
        arrays=_method_arrays(arrays),
        stream_version=header.stream,
        matrices=matrix_arrays.from_stored(facts, arrays),
        normal_base=facts.get("normal_base", True),
        **lags,
        **{name: facts[name] for name in _FACTS},
    )
