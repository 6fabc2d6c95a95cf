"""Overload plans: a tree and times with little holding, or few flights left out, where no plan fits.

A longer route absorbs delay for every flight of its entry, so this is a local search over the entries' length
classes. Each choice is drawn as a real tree that merges near the runway, which keeps the gaps small, and is
judged by a narrow beam search. The result is not proved optimal, but comes with a lower bound.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import count
from math import inf

import numpy as np

from tmasim.optim.grid.graph.problem import Problem, new_problem
from tmasim.optim.grid.routing.depth_first import UNLIMITED_HOLDING_S, DepthFirstSearch
from tmasim.optim.grid.routing.length_ranges import all_lengths, split
from tmasim.optim.grid.routing.search import TreeSearch, TreeSolution
from tmasim.optim.grid.routing.workspace import new_workspace
from tmasim.optim.grid.sequencing.beam import least_overload, new_extensions
from tmasim.optim.grid.sequencing.labels import LEFT_OUT
from tmasim.optim.jit import NEVER, Ints
from tmasim.optim.plans import objective_nm
from tmasim.scenarios.model.grid import Tree
from tmasim.scenarios.model.window import GridWindow

_QUICK_BEAM, _BOUND_BEAM, _FULL_BEAM = 3, 64, 256
"""Beam widths: to compare trees, to bound a subproblem, and to time the tree that was chosen."""
_CALL_WORK = 400
"""The work that is charged for starting a beam from Python."""


@dataclass(frozen=True)
class OverloadPlan(TreeSolution):
    amount: int
    """Seconds of holding past the last step of each window, or flights missing from `entry_s`."""

    @property
    def rank(self) -> tuple[int, float]:
        return self.amount, self.cost_nm


def with_windows_widened(window: GridWindow, entry_s: dict[str, int]) -> GridWindow:
    """The window with only these flights, each allowed to enter as late as given."""
    flights = (
        replace(flight, latest_s=max(flight.latest_s, entry_s[flight.id]))
        for flight in window.flights
        if flight.id in entry_s
    )
    return replace(window, flights=tuple(flights))


class OverloadSearch:
    """Minimises the seconds of holding, or with `leaving` the number of flights left out."""

    def __init__(self, problem: Problem, leaving: bool, max_changes: int | None = None) -> None:
        self._problem, self._leaving = problem, leaving
        self._workspace, self._extensions = (
            new_workspace(problem.tables.arrivals, max_changes),
            new_extensions(),
        )
        self._counters = self._workspace.labels.counters
        self._depth_first = DepthFirstSearch(problem, self._workspace)
        self._depth_first.ignore_times()

    @property
    def work(self) -> int:
        return int(self._counters.work)

    def best_plan(self, shortest: Tree, until_work: int) -> OverloadPlan:
        """Start from the better of `shortest` and the previous tree, and change lengths while that helps."""
        starts = filter(None, [shortest, self._depth_first.previous_tree()])
        best = min(
            (self._plan_on(tree, _QUICK_BEAM) for tree in starts), key=lambda candidate: candidate.rank
        )
        tried: set[bytes] = set()
        while self.work < until_work:
            for classes in self._neighbours(self._problem.length_classes_of(best.tree)):
                if classes.tobytes() not in tried and self.work < until_work:
                    tried.add(classes.tobytes())
                    if (trial := self._plan_in_classes(classes, best.amount + 1)) and trial.rank < best.rank:
                        best = trial
                        break
            else:
                break
        return min(best, self._plan_on(best.tree, _FULL_BEAM), key=lambda candidate: candidate.rank)

    def bound(self, upper: int, until_work: int) -> int:
        """A lower bound on any plan's amount, from the runway alone. It rises as length ranges are split."""
        tables, order = self._problem.tables, count()
        subproblems = [(self._runway_bound(ranges := all_lengths(tables), upper), next(order), ranges)]
        while subproblems[0][0] < upper and self.work < until_work:
            lower_bound, _, ranges = heappop(subproblems)
            other = ranges.copy()
            if not split(tables, ranges, other):
                return lower_bound
            for half in (ranges, other):
                heappush(subproblems, (max(lower_bound, self._runway_bound(half, upper)), -next(order), half))
        return subproblems[0][0]

    def _neighbours(self, classes: Ints) -> Iterator[Ints]:
        """The classes with one entry's, or every entry's, moved by strides from long to short."""
        last = self._problem.tables.classes.total - 1
        entries = np.eye(len(classes), dtype=int)
        for stride in (13, 8, 5, 3, 2, 1):
            for move in (*entries, *-entries, entries.sum(axis=0)):
                yield np.clip(classes + stride * move, 0, last)

    def _plan_in_classes(self, classes: Ints, upper: int) -> OverloadPlan | None:
        """The plan on the first tree with these classes, if there is one and its amount is below `upper`."""
        self._depth_first.start(np.column_stack([classes, classes]))
        if self._beam(1, upper)[1] >= upper or not self._depth_first.find_tree():
            return None
        amount, _ = self._beam(_QUICK_BEAM, upper)
        return self._read_plan(self._depth_first.tree(), amount) if amount < upper else None

    def _plan_on(self, tree: Tree, width: int) -> OverloadPlan:
        self._depth_first.load_tree(tree)
        return self._read_plan(tree, self._beam(width, NEVER)[0])

    def _runway_bound(self, ranges: Ints, upper: int) -> int:
        self._depth_first.start(ranges)
        return self._beam(_BOUND_BEAM, upper)[1]

    def _beam(self, width: int, upper: int) -> tuple[int, int]:
        workspace = self._workspace
        self._counters.work += _CALL_WORK
        return least_overload(
            workspace.landing,
            workspace.labels,
            self._extensions,
            self._leaving,
            width,
            upper,
            workspace.times_s,
        )

    def _read_plan(self, tree: Tree, amount: int) -> OverloadPlan:
        problem, workspace = self._problem, self._workspace
        landings = zip(
            problem.flights, workspace.times_s.tolist(), workspace.landing.target_s.tolist(), strict=True
        )
        entry_s = {
            f.id: f.planned_s + time_s - target_s for f, time_s, target_s in landings if time_s != LEFT_OUT
        }
        cost_nm = objective_nm(problem.window, tree, entry_s)
        return OverloadPlan(tree, cost_nm, problem.window.changed_edges(tree), entry_s, amount)


