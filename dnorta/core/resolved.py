"""A workflow as it was resolved: what a model was asked for, and what a store is known by."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

#: A marginal as a workflow states it, such as {"family": "poisson", "mean": 3.0}.
Description: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True)
class ResolvedWorkflow:
    """The variables and the dependence in JSON's terms, with defaults filled in.

    Paths have given way to what their files held, and a long array to its shape and hash.
    """

    variables: Mapping[str, Description]
    #: The keys of [dependence] that have a value.
    dependence: Mapping[str, Any]

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(stored["variables"], stored["dependence"])

    def as_json(self) -> dict[str, Any]:
        return {"variables": self.variables, "dependence": self.dependence}

    @property
    def method(self) -> str:
        return str(self.dependence["method"])

    @property
    def measure(self) -> str:
        return str(self.dependence["measure"])

    @property
    def path_length(self) -> int | None:
        length: int | None = self.dependence.get("path_length")
        return length
