"""A partial tree: the state of the branch and bound.

Trees are drawn from the runway outwards. An open branch is a set of entries whose routes have been drawn
together from the runway back to one node. A move extends an open branch by one edge, or splits it in two at a
merge point. A branch is closed when it reaches its entry. Routes are thus made only on demand, and never
listed.
"""

from typing import NamedTuple

import numpy as np

from tmasim.optim.grid.graph.problem import Tables
from tmasim.optim.grid.routing.timing import (
    Timing,
    new_timing,
)
from tmasim.optim.jit import Ints, Reals, Record
from tmasim.optim.records import new_record, record_type

_OPEN_BRANCH = record_type(
    members=int,  # its entries, as a bit mask
    node=int,  # how far back from the runway it has been drawn
    direction=int,  # of the edge that leaves that node
    straight=int,  # the edges from there to the runway
    diagonal=int,
    cost_nm=float,  # lower bounds on all that is still to draw for it
    new_edges=float,
)
_MOVE = record_type(
    members=int,  # the entries that take `turn`
    turn=int,  # 0, 1 or 2: the new edge's direction is the branch's less 45 degrees, the same, or plus 45
    other_turn=int,  # at a merge point, the turn that the other members take; otherwise -1
    cost_nm=float,  # lower bounds on the whole tree
    new_edges=float,
    rank=float,  # moves are tried in this order
)
_FRAME = record_type(
    branch=int,  # the open branch that is extended at this depth; -1 if the tree is complete
    moves=int,  # how many moves it has; -1 until they are listed
    tried=int,
    entered=int,  # whether any of them led a level deeper
    shift=int,  # a lower bound on the total shift, in steps
    key=int,  # of the landing problem
    bounded_key=int,  # of the landing problem that `shift` was last taken from
    cost_nm=float,  # lower bounds on the whole tree
    new_edges=float,
    changes=float,  # the new edges, and those of the previous tree that are lost
    merge=int,  # the merge point made by the move to this depth, or -1
    added_edges=(int, (2,)),  # by that move, each as 8 * head + direction, or -1
)
_MODE = record_type(ignores_times=int)


class PartialTree(NamedTuple):
    """The stack of a depth-first search. The depth is the number of moves made."""

    frame: Record  # [depth]
    branch: Record  # [depth, its first entry]; no members where there is none
    move: Record  # [depth, move], best first
    ranges: Ints  # [entry, first or last length class]: the subproblem that is being searched
    lengths: Ints  # [entry, straight edges]: the lengths in those ranges, as in Lattice.reach
    most_edges: Ints  # [entry]: in any of those lengths
    leaves_by: Ints  # [node]: the direction of the tree's edge from it, or -1
    crossed: Ints  # [cell]: whether a diagonal edge of the tree crosses it
    rest_nm: Reals  # [turn, entry]: scratch
    dead_end_at: Ints  # [entry]: the work done when its branch last met a dead end
    mode: Record  # with `ignores_times`, every tree is accepted, and merges near the runway are tried first
    timing: Timing


def new_partial_tree(tables: Tables) -> PartialTree:
    entries, nodes, _, max_edges = tables.lattice.reach.shape
    depths = entries * max_edges + 2
    return PartialTree(
        frame=np.zeros(depths, _FRAME),
        branch=np.zeros((depths, entries), _OPEN_BRANCH),
        move=np.empty((depths, 3 << entries), _MOVE),
        ranges=np.zeros((entries, 2), np.int64),
        lengths=np.zeros((entries, max_edges + 1), np.int64),
        most_edges=np.zeros(entries, np.int64),
        leaves_by=np.full(nodes, -1),
        crossed=np.zeros(nodes, np.int64),
        rest_nm=np.zeros((3, entries)),
        dead_end_at=np.zeros(entries, np.int64),
        mode=new_record(_MODE),
        timing=new_timing(tables.arrivals, depths),
    )