def cheapest_at_any_time(window: GridWindow, until_work: int) -> TreeSearch:
    """A search for the cheapest tree when flights may be as late as they like. No plan costs less."""
    flights = tuple(
        replace(flight, latest_s=flight.latest_s + UNLIMITED_HOLDING_S) for flight in window.flights
    )
    search = TreeSearch(new_problem(replace(window, flights=flights, in_flight=(), closures=())))
    search.find_cheapest(until_work)
    return search


def least_shift_limit_s(window: GridWindow, enough_s: int, until_work: int) -> int | None:
    """The least shift limit with which the window has a plan, or None if the work runs out.

    It bisects between the window's own limit, which has no plan, and `enough_s`, which has. A flight that
    could not use the whole limit to be early gains no room on that side.
    """
    step_s, work = window.step_s, 0
    limit_s = max(min(f.latest_s - f.planned_s for f in window.flights), 0)
    too_few, enough = limit_s // step_s, -(-enough_s // step_s)
    while enough - too_few > 1:
        steps = (too_few + enough) // 2
        flights = (
            replace(
                flight,
                earliest_s=flight.planned_s - steps * step_s
                if flight.earliest_s <= flight.planned_s - limit_s // step_s * step_s
                else flight.earliest_s,
                latest_s=max(flight.latest_s, flight.planned_s + steps * step_s),
            )
            for flight in window.flights
        )
        search = TreeSearch(new_problem(replace(window, flights=tuple(flights))))
        if search.find_any(until_work - work):
            enough = steps
        elif search.bound_nm == inf:
            too_few = steps
        else:
            return None
        work += search.work
    return enough * step_s
