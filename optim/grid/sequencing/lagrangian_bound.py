"""A Lagrangian lower bound on the total shift.

Drop the rule that each flight lands exactly once, and every gap but those between neighbours in the sequence.
What is left is a shortest path through (flight, slot) pairs. Each flight has a multiplier, which the path
earns for landing it. Subgradient steps tune the multipliers until the path is close to a real sequence. Its
cost to go then bounds every partial sequence in the beam search.
"""

from typing import NamedTuple

import numpy as np

from tmasim.optim.grid.sequencing.landing import LandingProblem, next_open
from tmasim.optim.jit import NEVER, Ints, Reals, kernel, step

_PATIENCE = 4
"""The rounds without a better bound after which the step size shrinks."""
_MOMENTUM = 0.5


class LagrangianBound(NamedTuple):
    """Costs are in steps. A flight's slot `k` is `k` steps after its earliest time."""

    slots: Ints  # [flight]
    latest_first: Ints  # [pair, flight or slot]
    lag: Ints  # [leader, trailer]: the trailer's first slot less the leader's slot; NEVER if it cannot follow
    multiplier: Reals  # [flight]
    cost_to_go: Reals  # [flight, slot]: the least cost from landing there on, less the multipliers
    least_cost_to_go: Reals  # [flight, slot]: the least `cost_to_go` from this slot on
    follower: Ints  # [flight, slot]: on that cheapest path, or -1
    best_multiplier: Reals
    subgradient: Reals  # [flight]: 1 less the landings on the cheapest path
    direction: Reals  # [flight]: the direction in which the multipliers last moved


def new_lagrangian_bound(landing: LandingProblem, multiplier: Reals) -> LagrangianBound:
    """For a problem in which all queues have the same step. Tuning starts from `multiplier`."""
    earliest_s, latest_s, step_s = landing.earliest_s, landing.latest_s, landing.step_s[0]
    slots = (latest_s - earliest_s) // step_s + 1
    flight, slot = np.nonzero(np.arange(slots.max()) < slots[:, None])
    order = np.argsort(-(earliest_s[flight] + slot * step_s), kind="stable")
    gap_s = landing.gap_s[np.ix_(landing.queue, landing.queue)]
    lag = -((earliest_s[None, :] - earliest_s[:, None] - gap_s) // step_s)
    number = np.arange(len(slots))
    lag[(landing.queue[:, None] == landing.queue) & (number[:, None] + 1 != number)] = NEVER
    shape = (len(slots), slots.max() + 1)
    return LagrangianBound(
        slots=slots,
        latest_first=np.column_stack([flight[order], slot[order]]),
        lag=lag,
        multiplier=multiplier.copy(),
        cost_to_go=np.full(shape, np.inf),
        least_cost_to_go=np.full(shape, np.inf),
        follower=np.zeros(shape, np.int64),
        best_multiplier=multiplier.copy(),
        subgradient=np.zeros(len(slots)),
        direction=np.zeros(len(slots)),
    )


@kernel
def optimise_multipliers(
    landing: LandingProblem, lagrangian: LagrangianBound, rounds: int, upper: int
) -> tuple[float, int]:
    """Take subgradient steps until the bound reaches `upper`, or for so many rounds.

    Returns the bound and the rounds taken.
    """
    best, step_size, stalled, taken = -np.inf, 1.0, 0, 0
    while taken < rounds and best < upper - 1 + 1e-6:
        taken += 1
        bound = _cheapest_path(landing, lagrangian)
        if bound > best:
            best, stalled = bound, 0
            _copy(lagrangian.multiplier, lagrangian.best_multiplier)
        elif stalled < _PATIENCE:
            stalled += 1
        else:
            step_size, stalled = step_size * 0.6, 0
        if bound == np.inf or not _subgradient_step(lagrangian, step_size * (upper - bound)):
            break
    _copy(lagrangian.best_multiplier, lagrangian.multiplier)
    return _cheapest_path(landing, lagrangian), taken + 1


@step
def _cheapest_path(landing: LandingProblem, lagrangian: LagrangianBound) -> float:
    """Fill in the costs to go, from the latest slot back, and return the bound that they give."""
    flights, step_s = len(lagrangian.slots), landing.step_s[0]
    unseen, next_due_s = flights - 1, NEVER  # the first deadline of the flights that cannot have landed yet
    for pair in range(len(lagrangian.latest_first)):
        flight, slot = lagrangian.latest_first[pair, 0], lagrangian.latest_first[pair, 1]
        time_s = landing.earliest_s[flight] + slot * step_s
        while landing.earliest_s[landing.by_earliest[unseen]] > time_s:
            next_due_s = min(next_due_s, landing.latest_s[landing.by_earliest[unseen]])
            unseen -= 1
        least, follower = 0.0 if next_due_s == NEVER else np.inf, -1
        for other in landing.by_earliest:
            if landing.earliest_s[other] > next_due_s:
                break
            first = max(slot + lagrangian.lag[flight, other], 0)
            if first < lagrangian.slots[other] and lagrangian.least_cost_to_go[other, first] < least:
                least, follower = lagrangian.least_cost_to_go[other, first], other
        least += abs(time_s - landing.target_s[flight]) / step_s - lagrangian.multiplier[flight]
        if next_open(landing, landing.queue[flight], time_s) != time_s:
            least = np.inf
        lagrangian.cost_to_go[flight, slot], lagrangian.follower[flight, slot] = least, follower
        lagrangian.least_cost_to_go[flight, slot] = min(least, lagrangian.least_cost_to_go[flight, slot + 1])
    return _walk(landing, lagrangian, next_due_s)


@step
def _walk(landing: LandingProblem, lagrangian: LagrangianBound, first_due_s: int) -> float:
    """Follow the cheapest path to find the subgradient. Returns its cost plus all the multipliers."""
    flight, multipliers = landing.by_earliest[0], 0.0
    for other in range(len(lagrangian.slots)):
        lagrangian.subgradient[other], multipliers = 1, multipliers + lagrangian.multiplier[other]
        can_lead = other == landing.first[landing.queue[other]] and landing.earliest_s[other] <= first_due_s
        if can_lead and lagrangian.least_cost_to_go[other, 0] < lagrangian.least_cost_to_go[flight, 0]:
            flight = other
    cost, slot = lagrangian.least_cost_to_go[flight, 0], 0
    while flight >= 0 and cost < np.inf:
        while lagrangian.cost_to_go[flight, slot] > lagrangian.least_cost_to_go[flight, slot]:
            slot += 1
        lagrangian.subgradient[flight] -= 1
        follower = lagrangian.follower[flight, slot]
        flight, slot = follower, max(slot + lagrangian.lag[flight, follower], 0)
    return cost + multipliers


@step
def _subgradient_step(lagrangian: LagrangianBound, gain: float) -> bool:
    """A Polyak step with momentum. Returns False if the path lands every flight once, so none can help."""
    norm, misses = 1e-9, 0.0
    for flight in range(len(lagrangian.slots)):
        lagrangian.direction[flight] = (
            lagrangian.subgradient[flight] + _MOMENTUM * lagrangian.direction[flight]
        )
        norm, misses = norm + lagrangian.direction[flight] ** 2, misses + abs(lagrangian.subgradient[flight])
    for flight in range(len(lagrangian.slots)):
        lagrangian.multiplier[flight] += (
            gain / max(norm, misses) * lagrangian.direction[flight] if misses else 0.0
        )
    return misses > 0


@step
def _copy(source: Reals, destination: Reals) -> None:
    for index in range(len(source)):
        destination[index] = source[index]
