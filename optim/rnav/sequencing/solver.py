"""Solving a runway scheduling problem: exactly where that is quick, and else by bounds and beams in turn."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from tmasim.optim.jit import NEVER, Ints, Reals
from tmasim.optim.rnav.sequencing.beam_search import Precedence, beam_search
from tmasim.optim.rnav.sequencing.lagrangian_bound import lagrangian_bound, no_outlook
from tmasim.optim.rnav.sequencing.position_program import MOST_SHIFT, best_in_line
from tmasim.optim.rnav.sequencing.problem import RunwayProblem, Schedule, is_separated, job_costs_kg
from tmasim.optim.rnav.sequencing.timing import best_timing

_Stages = tuple[tuple[int, int, float], ...]
_STAGES: _Stages = ((40, 12, 0.0), (60, 60, 0.003))
"""Subgradient steps, the width of the beam, and the gap to the bound above which the stage is worth it."""
_STAGES_FROM_A_LIKE: _Stages = ((20, 60, 0.0),)
_LIKE_WITHIN = 0.005
_FIRST_WIDTH = 4
_CLOSE_ENOUGH = 0.001
"""Within this share of the dynamic program's bound, no beam is tried."""


@dataclass(frozen=True)
class RunwaySolution:
    schedule: Schedule
    cost_kg: float
    multiplier_kg: Reals | None = None
    """Where the bound of a like problem may start from."""
    bound_kg: float = 0
    """No schedule of this problem costs less."""


def solve(
    problem: RunwayProblem,
    precedence: Precedence,
    effort: float,
    start: RunwaySolution | None = None,
    like: RunwaySolution | None = None,
) -> RunwaySolution:
    """`effort` scales the steps and the widths. `start` is a schedule of this problem to improve on.

    `like` is a solution for the same jobs with other options. Its multipliers need few steps to fit these.
    """

    def timed(schedule: Schedule) -> RunwaySolution:
        schedule = best_timing(problem, schedule)
        return RunwaySolution(schedule, float(job_costs_kg(problem, schedule).sum()))

    in_line_kg = 0.0
    if found_in_line := in_line(problem, precedence):
        schedule, in_line_kg = found_in_line
        if not is_separated(problem, schedule):  # a gap that reaches past a neighbour
            order = np.argsort(schedule.time_s, kind="stable")
            schedule = timed(
                beam_search(problem, no_outlook(problem), in_turn(order, [order]), _FIRST_WIDTH)
            ).schedule
        own = RunwaySolution(schedule, float(job_costs_kg(problem, schedule).sum()))
        start = min(start or own, own, key=lambda solution: solution.cost_kg)
        if start.cost_kg - in_line_kg <= _CLOSE_ENOUGH * start.cost_kg:
            return replace(start, bound_kg=in_line_kg)
    best = start or timed(beam_search(problem, no_outlook(problem), precedence, _FIRST_WIDTH))
    if len(problem.options.job) == len(precedence.after) and (precedence.after < 0).sum() == 1:
        return best  # there is one order and no choice of runway, so the timing is all there is to it
    multiplier_kg, stages, aim_kg = best.multiplier_kg, _STAGES, inf
    if like and like.multiplier_kg is not None:
        multiplier_kg = like.multiplier_kg
        stages = _STAGES_FROM_A_LIKE
        aim_kg = (1 + _LIKE_WITHIN) * like.cost_kg
    bound_kg = float(np.minimum.reduceat(problem.options.route_kg, problem.first_option[:-1]).sum())
    for rounds, width, worthwhile in stages:
        if best.cost_kg - bound_kg <= worthwhile * best.cost_kg + 1e-7:
            break
        bound_kg, outlook = lagrangian_bound(
            problem, best.schedule, min(best.cost_kg, aim_kg), scaled(rounds, effort), multiplier_kg
        )
        multiplier_kg = outlook.multiplier_kg
        if best.cost_kg - bound_kg > 1e-7:
            found = timed(beam_search(problem, outlook, precedence, scaled(width, effort)))
            best = min(best, found, key=lambda solution: solution.cost_kg)
    return RunwaySolution(best.schedule, best.cost_kg, multiplier_kg, max(bound_kg, in_line_kg))


def in_line(problem: RunwayProblem, precedence: Precedence) -> tuple[Schedule, float] | None:
    """The dynamic program's answer, if the jobs are landings in one stream under a small limit."""
    is_plain = (
        (precedence.place >= 0).all()
        and np.isinf(problem.leave_kg).all()
        and not problem.options.runway.any()
    )
    return (
        best_in_line(problem, precedence.place, precedence.limit)
        if is_plain and precedence.limit <= MOST_SHIFT
        else None
    )


def scaled(count: int, effort: float) -> int:
    return max(round(count * effort), 1)


def in_turn(
    queue: Ints, lines: list[Ints], place: Ints | None = None, limit: int | None = None
) -> Precedence:
    """The precedence under which the jobs of each of `lines` go in the order given."""
    after = np.full(len(queue), -1)
    for line in lines:
        after[line[1:]] = line[:-1]
    if place is None or limit is None:
        return Precedence(queue, after, np.full(len(queue), -1), NEVER)
    return Precedence(queue, after, place, limit)
