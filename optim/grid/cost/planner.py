"""Planning a window by cost: where the search starts, and which rules it may relax."""

from dataclasses import replace

from tmasim.optim.grid.cost.search import CostSearch
from tmasim.optim.grid_costs import GridCosts
from tmasim.optim.plans import relaxations, tree_plan, unimpeded_order
from tmasim.scenarios.model.grid import Tree
from tmasim.scenarios.model.window import GridWindow, Plan, Planner


def plan_by_cost(window: GridWindow, work: int, by_distance: Planner, baseline: Tree) -> Plan:
    """`baseline` is the tree of first come, first served."""
    if window.overload != "hold":
        return _without_holding(window, work, by_distance, baseline)
    limit = window.max_changed_edges if window.previous_tree else None
    within_limit = None
    if limit is not None:  # as with distance, the limit on changed edges is given up before a flight holds
        search = _started(window, limit, baseline)
        search.find_cheapest(work // 2)
        if (within_limit := search.best) and not relaxations(window, within_limit.tree, within_limit.entry_s):
            return _plan(window, search)
        work -= search.work
    search = _started(window, None, baseline)
    if within_limit:
        search.consider(within_limit.tree, within_limit.entry_s)
    if not search.best:  # some flight can fly neither tree
        _start_from(search, by_distance.plan(replace(window, tree_prices=None)))
    search.find_cheapest(work)
    return _plan(window, search)


def _without_holding(window: GridWindow, work: int, by_distance: Planner, baseline: Tree) -> Plan:
    """Whether there is a plan, and how many flights must be left out, does not depend on the objective."""
    first = by_distance.plan(replace(window, tree_prices=None))
    if not first.found:
        return Plan(first.status)
    landing = replace(window, flights=tuple(f for f in window.flights if f.id in first.trajectories))
    search = _started(landing, None if "consistency" in first.relaxed else window.max_changed_edges, baseline)
    _start_from(search, first)
    search.find_cheapest(work)
    if not first.left_out:
        return _plan(window, search)
    return replace(
        _plan(landing, search),
        status="feasible",
        cost_bound=GridCosts(window).least_kg(len(landing.flights)),  # others could have been left out
        left_out=first.left_out,
        left_out_bound=first.left_out_bound,
    )


def _started(window: GridWindow, max_changes: int | None, baseline: Tree) -> CostSearch:
    """A search that has tried the baseline's plan, its tree in any order, and the previous tree."""
    search = CostSearch(window, max_changes)
    if search.problem.can_fly(baseline):
        search.try_tree(baseline, [flight.id for flight in unimpeded_order(window, baseline)])
        search.try_tree(baseline)
    if search.previous_tree and search.previous_tree != baseline:
        search.try_tree(search.previous_tree)
    return search


def _start_from(search: CostSearch, plan: Plan) -> None:
    assert plan.tree
    search.consider(plan.tree, {name: flown.times_s[0] for name, flown in plan.trajectories.items()})
    search.try_tree(plan.tree)


def _plan(window: GridWindow, search: CostSearch) -> Plan:
    assert search.best
    tree, entry_s = search.best.tree, search.best.entry_s
    relaxed = relaxations(window, tree, entry_s)
    if search.is_proved:
        return tree_plan(window, "optimal", tree, entry_s, relaxed=relaxed)
    return tree_plan(window, "feasible", tree, entry_s, bound=search.bound_kg, relaxed=relaxed)
