"""The beam search of `sequencing.beam`, for landing times that have prices.

A flight's cost is convex in its landing time. It falls up to the target, and then rises by a further rate
from each of a few deadlines on. Costs are whole numbers, so that labels compare exactly.
"""

from typing import NamedTuple

from tmasim.optim.grid.sequencing.beam import Extensions, add_extension, finish_beam, has_parent, start_beam
from tmasim.optim.grid.sequencing.labels import Labels
from tmasim.optim.grid.sequencing.landing import LandingProblem, next_open, next_slot, overload_bound
from tmasim.optim.jit import NEVER, Ints, kernel, step


class LandingCosts(NamedTuple):
    early_rate: Ints  # [flight]: for each second before its target
    late_rate: Ints  # [deadline, flight]: for each second after that deadline
    deadline_s: Ints  # [deadline, flight]
    by_deadline: tuple[LandingProblem, ...]  # the problem with each deadline in the place of `latest_s`
    least_late_rate: Ints  # [deadline]: over all flights
    may_hold: bool  # whether flights may land after their windows
    order: Ints  # the queue of each landing in turn; empty if the order is free


@kernel
def least_cost(
    landing: LandingProblem,
    labels: Labels,
    extensions: Extensions,
    costs: LandingCosts,
    width: int,
    upper: int,
    times_s: Ints,
) -> tuple[int, int]:
    """As `least_shift`: the least cost found below `upper`, or `upper`; and a bound on the true least."""
    start_beam(landing, labels, extensions, upper, width, not costs.may_hold)
    while has_parent(landing, labels, extensions):
        parent = extensions.state.parent
        if len(costs.order):
            _extend(
                landing, labels, extensions, costs, parent, costs.order[extensions.state.landed], NEVER, upper
            )
            continue
        too_late_s = _too_late_s(landing, labels, costs, parent)
        for queue in range(len(landing.step_s)):
            _extend(landing, labels, extensions, costs, parent, queue, too_late_s, upper)
    return finish_beam(labels, extensions, upper, times_s)


@step
def _too_late_s(landing: LandingProblem, labels: Labels, costs: LandingCosts, parent: int) -> int:
    """From then on, another flight could have landed first, at its best time, and delayed no other."""
    too_late_s = NEVER
    for queue in range(len(landing.step_s)):
        flight, time_s = labels.head[parent, queue], labels.ready_s[parent, queue]
        if time_s < NEVER:
            if costs.early_rate[flight] and time_s < landing.target_s[flight]:
                time_s = next_open(landing, queue, next_slot(landing, queue, landing.target_s[flight]))
            too_late_s = min(too_late_s, time_s + landing.widest_gap_s[queue])
    return too_late_s


@step
def _extend(
    landing: LandingProblem,
    labels: Labels,
    extensions: Extensions,
    costs: LandingCosts,
    parent: int,
    queue: int,
    too_late_s: int,
    upper: int,
) -> None:
    """Try the queue's next flight at each open slot, for as long as waiting can make it cheaper."""
    flight, time_s = labels.head[parent, queue], labels.ready_s[parent, queue]
    while time_s < too_late_s and (costs.may_hold or time_s <= landing.latest_s[flight]):
        labels.counters.work += 1 + len(landing.queue)
        early = costs.early_rate[flight] * max(landing.target_s[flight] - time_s, 0)
        cost = labels.label[parent].cost + early + _late_cost(costs, flight, time_s)
        bound = cost + _remaining_bound(landing, labels, costs, parent, queue, time_s)
        if bound < upper:
            add_extension(extensions, float(bound), parent, queue, time_s, cost)
        if not early:
            break
        time_s = next_open(landing, queue, time_s + landing.step_s[queue])


@step
def _late_cost(costs: LandingCosts, flight: int, time_s: int) -> int:
    cost = 0
    for deadline in range(len(costs.deadline_s)):
        cost += costs.late_rate[deadline, flight] * max(time_s - costs.deadline_s[deadline, flight], 0)
    return cost


@step
def _remaining_bound(
    landing: LandingProblem, labels: Labels, costs: LandingCosts, parent: int, queue: int, time_s: int
) -> int:
    """A lower bound on what the others cost, once the queue's next flight has landed at `time_s`.

    It is the greater of two: each queue on its own, and all flights at the least gap and the least rates.
    """
    heads, apart, together = labels.head[parent], 0, 0
    for other in range(len(heads)):
        ready_s = max(labels.ready_s[parent, other], time_s + landing.gap_s[queue, other])
        for flight in range(heads[other] + (other == queue), landing.first[other + 1]):
            ready_s = max(ready_s, landing.earliest_s[flight])
            apart += _late_cost(costs, flight, ready_s)
            ready_s += landing.gap_s[other, other]
    free_s = time_s + landing.overall.least_gap_s
    for deadline in range(len(costs.by_deadline)):
        late_s = overload_bound(costs.by_deadline[deadline], heads, heads[queue], free_s, False)
        together += costs.least_late_rate[deadline] * late_s
    return max(apart, together)
