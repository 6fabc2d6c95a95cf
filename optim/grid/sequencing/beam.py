"""Beam search for the cheapest landing sequence.

Sequences grow one flight at a time. Of each layer, only the `width` labels with the least lower bounds are
kept. A beam that never has to drop a label is exact. One that does still proves a lower bound on the optimum:
the least bound among the labels that it dropped.
"""

from typing import NamedTuple

import numpy as np

from tmasim.optim.grid import heap
from tmasim.optim.grid.sequencing.labels import (
    LEFT_OUT,
    Labels,
    extend_label,
    keep_if_undominated,
    read_times,
    start,
)
from tmasim.optim.grid.sequencing.lagrangian_bound import LagrangianBound
from tmasim.optim.grid.sequencing.landing import LandingProblem, next_open, overload_bound
from tmasim.optim.jit import NEVER, Ints, Reals, Record, kernel, small_step, step
from tmasim.optim.records import new_record, record_type, workspace

_ROOM = 1 << 18
_EXTENSION = record_type(parent=int, queue=int, time_s=int, cost=int)
_STATE = record_type(
    count=int,  # of extensions
    lower_bound=int,  # the least bound of any extension that was dropped for lack of room
    width=int,
    in_time_only=int,  # whether no flight may miss its window
    landed=int,  # the flights of each label in the present layer
    parent=int,  # the label that is being extended
    layer_end=int,
)


class Extensions(NamedTuple):
    """The candidates for the next layer of labels. Each lands one more flight after a label of this layer."""

    extension: Record  # [extension]
    ranking: Reals  # a heap by a lower bound on the whole sequence, plus a tie-break below 1
    state: Record


def new_extensions() -> Extensions:
    return Extensions(workspace(_ROOM, _EXTENSION), workspace((_ROOM, 2)), new_record(_STATE))


@kernel
def least_shift(
    landing: LandingProblem,
    labels: Labels,
    extensions: Extensions,
    lagrangian: LagrangianBound,
    width: int,
    upper: int,
    times_s: Ints,
) -> tuple[int, int]:
    """Returns the least total shift found, in steps, and a lower bound on the true least.

    Only sequences below `upper` are looked for. If there is one, its times are written to `times_s`; if not,
    the first result is `upper`.
    """
    start_beam(landing, labels, extensions, upper, width, True)
    while has_parent(landing, labels, extensions):
        parent = extensions.state.parent
        _extend_by_slot(landing, labels, extensions, lagrangian, parent, upper)
    return finish_beam(labels, extensions, upper, times_s)


@kernel
def least_overload(
    landing: LandingProblem,
    labels: Labels,
    extensions: Extensions,
    leaving: bool,
    width: int,
    upper: int,
    times_s: Ints,
) -> tuple[int, int]:
    """As `least_shift`, but minimises the seconds of holding, or with `leaving` the flights left out."""
    start_beam(landing, labels, extensions, upper, width, False)
    while has_parent(landing, labels, extensions):
        parent = extensions.state.parent
        _extend_by_queue(landing, labels, extensions, leaving, parent, upper)
    return finish_beam(labels, extensions, upper, times_s)


@small_step
def _extend_by_slot(
    landing: LandingProblem,
    labels: Labels,
    extensions: Extensions,
    lagrangian: LagrangianBound,
    parent: int,
    upper: int,
) -> None:
    """Try each queue's next flight at every open slot up to its target, and at the first one after."""
    step_s, cost = landing.step_s[0], labels.label[parent].cost
    bound_so_far, due_s = cost - 1e-6, NEVER
    for flight in range(len(landing.queue)):
        if flight >= labels.head[parent, landing.queue[flight]]:
            bound_so_far, due_s = (
                bound_so_far + lagrangian.multiplier[flight],
                min(due_s, landing.latest_s[flight]),
            )
    for queue in range(len(landing.step_s)):
        flight, time_s = labels.head[parent, queue], labels.ready_s[parent, queue]
        while time_s <= due_s:
            slot = (time_s - landing.earliest_s[flight]) // step_s
            if bound_so_far + lagrangian.least_cost_to_go[flight, slot] > upper - 1:
                break
            bound, off_s = (
                bound_so_far + lagrangian.cost_to_go[flight, slot],
                time_s - landing.target_s[flight],
            )
            if bound <= upper - 1:
                add_extension(
                    extensions, bound + 1 - 1e-9, parent, queue, time_s, cost + abs(off_s) // step_s
                )
            if off_s >= 0:
                break
            time_s = next_open(landing, queue, time_s + step_s)


