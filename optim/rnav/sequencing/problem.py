"""The runway scheduling problem, as arrays.

A job is one landing or take-off. It has an option for each runway that it may use, and another where it may
step its intercept. Times are those at the runway, in seconds from the start of the problem.
"""

from typing import NamedTuple

import numpy as np

from tmasim.optim.jit import NEVER, Ints, Reals, fill, small_step, step

LEAD_S = 600
"""No job is earlier than this, so that time 0 can stand for a leader that holds nobody up."""

LEFT_OUT = -1
"""In place of a job's option, where it is left to the controller."""


class Options(NamedTuple):
    """The cost of an option is convex in its time, and least from `target_s` to `free_until_s`."""

    job: Ints  # rising
    runway: Ints
    kind: Ints  # its wake class, or one more for a departure
    earliest_s: Ints
    target_s: Ints
    free_until_s: Ints
    holds_from_s: Ints
    step_s: Ints  # times are `target_s` plus a multiple of this
    route_kg: Reals
    early_kg_s: Reals
    late_kg_s: Reals
    holding_kg_s: Reals  # infinite where it may not hold


class RunwayProblem(NamedTuple):
    options: Options
    first_option: Ints  # [job + 1]
    leave_kg: Reals  # [job]: the price of leaving it out; infinite where it must be scheduled
    low_s: Ints  # [option, option], as in separation.Spans
    high_s: Ints
    first_closed: Ints  # [option + 1]
    closed_s: Ints  # [interval, start or end]: for each option, in order of start


class Schedule(NamedTuple):
    option: Ints  # [job]
    time_s: Ints  # [job]


@small_step
def cost_kg(options: Options, option: int, time_s: int) -> float:
    """Whether or not that time is open."""
    if time_s <= options.free_until_s[option]:
        return options.route_kg[option] + options.early_kg_s[option] * max(
            options.target_s[option] - time_s, 0
        )
    holding_s = max(time_s - options.holds_from_s[option], 0)
    late_kg = options.late_kg_s[option] * (time_s - holding_s - options.free_until_s[option])
    return (
        options.route_kg[option] + late_kg + (options.holding_kg_s[option] * holding_s if holding_s else 0.0)
    )


@small_step
def first_free_s(problem: RunwayProblem, option: int, time_s: int, others: Ints, others_s: Ints) -> int:
    """The first time from `time_s` on that is open, and clear of the options `others` at their times."""
    options, before_s = problem.options, -NEVER
    time_s = max(time_s, options.earliest_s[option])
    while before_s != time_s and time_s < NEVER:
        before_s = time_s
        time_s += (options.target_s[option] - time_s) % options.step_s[option]
        for row in range(problem.first_closed[option], problem.first_closed[option + 1]):
            if problem.closed_s[row, 0] > time_s:
                break
            time_s = max(time_s, problem.closed_s[row, 1] + 1)
        for job in range(len(others)):
            other = others[job]
            if (
                other >= 0
                and problem.low_s[option, other] <= others_s[job] - time_s <= problem.high_s[option, other]
            ):
                time_s = others_s[job] - problem.low_s[option, other] + 1
    return time_s


@step
def fill_costs(problem: RunwayProblem, option: int, start_s: int, costs_kg: Reals) -> None:
    """The option's cost at each second from `start_s` on; infinite where it is closed."""
    options = problem.options
    step_s = options.step_s[option]
    if step_s > 1:
        fill(costs_kg, np.inf)
    for second in range((options.target_s[option] - start_s) % step_s, len(costs_kg), step_s):
        costs_kg[second] = cost_kg(options, option, start_s + second)
    for row in range(problem.first_closed[option], problem.first_closed[option + 1]):
        close(costs_kg, problem.closed_s[row, 0] - start_s, problem.closed_s[row, 1] - start_s)


@step
def close(costs_kg: Reals, first: int, last: int) -> None:
    for second in range(max(first, 0), min(last + 1, len(costs_kg))):
        costs_kg[second] = np.inf


def job_costs_kg(problem: RunwayProblem, schedule: Schedule) -> Reals:
    options, chosen, time_s = problem.options, schedule.option, schedule.time_s
    holding_s = np.maximum(time_s - options.holds_from_s[chosen], 0)
    costs_kg = (
        options.route_kg[chosen]
        + options.early_kg_s[chosen] * np.maximum(options.target_s[chosen] - time_s, 0)
        + options.late_kg_s[chosen] * np.maximum(time_s - holding_s - options.free_until_s[chosen], 0)
        + np.where(holding_s > 0, options.holding_kg_s[chosen], 0) * holding_s
    )
    return np.where(chosen == LEFT_OUT, problem.leave_kg, costs_kg)


def is_separated(problem: RunwayProblem, schedule: Schedule) -> bool:
    """Whether every two jobs keep their gap. None may be left out."""
    pairs, offsets_s = np.ix_(schedule.option, schedule.option), schedule.time_s - schedule.time_s[:, None]
    return not ((problem.low_s[pairs] <= offsets_s) & (offsets_s <= problem.high_s[pairs])).any()
