"""Compiling ahead of time, so that it is never counted as solving."""

import numpy as np

from optim.tree.planner import TreePlanner
from scenarios.grid import Grid
from scenarios.profiles import Descent
from scenarios.search import Search
from scenarios.window import Flight, Window


def compile_kernels() -> None:
    """Compile every kernel, or load it from disk, by planning a small overloaded window in wind."""
    level = np.ones(2)
    descent = Descent("warm-up", np.array([0.0, 99.0]), level, 200 * level, level, 30 * level, 0 * level)
    grid = Grid(
        columns=3, rows=6, spacing_nm=6, runway=(1, 5), final=(1, 4), entries={"A": (1, 0)}, max_edges=6
    )
    flights = tuple(Flight(str(number), "A", 0, -60, 60, "M", descent) for number in range(3))
    TreePlanner(Search()).plan(Window(grid, flights, {"M": {"M": 120}}, step_s=60, beta=0.1, overload="hold"))