@small_step
def _extend_by_queue(
    landing: LandingProblem, labels: Labels, extensions: Extensions, leaving: bool, parent: int, upper: int
) -> None:
    """Try each queue's next flight at its first open slot.

    With `leaving`, a flight that has already missed its window is left out before anything else is tried.
    """
    heads, ready_s, cost = labels.head[parent], labels.ready_s[parent], labels.label[parent].cost
    soonest_s, too_late_s, missed = NEVER, NEVER, -1
    for queue in range(len(heads)):
        if ready_s[queue] < NEVER:
            soonest_s = min(soonest_s, ready_s[queue])
            too_late_s = min(too_late_s, ready_s[queue] + landing.widest_gap_s[queue])
            if leaving and ready_s[queue] > landing.latest_s[heads[queue]]:
                missed = queue
    for queue in range(len(heads)):
        if queue == missed:
            time_s, free_s, added = LEFT_OUT, soonest_s, 1
        elif missed < 0 and ready_s[queue] < too_late_s:
            time_s, free_s = ready_s[queue], ready_s[queue] + landing.overall.least_gap_s
            added = max(time_s - landing.latest_s[heads[queue]], 0)
        else:
            continue
        labels.counters.work += 1 + len(landing.queue) // 16
        bound = cost + added + overload_bound(landing, heads, heads[queue], free_s, leaving)
        if bound < upper:  # among equals, first the one that frees the runway soonest, then the most urgent
            tie_break = 0.5 + 1e-7 * (free_s + 0.1 * landing.latest_s[heads[queue]])
            add_extension(
                extensions, bound + min(max(tie_break, 0.0), 0.999), parent, queue, time_s, cost + added
            )


@small_step
def add_extension(
    extensions: Extensions, rank: float, parent: int, queue: int, time_s: int, cost: int
) -> None:
    new = extensions.state.count
    if new == len(extensions.extension):
        extensions.state.lower_bound = min(extensions.state.lower_bound, int(np.floor(rank)))
        return
    row = extensions.extension[new]
    row.parent, row.queue, row.time_s, row.cost = parent, queue, time_s, cost
    extensions.state.count = heap.push(extensions.ranking, new, rank, new)


@step
def _next_layer(landing: LandingProblem, labels: Labels, extensions: Extensions) -> None:
    """Turn the best extensions into labels."""
    counters, width, in_time_only = labels.counters, extensions.state.width, extensions.state.in_time_only
    counters.work += extensions.state.count // 4
    full = min(counters.labels + min(width, len(labels.label) // (len(landing.queue) + 1)), len(labels.label))
    for size in range(extensions.state.count, 0, -1):
        if counters.labels == full:
            extensions.state.lower_bound = min(
                extensions.state.lower_bound, int(np.floor(heap.least_rank(extensions.ranking)))
            )
            break
        row = extensions.extension[heap.pop(extensions.ranking, size)]
        if extend_label(landing, labels, row.parent, row.queue, row.time_s, row.cost) or not in_time_only:
            keep_if_undominated(labels)
    extensions.state.count = 0


@step
def start_beam(
    landing: LandingProblem,
    labels: Labels,
    extensions: Extensions,
    upper: int,
    width: int,
    in_time_only: bool,
) -> None:
    start(landing, labels)
    state = extensions.state
    state.count, state.lower_bound, state.width, state.in_time_only = 0, upper, width, in_time_only
    state.landed, state.parent, state.layer_end = 0, -1, labels.counters.labels


@step
def has_parent(landing: LandingProblem, labels: Labels, extensions: Extensions) -> bool:
    """Move on to the next label to extend, layer after layer. False once the labels land every flight."""
    state = extensions.state
    state.parent += 1
    while state.parent == state.layer_end and state.landed < len(landing.queue):
        _next_layer(landing, labels, extensions)
        state.landed, state.layer_end = state.landed + 1, labels.counters.labels
    return state.landed < len(landing.queue)


@step
def finish_beam(labels: Labels, extensions: Extensions, upper: int, times_s: Ints) -> tuple[int, int]:
    """Read the cheapest label of the last layer. Returns its cost and the bound."""
    for last in range(extensions.state.parent, labels.counters.labels):
        if labels.label[last].cost < upper:
            upper = labels.label[last].cost
            read_times(labels, last, times_s)
    return upper, min(upper, extensions.state.lower_bound)
