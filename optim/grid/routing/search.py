"""The search of one window under fixed limits: first for the least cost, and then among the ties.

Two searches take turns of growing length, and share the best plan so far. The direct search draws trees with
routes of any length, and ends at once where a shortest tree can land the flights. The search by length goes
through the subproblems of `length_ranges`, and is the one that ends where routes must be longer.
"""

from dataclasses import dataclass, replace
from math import inf

from tmasim.optim.grid import heap
from tmasim.optim.grid.graph.problem import Problem
from tmasim.optim.grid.routing import branch_and_bound
from tmasim.optim.grid.routing.depth_first import DepthFirstSearch
from tmasim.optim.grid.routing.length_ranges import (
    all_lengths,
    enqueue,
    least_cost_nm,
    new_subproblems,
    next_subproblem,
)
from tmasim.optim.grid.routing.workspace import CACHE_SIZE, new_workspace
from tmasim.optim.grid.sequencing.least_shift import LandingSchedule, Scheduler
from tmasim.optim.jit import NEVER
from tmasim.scenarios.model.grid import Tree

_TIE_NM = 1e-7
"""Trees whose costs differ by less are tied."""
_FIRST_TURN = 10_000
"""The work of the direct search's first turn. Each turn is twice the one before."""
_LENGTH_SEARCH_TURNS = 4
"""The search by length gets this many times the direct search's work, since it ends the hard windows."""
_TURNS_FOR_ONE_SUBPROBLEM = 2
"""Of those, one subproblem may take this many before it has to wait."""
_TURN_OVERHEAD = 50
"""One part in so many of a turn is charged in any case, so that turns end even if nothing is left to try."""
_CALL_WORK = 200
"""The work that is charged for a return to Python."""


@dataclass(frozen=True)
class TreeSolution:
    """A tree that can land the flights, with its cost and its number of changed edges."""

    tree: Tree
    cost_nm: float
    changes: int
    entry_s: dict[str, int]
    """Empty until the end of a search, since most trees are soon beaten."""


