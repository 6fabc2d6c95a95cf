"""Each flight's turn in the queue, and what the limit on position shifts makes of it.

A flight's turn is when it would land if left alone, on the fixed trees. Its place counts the turns before
it, those of flights from earlier windows included. No flight may land ahead of one on its runway that is
more than the limit before it. So no flight passes more than that many others, or is passed by more.
Within a window, runways that share one sequence count as one.
"""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass

import shapely

from tmasim.optim.jit import NEVER
from tmasim.optim.rnav.paths import FlightPath
from tmasim.scenarios.model.window import Flight, RnavWindow

_WEATHER_AHEAD_S = 900


@dataclass(frozen=True)
class Turns:
    turn_s: dict[str, int]
    place: dict[str, int]
    limit: int | None
    """None where there is none, or where weather makes it give way."""
    fixed: list[tuple[int, str, int]]
    """The place, threshold and landing time of each flight of an earlier window that keeps its turn."""

    @classmethod
    def of(cls, window: RnavWindow, paths: Mapping[Flight, FlightPath]) -> "Turns":
        """`paths` are the flights' ways to land if left alone."""
        turn_s = {one.id: one.planned_s + path.travel_s for one, path in paths.items()}
        issued_s = window.issued_turns_s
        in_order = sorted(turn_s, key=lambda name: (turn_s[name], name))
        place = {name: own + bisect_left(issued_s, turn_s[name]) for own, name in enumerate(in_order)}
        own_s = sorted(turn_s.values())
        fixed = [
            (
                bisect_left(issued_s, one.turn_s) + bisect_left(own_s, one.turn_s + 1),
                one.threshold,
                one.times_s[-1],
            )
            for one in window.in_flight
            if one.keeps_its_turn and one.turn_s is not None
        ]
        return cls(turn_s, place, None if _meets_weather(window, paths) else window.max_position_shift, fixed)

    def not_before_s(self, name: str, threshold: str) -> int:
        """The last landing there of an earlier window's flight that this one may not pass."""
        if self.limit is None:
            return -NEVER
        ahead = self.place[name] - self.limit
        return max(
            (time_s for place, on, time_s in self.fixed if place < ahead and on == threshold), default=-NEVER
        )


def _meets_weather(window: RnavWindow, paths: Mapping[Flight, FlightPath]) -> bool:
    """A flight that waits for an area to open must be passed by any number of others."""
    last_s = max(
        [
            *(one.latest_s + path.travel_s for one, path in paths.items()),
            *(one.times_s[-1] for one in window.in_flight),
        ]
    )
    areas = [
        one.area_nm for one in window.closures if one.area_nm and one.start_s <= last_s + _WEATHER_AHEAD_S
    ]
    lines = (shapely.linestrings(path.places_nm.real, path.places_nm.imag) for path in paths.values())
    return bool(areas) and any(shapely.intersects(line, areas).any() for line in lines)
