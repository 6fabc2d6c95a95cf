"""The tree planner: which searches run in which order, and what share of the work each gets.

It looks for a plan within all the rules first. If there is none, and the window allows it, the limit on
changed edges is given up. If there is still none, flights hold or are left out.
"""

from dataclasses import replace
from fractions import Fraction
from math import inf

from tmasim.optim.grid.cost.planner import plan_by_cost
from tmasim.optim.grid.graph.problem import Problem, new_problem
from tmasim.optim.grid.overload import (
    OverloadSearch,
    cheapest_at_any_time,
    least_shift_limit_s,
    with_windows_widened,
)
from tmasim.optim.grid.routing.search import TreeSearch
from tmasim.optim.plans import relaxations, tree_plan
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.grid import Grid, Tree
from tmasim.scenarios.model.window import GridWindow, Plan, Status
from tmasim.scenarios.settings.search import Search

_TREE_WORK = 50_000_000
"""For finding any tree at all. Without one nothing can land, so the user's limit does not apply."""

# Shares of the work limit. Each says how long a stage may go on; most end far sooner.
_WITHIN_ALL_RULES = Fraction(4, 10)  # to find a first plan, before consistency is given up
_WITHOUT_CONSISTENCY = Fraction(1, 2)  # of the rest, to find one before the window counts as overloaded
_FIRST_LEVEL = Fraction(7, 8)  # to lower the cost; the rest is kept so that an unproved plan shifts little

# Where nothing may be relaxed:
_BEFORE_HEURISTIC = Fraction(1, 8)  # for the exact search, before the overload search is asked for a start
_HEURISTIC_START = Fraction(1, 16)  # for the tree from which that search sets out
_HEURISTIC = Fraction(1, 8)  # for that search itself

# In an overloaded window, of the work that is left. They add up to more than 1, as few stages use it all.
_OVERLOAD_START = Fraction(1, 10)  # for the cheapest tree, whatever the times
_OVERLOAD_SEARCH = Fraction(1, 2)  # to reduce holding, or the flights left out
_OVERLOAD_BOUND = Fraction(1, 10)  # for the lower bound on that
_OVERLOAD_POLISH = Fraction(1, 4)  # for the usual objective, with no flight holding longer
_LEAST_SHIFT_LIMIT = Fraction(1, 5)  # to find the shift limit that would have been enough


class GridPlanner:
    """Exact within its work limit. docs/grid-planner.md explains the method."""

    def __init__(self, search: Search) -> None:
        self._work_limit = search.work_limit

    def plan(self, window: GridWindow) -> Plan:
        if window.tree_prices:
            baseline = shortest_tree(window.grid, window.min_merge_distance_nm)
            return plan_by_cost(window, self._work_limit, self, baseline)
        problem, work = new_problem(window), self._work_limit
        limit = window.max_changed_edges if window.previous_tree else None
        strict = search = TreeSearch(problem, limit)
        if window.overload == "refuse":
            return _plan_strictly(window, strict, limit, work)
        if strict.find_any(_share(work, _WITHIN_ALL_RULES)):
            return _optimise(window, strict, work)
        work -= strict.work
        if limit is not None:
            search = TreeSearch(problem)
            if search.find_any(_share(work, _WITHOUT_CONSISTENCY)):
                plan = _optimise(window, search, work)
                needlessly = plan.relaxed and strict.bound_nm < inf
                return replace(plan, status="feasible") if needlessly else plan
            work -= search.work
        return _plan_overloaded(problem, work, no_plan=search.bound_nm == inf)


def shortest_tree(
    grid: Grid, min_merge_distance_nm: float = 0.0, weights: dict[str, int] | None = None
) -> Tree:
    """The cheapest tree with no regard to time. `weights` are flights by entry; by default, one each."""
    window = GridWindow(
        grid=grid,
        flights=(),
        separation_s={},
        step_s=1,
        beta=0.1,
        min_merge_distance_nm=min_merge_distance_nm,
    )
    search = TreeSearch(new_problem(window, weights or dict.fromkeys(grid.entries, 1)))
    search.find_any(_TREE_WORK)
    search.find_cheapest(search.work + Search().work_limit)
    return _some_tree(search)


