"""The checker's rules for published procedures. They read only flown tracks and the procedure file."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from math import dist

from tmasim.scenarios.io.procedure_file import MatchedScheme, match_scheme
from tmasim.scenarios.model.procedure_scheme import HOLD_EXIT, RunwayRoutes, Scheme, Way
from tmasim.scenarios.model.window import Separation
from tmasim.sim.check.model import FlownRoute, Violation
from tmasim.sim.check.routes import misplaced
from tmasim.sim.check.traffic import CheckedTraffic
from tmasim.sim.records.run import RunRecord

_ROUNDING_S = 0.501


def violations(run: RunRecord, traffic: CheckedTraffic) -> Iterator[Violation]:
    matched = match_scheme(run.scenario.procedures, run.airspace)
    points_nm = matched.scheme.points_nm
    places = {
        fix: run.airspace.to_nm(*matched.scheme.lat_lon(point_nm)) for fix, point_nm in points_nm.items()
    }
    yield from misplaced(run, lambda name: places.get(_fix(name)))
    yield from scheme_violations(matched, [track for track in traffic.routes if track.entry])


def scheme_violations(matched: MatchedScheme, tracks: Sequence[FlownRoute]) -> Iterator[Violation]:
    known = []
    for track in tracks:
        if track.nodes and track.entry in matched.entries.get(track.runway, ()):
            known.append(track)
            yield from _ends(matched, track)
            yield from _legs(matched.scheme, matched.approach(track.runway), track)
        else:
            detail = f"the scheme has no route from {track.entry} to runway {track.runway}"
            yield Violation("route", None, track.entry, track.id, detail=detail)
    yield from _order(matched, known)


def _fix(node: str) -> str:
    return node.removesuffix(HOLD_EXIT)


def _ends(matched: MatchedScheme, track: FlownRoute) -> Iterator[Violation]:
    wanted = matched.entries[track.runway][track.entry], matched.approach(track.runway).threshold
    for index, verb, fix in ((0, "start", wanted[0]), (-1, "end", wanted[1])):
        if track.nodes[index] != fix:
            yield Violation(
                "route", track.times_s[index], track.nodes[index], track.id, detail=f"it must {verb} at {fix}"
            )


def _legs(scheme: Scheme, approach: RunwayRoutes, track: FlownRoute) -> Iterator[Violation]:
    """Follows the speeds that the flight may have at each fix, given all its times so far."""
    holds = {hold.fix: hold for hold in approach.holds}
    speeds_kt: set[int] = set()
    for (tail, start_s), (head, end_s) in pairwise(zip(track.nodes, track.times_s, strict=True)):
        place, taken_s = f"{tail} -> {head}", end_s - start_s
        ways = [way for way in approach.ways if (way.tail, way.head) == (_fix(tail), head)]
        if tail in holds and head == tail + HOLD_EXIT:
            least_s, greatest_s = holds[tail].least_s, holds[tail].greatest_s
            if not least_s <= taken_s <= greatest_s:
                detail = f"held for {taken_s} s; the hold takes {least_s} to {greatest_s} s"
                yield Violation("hold", start_s, tail, track.id, detail=detail)
        elif not ways:
            speeds_kt = set()
            yield Violation("route", start_s, place, track.id, detail="the scheme has no such leg")
        else:
            before_kt = speeds_kt or scheme.speeds_kt(_fix(tail))
            speeds_kt = {
                after_kt
                for after_kt in scheme.speeds_kt(head)
                if any(_can_take(scheme, way, (kt, after_kt), taken_s) for way in ways for kt in before_kt)
            }
            if not speeds_kt:
                detail = f"no allowed speed flies it in {taken_s} s"
                yield Violation("speed", start_s, place, track.id, detail=detail)


def _can_take(scheme: Scheme, way: Way, speeds_kt: tuple[int, int], taken_s: int) -> bool:
    corners = [scheme.points_nm[fix] for fix in (way.tail, way.along, way.head) if fix]
    shortest_nm, longest_nm = dist(corners[0], corners[-1]), sum(dist(*side) for side in pairwise(corners))
    quickest_s, slowest_s = 3600 * shortest_nm / max(speeds_kt), 3600 * longest_nm / min(speeds_kt)
    return quickest_s - _ROUNDING_S <= taken_s <= slowest_s + _ROUNDING_S


def _order(matched: MatchedScheme, tracks: Sequence[FlownRoute]) -> Iterator[Violation]:
    flown = defaultdict(list)
    for track in tracks:
        ordered = {(way.tail, way.head) for way in matched.approach(track.runway).ways if not way.overtaking}
        for (tail, start_s), (head, end_s) in pairwise(
            zip(map(_fix, track.nodes), track.times_s, strict=True)
        ):
            if tail != head:
                flown[frozenset((tail, head))].append(
                    (start_s, end_s, tail, head, track.id, (tail, head) in ordered)
                )
    for flights in flown.values():
        flights.sort()
        for index, (_, end_s, tail, head, name, in_order) in enumerate(flights):
            for other_start_s, other_end_s, other_tail, _, other, other_in_order in flights[index + 1 :]:
                if other_start_s > end_s:
                    break
                if other_tail != tail:
                    detail = "both are on this leg, in opposite directions"
                    yield Violation("head-on", other_start_s, f"{tail} -> {head}", name, other, detail)
                elif other_end_s < end_s and in_order and other_in_order:
                    detail = f"{other} starts the leg behind {name} and ends it ahead"
                    yield Violation("overtaking", other_end_s, f"{tail} -> {head}", name, other, detail)


def spacing_at_holds(tracks: Sequence[FlownRoute], separation_s: Separation) -> Iterator[Violation]:
    """A hold's exit is its fix under another name, so the rule for equal names does not compare the two."""
    exits = {_fix(node) for track in tracks for node in track.nodes if node.endswith(HOLD_EXIT)}
    passages = defaultdict(list)
    for track in tracks:
        for node, time_s in zip(track.nodes, track.times_s, strict=True):
            if _fix(node) in exits:
                passages[_fix(node)].append((time_s, node, track.id, track.wake))
    for fix, passed in passages.items():
        for (time_s, node, name, wake), (next_s, next_node, other, next_wake) in combinations(
            sorted(passed), 2
        ):
            needed_s = separation_s.get(wake, {}).get(next_wake, 0)
            if node != next_node and name != other and next_s - time_s < needed_s:
                detail = f"{next_s - time_s} s apart as one leaves the hold; {needed_s} s are needed"
                yield Violation("separation", next_s, fix, name, other, detail)
