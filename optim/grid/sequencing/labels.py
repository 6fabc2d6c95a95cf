"""Labels: the states of the dynamic programme over landing sequences.

A label stands for the start of a sequence: the flights that have landed, what they cost, and the first time
at which each queue's next flight can follow. One label dominates another with the same flights landed if it
is no dearer and no later for any queue. Dominated labels are dropped.
"""

from typing import NamedTuple

import numpy as np

from tmasim.optim.grid.sequencing.landing import LandingProblem, next_open, next_slot
from tmasim.optim.jit import NEVER, Ints, Record, mix, small_step, step
from tmasim.optim.records import new_record, record_type, workspace

LEFT_OUT = -NEVER
"""The landing time of a flight that does not land."""

_BUCKETS = 1 << 14
_CELLS = 1 << 21
_LABEL = record_type(
    parent=int,  # the label that this one extends
    flight=int,  # the flight that landed last
    time_s=int,  # and when
    cost=int,
    key=int,  # a hash of the set of flights that have landed
    same_bucket=int,  # the label before it in its bucket of the hash table, or -1
    tried=int,  # in the feasibility search: the rank of the last queue tried after it
)
_BUCKET = record_type(round=int, newest_label=int)
_COUNTERS = record_type(
    labels=int,  # in use
    round=int,  # rises with each landing problem, which empties the buckets without clearing them
    work=int,  # the search steps done on this window, by all its searches
)


class Labels(NamedTuple):
    """Room for all the labels of one landing problem. It is reused for the next."""

    label: Record  # [label]
    head: Ints  # [label, queue]: the queue's next flight
    ready_s: Ints  # [label, queue]: the first time at which that flight can land; NEVER if there is none
    bucket: Record  # [hash of the set of flights landed]
    counters: Record


def new_labels(queues: int) -> Labels:
    room = _CELLS // (queues + 4)
    return Labels(
        label=workspace(room, _LABEL),
        head=workspace((room, queues), np.int64),
        ready_s=workspace((room, queues), np.int64),
        bucket=np.zeros(_BUCKETS, _BUCKET),
        counters=new_record(_COUNTERS),
    )


@step
def start(landing: LandingProblem, labels: Labels) -> None:
    """Forget all labels but number 0, in which nothing has landed."""
    labels.counters.labels = 1
    labels.counters.round += 1
    root = labels.label[0]
    root.parent, root.time_s, root.cost, root.key, root.tried = -1, -NEVER, 0, 0, -NEVER
    for queue in range(len(landing.step_s)):
        labels.head[0, queue] = landing.first[queue]
        labels.ready_s[0, queue] = landing.earliest_s[landing.first[queue]]


@small_step
def extend_label(
    landing: LandingProblem, labels: Labels, parent: int, queue: int, time_s: int, cost: int
) -> bool:
    """Write, in the first free place, the label in which the queue's next flight lands at `time_s`.

    Returns whether every queue can still land its next flight within that flight's window.
    """
    new, flight = labels.counters.labels, labels.head[parent, queue]
    labels.counters.work += 1 + len(landing.step_s) // 16
    label = labels.label[new]
    label.parent, label.flight, label.time_s, label.cost, label.tried = parent, flight, time_s, cost, -NEVER
    label.key = labels.label[parent].key ^ mix(mix(1, flight + 2), 3)
    in_time = True
    for other in range(len(landing.step_s)):
        head, ready_s = labels.head[parent, other] + (other == queue), labels.ready_s[parent, other]
        if head == landing.first[other + 1]:
            ready_s = NEVER
        else:
            ready_s = max(ready_s, landing.earliest_s[head])
            if time_s + landing.gap_s[queue, other] > ready_s:
                ready_s = time_s + landing.gap_s[queue, other]
                ready_s = next_open(landing, other, next_slot(landing, other, ready_s))
            in_time &= ready_s <= landing.latest_s[head]
        labels.head[new, other], labels.ready_s[new, other] = head, ready_s
    return in_time


@small_step
def keep_if_undominated(labels: Labels) -> bool:
    """Keep the label that `extend_label` just wrote, unless an earlier one dominates it."""
    counters = labels.counters
    new, label = counters.labels, labels.label[counters.labels]
    bucket = labels.bucket[label.key & (_BUCKETS - 1)]
    label.same_bucket = bucket.newest_label if bucket.round == counters.round else -1
    rival, compared = label.same_bucket, 0
    while rival >= 0:
        compared += 1
        if labels.label[rival].key == label.key and labels.label[rival].cost <= label.cost:
            for queue in range(labels.head.shape[1]):
                if labels.ready_s[rival, queue] > labels.ready_s[new, queue]:
                    break
            else:
                break
        rival = labels.label[rival].same_bucket
    counters.work += compared // 8
    if rival >= 0:
        return False
    bucket.round, bucket.newest_label = counters.round, new
    counters.labels += 1
    return True


@step
def read_times(labels: Labels, last: int, times_s: Ints) -> None:
    """Write the landing times of the sequence that ends with the label `last` into `times_s`."""
    while last > 0:
        times_s[labels.label[last].flight] = labels.label[last].time_s
        last = labels.label[last].parent