def _share(work: int, share: Fraction) -> int:
    return int(work * share)


def _plan_strictly(window: GridWindow, search: TreeSearch, limit: int | None, work: int) -> Plan:
    """Relax nothing. If the exact search is slow to find a plan, the overload search may supply one."""
    if not search.find_any(_share(work, _BEFORE_HEURISTIC)) and search.bound_nm < inf:
        shortest = cheapest_at_any_time(window, _share(work, _HEURISTIC_START)).best
        candidate = (
            OverloadSearch(search.problem, False, limit).best_plan(shortest.tree, _share(work, _HEURISTIC))
            if shortest
            else None
        )
        if candidate and not candidate.amount and not relaxations(window, candidate.tree, candidate.entry_s):
            search.start_from(candidate)
    if search.find_any(work):
        return _optimise(window, search, work)
    return Plan("infeasible") if search.bound_nm == inf else Plan("unknown", bound_nm=search.bound_nm)


def _optimise(window: GridWindow, search: TreeSearch, work: int) -> Plan:
    """Take a search that has found some plan on to the best that the work allows."""
    search.find_cheapest(_share(work, _FIRST_LEVEL))
    best, proved = search.finish(work)
    relaxed = relaxations(window, best.tree, best.entry_s)
    status: Status = "optimal" if proved else "feasible"
    return tree_plan(window, status, best.tree, best.entry_s, bound=search.bound_nm, relaxed=relaxed)


def _plan_overloaded(problem: Problem, work: int, no_plan: bool) -> Plan:
    """Hold flights, or leave some out. `no_plan` says that this was proved to be needed."""
    window, leaving = problem.window, problem.window.overload == "leave"
    untimed = cheapest_at_any_time(window, _share(work, _OVERLOAD_START))
    untimed.find_any(_TREE_WORK)
    overload = OverloadSearch(problem, leaving)
    candidate = overload.best_plan(_some_tree(untimed), _share(work, _OVERLOAD_SEARCH))
    bound = max(overload.bound(candidate.amount, overload.work + _share(work, _OVERLOAD_BOUND)), int(no_plan))

    polish = TreeSearch(new_problem(with_windows_widened(window, candidate.entry_s)))
    polish.start_from(candidate)
    plan = _optimise(window, polish, _share(work, _OVERLOAD_POLISH))
    entry_s = {name: flown.times_s[0] for name, flown in plan.trajectories.items()}
    left_out = tuple(flight.id for flight in window.flights if flight.id not in entry_s)
    if not left_out and "holding" not in plan.relaxed:
        return replace(plan, status="feasible", bound_nm=untimed.bound_nm)
    if leaving:
        return replace(plan, status="feasible", bound_nm=None, left_out=left_out, left_out_bound=bound)

    widest_s = max(abs(entry_s[flight.id] - flight.planned_s) for flight in window.flights)
    # The search measures holding from each window's last step, which may lie short of the window's end.
    short_s = sum((flight.latest_s - flight.planned_s) % window.step_s for flight in window.flights)
    return replace(
        plan,
        status="feasible",
        bound_nm=untimed.bound_nm,
        holding_bound_s=max(bound + -bound % window.step_s - short_s, 0),
        least_shift_s=least_shift_limit_s(window, widest_s, _share(work, _LEAST_SHIFT_LIMIT))
        if no_plan
        else None,
    )


def _some_tree(search: TreeSearch) -> Tree:
    if search.best is None:
        grid = search.problem.window.grid
        verdict = "no tree joins" if search.bound_nm == inf else "no tree was found that joins"
        raise InputError(
            f"{verdict} the entries {', '.join(grid.entries)} to the runway {list(grid.runway)} by way of "
            f"{list(grid.final)} with routes of {grid.max_edges} edges or fewer; "
            "raise max_edges, or move or drop an entry"
        )
    return search.best.tree