class TreeSearch:
    """Each method stops when it is done, or when `work` reaches `until_work`.

    Work is counted in search steps and not in seconds, so that a window always gives the same plan.
    """

    def __init__(self, problem: Problem, max_changes: int | None = None) -> None:
        self.problem = problem
        self.best: TreeSolution | None = None
        self._open_nm = 0.0  # the least cost of a tree that has not been seen or ruled out
        self._workspace = new_workspace(problem.tables.arrivals, max_changes)
        self._goal, self._counters = self._workspace.goal, self._workspace.labels.counters
        self._direct, self._by_length = (
            DepthFirstSearch(problem, self._workspace),
            DepthFirstSearch(problem, self._workspace),
        )
        self._direct.start(all_lengths(problem.tables))
        self._subproblems = new_subproblems(problem.tables)
        enqueue(self._subproblems, 0, least_cost_nm(problem.tables, self._subproblems.ranges[0]))
        # The subproblems that have been searched, and the least cost at which each may hold a tie.
        self._searched: list[tuple[int, float]] = []
        self._undecided_nm = inf
        self._turn, self._until_work = _FIRST_TURN, 0
        self._scheduler = Scheduler(self._workspace.labels, len(problem.flights))
        self._schedules: dict[int, LandingSchedule] = {}
        self._counters.work += problem.work

    @property
    def work(self) -> int:
        return int(self._counters.work)

    @property
    def bound_nm(self) -> float:
        """No plan costs less. Infinite once it is proved that there is none."""
        return min(self._open_nm, self.best.cost_nm if self.best else inf)

    @property
    def _done(self) -> bool:
        return bool(self._open_nm > self._goal.cost_nm)

    def start_from(self, found: TreeSolution) -> None:
        """Take this as the best plan so far, and look only for cheaper ones."""
        self.best, self._goal.cost_nm = found, found.cost_nm - _TIE_NM

    def find_any(self, until_work: int) -> TreeSolution | None:
        while self.best is None and not self._done and self.work < until_work:
            self._take_turns(until_work)
        return self.best

    def find_cheapest(self, until_work: int) -> TreeSolution | None:
        while not self._done and self.work < until_work:
            self._take_turns(until_work)
        return self.best

    def finish(self, until_work: int) -> tuple[TreeSolution, bool]:
        """Give the best tree its entry times, and look among its ties for less shift, then fewer changes.

        Returns the plan, and whether it is proved the best on all three levels.
        """
        assert self.best is not None
        best, goal, cheapest = self.best, self._goal, self._done
        self._until_work = max(until_work, self.work + _FIRST_TURN)
        key = self._by_length.load_tree(best.tree)
        known_s = [best.entry_s[f.id] - f.planned_s for f in self.problem.flights if best.entry_s]
        schedule = self._scheduler.schedule(self._workspace.landing, NEVER, self._until_work, known_s)
        assert schedule.shift < NEVER, "the flights of a tree that was accepted must fit"
        self._schedules[key] = schedule
        self.best = replace(best, entry_s=self._entry_times(schedule))
        self._open_nm = bound_nm = self.bound_nm
        if not cheapest:
            return self.best, False
        goal.cost_nm, goal.breaking_ties = best.cost_nm + _TIE_NM, True
        goal.shift, goal.changes = schedule.shift, best.changes
        for number, least_nm in self._searched:
            enqueue(self._subproblems, number, least_nm)
        self._direct.start(all_lengths(self.problem.tables))
        self._turn = _FIRST_TURN
        self.find_cheapest(self._until_work)
        settled = all(one.lower_bound >= min(one.shift, goal.shift + 1) for one in self._schedules.values())
        proved, self._open_nm = self._done and settled, bound_nm
        return self.best, proved

    def _take_turns(self, until_work: int) -> None:
        """One turn for each search. Raises the bound, past the goal once nothing more can meet it."""
        if not self.problem.tables.classes.needs_one_class.any():
            self._advance(self._direct, min(self.work + self._turn, until_work))
            self._open_nm = max(self._open_nm, self._direct.least_open_nm())
        if not self._done:
            self._search_subproblems(min(self.work + _LENGTH_SEARCH_TURNS * self._turn, until_work))
            waiting_nm = (
                float(heap.least_rank(self._subproblems.waiting)) if self._subproblems.counts.waiting else inf
            )
            self._open_nm = max(self._open_nm, min(waiting_nm, self._undecided_nm))
        self._counters.work += self._turn // _TURN_OVERHEAD
        self._turn *= 2

    def _search_subproblems(self, until_work: int) -> None:
        """A subproblem that takes too long waits for the next turn, so as not to hold up the others."""
        depth_first, unfinished = self._by_length, []
        while True:
            number, cost_nm = next_subproblem(*depth_first.arguments, self._subproblems, until_work)
            if number < 0:
                break
            if self._advance(
                depth_first, min(self.work + _TURNS_FOR_ONE_SUBPROBLEM * self._turn, until_work)
            ):
                self._searched.append((number, depth_first.progress.least_cut_nm))
                self._undecided_nm = min(self._undecided_nm, depth_first.progress.least_undecided_nm)
            else:
                least_nm = min(depth_first.least_open_nm(), depth_first.progress.least_cut_nm)
                unfinished.append((number, max(cost_nm, least_nm)))
        for number, least_nm in unfinished:
            enqueue(self._subproblems, number, least_nm)

    def _advance(self, depth_first: DepthFirstSearch, until_work: int) -> bool:
        """Run a depth-first search, and record its trees. Returns whether it finished its subproblem."""
        while True:
            event = branch_and_bound.next_tree(*depth_first.arguments, until_work)
            self._counters.work += _CALL_WORK
            if event == branch_and_bound.NEEDS_SHIFT_BOUND:
                self._bound_shift(int(self._goal.key))
            elif event == branch_and_bound.TREE:
                self._record_tree(depth_first)
            else:
                return event == branch_and_bound.EXHAUSTED

    def _bound_shift(self, key: int) -> None:
        """Schedule the landing problem at hand, and cache the lower bound on its shift."""
        if key not in self._schedules:
            below = int(self._goal.shift) + 1
            self._schedules[key] = self._scheduler.schedule(self._workspace.landing, below, self._until_work)
        self._workspace.shift_cache[key % CACHE_SIZE] = key, self._schedules[key].lower_bound

    def _record_tree(self, depth_first: DepthFirstSearch) -> None:
        goal, frame = self._goal, depth_first.frame
        found = TreeSolution(depth_first.tree(), float(frame.cost_nm), int(frame.changes), {})
        if not goal.breaking_ties:
            self.start_from(found)
            return
        schedule = self._schedules[int(frame.key)]
        if (schedule.shift, found.changes) < (goal.shift, goal.changes):
            goal.shift, goal.changes = schedule.shift, found.changes
            self.best = replace(found, entry_s=self._entry_times(schedule))

    def _entry_times(self, schedule: LandingSchedule) -> dict[str, int]:
        pairs = zip(self.problem.flights, schedule.shifts_s.tolist(), strict=True)
        return {flight.id: flight.planned_s + shift_s for flight, shift_s in pairs}
