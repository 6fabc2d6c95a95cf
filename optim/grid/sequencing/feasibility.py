"""Sequence feasibility: can every flight land within its window?

A depth-first search over the landing order, which lands each flight as early as it can and tries the most
urgent flight first.
"""

from tmasim.optim.grid.sequencing.labels import Labels, extend_label, keep_if_undominated, read_times, start
from tmasim.optim.grid.sequencing.landing import LandingProblem, overload_bound
from tmasim.optim.jit import NEVER, Ints, kernel, small_step

NO, YES, UNDECIDED = 0, 1, 2


@kernel
def check_feasibility(landing: LandingProblem, labels: Labels, times_s: Ints) -> int:
    """Returns YES, NO, or UNDECIDED if there is no room for more labels.

    With YES, `times_s` holds feasible landing times.
    """
    start(landing, labels)
    for flight in range(len(times_s)):
        if landing.earliest_s[flight] > landing.latest_s[flight]:
            return NO
    if overload_bound(landing, labels.head[0], -1, -NEVER, False):
        return NO
    at, landed, fresh_start = 0, 0, 0
    while landed < len(times_s):
        queue = _next_to_try(landing, labels, at)
        if queue < 0:
            if at == fresh_start:
                return NO
            at, landed = labels.label[at].parent, landed - 1
            continue
        new, time_s = labels.counters.labels, labels.ready_s[at, queue]
        if new == len(labels.label):
            return UNDECIDED
        if (
            extend_label(landing, labels, at, queue, time_s, 0)
            and keep_if_undominated(labels)
            and not overload_bound(landing, labels.head[new], -1, time_s + landing.overall.least_gap_s, False)
        ):
            at, landed = new, landed + 1
            if _delays_no_flight(landing, labels, at):
                fresh_start = at  # no other beginning can leave more room, so never go back past this
    read_times(labels, at, times_s)
    return YES


@small_step
def _next_to_try(landing: LandingProblem, labels: Labels, at: int) -> int:
    """The most urgent queue not yet tried after this label, or -1."""
    queues = len(landing.step_s)
    too_late_s = NEVER  # from then on, another flight could have landed first and delayed no other
    for queue in range(queues):
        too_late_s = min(too_late_s, labels.ready_s[at, queue] + landing.widest_gap_s[queue])
    chosen, chosen_rank = -1, NEVER * queues
    for queue in range(queues):
        if labels.ready_s[at, queue] < too_late_s:
            rank = landing.latest_s[labels.head[at, queue]] * queues + queue
            if labels.label[at].tried < rank < chosen_rank:
                chosen, chosen_rank = queue, rank
    labels.label[at].tried = chosen_rank
    return chosen


@small_step
def _delays_no_flight(landing: LandingProblem, labels: Labels, at: int) -> bool:
    """Whether every flight that is still to land can do so at its earliest time."""
    for queue in range(len(landing.step_s)):
        ready_s = labels.ready_s[at, queue]
        if ready_s < NEVER and ready_s > landing.earliest_s[labels.head[at, queue]]:
            return False
    return True
