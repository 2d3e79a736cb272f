"""A model as plain arrays and JSON, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dnorta import streams
from dnorta.core.arrays import Array
from dnorta.core.paths import PathLike
from dnorta.core.resolved import ResolvedWorkflow
from dnorta.errors import InputError
from dnorta.marginals.lookup import Marginals
from dnorta.marginals.table import Table
from dnorta.methods.interface import Method
from dnorta.methods.sampling.blocks import MethodSampler, Sampler
from dnorta.model.columns import OutputColumn, chances_of_gaps
from dnorta.model.pooled import pooled_model
from dnorta.model.record import FittedModel, with_methods
from dnorta.store import matrix_arrays
from dnorta.store.header import Header
from dnorta.store.layout import Store, StoredModel

_LAGS = ("target_autocorrelation", "achieved_autocorrelation", "base_autocorrelation")
_FACTS = ("miss", "uncertainty", "estimated", "block_rows")
_OF_GROUP = ("share", "whole_blocks")
_TABLE_ARRAYS = ("edges", "values", "coefficients", "limits")


def format_for(model: FittedModel) -> int:
    """The oldest store format that can hold the model, in which it is written."""
    plain_columns = all(column.ordered and not column.missing for column in model.columns)
    plain_base = model.loadings is None and model.normal_base
    return 1 if plain_columns and plain_base and not model.groups else 2


def as_stored(model: FittedModel) -> StoredModel:
    """Each group is stored as a model of its own, with its number before its arrays' names."""
    if not model.groups:
        return _of_one_group(model)
    groups, arrays = [], dict[str, Array]()
    for number, (name, group) in enumerate(model.groups.items()):
        own = _of_one_group(group)
        groups.append(
            {"name": name, **own.facts, **{key: getattr(group, key) for key in _OF_GROUP}}
        )
        arrays |= {f"group{number}_{key}": array for key, array in own.arrays.items()}
    facts = {name: getattr(model, name) for name in _FACTS}
    variables = [column.as_json() for column in model.columns]
    return StoredModel({**facts, "variables": variables, "groups": groups}, arrays)


def _of_one_group(model: FittedModel) -> StoredModel:
    tables, which = model.marginals.distinct()
    facts, arrays = matrix_arrays.as_stored(model.matrices)
    arrays |= {name: getattr(model, name) for name in _LAGS if getattr(model, name) is not None}
    arrays |= {f"method_{name}": array for name, array in model.arrays.items()}
    for part in _TABLE_ARRAYS:
        arrays[f"table_{part}"] = np.concatenate([getattr(table, part) for table in tables])
    facts |= {name: getattr(model, name) for name in _FACTS}
    if not model.normal_base:
        facts["normal_base"] = False
    facts["variables"] = [
        {**column.as_json(), "table": int(i)}
        for column, i in zip(model.columns, which, strict=True)
    ]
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


def _without(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The arrays whose names have the prefix, without it."""
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def columns_from(facts: Mapping[str, Any]) -> list[OutputColumn]:
    return [OutputColumn.from_json(variable) for variable in facts["variables"]]


def load_sampler(store: Store, methods: Sequence[Method]) -> Sampler:
    """Only what makes the rows, without the matrices that describe them."""
    header = store.require_header()
    if header.workflow.groups:
        return with_methods(_model_in(store), methods).sampler
    facts, arrays = store.read_model(prefixes=("table_", "method_"))
    return MethodSampler(
        methods[0],
        _without("method_", arrays),
        _marginals(facts, arrays),
        chances_of_gaps(columns_from(facts)),
        facts["block_rows"],
        header.stream,
    )


def load_model(path: PathLike) -> FittedModel:
    """The model that made a store."""
    return _model_in(Store(path))


def _model_in(store: Store) -> FittedModel:
    header = store.require_header()
    if header.stream > streams.VERSION:
        raise InputError(
            f"{store} uses version {header.stream} of the random stream, and this dnorta has "
            f"versions up to {streams.VERSION}. Upgrade dnorta."
        )
    facts, arrays = store.read_model()
    if "groups" not in facts:
        return _one_group(facts, arrays, header.workflow, header)
    groups = {}
    for number, own in enumerate(facts["groups"]):
        workflow = header.workflow.of_group(own["name"])
        group = _one_group(own, _without(f"group{number}_", arrays), workflow, header)
        groups[own["name"]] = replace(group, **{key: own[key] for key in _OF_GROUP})
    return pooled_model(groups, header.workflow, facts["block_rows"])


def _one_group(
    facts: Mapping[str, Any],
    arrays: Mapping[str, Array],
    workflow: ResolvedWorkflow,
    header: Header,
) -> FittedModel:
    lags: dict[str, Any] = {name: arrays.get(name) for name in _LAGS}
    return FittedModel(
        names=[variable["name"] for variable in facts["variables"]],
        marginals=_marginals(facts, arrays).described_as(workflow.variables),
        columns=columns_from(facts),
        resolved=workflow,
        plugins=header.plugins,
        arrays=_without("method_", arrays),
        stream_version=header.stream,
        matrices=matrix_arrays.from_stored(facts, arrays),
        normal_base=facts.get("normal_base", True),
        **lags,
        **{name: facts[name] for name in _FACTS},
    )
