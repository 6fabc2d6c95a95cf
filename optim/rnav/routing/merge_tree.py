"""A merge tree to one runway: one route from each entry, all ending on the final."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from tmasim.optim.rnav.routing.graph import FINAL, LeadIn, LegGraph

NamedLeg = tuple[str, str]


@dataclass(frozen=True, eq=False)
class MergeTree:
    graph: LegGraph
    branches: Mapping[str, tuple[int, ...]]
    """By entry: the legs of its route before its first merge point. The leg from the entry is not one."""
    trunks: Mapping[str, tuple[int, ...]]
    """By entry: the legs from its first merge point to the threshold."""

    @cached_property
    def routes(self) -> dict[str, tuple[str, ...]]:
        """By entry: the names of its points, from the entry to the threshold."""
        named = self.graph.named_legs
        return {
            entry: (entry, *(named[leg][0] for leg in (*self.branches[entry], *trunk)), named[FINAL][1])
            for entry, trunk in self.trunks.items()
        }

    @cached_property
    def named_legs(self) -> frozenset[NamedLeg]:
        return legs_of(self.routes.values())

    @cached_property
    def places_nm(self) -> dict[str, complex]:
        places = dict(zip(self.graph.names, self.graph.places_nm.tolist(), strict=True))
        places |= self.graph.terminal.entries_nm
        return {name: places[name] for route in self.routes.values() for name in route}

    @cached_property
    def length_nm(self) -> float:
        return sum(abs(self.places_nm[head] - self.places_nm[tail]) for tail, head in sorted(self.named_legs))

    @cached_property
    def detour_nm(self) -> float:
        """By how much the entries' routes are longer than their shortest, in all."""
        graph = self.graph
        return sum(
            graph.from_entries[entry].miles[trunk[0]]
            + graph.legs.length_nm[list(trunk)].sum()
            - graph.shortest_nm(graph.from_entries[entry])
            for entry, trunk in self.trunks.items()
        )

    def legs_flown(self, entry: str, lead_in: LeadIn) -> tuple[int, ...] | None:
        """After a flight's direct leg from its crossing. None if it cannot reach its entry's route."""
        if not (trunk := self.trunks.get(entry)) or np.isinf(lead_in.miles[trunk[0]]):
            return None
        return (*lead_in.legs_to(trunk[0]), *trunk)


def legs_of(routes: Iterable[Sequence[str]]) -> frozenset[NamedLeg]:
    return frozenset(leg for route in routes for leg in pairwise(route))
