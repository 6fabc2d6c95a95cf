"""The search for the cheapest plan of one window under fixed limits.

It is a best-first search over length-range subproblems. Each is bounded by the cost of its route lengths
plus the delay that the runway, the final node and the entries alone force. Once each entry has one length
class, its trees are drawn and timed one by one. What a round leaves unsettled gets more effort in the next.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from heapq import heappop, heappush
from math import inf

from tmasim.optim.grid.cost.timing import CostScheduler, PricedTimes
from tmasim.optim.grid.graph.problem import new_problem
from tmasim.optim.grid.routing.branch_and_bound import EXHAUSTED, TREE, next_tree
from tmasim.optim.grid.routing.depth_first import DepthFirstSearch
from tmasim.optim.grid.routing.length_ranges import all_lengths, least_cost_nm, split
from tmasim.optim.grid.routing.workspace import new_workspace
from tmasim.optim.grid_costs import GridCosts, prices_of
from tmasim.optim.jit import Ints
from tmasim.scenarios.model.grid import Tree
from tmasim.scenarios.model.window import GridWindow

_TOLERANCE_KG = 1e-3
"""A plan is optimal if none is cheaper by more than this."""
_FIRST_WIDTH, _FIRST_TREE_WORK, _GROWTH = 4, 50_000, 4
"""The first round's beam width and its work for one subproblem's trees, and their growth in each round."""
_START_WIDTH, _ORDERED_WIDTH = 32, 4096
"""Beam widths for a given tree. With the order given too, few labels are left undominated."""
_CALL_WORK = 400
"""The work that is charged for a return to Python."""


@dataclass(frozen=True)
class PricedPlan:
    cost_kg: float
    tree: Tree
    entry_s: dict[str, int]


@dataclass(frozen=True, order=True)
class _Subproblem:
    bound_kg: float
    time_kg: float
    """A lower bound on what time costs in it, as in PricedTimes."""
    ranges: Ints = field(compare=False)


class CostSearch:
    """For a window with `tree_prices`. Flights may hold if its `overload` is `hold`."""

    def __init__(self, window: GridWindow, max_changes: int | None = None) -> None:
        self.best: PricedPlan | None = None
        self._window, self._costs = window, GridCosts(window)
        self._max_changes = inf if max_changes is None else max_changes
        # The kernels weigh the tree's length by beta, and each entry's miles by 1 - beta times a weight.
        # With this beta, and the prices of a mile as weights, their objective is ours divided by `_scale`.
        self._scale = 1 + self._costs.tree_prices.length_kg_nm
        mile_kg = dict.fromkeys(window.grid.entries, 0.0)
        for flight in window.flights:
            mile_kg[flight.entry] += prices_of(flight).mile_kg
        self._base_kg = sum(prices_of(flight).base_kg for flight in window.flights)
        self.problem = new_problem(replace(window, beta=1 - 1 / self._scale), mile_kg)
        self._workspace = new_workspace(self.problem.tables.arrivals)
        self._counters = self._workspace.labels.counters
        self._depth_first = DepthFirstSearch(self.problem, self._workspace)
        self._depth_first.ignore_times()
        self._scheduler = CostScheduler(self.problem, self._workspace, self._costs)
        self.previous_tree = self._depth_first.previous_tree()
        """The window's previous tree, if it is still valid."""
        self._waiting = [self._subproblem(all_lengths(self.problem.tables), 0, 0)]

    @property
    def work(self) -> int:
        return int(self._counters.work)

    @property
    def bound_kg(self) -> float:
        """No plan costs less. Infinite once it is proved that there is none."""
        return min(self._best_kg, self._waiting[0].bound_kg if self._waiting else inf)

    @property
    def is_proved(self) -> bool:
        return self.bound_kg >= self._goal_kg

    @property
    def _best_kg(self) -> float:
        return self.best.cost_kg if self.best else inf

    @property
    def _goal_kg(self) -> float:
        return self._best_kg - _TOLERANCE_KG

    def consider(self, tree: Tree, entry_s: dict[str, int]) -> None:
        """Keep this valid plan if it is the cheapest so far."""
        if (cost_kg := self._costs.plan_kg(tree, entry_s)) < self._best_kg:
            self.best = PricedPlan(cost_kg, tree, entry_s)

    def try_tree(self, tree: Tree, order: Sequence[str] = ()) -> None:
        """Time a valid tree, in this landing order if one is given, unless it changes too many edges."""
        if self._window.changed_edges(tree) <= self._max_changes:
            self._depth_first.load_tree(tree)
            times = self._scheduler.schedule(_ORDERED_WIDTH if order else _START_WIDTH, order=order)
            if times.cost_kg < inf:
                self.consider(tree, times.entry_s)

    def find_cheapest(self, until_work: int) -> None:
        effort = 1
        while not self.is_proved and self.work < until_work:
            unsettled = []
            while not self.is_proved and self.work < until_work:
                unsettled += self._explore(heappop(self._waiting), effort, until_work)
            self._waiting, effort = sorted(self._waiting + unsettled), effort * _GROWTH

    def _explore(self, given: _Subproblem, effort: int, until_work: int) -> list[_Subproblem]:
        """Rule a subproblem out, split it, or search its trees. Returns it if it needs another round."""
        ranges, width = given.ranges, _FIRST_WIDTH * effort
        self._depth_first.start(ranges)
        time_kg = self._scheduler.schedule(width, self._best_kg - self._routes_kg(ranges)).bound_kg
        bounded = self._subproblem(ranges, given.bound_kg, max(time_kg, given.time_kg))
        if bounded.bound_kg >= self._goal_kg:
            return []
        if split(self.problem.tables, ranges, longer := ranges.copy()):
            for half in (ranges, longer):
                heappush(self._waiting, self._subproblem(half, bounded.bound_kg, bounded.time_kg))
            return []
        least_kg = self._search_trees(bounded, width, min(self.work + _FIRST_TREE_WORK * effort, until_work))
        return (
            [replace(bounded, bound_kg=max(least_kg, bounded.bound_kg))] if least_kg < self._goal_kg else []
        )

    def _search_trees(self, subproblem: _Subproblem, width: int, until_work: int) -> float:
        """Time each tree that might be the cheapest. Returns a bound on those that are not settled."""
        depth_first, goal = self._depth_first, self._workspace.goal
        routes_kg, change_kg = self._routes_kg(subproblem.ranges), self._costs.tree_prices.change_kg
        timed: dict[int, PricedTimes] = {}
        least_kg = inf
        while True:
            spare_kg = min(self._goal_kg - subproblem.time_kg, sys.float_info.max)
            goal.cost_nm = (spare_kg - self._base_kg) / self._scale
            goal.max_changes = min(
                self._max_changes, (spare_kg - routes_kg) / change_kg if change_kg else inf
            )
            event = next_tree(*depth_first.arguments, until_work)
            self._counters.work += _CALL_WORK
            if event != TREE:
                return least_kg if event == EXHAUSTED else subproblem.bound_kg
            frame = depth_first.frame
            if frame.key not in timed:
                timed[frame.key] = self._scheduler.schedule(width, self._best_kg - routes_kg)
            times = timed[frame.key]
            tree_kg = self._base_kg + self._scale * float(frame.cost_nm) + change_kg * float(frame.changes)
            if tree_kg + times.cost_kg < self._goal_kg:
                self.consider(depth_first.tree(), times.entry_s)
            least_kg = min(least_kg, tree_kg + times.bound_kg)

    def _subproblem(self, ranges: Ints, bound_kg: float, time_kg: float) -> _Subproblem:
        return _Subproblem(max(bound_kg, self._routes_kg(ranges) + time_kg), time_kg, ranges)

    def _routes_kg(self, ranges: Ints) -> float:
        """A lower bound on all but time and changed edges, for routes in these ranges."""
        return self._base_kg + self._scale * float(least_cost_nm(self.problem.tables, ranges))
