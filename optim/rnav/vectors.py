"""Routes that are longer than they need be, as a controller gives them: out to one waypoint, and then in."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from tmasim.optim.jit import Ints, Reals
from tmasim.optim.rnav.routing.graph import FINAL, LeadIn, LegGraph

_LENGTH_WEIGHT = 4
"""A mile too short counts as much as this many miles from the usual place."""
_LOOKED_AT = 60
_BASE_NM = complex(-4, 6)
"""From the join point, along the final and to one side: where a base leg usually begins."""


def vectored(
    graph: LegGraph, lead_in: LeadIn, start_nm: complex, length_nm: float, via_nm: complex | None
) -> Iterator[np.ndarray]:
    """The points of routes of up to this length, the most usual first. Each turns at another waypoint.

    The shortest route comes last, however long it is.
    """
    legs, (after, to_go_nm), final = graph.legs, _onward(graph), graph.final
    if via_nm is None:
        is_left = ((start_nm - final.place_nm) / final.heading).imag > 0
        via_nm = final.join_nm + final.heading * (_BASE_NM if is_left else _BASE_NM.conjugate())
    short_nm = length_nm - lead_in.miles - to_go_nm
    fitting = np.flatnonzero(short_nm >= 0)
    oddness = _LENGTH_WEIGHT * short_nm[fitting] + np.abs(graph.places_nm[legs.tail[fitting]] - via_nm)
    seen: set[tuple[int, ...]] = set()
    for leg in (*fitting[np.argsort(oddness, kind="stable")[:_LOOKED_AT]].tolist(), FINAL):
        flown = [*lead_in.legs_to(leg), leg]
        while flown[-1] != FINAL:
            flown.append(after.item(flown[-1]))
        points = [*legs.tail[flown].tolist(), legs.head.item(FINAL)]
        places_nm = np.append(start_nm, graph.places_nm[points])
        is_new = len(set(points)) == len(points) and (key := tuple(points[:2])) not in seen
        if leg == FINAL or (is_new and _has_room_to_turn(graph, places_nm)):
            seen.add(key if is_new else ())
            yield places_nm


@lru_cache(maxsize=32)
def _onward(graph: LegGraph) -> tuple[Ints, Reals]:
    """For each leg, the next on the shortest way to the runway, and the miles from its start by that way."""
    legs = graph.legs
    after = np.full(len(legs.tail), -1)
    before, first = np.unique(legs.turn_from, return_index=True)
    after[before] = np.searchsorted(legs.first_turn, first, "right") - 1
    to_go_nm = np.full(len(after), np.inf)
    to_go_nm[FINAL] = legs.length_nm[FINAL]
    for leg in before.tolist():
        to_go_nm[leg] = legs.length_nm[leg] + to_go_nm[after[leg]]
    return after, to_go_nm


def _has_room_to_turn(graph: LegGraph, places_nm: np.ndarray) -> bool:
    """On a longer route a flight passes a waypoint higher, and so faster, than the graph allows for."""
    steps_nm = np.diff(places_nm)
    legs_nm = np.abs(steps_nm)
    radius_nm = graph.terminal.turn_radius_nm(np.cumsum(legs_nm[::-1])[-2::-1])
    leads_nm = radius_nm * np.tan(np.abs(np.angle(steps_nm[1:] / steps_nm[:-1])) / 2)
    return bool((leads_nm[1:] + leads_nm[:-1] <= legs_nm[1:-1]).all() and leads_nm[0] <= legs_nm[0])
