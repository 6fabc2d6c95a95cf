"""The order and times of whole windows, against an integer program."""

from dataclasses import replace

import numpy as np
import pytest

from tests.optim.rnav.exact import longest_delay_s, solve_exactly, solved_problems
from tests.sim import rnav_runs
from tests.sim.test_runway import ONE_RUNWAY, traffic
from tmasim.scenarios.io.scenario_file import resolve
from tmasim.sim.replay.loading import load_day

ONLY_THE_PLAN = {"flying.accuracy": "exact", "calibration.fit": False}


def assert_as_good(problem, precedence, solution):
    exact = solve_exactly(problem, precedence, longest_delay_s(problem, solution))
    assert exact.status == "optimal"
    assert solution.bound_kg - 0.01 <= exact.objective <= solution.cost_kg + 0.01 <= 1.002 * exact.objective


@pytest.mark.parametrize("limit", [1, 2, 3])
def test_random_windows_on_one_runway(limit):
    day = traffic(np.random.default_rng(limit).choice(["A320", "B77W", "A388", "C550"], 9), 50)
    scenario = rnav_runs.scenario(rnav_runs.TODAY | ONE_RUNWAY | {"rules.max_position_shift": limit})
    assert_as_good(*solved_problems(scenario, day)[0])


@pytest.mark.parametrize(("seed", "other"), [(0, "36C"), (1, "09")])
def test_random_windows_on_two_runways_that_share_a_sequence(seed, other):
    day = traffic(np.random.default_rng(seed).choice(["A320", "B77W", "C550"], 6), 40)
    runways = {"airspace.configurations": [{"landing": ["36L", other]}], "rules.max_position_shift": 2}
    problem, precedence, solution = solved_problems(rnav_runs.scenario(rnav_runs.TODAY | runways), day)[0]
    assert len(problem.options.job) >= 12 and not problem.options.runway.any()
    assert_as_good(problem, precedence, solution)


def test_real_typed_windows_at_heathrow(real_data):
    files = [real_data / "heathrow-2019-05-24-crossings.csv", real_data / "aircraft-types.csv"]
    short = {"horizon.window_min": 10, "horizon.commit_min": 10}
    scenario, day = load_day(resolve(files, "EGLL", overrides=ONLY_THE_PLAN | short))
    day = replace(day, arrivals=day.arrivals[day.arrivals.entry_time.dt.hour.between(9, 11)])
    busy = [one for one in solved_problems(scenario, day) if 11 <= len(one[1].queue) <= 13]
    assert len(busy) >= 3
    for one in busy[:: len(busy) // 3]:
        assert_as_good(*one)
