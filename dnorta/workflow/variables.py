"""The variables of a request, from any of the forms that users give them in."""

from collections.abc import Iterable, Mapping
from typing import Any

from dnorta.core import limits
from dnorta.core.names import made_up
from dnorta.errors import InputError, errors_about
from dnorta.marginals.lookup import Marginals
from dnorta.marginals.marginal import Marginal, as_marginal, tabulated
from dnorta.workflow.input_files import Folder, read_variables, stated_variables


def variables_from(given: Any, folder: Folder) -> tuple[dict[str, Marginal], bool]:
    """The marginals by name, and whether the user named them.

    They come as a mapping, a list (x1, x2, ...), one marginal, a model's, or a table's path.
    """
    given, named = by_name(given, folder)
    given = read_variables(given, folder)
    if not given:
        raise InputError("There are no variables. Give at least one.")
    limits.check(len(given), limits.VARIABLES, "variables", "Model independent groups apart.")

    variables: dict[str, Marginal] = {}
    made: dict[int, Marginal] = {}  # an object that is given for many variables is checked once
    for name, marginal in given.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A variable's name must be some text, not {name!r}.")
        if id(marginal) not in made:
            with errors_about(name):
                made[id(marginal)] = as_marginal(marginal)
        variables[name] = made[id(marginal)]
    return variables, named


def by_name(given: Any, folder: Folder) -> tuple[Mapping[str, Any], bool]:
    """The same with each marginal as it was stated."""
    given = stated_variables(given, folder)
    if isinstance(given, Mapping):
        return given, True
    if isinstance(given, Marginals) and given.names:
        stated = given.descriptions
        tables = {n: tabulated(given[n], stated[n]) if stated else given[n] for n in given.names}
        return tables, list(given.names) != made_up(len(given))
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    items = list(given) if is_several else [given]
    return dict(zip(made_up(len(items)), items, strict=True)), False
