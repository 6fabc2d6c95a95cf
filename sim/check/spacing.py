"""Pairs of flights: too close at a node, or in each other's way on an edge."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from tmasim.sim.check.model import FlownRoute, Violation, grid_node


class _Leg(NamedTuple):
    start_s: int
    end_s: int
    tail: str
    head: str
    flight_id: str


def at_nodes(
    tracks: Sequence[FlownRoute], separation_s: Mapping[str, Mapping[str, int]]
) -> Iterator[Violation]:
    """All pairs, not only neighbours in time: a light aircraft can be too close to a heavy two ahead."""
    longest_s = max(max(row.values()) for row in separation_s.values())
    passing = defaultdict(list)
    for track in tracks:
        if track.wake not in separation_s:
            yield Violation(
                "record", track.times_s[0], "", track.id, detail=f"unknown wake class {track.wake!r}"
            )
            continue
        for node, time_s in zip(track.nodes, track.times_s, strict=True):
            passing[node].append((time_s, track.id, track.wake))
    for node, passages in passing.items():
        leaders: list[tuple[int, str, str]] = []
        for time_s, flight_id, wake in sorted(passages):
            leaders = [leader for leader in leaders if time_s - leader[0] < longest_s]
            for leader_s, leader_id, leader_wake in leaders:
                needed_s = separation_s[leader_wake][wake]
                if time_s - leader_s < needed_s and leader_id != flight_id:
                    detail = (
                        f"{time_s - leader_s} s apart, where {wake} behind {leader_wake} needs {needed_s} s"
                    )
                    yield Violation(
                        "separation",
                        time_s,
                        node,
                        flight_id,
                        leader_id,
                        detail,
                        (time_s - leader_s) / needed_s,
                    )
            leaders.append((time_s, flight_id, wake))


def on_edges(tracks: Sequence[FlownRoute]) -> Iterator[Violation]:
    """Edges that overlie or cross each other have the same midpoint, and no others do."""
    by_midpoint = defaultdict(list)
    for track in tracks:
        for (tail, head), times_s in zip(pairwise(track.nodes), pairwise(track.times_s), strict=True):
            if (start := grid_node(tail)) and (end := grid_node(head)):
                by_midpoint[start[0] + end[0], start[1] + end[1]].append(_Leg(*times_s, tail, head, track.id))
    for legs in by_midpoint.values():
        present: list[_Leg] = []
        for leg in sorted(legs):
            present = [other for other in present if other.end_s >= leg.start_s]
            for other in present:
                if other.flight_id != leg.flight_id and (meeting := _meeting(other, leg)):
                    kind, detail = meeting
                    place = f"{leg.tail}-{leg.head}"
                    yield Violation(kind, leg.start_s, place, leg.flight_id, other.flight_id, detail)
            present.append(leg)


def _meeting(first: _Leg, second: _Leg) -> tuple[str, str] | None:
    if (first.tail, first.head) == (second.tail, second.head):
        return (
            ("overtaking", "joins the edge later and leaves it no later")
            if second.end_s <= first.end_s
            else None
        )
    if (first.tail, first.head) == (second.head, second.tail):
        return "head-on", "both are on the edge at once, in opposite directions"
    return "crossing", f"the other is on {first.tail}-{first.head} at the same time"
