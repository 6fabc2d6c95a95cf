"""From a tree and entry times to a Plan."""

from collections.abc import Mapping
from typing import Any

from scenarios.grid import Tree, edges_of
from scenarios.window import Plan, Status, Window


def tree_plan(window: Window, status: Status, tree: Tree, entry_s: Mapping[str, int], **more: Any) -> Plan:
    """The plan in which the flights named in `entry_s` fly `tree`. `more` are further fields of Plan."""
    grid = window.grid
    flights = [flight for flight in window.flights if flight.id in entry_s]
    tree_nm = sum(grid.length_nm(edge) for edge in sorted(edges_of(tree)))
    flown_nm = sum(grid.length_nm(tree[flight.entry]) for flight in flights)
    objective_nm = window.beta * tree_nm + (1 - window.beta) * flown_nm
    if status == "optimal":
        more["bound_nm"] = objective_nm
    return Plan(
        status=status,
        trajectories={f.id: f.fly(tree[f.entry], entry_s[f.id], grid.spacing_nm) for f in flights},
        tree={entry: tree[entry] for entry in grid.entries},
        objective_nm=objective_nm,
        **more,
    )
