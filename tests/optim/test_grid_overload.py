from dataclasses import replace

import pytest

from tests.optim import brute_force
from tests.optim.test_grid import case, plan
from tmasim.scenarios.errors import InputError


def holding_s(window, found):
    return sum(max(found.trajectories[f.id].times_s[0] - f.latest_s, 0) for f in window.flights)


def crowded_window(seed):
    """A small window with no room to shift, and at least one tree."""
    for attempt in range(1000 * seed, 1000 * seed + 1000):
        window = brute_force.random_window(attempt)
        flights = tuple(replace(f, earliest_s=f.planned_s, latest_s=f.planned_s) for f in window.flights[:4])
        window = replace(window, flights=flights, max_changed_edges=None)
        if 0 < len(brute_force.trees(window)) < 12 and brute_force.optimum(window) is None:
            return window
    raise AssertionError("no crowded window")


@pytest.mark.parametrize("seed", range(15))
def test_holding_lies_above_the_true_least_and_its_bound_below(seed):
    window = replace(crowded_window(seed), overload="hold")
    found = plan(window)
    brute_force.score(window, found)
    held_s = holding_s(window, found)
    least_s = min(
        brute_force.least_cost(window, tree, lambda flight, time: time - flight.latest_s, later_s=held_s)
        for tree in brute_force.trees(window)
    )
    assert found.relaxed == ("holding",)
    assert 0 < found.holding_bound_s <= least_s <= held_s


@pytest.mark.parametrize("seed", range(15))
def test_flights_left_out_lie_above_the_true_least_and_their_bound_below(seed):
    window = replace(crowded_window(seed), overload="leave")
    found = plan(window)
    brute_force.score(window, found)
    least = min(
        brute_force.least_cost(window, t, lambda *_: 0, leaving=True) for t in brute_force.trees(window)
    )
    assert 0 < found.left_out_bound <= least <= len(found.left_out)


def test_consistency_gives_way_before_any_flight_holds():
    window = replace(case("0530-medium-shift7-carried-change6"), overload="hold")
    found = plan(window)
    assert (found.status, found.relaxed) == ("optimal", ("consistency",))
    assert brute_force.score(window, found)[0] == pytest.approx(
        plan(replace(window, max_changed_edges=None)).objective_nm
    )


@pytest.mark.parametrize(
    ("name", "least_shift_s"),
    [("0500-mixed-shift2", 240), ("0500-medium-shift1", 120), ("hour-mixed-shift6", 420)],
)
def test_the_least_limit_that_suffices_is_the_first_among_the_known_cases(name, least_shift_s):
    window = replace(case(name), overload="hold")
    found = plan(window)
    brute_force.score(window, found)
    assert found.least_shift_s == least_shift_s
    assert 0 < found.holding_bound_s <= holding_s(window, found)


def test_an_overloaded_window_bounds_its_objective_by_the_shortest_tree():
    found = plan(replace(case("0500-mixed-shift2"), overload="hold"))
    assert found.bound_nm == pytest.approx(837.4009, abs=1e-4)


def test_a_previous_tree_that_breaks_the_rules_is_not_reused():
    window = case("0530-medium-shift7-carried-change0")
    blocked = window.grid.model_copy(update={"blocked": (window.previous_tree["HMR"][6],)})
    flights = tuple(replace(f, earliest_s=f.planned_s, latest_s=f.planned_s) for f in window.flights)
    window = replace(window, grid=blocked, flights=flights, overload="hold")
    found = plan(window, work_limit=500_000)
    brute_force.score(window, found)
    assert found.relaxed == ("consistency", "holding")


def test_every_flight_lands_however_little_work_is_allowed():
    window = replace(case("0530-mixed-shift5-carried"), overload="hold")
    found = plan(window, work_limit=1)
    brute_force.score(window, found)
    assert (found.status, found.relaxed) == ("feasible", ("holding",))


def test_entries_that_no_tree_can_join_are_named():
    window = case("0500-mixed-shift5")
    grid = window.grid.model_copy(update={"entries": {"W": (4, 6), "S": (5, 6), "E": (6, 6)}})
    assert plan(replace(window, grid=grid, flights=())).status == "infeasible"
    with pytest.raises(InputError, match="no tree joins the entries W, S, E"):
        plan(replace(window, grid=grid, flights=(), overload="hold"))
