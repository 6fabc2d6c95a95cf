"""The exact planner of merge trees and entry times on the grid. docs/grid-planner.md explains the method.

- `graph/` turns one window into arrays: the grid, the classes of route length, and the flights.
- `routing/` searches the trees by branch and bound. `lower_bound` has the bound on a tree.
- `sequencing/` solves the landing problem that a tree leaves: is it feasible, and what is the least shift?
- `planner` decides what is tried in which order, and `overload` plans a window in which no plan fits.
- `cost/` uses the same parts for the cost objective, where the rest minimises distance.
"""

from tmasim.optim.grid.planner import GridPlanner, shortest_tree
from tmasim.optim.grid.warm_up import compile_kernels
from tmasim.optim.jit import forget_stale_kernels

__all__ = ["GridPlanner", "compile_kernels", "shortest_tree"]

forget_stale_kernels(__name__)
