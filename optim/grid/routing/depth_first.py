"""The Python side of the branch and bound: starting it on a subproblem, and reading what it has drawn."""

from itertools import pairwise
from math import inf

import numpy as np

from tmasim.optim.grid.graph.lattice import edge_number
from tmasim.optim.grid.graph.problem import Problem
from tmasim.optim.grid.routing.branch_and_bound import PROGRESS, TREE, next_tree, start_subproblem
from tmasim.optim.grid.routing.length_ranges import all_lengths
from tmasim.optim.grid.routing.partial_tree import new_partial_tree
from tmasim.optim.grid.routing.timing import build_for_tree
from tmasim.optim.grid.routing.workspace import Workspace
from tmasim.optim.jit import Ints, Record
from tmasim.optim.records import new_record
from tmasim.scenarios.model.grid import STEPS, Tree

UNLIMITED_HOLDING_S = 10**9
_BRIEF_WORK = 10_000


class DepthFirstSearch:
    """One search's stack. `arguments` are what the kernels of `branch_and_bound` take first."""

    def __init__(self, problem: Problem, workspace: Workspace) -> None:
        self._problem, self._workspace = problem, workspace
        self.partial = new_partial_tree(problem.tables)
        self.progress = new_record(PROGRESS)
        self.arguments = (problem.tables, self.partial, self.progress, workspace)

    def start(self, ranges: Ints) -> None:
        """Start again, on the trees whose routes lie in these ranges of length classes."""
        self.partial.ranges[:] = ranges
        start_subproblem(*self.arguments)

    def load_tree(self, tree: Tree) -> int:
        """Put the landing problem of a given tree into the workspace, and return its key."""
        problem, grid = self._problem, self._problem.window.grid
        edges = np.full((len(problem.entries), grid.max_edges), -1)
        for row, entry in zip(edges, problem.entries, strict=True):
            numbers = [edge_number(grid, edge) for edge in pairwise(tree[entry])]
            row[: len(numbers)] = numbers[::-1]
        self.start(all_lengths(problem.tables))
        return build_for_tree(
            problem.tables.arrivals,
            problem.tables.classes,
            self.partial.timing,
            edges,
            self._workspace.landing,
        )

    @property
    def frame(self) -> Record:
        return self.partial.frame[self.progress.depth]

    def tree(self) -> Tree:
        """The complete tree at which the search has stopped."""
        grid, tree = self._problem.window.grid, {}
        leaves_by = self.partial.leaves_by.reshape(grid.columns, grid.rows)
        for entry, node in grid.entries.items():
            route = [node]
            while node != grid.runway:
                east, north = STEPS[leaves_by[node]]
                route.append(node := (node[0] + east, node[1] + north))
            tree[entry] = tuple(route)
        return tree

    def ignore_times(self) -> None:
        """From now on find every tree, as if flights could hold for as long as they need."""
        self.partial.mode.ignores_times = True
        self.partial.timing.limits.holding_s = UNLIMITED_HOLDING_S

    def find_tree(self) -> bool:
        """Look briefly for the next tree, and return whether there is one."""
        return next_tree(*self.arguments, self._workspace.labels.counters.work + _BRIEF_WORK) == TREE

    def previous_tree(self) -> Tree | None:
        """The window's previous tree, if it is still valid. Drawing it afresh tests every rule."""
        goal = self._workspace.goal
        allowed, goal.max_changes = goal.max_changes, 0
        self.start(all_lengths(self._problem.tables))
        is_valid = self._problem.window.previous_tree and self.find_tree()
        goal.max_changes = allowed
        return self.tree() if is_valid else None

    def least_open_nm(self) -> float:
        """A lower bound on the trees of this subproblem that have been neither seen nor ruled out."""
        least_nm, above_nm = inf, 0.0
        for depth in range(self.progress.depth + 1):
            frame = self.partial.frame[depth]
            above_nm = max(above_nm, frame.cost_nm)
            if frame.moves < 0:
                least_nm = min(least_nm, above_nm)
            elif frame.tried < frame.moves:
                untried_nm = self.partial.move[depth, frame.tried : frame.moves]["cost_nm"].min()
                least_nm = min(least_nm, max(above_nm, untried_nm))
        return float(min(least_nm, self.progress.least_undecided_nm))
