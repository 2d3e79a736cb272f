"""A variation of a workflow: a name, and the variables and the keys of [dependence] that differ."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dnorta.core import limits
from dnorta.core.names import in_known_case, match
from dnorta.core.parameters import Parameter, without_none
from dnorta.core.phrases import check_keys, suggestion
from dnorta.errors import InputError, errors_about
from dnorta.marginals.marginal import Marginal, as_marginal, keys_of
from dnorta.workflow.dependence import DEFAULTS, TARGET_KEYS
from dnorta.workflow.input_files import Folder, is_path, names_a_file, stated_variables
from dnorta.workflow.toml_text import read_toml
from dnorta.workflow.variables import variables_from


class Variation(NamedTuple):
    name: str
    #: How much of the output it has: a group's share, or a season's rows.
    size: float
    #: All the variables, and all the keys of [dependence].
    variables: dict[str, Marginal]
    keys: dict[str, Any]


class Theme(NamedTuple):
    """What is varied."""

    #: Each variable as the user stated it, and as it was checked.
    stated: Mapping[str, Any]
    variables: Mapping[str, Marginal]
    keys: Mapping[str, Any]


def variations_of(
    theme: Theme, given: Any, noun: str, size: Parameter, folder: Folder
) -> list[Variation]:
    """From a list of mappings, or the path of a TOML file that has it. `noun` is what one is."""
    if is_path(given):
        path = folder.locate(given)
        tables = read_toml(path)
        with errors_about(path):
            check_keys(tables, [f"{noun}s"], f"a key of a file of {noun}s")
        given = tables.get(f"{noun}s")
    if (
        not isinstance(given, Sequence)
        or not given
        or not all(isinstance(g, Mapping) for g in given)
    ):
        raise InputError(
            f"{noun}s must be a list of tables, each with a name and its {size.name}. "
            f"In a workflow, begin each with the line [[{noun}s]]."
        )
    limits.check(len(given), limits.VARIATIONS, f"{noun}s", "Join the smallest.")

    found: dict[str, Variation] = {}
    known = ["name", size.name, "where", "variables", "dependence"]
    for number, stated in enumerate(given, 1):
        keys = in_known_case(stated, known)
        name = keys.get("name")
        if not isinstance(name, str) or not name.strip():
            raise InputError(f'{noun.title()} {number} needs a name, such as name = "calm".')
        if name in found:
            raise InputError(f"Two {noun}s are named {name!r}. Give each its own name.")
        with errors_about(f"{noun.title()} {name}"):
            if misplaced := [key for key in keys if key in DEFAULTS]:
                raise InputError(
                    f"{misplaced[0]} is a key of dependence: write dependence.{misplaced[0]}."
                )
            check_keys(keys, known, f"a key of a {noun}")
            if size.name not in keys and size.required:
                raise InputError(f"{size.name} is missing. It is {size.accepts}.")
            found[name] = Variation(
                name,
                size.check(keys.get(size.name, size.default)),
                _variables(theme, keys.get("variables", {}), keys.get("where"), folder),
                _dependence(theme.keys, keys.get("dependence", {})),
            )
    return list(found.values())


def _variables(theme: Theme, given: Any, where: Any, folder: Folder) -> dict[str, Marginal]:
    """`where` narrows every variable that the workflow draws from a file."""
    stated = dict(theme.stated)
    if where is not None:
        narrowed = {name: {**m, "where": where} for name, m in stated.items() if names_a_file(m)}
        if not narrowed:
            raise InputError("where picks rows of a data file, and no variable has one. Remove it.")
        stated |= narrowed

    changes = stated_variables(given, folder)
    if not isinstance(changes, Mapping):
        raise InputError('variables must be a table, as in variables.x = { family = "normal" }.')
    names = list(stated)
    for written, change in changes.items():
        place = None if written in stated else match(str(written), names)
        if written not in stated and place is None:
            raise InputError(f"{written!r} is not a variable. {suggestion(written, names)}")
        name = written if place is None else names[place]
        stated[name] = _changed(stated[name], change)

    differing = {name: m for name, m in stated.items() if m is not theme.stated[name]}
    return {**theme.variables, **(variables_from(differing, folder)[0] if differing else {})}


def _changed(marginal: Any, change: Any) -> Any:
    """A change that names no family keeps the marginal's other keys."""
    if not isinstance(change, Mapping) or "family" in in_known_case(change, ["family"]):
        return change
    kept = marginal if isinstance(marginal, Mapping) else keys_of(as_marginal(marginal))
    return {**kept, **in_known_case(change, list(kept))}


def _dependence(keys: Mapping[str, Any], given: Any) -> dict[str, Any]:
    """A target replaces the workflow's in any form. Keys for another method or form are dropped."""
    if not isinstance(given, Mapping):
        raise InputError("dependence must be a table, as in dependence.correlation = 0.6.")
    changes = without_none(in_known_case(given, list(DEFAULTS)))
    dropped = set(TARGET_KEYS) if set(TARGET_KEYS) & set(changes) else set()
    if changes.get("method", keys.get("method")) != keys.get("method"):
        dropped |= {"options", "weights"}
    if "loadings" in changes:
        dropped.add("weights")
    return {key: value for key, value in keys.items() if key not in dropped} | changes
