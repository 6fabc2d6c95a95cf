"""The ways of all landings and take-offs met so far, numbered and stored where a kernel can read them."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from tmasim.optim.jit import Ints, Reals
from tmasim.optim.rnav.closest_approach import ALTITUDE, EAST, NORTH, TIME, TO_GO, WAYPOINT
from tmasim.optim.rnav.paths import FlightPath
from tmasim.scenarios.model.terminal import Departure

Movement = FlightPath | Departure

START, STOP, JOIN, THRESHOLD, WAKE = range(5)
"""The columns of a shape: its rows of points, the first of its legs on the final, and two indices."""
DEPARTS = -1
"""In place of a wake class."""


class ShapeArrays(NamedTuple):
    points: Reals  # [point, column], as in closest_approach
    shapes: Ints  # [shape, column]


class Shapes:
    """Movements of one shape share a number, as many finals do."""

    def __init__(self, thresholds: Sequence[str], wakes: Sequence[str]) -> None:
        self._thresholds, self._wakes = thresholds, wakes
        self._numbers: dict[Hashable, int] = {}
        self._waypoints, self._used = {"": -1}, 0
        self.arrays = ShapeArrays(np.zeros((1024, 6)), np.zeros((64, 5), np.int64))

    def numbers(self, movements: Sequence[Movement]) -> Ints:
        """It may replace `arrays` by longer ones."""
        known, numbers = self._numbers, []
        for one in movements:
            if isinstance(one, FlightPath):
                key: Hashable = one.shape_key
            else:
                key = one.threshold, None if one.climb is None else one.climb.tobytes()
            if key not in known:
                known[key] = self._add(one)
            numbers.append(known[key])
        return np.array(numbers, np.int64)

    def _add(self, one: Movement) -> int:
        count = len(one.names) if isinstance(one, FlightPath) else 0 if one.climb is None else len(one.climb)
        number, start, self._used = len(self._numbers), self._used, self._used + count
        points, shapes = self.arrays = ShapeArrays(
            _with_room(self.arrays.points, self._used), _with_room(self.arrays.shapes, number + 1)
        )
        own, threshold = points[start : self._used], self._thresholds.index(one.threshold)
        if isinstance(one, FlightPath):
            shapes[number] = start, self._used, one.join, threshold, self._wakes.index(one.wake)
            own[:, TIME] = -one.before_landing_s
            own[:, ALTITUDE] = one.altitudes_ft
            own[:, TO_GO] = one.to_go_nm
            own[:, EAST], own[:, NORTH] = one.places_nm.real, one.places_nm.imag
            own[:, WAYPOINT] = [self._waypoints.setdefault(name, len(self._waypoints)) for name in one.names]
        else:
            shapes[number] = start, self._used, 0, threshold, DEPARTS
            own[:, :TO_GO] = 0 if one.climb is None else one.climb
        return number


def _with_room(rows: np.ndarray, count: int) -> np.ndarray:
    return rows if count <= len(rows) else np.pad(rows, ((0, count), (0, 0)))
