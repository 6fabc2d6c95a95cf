"""Depth-first branch and bound over the trees of one length-range subproblem.

A partial tree is dropped if its lower bound misses the goal, or if its flights can no longer all land. The
search keeps its own stack, so that it can return to Python and go on later from where it was.
"""

import numpy as np

from tmasim.optim.grid.graph.problem import Tables
from tmasim.optim.grid.routing.moves import list_moves, make_move, undo_move
from tmasim.optim.grid.routing.partial_tree import PartialTree
from tmasim.optim.grid.routing.timing import build_landing_problem, start_timing, travel_is_known
from tmasim.optim.grid.routing.workspace import CACHE_SIZE, Workspace, cached_feasibility
from tmasim.optim.grid.sequencing.feasibility import NO, UNDECIDED
from tmasim.optim.jit import Record, kernel, small_step
from tmasim.optim.records import record_type

EXHAUSTED, PAUSED, TREE, NEEDS_SHIFT_BOUND = range(4)
"""Why `next_tree` returned: no tree is left, the work is used up, it has found a tree, or it needs a bound on
the shift of the landing problem at hand to be put into the cache."""

_ENTER, _REJECT = -1, -2

PROGRESS = record_type(
    depth=int,
    least_cut_nm=float,  # the least cost of anything found, or cut off for its cost
    least_undecided_nm=float,  # the least cost of a tree whose feasibility could not be decided
)


@kernel
def start_subproblem(tables: Tables, partial: PartialTree, progress: Record, workspace: Workspace) -> None:
    """Start on the trees in `partial.ranges`, and build the landing problem that all of them share."""
    lattice = tables.lattice
    for depth in range(1, progress.depth + 1):
        undo_move(tables, partial, depth)
    for entry in range(len(partial.ranges)):
        partial.branch[0, entry].members, partial.most_edges[entry] = 0, 0
        for length_class in range(partial.ranges[entry, 0], partial.ranges[entry, 1] + 1):
            partial.most_edges[entry] = max(
                partial.most_edges[entry], tables.classes.edges[entry, length_class]
            )
        for straight in range(partial.lengths.shape[1]):
            partial.lengths[entry, straight] = 0
            for length_class in range(partial.ranges[entry, 0], partial.ranges[entry, 1] + 1):
                partial.lengths[entry, straight] |= tables.classes.lengths[entry, length_class, straight]
    branch, frame = partial.branch[0, 0], partial.frame[0]
    branch.members, branch.node, branch.direction = (
        (1 << len(partial.ranges)) - 1,
        lattice.runway,
        lattice.final_direction,
    )
    start_timing(tables.arrivals, tables.classes, partial.timing, partial.ranges, lattice)
    frame.moves = -1
    frame.key = workspace.goal.key = build_landing_problem(
        tables.arrivals, partial.timing, 0, workspace.landing
    )
    progress.depth, progress.least_cut_nm, progress.least_undecided_nm = 0, np.inf, np.inf
    workspace.labels.counters.work += 10 + 2 * len(workspace.times_s)


@kernel
def next_tree(
    tables: Tables, partial: PartialTree, progress: Record, workspace: Workspace, until_work: int
) -> int:
    """Search on to the next tree that meets the goal and can land its flights.

    The tree stays in `partial` until the next call.
    """
    goal, counters = workspace.goal, workspace.labels.counters
    while counters.work < until_work:
        depth, frame = progress.depth, partial.frame[progress.depth]
        if frame.moves < 0:
            list_moves(tables, partial, depth)
            if frame.branch < 0:
                progress.least_cut_nm = min(progress.least_cut_nm, frame.cost_nm)
                return TREE
        if frame.tried == frame.moves:
            if depth == 0:
                return EXHAUSTED
            if frame.branch >= 0 and not frame.entered:
                partial.dead_end_at[frame.branch] = counters.work
            undo_move(tables, partial, depth)
            progress.depth -= 1
            continue
        if _worth_trying(partial.move[depth, frame.tried], frame.shift, goal, progress):
            counters.work += 3
            verdict = _check_times(tables, partial, progress, workspace, make_move(tables, partial, depth))
            if verdict == _ENTER:
                frame.entered, progress.depth, partial.frame[depth + 1].moves = 1, depth + 1, -1
            else:
                undo_move(tables, partial, depth + 1)
            if verdict == NEEDS_SHIFT_BOUND:
                return NEEDS_SHIFT_BOUND
        frame.tried += 1
    return PAUSED


@small_step
def _worth_trying(move: Record, shift: int, goal: Record, progress: Record) -> bool:
    if move.new_edges > goal.max_changes:
        return False
    if move.cost_nm > goal.cost_nm:
        progress.least_cut_nm = min(progress.least_cut_nm, move.cost_nm)
        return False
    return not goal.breaking_ties or _beats(shift, move.new_edges, goal)


@small_step
def _beats(shift: int, changes: float, goal: Record) -> bool:
    return shift < goal.shift or (shift == goal.shift and changes < goal.changes)


@small_step
def _check_times(
    tables: Tables, partial: PartialTree, progress: Record, workspace: Workspace, changed: bool
) -> int:
    """Whether to enter or reject the partial tree one move deeper, judging by its landing problem."""
    depth, goal = progress.depth + 1, workspace.goal
    frame = partial.frame[depth]
    if frame.changes > goal.max_changes:
        return _REJECT
    open_branches, shared_branches = 0, 0
    for entry in range(len(partial.ranges)):
        members = partial.branch[depth, entry].members
        open_branches, shared_branches = (
            open_branches + (members != 0),
            shared_branches + (members > 1 << entry),
        )
    if not open_branches or (changed and not partial.mode.ignores_times):
        frame.key = goal.key = build_landing_problem(
            tables.arrivals, partial.timing, depth, workspace.landing
        )
        if partial.mode.ignores_times:
            return _ENTER
        verdict = cached_feasibility(
            workspace.landing, workspace.labels, workspace.times_s, workspace.feasibility_cache, frame.key
        )
        if verdict == UNDECIDED and not open_branches:
            progress.least_undecided_nm = min(progress.least_undecided_nm, frame.cost_nm)
        if verdict == NO or (verdict == UNDECIDED and not open_branches):
            return _REJECT
    if not goal.breaking_ties:
        return _ENTER
    branch_done = frame.merge >= 0 or not partial.branch[depth, partial.frame[depth - 1].branch].members
    if (
        branch_done
        and not shared_branches
        and frame.key != frame.bounded_key
        and travel_is_known(partial.timing, depth)
    ):
        known = workspace.shift_cache[frame.key % CACHE_SIZE]
        if known.key != frame.key:
            goal.key = build_landing_problem(tables.arrivals, partial.timing, depth, workspace.landing)
            return NEEDS_SHIFT_BOUND
        frame.shift, frame.bounded_key = max(frame.shift, known.answer), frame.key
    return _ENTER if _beats(frame.shift, frame.changes, goal) else _REJECT
