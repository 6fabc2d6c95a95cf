"""What keeps one flight off an edge, and how long the edge takes it."""

from dataclasses import replace
from itertools import product

import numpy as np

from tests.optim import brute_force
from tests.optim.test_grid import case
from tmasim.optim.conflicts import Obstructions
from tmasim.scenarios.model.profiles import Descent
from tmasim.scenarios.model.window import Trajectory


def test_closed_times_are_exactly_the_conflicts_for_every_pair_of_edges_in_a_cell():
    window = case("0500-mixed-shift5")
    edges = [(tail, head) for tail, head in product(product((1, 2), repeat=2), repeat=2) if tail != head]
    for fixed_edge, edge in product(edges, repeat=2):
        fixed = Trajectory("fixed", "L", fixed_edge, (1000, 1400))
        closed = Obstructions(replace(window, in_flight=(fixed,))).closed_times(
            Trajectory("", "M", edge, (0, 60))
        )
        for time_s in range(700, 1700, 20):
            is_safe = brute_force.separated(window, fixed, Trajectory("", "M", edge, (time_s, time_s + 60)))
            assert is_safe != any(start_s <= time_s <= end_s for start_s, end_s in closed)


def test_a_tailwind_shortens_an_edge_and_a_headwind_or_a_crosswind_lengthens_it():
    ones = np.ones(2)
    westerly = Descent("", np.array([0.0, 50]), ones, 250 * ones, ones, 70 * ones, 0 * ones)
    east, west, north = (westerly.legs_s([(1, 1), head], 8) for head in ((2, 1), (0, 1), (1, 2)))
    assert (east, west, north) == ([90], [160], [120])  # at 320, 180 and 240 kt
