"""The tower, which holds a take-off until the runway is really free for it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from tmasim.optim.rnav.closed_times import ClosedTimes
from tmasim.scenarios.model.terminal import Departure
from tmasim.scenarios.model.window import MISSED, RnavWindow, Trajectory, kind_of_point


def take_offs_as_flown(
    cleared_s: Mapping[Departure, int], flown: Sequence[Trajectory], window: RnavWindow
) -> dict[Departure, int]:
    """None leaves before its cleared time. The tower sees each arrival on final, and needs no buffer."""
    ready = {replace(one, ready_s=time_s): one for one, time_s in cleared_s.items()}
    in_order = sorted(ready, key=lambda one: (one.real_s, one.id))
    passes = [one for way in flown for one in (way, *_passes_overhead(way, window))]
    closed = ClosedTimes(replace(window, in_flight=tuple(passes), take_offs_s={}, separation_buffer_s=0))
    return {ready[one]: time_s for one, time_s in closed.first_take_offs_s(in_order).items()}


def _passes_overhead(way: Trajectory, window: RnavWindow) -> list[Trajectory]:
    """A flight that goes around takes the runway as a landing would, when it passes the threshold."""
    threshold_nm, passes = window.terminal.finals[way.threshold].place_nm, []
    for point in range(1, len(way.nodes)):
        if kind_of_point(way.nodes[point]) == MISSED != kind_of_point(way.nodes[point - 1]):
            climb = way.part(slice(point - 1, point + 1))
            share = abs(threshold_nm - climb.places_nm[0]) / abs(climb.places_nm[1] - climb.places_nm[0])
            over_s = round(climb.times_s[0] + share * (climb.times_s[1] - climb.times_s[0]))
            passes.append(
                replace(
                    climb,
                    times_s=(climb.times_s[0], max(over_s, climb.times_s[0] + 1)),
                    places_nm=(climb.places_nm[0], threshold_nm),
                )
            )
    return passes
