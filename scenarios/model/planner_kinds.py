"""The planners that a scenario can name, and what follows from the choice."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Literal

Routes = Literal["rnav", "grid", "procedures"]
PlannerName = Literal["tree", "fcfs", "own", "current", "procedures", "path-model", "compact-model"]


@dataclass(frozen=True)
class PlannerKind:
    title: str
    """How a report names it."""
    only_on: Routes | None = None
    """The one kind of route that it can plan. The others take the scenario's, and are compiled."""
    optimises: bool = True
    """Whether it looks for the best plan, so that a window can be proved optimal."""
    keeps_turns: bool = True
    """Whether the limit on position shifts binds it."""
    draws_trees: bool = True
    relaxes_in_advance: bool = False
    """Whether it gives up consistency in overload before it knows that its tree needs that."""


PLANNERS: Mapping[str, PlannerKind] = MappingProxyType(
    {
        "tree": PlannerKind("dynamic arrival trees"),
        "fcfs": PlannerKind("first come, first served", optimises=False),
        "own": PlannerKind("your own sequencer", keeps_turns=False),
        "current": PlannerKind("current practice", optimises=False, keeps_turns=False, draws_trees=False),
        "procedures": PlannerKind("published procedures", "procedures"),
        "path-model": PlannerKind("dynamic arrival trees (path model)", "grid", relaxes_in_advance=True),
        "compact-model": PlannerKind(
            "dynamic arrival trees (compact model)", "grid", relaxes_in_advance=True
        ),
    }
)
