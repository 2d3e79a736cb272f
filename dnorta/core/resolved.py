"""A workflow as it was resolved: what a model was asked for, and what a store is known by."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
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
    #: By name: each group's `share`, its `dependence`, and those of its `variables` that differ.
    groups: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(stored["variables"], stored["dependence"], stored.get("groups", {}))

    def as_json(self) -> dict[str, Any]:
        groups = {"groups": self.groups} if self.groups else {}
        return {"variables": self.variables, "dependence": self.dependence, **groups}

    def with_groups(self, groups: Mapping[str, tuple[float, "ResolvedWorkflow"]]) -> Self:
        """From each one's share and its own workflow."""

        def entry(share: float, own: ResolvedWorkflow) -> dict[str, Any]:
            changed = {name: v for name, v in own.variables.items() if v != self.variables[name]}
            return {"share": share, "variables": changed, "dependence": own.dependence}

        return replace(self, groups={name: entry(*group) for name, group in groups.items()})

    def of_group(self, name: str) -> "ResolvedWorkflow":
        changes = self.groups[name]
        return ResolvedWorkflow({**self.variables, **changes["variables"]}, changes["dependence"])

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
