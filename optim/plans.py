"""Turning a tree and entry times into a Plan, with its trajectories and its objective."""

from collections.abc import Container, Mapping
from math import inf
from typing import Any

from tmasim.optim.grid_costs import GridCosts
from tmasim.scenarios.model.grid import Tree, edges_of
from tmasim.scenarios.model.window import Flight, GridWindow, Plan, Relaxation, Status


def objective_nm(window: GridWindow, tree: Tree, flying: Container[str]) -> float:
    """The first level of the objective, over the flights whose ids are in `flying`."""
    route_nm = {entry: window.grid.length_nm(route) for entry, route in tree.items()}
    tree_nm = sum(window.grid.length_nm(edge) for edge in sorted(edges_of(tree)))
    flown_nm = sum(route_nm[flight.entry] for flight in window.flights if flight.id in flying)
    return window.beta * tree_nm + (1 - window.beta) * flown_nm


def tree_plan(
    window: GridWindow,
    status: Status,
    tree: Tree,
    entry_s: Mapping[str, int],
    bound: float | None = None,
    **more: Any,
) -> Plan:
    """The plan in which the flights named in `entry_s` fly `tree`.

    `bound` is on the window's objective, in miles or in kilograms. `more` are further fields of Plan.
    """
    grid = window.grid
    flights = [flight for flight in window.flights if flight.id in entry_s]
    if window.tree_prices:
        cost_kg = GridCosts(window).plan_kg(tree, entry_s)
        more |= {"cost": cost_kg, "cost_bound": cost_kg if status == "optimal" else bound}
    else:
        cost_nm = objective_nm(window, tree, entry_s)
        more |= {"objective_nm": cost_nm, "bound_nm": cost_nm if status == "optimal" else bound}
    return Plan(
        status=status,
        trajectories={f.id: f.fly(tree[f.entry], entry_s[f.id], grid.spacing_nm) for f in flights},
        tree={entry: tree[entry] for entry in grid.entries},
        **more,
    )


def relaxations(window: GridWindow, tree: Tree, entry_s: Mapping[str, int]) -> tuple[Relaxation, ...]:
    """The limits of the window that this tree and these entry times go beyond."""
    relaxed: list[Relaxation] = []
    if window.max_changed_edges is not None and window.changed_edges(tree) > window.max_changed_edges:
        relaxed.append("consistency")
    if any(entry_s.get(flight.id, -inf) > flight.latest_s for flight in window.flights):
        relaxed.append("holding")
    return tuple(relaxed)


def unimpeded_order(window: GridWindow, tree: Tree) -> list[Flight]:
    """The flights in the order in which they would land on this tree if none were shifted."""

    def landing_s(flight: Flight) -> int:
        return flight.fly(tree[flight.entry], flight.planned_s, window.grid.spacing_nm).times_s[-1]

    return sorted(window.flights, key=lambda flight: (landing_s(flight), flight.id))
