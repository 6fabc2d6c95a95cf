"""What the controller sees: for each two flights that come near, the seconds that they have to spare.

The gaps are the planner's, but for the rules alone, with no buffer. They depend on two ways' shapes and
not on their timing, so they are worked out when a flight enters or is amended, and then only looked up.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tmasim.optim.rnav.paths import FlightPath
from tmasim.optim.rnav.separation import SeparationRules
from tmasim.scenarios.model.window import Trajectory
from tmasim.sim.engine.pilot import DriftingPilot
from tmasim.sim.records.trajectories import since_its_go_around

_NEAR_S = 90
"""No drift is as large as this, so two flights with more to spare need no watching."""


class Radar:
    def __init__(self, rules: SeparationRules) -> None:
        self._rules = rules
        self._paths: dict[DriftingPilot, FlightPath] = {}
        self._spans: dict[DriftingPilot, dict[DriftingPilot, tuple[int, int]]] = {}
        """The landing times of the second, less that of the first, at which they lose separation."""

    @property
    def flights(self) -> list[DriftingPilot]:
        return list(self._paths)

    def follow(self, pilot: DriftingPilot) -> None:
        """From now on, and on the way that it is now cleared for."""
        self.forget(pilot)
        others = self.flights
        self._paths[pilot], self._spans[pilot] = path_of(pilot.arrival.predicted), {}
        self._note(pilot, self._paths[pilot], others)

    def forget(self, pilot: DriftingPilot) -> None:
        self._paths.pop(pilot, None)
        for other in self._spans.pop(pilot, {}):
            del self._spans[other][pilot]

    def close_pairs(
        self, pilot: DriftingPilot, within_s: float
    ) -> Iterator[tuple[DriftingPilot, DriftingPilot]]:
        """Those of a flight that have less than this to spare, each as the one ahead and the one behind."""
        own_s = pilot.landing_s
        for other, (low_s, high_s) in list(self._spans[pilot].items()):
            offset_s = other.landing_s - own_s
            if low_s - 1 - within_s < offset_s < high_s + 1 + within_s:
                yield (pilot, other) if 2 * offset_s > low_s + high_s else (other, pilot)

    def room_s(self, pilot: DriftingPilot) -> tuple[float, float]:
        """The least that a flight has to spare to those ahead of it, and to those behind."""
        own_s, ahead_s, behind_s = pilot.landing_s, np.inf, np.inf
        for other, (low_s, high_s) in self._spans[pilot].items():
            if 2 * (offset_s := other.landing_s - own_s) > low_s + high_s:
                behind_s = min(behind_s, offset_s - high_s - 1)
            else:
                ahead_s = min(ahead_s, low_s - offset_s - 1)
        return ahead_s, behind_s

    def look_again(self, ahead: DriftingPilot, behind: DriftingPilot) -> None:
        """Leave out what the one behind has flown already, where the two may have been closest."""
        self._spans[behind].pop(ahead, None), self._spans[ahead].pop(behind, None)
        self._paths[ahead] = path_of(ahead.arrival.predicted)
        self._note(behind, path_of(behind.ahead()), [ahead])

    def spare_behind_s(self, way: Trajectory, ahead: DriftingPilot) -> float:
        """How much sooner a flight on this way could be, and still stay behind the other."""
        high_s = self._rules.spans([self._paths[ahead]], [path_of(way)], np.ones((1, 1), bool)).high_s.item()
        return way.times_s[-1] - ahead.landing_s - high_s - 1

    def spare_s(self, ways: Sequence[Trajectory], others: Sequence[DriftingPilot]) -> np.ndarray:
        """For each way, the least that it has to spare on either side of any of the others."""
        low_s, high_s = self._rules.spans(
            [self._paths[one] for one in others],
            list(map(path_of, ways)),
            np.ones((len(others), len(ways)), bool),
        )
        offsets_s = (
            np.array([way.times_s[-1] for way in ways]) - np.array([one.landing_s for one in others])[:, None]
        )
        return (np.maximum(offsets_s - high_s, low_s - offsets_s) - 1).min(axis=0, initial=np.inf)

    def _note(self, pilot: DriftingPilot, path: FlightPath, others: Sequence[DriftingPilot]) -> None:
        low_s, high_s = self._rules.spans(
            [path], [self._paths[one] for one in others], np.ones((1, len(others)), bool)
        )
        own_s = pilot.landing_s
        for other, low, high in zip(others, low_s[0].tolist(), high_s[0].tolist(), strict=True):
            if low - _NEAR_S < other.landing_s - own_s < high + _NEAR_S:
                self._spans[pilot][other], self._spans[other][pilot] = (low, high), (-high, -low)


def path_of(way: Trajectory) -> FlightPath:
    """Without a calibration's gaps, which are what controllers achieve and no minimum."""
    return FlightPath.of_trajectory(replace(since_its_go_around(way), spacing=None))
