"""Lower bounds on what the part of a tree that is not yet drawn will cost.

For each set of entries and each edge, the Dreyfus-Wagner recursion gives the cheapest way to bring that set
to the edge's tail. It keeps the turn and merge rules and ignores that branches may touch, so it is close.
"""

from typing import NamedTuple

import numpy as np

from tmasim.optim.grid.graph.lattice import Lattice, number
from tmasim.optim.jit import Ints, Reals, kernel, step
from tmasim.scenarios.model.grid import direction, edges_of
from tmasim.scenarios.model.window import GridWindow


class Bounds(NamedTuple):
    """A set of entries is a bit mask. The tables give the least that it takes to bring a set to an edge."""

    weight: Reals  # [set]: what a mile flown by all its flights adds to the objective
    beta: float
    is_new: Reals  # [tail, direction]: 1 if there is a previous tree and the edge is not in it
    cost_nm: Reals  # [set, tail, direction]
    drawn_nm: Reals  # the same for the tree's length alone
    new_edges: Reals  # and for the number of new edges
    previous: Ints  # [edge of the previous tree, tail or direction or head]


def new_bounds(window: GridWindow, lattice: Lattice, flights_by_entry: list[float]) -> Bounds:
    sets = np.arange(1 << len(flights_by_entry))
    flights = (sets[:, None] >> np.arange(len(flights_by_entry)) & 1) @ flights_by_entry
    weight = ((1 - window.beta) * flights).astype(float)
    length_nm = np.tile(lattice.edge_nm, (len(lattice.tail), 1))
    grid, edges = window.grid, sorted(edges_of(window.previous_tree or {}))
    previous = np.array([(number(grid, a), direction(a, b), number(grid, b)) for a, b in edges], int).reshape(
        -1, 3
    )
    is_new = np.full(lattice.tail.shape, 1.0 if edges else 0.0)
    is_new[previous[:, 0], previous[:, 1]] = 0

    def cheapest(edge_cost: Reals, scale: Reals) -> Reals:
        table = np.full((len(sets), *lattice.tail.shape), np.inf)
        _fill(lattice, edge_cost, scale, table, np.empty_like(table))
        return table

    ones = np.ones(len(sets))
    return Bounds(
        weight=weight,
        beta=float(window.beta),
        is_new=is_new,
        cost_nm=cheapest(length_nm, weight + float(window.beta)),
        drawn_nm=cheapest(length_nm, ones),
        new_edges=cheapest(is_new, ones) if edges else np.zeros((len(sets), *is_new.shape)),
        previous=previous,
    )


@kernel
def _fill(lattice: Lattice, edge_cost: Reals, scale: Reals, leaving: Reals, arriving: Reals) -> None:
    """`leaving[set, node, direction]` is the cost up to the node; `arriving` includes the edge into it."""
    for entry in range(len(lattice.entry_node)):
        for heading in range(8):
            leaving[1 << entry, lattice.entry_node[entry], heading] = 0
    for members in range(1, len(leaving)):
        part = (members - 1) & members
        while part > members ^ part:
            _merge(arriving[part], arriving[members ^ part], leaving[members])
            part = (part - 1) & members
        for sweep in range(lattice.reach.shape[3] + 1):
            if not _extend(
                lattice, edge_cost, scale[members], leaving[members], arriving[members], sweep % 2
            ):
                break


@step
def _merge(one: Reals, other: Reals, leaving: Reals) -> None:
    """Lower `leaving` by merging two sets that arrive at a node from different directions."""
    for node in range(len(leaving)):
        for heading in range(8):
            left, right = (heading - 1) % 8, (heading + 1) % 8
            leaving[node, heading] = min(
                leaving[node, heading],
                one[node, left] + min(other[node, heading], other[node, right]),
                one[node, heading] + min(other[node, left], other[node, right]),
                one[node, right] + min(other[node, left], other[node, heading]),
            )


@step
def _extend(
    lattice: Lattice, edge_cost: Reals, scale: float, leaving: Reals, arriving: Reals, back: int
) -> bool:
    """One Bellman-Ford sweep. Returns whether anything got cheaper."""
    cheaper, nodes = False, len(leaving)
    for index in range(nodes):
        node = nodes - 1 - index if back else index
        for heading in range(8):
            tail = lattice.tail[node, heading]
            arriving[node, heading] = (
                leaving[tail, heading] + scale * edge_cost[tail, heading] if tail >= 0 else np.inf
            )
        for heading in range(8):
            left, right = (heading - 1) % 8, (heading + 1) % 8
            cost = min(arriving[node, left], arriving[node, heading], arriving[node, right])
            cheaper |= cost < leaving[node, heading] - 1e-9
            leaving[node, heading] = min(cost, leaving[node, heading])
    return cheaper
