"""A method's options, checked, and put in the order of the variables where they follow those."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dnorta.core import registry
from dnorta.core.arrays import Ints
from dnorta.core.names import in_known_case
from dnorta.core.parameters import Parameter, resolve
from dnorta.core.phrases import check_keys, listing
from dnorta.errors import InputError, errors_about
from dnorta.methods.interface import Method
from dnorta.workflow.input_files import Folder, read_labelled
from dnorta.workflow.targets import square_from


def options_from(
    method: Method, given: Any, names: list[str], named: bool, folder: Folder
) -> dict[str, Any]:
    """With their defaults. One value for all variables stays one value."""
    if not isinstance(given, Mapping):
        raise InputError(f"options must be a table such as {{ name = value }}, not {given!r}.")
    given, arrays = in_known_case(given, [option.name for option in method.options]), {}
    _refuse_anothers(method, given)
    for option in method.options:
        value = given.get(option.name)
        with errors_about(f"The option {option.name}"):
            if option.kind == "matrix" and value is not None:
                matrix = read_labelled(value, folder, option.name, symmetric=False)
                given[option.name] = square_from(names, matrix, named)
            elif option.per_variable and (hasattr(value, "items") or np.ndim(value) > 0):
                arrays[option.name] = _for_each(option, given.pop(option.name), names)
    declared = [replace(o, optional=True) if o.name in arrays else o for o in method.options]
    return resolve(declared, given, f"an option of {method.name}") | arrays


def _refuse_anothers(method: Method, given: Mapping[str, Any]) -> None:
    """An option of other methods is no slip of the keys, so name those methods."""
    own = {option.name for option in method.options}
    for key in (key for key in given if key not in own):
        offers = registry.current().offers["method"]
        others = [n for n, o in offers.items() if key in (each.name for each in o.item.options)]
        if others:
            raise InputError(
                f"{key!r} is not an option of {method.name}. Remove it, or use a method that has "
                f"it: {listing(others, 'or')}."
            )


def _for_each(option: Parameter, given: Any, names: list[str]) -> Any:
    if not hasattr(given, "items"):
        if len(given) != len(names):
            raise InputError(
                f"it has {len(given)} values for {len(names)} variables. Give one for all, one for "
                "each, or a table by name."
            )
        given = dict(zip(names, given, strict=True))
    given = in_known_case(dict(given.items()), names)
    check_keys(given, names, "a variable")
    values = []
    for name in names:
        with errors_about(name):
            if name not in given and option.default is None:
                raise InputError("it has no value. Give one for every variable.")
            values.append(option.check(given.get(name, option.default)))
    return np.array(values)


def options_among(
    declared: Sequence[Parameter], options: Mapping[str, Any], varying: Ints, k: int
) -> dict[str, Any]:
    """As a method is given them: for these of the k variables."""
    found = dict(options)
    for option in declared:
        value = options[option.name]
        if value is not None and option.kind == "matrix":
            found[option.name] = value[np.ix_(varying, varying)]
        elif value is not None and option.per_variable:
            found[option.name] = np.broadcast_to(value, k)[varying]
    return found
