"""The window's flights, and the fixed flights and closures in their way, as arrays."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tmasim.optim.conflicts import Obstructions
from tmasim.optim.grid.graph.lattice import edge_number, number
from tmasim.optim.jit import Ints
from tmasim.scenarios.model.profiles import Profile
from tmasim.scenarios.model.window import Flight, GridWindow


class FlightArrays(NamedTuple):
    """Flights are numbered queue by queue, and queues entry by entry. Times count from `zero_s`.

    An array named `first...` says where each group starts in the arrays that follow it.
    """

    zero_s: int
    step_s: int
    first_queue: Ints  # [entry + 1]
    first: Ints  # [queue + 1], as in LandingProblem
    profile: Ints  # [queue]
    wake: Ints  # [queue]
    separation_s: Ints  # [leading queue, trailing queue]
    earliest_s: Ints  # [flight]: at the entry
    planned_s: Ints
    latest_s: Ints
    first_at_node: Ints  # [node + 1]
    at_node_s: Ints  # [obstruction, wake, start or end]
    first_on_edge: Ints  # [8 * tail + direction + 1]
    on_edge_s: Ints  # [obstruction, head or tail], as in Obstructions.on_edge


def queues_of(flights: Sequence[Flight], step_s: int) -> list[list[Flight]]:
    """One entry's flights, split into queues within which swapping two flights' times never helps."""
    alike: dict[object, list[list[Flight]]] = defaultdict(list)
    for flight in sorted(flights, key=lambda flight: (flight.planned_s, flight.earliest_s, flight.latest_s)):
        queues = alike[flight.profile, flight.wake, flight.prices, flight.planned_s % step_s]
        for queue in queues:
            if queue[-1].earliest_s <= flight.earliest_s and queue[-1].latest_s <= flight.latest_s:
                queue.append(flight)
                break
        else:
            queues.append([flight])
    return [queue for queues in alike.values() for queue in queues]


def new_flight_arrays(
    window: GridWindow, by_entry: list[list[list[Flight]]], profiles: list[Profile]
) -> FlightArrays:
    queues = [queue for own in by_entry for queue in own]
    flights = [flight for queue in queues for flight in queue]
    wakes = sorted({flight.wake for flight in flights})
    zero_s, step_s = min((flight.planned_s for flight in flights), default=0), window.step_s
    planned_s = _ints([flight.planned_s for flight in flights])
    earliest_s = _ints([flight.earliest_s for flight in flights])
    latest_s = _ints([flight.latest_s for flight in flights])

    grid, obstructions = window.grid, Obstructions(window)
    at_node = [
        (number(grid, node), intervals)
        for node in obstructions.nodes
        if not isinstance(node, str)
        for intervals in zip(*(obstructions.at_node(node, wake) for wake in wakes), strict=True)
    ]
    on_edge = [
        (edge_number(grid, (tail, head)), pair)
        for (tail, head), pairs in obstructions.on_edge.items()
        if not isinstance(tail, str) and not isinstance(head, str)
        for pair in pairs
    ]
    first_at_node, at_node_s = _by_place(at_node, grid.columns * grid.rows)
    first_on_edge, on_edge_s = _by_place(on_edge, grid.columns * grid.rows * 8)
    separation_s = [window.separation_s[one[0].wake][other[0].wake] for one in queues for other in queues]
    return FlightArrays(
        zero_s=zero_s,
        step_s=step_s,
        first_queue=np.cumsum([0, *map(len, by_entry)]),
        first=np.cumsum([0, *map(len, queues)]),
        profile=_ints([profiles.index(queue[0].profile) for queue in queues]),
        wake=_ints([wakes.index(queue[0].wake) for queue in queues]),
        separation_s=_ints(separation_s).reshape(len(queues), len(queues)),
        earliest_s=earliest_s + (planned_s - earliest_s) % step_s - zero_s,
        planned_s=planned_s - zero_s,
        latest_s=latest_s - (latest_s - planned_s) % step_s - zero_s,
        first_at_node=first_at_node,
        at_node_s=at_node_s.reshape(len(at_node), len(wakes), 2) - zero_s,
        first_on_edge=first_on_edge,
        on_edge_s=on_edge_s.reshape(len(on_edge), 2) - zero_s,
    )


def _ints(values: Sequence[object]) -> Ints:
    return np.array(values, np.int64)


def _by_place(rows: Sequence[tuple[int, tuple]], places: int) -> tuple[Ints, Ints]:
    """Where each place's rows begin, and the rows by place and time."""
    rows = sorted(rows)
    first = np.searchsorted(_ints([place for place, _ in rows]), np.arange(places + 1))
    return first, _ints([row for _, row in rows])
