"""The aircraft landing problem that is left once routes are fixed, or their lengths narrowed down.

Each flight has a window of landing times and a target, at which it lands if it is not shifted. Each ordered
pair of flights has a least gap at the runway, which keeps them separated all along their shared track. Gaps
need not obey the triangle inequality, so a flight must keep its gap to every flight before it, and not just
to the last. A slot is a landing time that a whole number of steps of shift leads to.
"""

from typing import NamedTuple

import numpy as np

from tmasim.optim.jit import NEVER, Ints, Record, mix, small_step, step
from tmasim.optim.records import new_record, record_type

_OVERALL = record_type(least_gap_s=int)


class LandingProblem(NamedTuple):
    """Flights are numbered queue by queue.

    A queue holds flights of one entry that differ only in their times, so some optimum lands them in order.
    """

    first: Ints  # [queue + 1]: a queue's flights run from its `first` to the next queue's
    queue: Ints  # [flight]
    earliest_s: Ints  # [flight]
    target_s: Ints
    latest_s: Ints
    step_s: Ints  # [queue]: landing times are `origin_s` plus a multiple of this
    origin_s: Ints
    gap_s: Ints  # [leading queue, trailing queue]
    widest_gap_s: Ints  # [leading queue]
    closed_s: Ints  # [queue, interval, start or end]: closed landing times, in order and disjoint
    closed_count: Ints  # [queue]
    by_earliest: Ints  # flight numbers in order
    by_latest: Ints
    overall: Record  # the least gap between any two flights


def new_landing_problem(first: Ints, most_closed: int) -> LandingProblem:
    queues, flights = len(first) - 1, int(first[-1])

    def zeros(*shape: int) -> Ints:
        return np.zeros(shape, np.int64)

    return LandingProblem(
        first=first,
        queue=np.repeat(np.arange(queues), np.diff(first)),
        earliest_s=zeros(flights),
        target_s=zeros(flights),
        latest_s=zeros(flights),
        step_s=zeros(queues),
        origin_s=zeros(queues),
        gap_s=zeros(queues, queues),
        widest_gap_s=zeros(queues),
        closed_s=zeros(queues, most_closed, 2),
        closed_count=zeros(queues),
        by_earliest=np.arange(flights),
        by_latest=np.arange(flights),
        overall=new_record(_OVERALL),
    )


@small_step
def next_slot(landing: LandingProblem, queue: int, time_s: int) -> int:
    """The first of the queue's landing times from `time_s` on, open or not."""
    return time_s + (landing.origin_s[queue] - time_s) % landing.step_s[queue]


@small_step
def next_open(landing: LandingProblem, queue: int, time_s: int) -> int:
    """The first time from the slot `time_s` on at which the queue may land."""
    for index in range(landing.closed_count[queue]):
        if time_s <= landing.closed_s[queue, index, 1]:
            if time_s >= landing.closed_s[queue, index, 0]:
                return landing.closed_s[queue, index, 1] + landing.step_s[queue]
            break
    return time_s


@step
def close(landing: LandingProblem, queue: int, start_s: int, end_s: int) -> None:
    """Close the slots in an interval, and join it with the intervals that it touches."""
    closed, step_s = landing.closed_s[queue], landing.step_s[queue]
    start_s, end_s = next_slot(landing, queue, start_s), next_slot(landing, queue, end_s + 1) - step_s
    if start_s > end_s:
        return
    kept = 0
    for index in range(landing.closed_count[queue]):
        if closed[index, 0] <= end_s + step_s and start_s <= closed[index, 1] + step_s:
            start_s, end_s = min(start_s, closed[index, 0]), max(end_s, closed[index, 1])
        else:
            closed[kept, 0], closed[kept, 1] = closed[index, 0], closed[index, 1]
            kept += 1
    landing.closed_count[queue] = kept + 1
    while kept and closed[kept - 1, 0] > start_s:
        closed[kept, 0], closed[kept, 1] = closed[kept - 1, 0], closed[kept - 1, 1]
        kept -= 1
    closed[kept, 0], closed[kept, 1] = start_s, end_s


@step
def normalise(landing: LandingProblem) -> int:
    """Put a problem that has just been filled in into a normal form, and return its key.

    The key is a hash that equal problems share, under which their answers are cached.
    """
    key, least_gap_s = 1, NEVER
    for queue in range(len(landing.step_s)):
        for flight in range(landing.first[queue], landing.first[queue + 1]):
            landing.earliest_s[flight] = next_open(landing, queue, landing.earliest_s[flight])
            key = mix(mix(key, landing.earliest_s[flight]), landing.latest_s[flight])
        for index in range(landing.closed_count[queue]):
            if landing.closed_s[queue, index, 1] > landing.earliest_s[landing.first[queue]]:
                key = mix(mix(key, landing.closed_s[queue, index, 0]), landing.closed_s[queue, index, 1])
        key, widest_gap_s = mix(key, landing.step_s[queue]), 0
        for trailer in range(len(landing.step_s)):
            gap_s = landing.gap_s[queue, trailer]
            if landing.step_s[queue] == landing.step_s[trailer] > 1:  # both on a lattice: round the gap to it
                origin_s = landing.origin_s[queue]
                gap_s = next_slot(landing, trailer, origin_s + gap_s) - origin_s
                landing.gap_s[queue, trailer] = gap_s
            key = mix(key, gap_s)
            least_gap_s, widest_gap_s = min(least_gap_s, gap_s), max(widest_gap_s, gap_s)
        landing.widest_gap_s[queue] = widest_gap_s
    landing.overall.least_gap_s = least_gap_s
    sort_by(landing.by_earliest, landing.earliest_s)
    sort_by(landing.by_latest, landing.latest_s)
    return key


@step
def sort_by(order: Ints, values: Ints) -> None:
    """Sort `order` by `values`. Insertion sort is quick here: the last problem left it nearly sorted."""
    for end in range(1, len(order)):
        moving, place = order[end], end
        while place and values[order[place - 1]] > values[moving]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = moving


@small_step
def overload_bound(landing: LandingProblem, heads: Ints, landed: int, from_s: int, leaving: bool) -> int:
    """A lower bound on the seconds of holding, or with `leaving` on the number of flights left out.

    It covers each queue's flights from `heads` on, except the flight `landed`, with the runway free from
    `from_s`. The k-th of them to land does so no sooner than if all pairs had the least gap, and at best it
    is the one with the k-th deadline.
    """
    total, released, slot_s, taken = 0, 0, from_s - landing.overall.least_gap_s, True
    for due in landing.by_latest:
        if due < heads[landing.queue[due]] or due == landed:
            continue
        while taken:
            flight = landing.by_earliest[released]
            released += 1
            if flight >= heads[landing.queue[flight]] and flight != landed:
                slot_s, taken = max(slot_s + landing.overall.least_gap_s, landing.earliest_s[flight]), False
        late_s = max(slot_s - landing.latest_s[due], 0)
        taken = not (leaving and late_s)
        total += min(late_s, 1) if leaving else late_s
    return total
