"""The best times for a given order on one runway, by dynamic programming over the seconds."""

import numpy as np

from tmasim.optim.jit import NEVER, Ints, Reals, kernel, step
from tmasim.optim.rnav.sequencing.problem import (
    LEFT_OUT,
    RunwayProblem,
    Schedule,
    close,
    fill_costs,
    first_free_s,
    job_costs_kg,
)

_MOST_ROUNDS = 3


def best_timing(problem: RunwayProblem, schedule: Schedule) -> Schedule:
    """The same runways and the same order on each. Several runways are timed in turn."""
    runway = np.where(schedule.option == LEFT_OUT, -1, problem.options.runway[schedule.option])
    runways = np.unique(runway[runway >= 0])
    cost_kg = job_costs_kg(problem, schedule).sum()
    for _ in range(_MOST_ROUNDS if len(runways) > 1 else 1):
        before_kg = cost_kg
        for own in runways:
            timed = _timed(problem, schedule, runway == own)
            if (timed_kg := job_costs_kg(problem, timed).sum()) < cost_kg - 1e-9:
                schedule, cost_kg = timed, timed_kg
        if cost_kg == before_kg:
            break
    return schedule


def in_order_of_targets(problem: RunwayProblem) -> Schedule:
    """The best times for that order, where each job has one option and no runway bears on another."""
    options = problem.options
    schedule = Schedule(np.arange(len(options.job)), options.target_s)
    for runway in np.unique(options.runway):
        schedule = _timed(problem, schedule, options.runway == runway)
    return schedule


def _timed(problem: RunwayProblem, schedule: Schedule, is_own: np.ndarray) -> Schedule:
    jobs = np.flatnonzero(is_own)[np.argsort(schedule.time_s[is_own], kind="stable")]
    others = Schedule(np.where(is_own, LEFT_OUT, schedule.option), schedule.time_s)
    chain, times_s = schedule.option[jobs], schedule.time_s[jobs]
    gaps_s, start_s, end_s = np.zeros((3, len(jobs)), np.int64)
    _time_ranges(problem, chain, times_s, others, gaps_s, start_s, end_s)
    first = np.append(0, np.cumsum(end_s - start_s + 1))
    if not _cheapest_times(problem, chain, others, gaps_s, start_s, first, np.empty(first[-1]), times_s):
        return schedule
    timed = Schedule(schedule.option, schedule.time_s.copy())
    timed.time_s[jobs] = times_s
    return timed


@kernel
def _time_ranges(
    problem: RunwayProblem,
    chain: Ints,
    times_s: Ints,
    others: Schedule,
    gaps_s: Ints,
    start_s: Ints,
    end_s: Ints,
) -> None:
    """Each job's gap after the one before, and the times between which its best one lies.

    A gap is widened where a job further ahead asks for more, as a heavy two places ahead of a light may.
    """
    for place in range(len(chain)):
        option, between_s = chain[place], 0
        for ahead in range(place - 1, -1, -1):
            gaps_s[place] = max(gaps_s[place], problem.high_s[chain[ahead], option] + 1 - between_s)
            between_s += gaps_s[ahead]
        soonest_s = start_s[place - 1] + gaps_s[place] if place else -NEVER
        latest_s = max(
            end_s[place - 1] + gaps_s[place] if place else -NEVER, problem.options.target_s[option]
        )
        start_s[place] = _next_chance_s(problem, option, soonest_s, others)
        end_s[place] = max(times_s[place], start_s[place], _next_chance_s(problem, option, latest_s, others))


@step
def _next_chance_s(problem: RunwayProblem, option: int, time_s: int, others: Schedule) -> int:
    """Its first free time from then on. If it has to go before a job that goes sooner, there is none."""
    free_s = first_free_s(problem, option, time_s, others.option, others.time_s)
    return free_s if free_s < NEVER // 2 else max(time_s, problem.options.earliest_s[option])


@kernel
def _cheapest_times(
    problem: RunwayProblem,
    chain: Ints,
    others: Schedule,
    gaps_s: Ints,
    start_s: Ints,
    first: Ints,
    least_kg: Reals,
    times_s: Ints,
) -> bool:
    """`least_kg` gets, for each job and second, the least cost of the chain up to it if it goes by then."""
    for place in range(len(chain)):
        option, own_kg = chain[place], least_kg[first[place] : first[place + 1]]
        fill_costs(problem, option, start_s[place], own_kg)
        for job in range(len(others.option)):
            other, at = others.option[job], others.time_s[job] - start_s[place]
            if other != LEFT_OUT:
                close(own_kg, at + problem.low_s[other, option], at + problem.high_s[other, option])
        for second in range(len(own_kg)):
            if place:
                ahead = first[place - 1] + start_s[place] + second - gaps_s[place] - start_s[place - 1]
                own_kg[second] += least_kg[min(ahead, first[place] - 1)]
            if second:
                own_kg[second] = min(own_kg[second], own_kg[second - 1])
    latest_s = NEVER
    for place in range(len(chain) - 1, -1, -1):
        at = min(first[place] + latest_s - start_s[place], first[place + 1] - 1)
        while at > first[place] and least_kg[at - 1] == least_kg[at]:
            at -= 1
        times_s[place] = start_s[place] + at - first[place]
        latest_s = times_s[place] - gaps_s[place]
    return least_kg[-1] < np.inf
