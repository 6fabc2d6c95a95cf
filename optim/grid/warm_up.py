"""Compiling ahead of time, so that it is never counted as solving."""

import sys
from dataclasses import replace
from functools import cache

import numpy as np

from tmasim.optim.grid.planner import GridPlanner
from tmasim.optim.jit import is_compiled
from tmasim.scenarios.model.grid import Grid
from tmasim.scenarios.model.prices import Prices, TreePrices
from tmasim.scenarios.model.profiles import Descent, LegTimes
from tmasim.scenarios.model.window import Flight, GridWindow
from tmasim.scenarios.settings.search import Search


@cache
def compile_kernels() -> None:
    """Compile every kernel, or load it from disk, by planning small windows that need them all."""
    if not is_compiled(__package__):
        print("Compiling the planner. This happens once, and takes about a minute.", file=sys.stderr)
    level = np.ones(2)
    in_wind = Descent("in wind", np.array([0.0, 99.0]), level, 200 * level, level, 30 * level, 0 * level)
    by_count = LegTimes("by count", {4: [90] * 4, 5: [80] * 5})
    grid = Grid(
        columns=3, rows=5, spacing_nm=6, runway=(1, 4), final=(1, 3), entries={"A": (1, 0)}, max_edges=5
    )
    flights = tuple(Flight(profile.name, "A", 0, 0, 0, "M", profile) for profile in (in_wind, by_count))
    window = GridWindow(
        grid=grid, flights=flights, separation_s={"M": {"M": 120}}, step_s=60, beta=0.1, overload="hold"
    )
    GridPlanner(Search()).plan(window)
    priced = tuple(replace(flight, prices=Prices(1, 1, 1, 1, 1, 1)) for flight in flights)
    GridPlanner(Search()).plan(replace(window, flights=priced, tree_prices=TreePrices(1, 1)))
