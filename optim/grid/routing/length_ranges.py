"""Best-first search over length-range subproblems.

A subproblem allows each entry a range of length classes, and so each flight a range of travel times. If the
runway, the final node and the entries alone cannot take the flights with any of those times, none of the
subproblem's trees is ever drawn. Otherwise a range is halved, until each entry has one class. This makes long
detours, and proofs that there is no plan, quick to find.
"""

from typing import NamedTuple

import numpy as np

from tmasim.optim.grid import heap
from tmasim.optim.grid.graph.problem import Tables
from tmasim.optim.grid.routing.branch_and_bound import start_subproblem
from tmasim.optim.grid.routing.partial_tree import PartialTree
from tmasim.optim.grid.routing.workspace import Workspace, cached_feasibility
from tmasim.optim.grid.sequencing.feasibility import NO
from tmasim.optim.jit import Ints, Reals, Record, kernel, small_step, step
from tmasim.optim.records import new_record, record_type, workspace

_ROOM = 1 << 20
_COUNTS = record_type(made=int, waiting=int)


class Subproblems(NamedTuple):
    ranges: Ints  # [subproblem, entry, first or last length class]
    waiting: Reals  # a heap of subproblems, by a lower bound on the cost of their trees
    counts: Record


def all_lengths(tables: Tables) -> Ints:
    """The ranges that allow every route."""
    return np.column_stack([np.zeros_like(tables.classes.total), tables.classes.total - 1])


def new_subproblems(tables: Tables) -> Subproblems:
    room = _ROOM // len(tables.classes.total) * 4
    subproblems = Subproblems(
        workspace((room, len(tables.classes.total), 2), np.int64), workspace((room, 2)), new_record(_COUNTS)
    )
    subproblems.ranges[0], subproblems.counts.made = all_lengths(tables), 1
    return subproblems


@small_step
def enqueue(subproblems: Subproblems, number: int, cost_nm: float) -> None:
    subproblems.counts.waiting = heap.push(subproblems.waiting, subproblems.counts.waiting, cost_nm, number)


@kernel
def next_subproblem(
    tables: Tables,
    partial: PartialTree,
    progress: Record,
    workspace: Workspace,
    subproblems: Subproblems,
    until_work: int,
) -> tuple[int, float]:
    """Start on the cheapest subproblem that has one class for each entry and may be feasible.

    Returns its number and its lower bound. The number is -1 if there is none, or the work is used up.
    """
    while subproblems.counts.waiting and heap.least_rank(subproblems.waiting) <= workspace.goal.cost_nm:
        if workspace.labels.counters.work >= until_work or subproblems.counts.made == len(subproblems.ranges):
            break
        cost_nm, number = (
            heap.least_rank(subproblems.waiting),
            heap.pop(subproblems.waiting, subproblems.counts.waiting),
        )
        subproblems.counts.waiting -= 1
        _copy(subproblems.ranges[number], partial.ranges)
        start_subproblem(tables, partial, progress, workspace)
        if (
            cached_feasibility(
                workspace.landing,
                workspace.labels,
                workspace.times_s,
                workspace.feasibility_cache,
                workspace.goal.key,
            )
            == NO
        ):
            continue
        upper = subproblems.ranges[subproblems.counts.made]
        if not split(tables, subproblems.ranges[number], upper):
            return number, cost_nm
        enqueue(subproblems, number, max(cost_nm, least_cost_nm(tables, subproblems.ranges[number])))
        enqueue(subproblems, subproblems.counts.made, max(cost_nm, least_cost_nm(tables, upper)))
        subproblems.counts.made += 1
    return -1, np.inf


@small_step
def split(tables: Tables, ranges: Ints, upper: Ints) -> bool:
    """Halve the range that leaves the most flights the most room. Returns False if none can be halved.

    `ranges` keeps the shorter routes, and `upper` gets the longer ones.
    """
    arrivals, shortest_nm = tables.arrivals, tables.classes.shortest_nm
    chosen, most_room = -1, -1.0
    for entry in range(len(ranges)):
        flights = (
            arrivals.first[arrivals.first_queue[entry + 1]] - arrivals.first[arrivals.first_queue[entry]]
        )
        room = flights * abs(shortest_nm[entry, ranges[entry, 1]] - shortest_nm[entry, ranges[entry, 0]])
        if ranges[entry, 0] < ranges[entry, 1] and room > most_room:
            chosen, most_room = entry, room
    if chosen < 0:
        return False
    last = ranges[chosen, 0]
    middle_nm = (shortest_nm[chosen, last] + shortest_nm[chosen, ranges[chosen, 1]]) / 2
    while last + 1 < ranges[chosen, 1] and shortest_nm[chosen, last + 1] <= middle_nm:
        last += 1
    _copy(ranges, upper)
    ranges[chosen, 1], upper[chosen, 0] = last, last + 1
    return True


@small_step
def least_cost_nm(tables: Tables, ranges: Ints) -> float:
    """A lower bound on the cost of any tree whose routes lie in these ranges."""
    lattice, bounds, heading = tables.lattice, tables.bounds, tables.lattice.final_direction
    drawn_nm = bounds.drawn_nm[-1, lattice.tail[lattice.runway, heading], heading] + lattice.edge_nm[heading]
    flown = 0.0
    for entry in range(len(ranges)):
        shortest_nm = np.inf
        for length_class in range(ranges[entry, 0], ranges[entry, 1] + 1):
            shortest_nm = min(shortest_nm, tables.classes.shortest_nm[entry, length_class])
        flown, drawn_nm = flown + bounds.weight[1 << entry] * shortest_nm, max(drawn_nm, shortest_nm)
    return flown + bounds.beta * drawn_nm if drawn_nm < np.inf else np.inf


@step
def _copy(source: Ints, destination: Ints) -> None:
    for entry in range(len(source)):
        destination[entry, 0], destination[entry, 1] = source[entry, 0], source[entry, 1]
