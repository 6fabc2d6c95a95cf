"""A route with a descent laid along it: where a flight is at each second before it lands."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import radians, tan
from weakref import WeakKeyDictionary

import numpy as np

from tmasim.optim.jit import Reals
from tmasim.optim.rnav.pair_cache import digest
from tmasim.scenarios.model.procedure_scheme import TURN_MARK
from tmasim.scenarios.model.profiles import Descent
from tmasim.scenarios.model.window import Flight, Trajectory

_ALTITUDE_TOLERANCE_FT = 100
_TIME_TOLERANCE_S = 1.5
_CLEAR_OF_TURNS_NM = 1.25
"""No point that only shapes the descent is nearer than this to a turn, where the flight is on its arc."""
_LEAST_APART_NM = 1.0

_STEEPEST_FT_NM = 6076.1 * tan(radians(7))

_shapes: WeakKeyDictionary[Descent, tuple[Reals, Reals]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class FlightPath:
    """Straight and even from each point to the next. Separation is kept on exactly this polyline."""

    threshold: str
    wake: str
    names: tuple[str, ...]
    """Empty for a point that is on no other flight's route."""
    before_landing_s: Reals
    """Whole seconds, falling to 0."""
    places_nm: np.ndarray
    altitudes_ft: Reals

    @classmethod
    def of_trajectory(cls, trajectory: Trajectory) -> "FlightPath":
        names = tuple("" if TURN_MARK in str(node) else str(node) for node in trajectory.nodes)
        times_s = np.array(trajectory.times_s, float)
        places_nm, altitudes_ft = np.array(trajectory.places_nm), np.array(trajectory.altitudes_ft)
        return cls(
            trajectory.threshold, trajectory.wake, names, times_s[-1] - times_s, places_nm, altitudes_ft
        )

    @property
    def travel_s(self) -> int:
        return int(self.before_landing_s[0])

    @cached_property
    def to_go_nm(self) -> Reals:
        return np.append(np.cumsum(np.abs(np.diff(self.places_nm))[::-1])[::-1], 0)

    @property
    def length_nm(self) -> float:
        return float(self.to_go_nm[0])

    @cached_property
    def shape_key(self) -> int:
        """Equal for paths that are the same to a few millimetres."""
        columns = self.before_landing_s, self.altitudes_ft, self.places_nm.round(6)
        return digest(repr((self.wake, self.names)), *columns)

    @cached_property
    def join(self) -> int:
        """The number of the point at which the final begins."""
        return max(number for number, name in enumerate(self.names[:-1]) if name)

    @cached_property
    def final(self) -> "FlightPath":
        """The part that is the same on every route."""
        columns = (self.before_landing_s, self.places_nm, self.altitudes_ft)
        return FlightPath(
            self.threshold, self.wake, self.names[self.join :], *(one[self.join :] for one in columns)
        )

    def trajectory(self, flight_id: str, landing_s: int) -> Trajectory:
        return Trajectory(
            flight_id,
            self.wake,
            nodes=tuple(name or f"{flight_id}{TURN_MARK}{number}" for number, name in enumerate(self.names)),
            times_s=tuple((landing_s - self.before_landing_s).astype(int).tolist()),
            threshold=self.threshold,
            places_nm=tuple(self.places_nm.tolist()),
            altitudes_ft=tuple(self.altitudes_ft.tolist()),
        )


def flight_path(
    flight: Flight, descent: Descent, names: Sequence[str], places_nm: Sequence[complex]
) -> FlightPath:
    """`names` and `places_nm` are those of the route's points, from its start to the threshold."""
    turns = np.array(places_nm[::-1])
    legs_nm = turns[:-1] - turns[1:]
    turns_nm = np.append(0, np.cumsum(np.abs(legs_nm)))
    fine_nm = np.union1d(descent.to_go_nm[descent.to_go_nm < turns_nm[-1]], turns_nm)
    middle_nm = (fine_nm[1:] + fine_nm[:-1]) / 2
    heading = (legs_nm / np.abs(legs_nm))[np.searchsorted(turns_nm[1:-1], middle_nm)]
    wind_kt = (
        np.interp(middle_nm, descent.to_go_nm, descent.wind_east_kt + 1j * descent.wind_north_kt) / heading
    )
    speed_kt = (
        np.sqrt(np.interp(middle_nm, descent.to_go_nm, descent.tas_kt) ** 2 - wind_kt.imag**2) + wind_kt.real
    )
    fine_s = np.append(0, np.cumsum(3600 * np.diff(fine_nm) / speed_kt))

    if descent not in _shapes:
        _shapes[descent] = (altitudes_ft := _on_any_heading_ft(descent)), _bends_nm(descent, altitudes_ft)
    altitudes_ft, bends_nm = _shapes[descent]
    is_clear = np.abs(bends_nm[:, None] - turns_nm).min(axis=1) >= _CLEAR_OF_TURNS_NM
    bends_s = np.rint(np.interp(bends_nm[is_clear & (bends_nm < turns_nm[-1])], fine_nm, fine_s))
    to_go_nm = np.append(turns_nm, np.interp(bends_s, fine_s, fine_nm))
    order = np.argsort(-to_go_nm)
    to_go_nm, labels = to_go_nm[order], [*names[::-1], *[""] * len(bends_s)]
    return FlightPath(
        threshold=names[-1],
        wake=flight.wake,
        names=tuple(labels[number] for number in order),
        before_landing_s=np.rint(np.interp(to_go_nm, fine_nm, fine_s)),
        places_nm=np.interp(to_go_nm, turns_nm, turns),
        altitudes_ft=np.rint(np.interp(to_go_nm, descent.to_go_nm, altitudes_ft)),
    )


def _on_any_heading_ft(descent: Descent) -> Reals:
    """Its altitudes, lowered where a slow aircraft with the wind behind it would have to dive too steeply."""
    fastest_kt = descent.tas_kt + np.hypot(descent.wind_east_kt, descent.wind_north_kt)
    steepest_ft = _STEEPEST_FT_NM * np.diff(descent.to_go_nm) * (descent.tas_kt / fastest_kt)[1:]
    cone_ft = np.append(0, np.cumsum(steepest_ft))
    return np.minimum.accumulate(descent.altitude_ft - cone_ft) + cone_ft


def _bends_nm(descent: Descent, altitudes_ft: Reals) -> Reals:
    """The few distances to go between which a descent is close to straight, in height and in time."""
    miles, pace_s = descent.to_go_nm, 3600 / descent.tas_kt
    time_s = np.append(0, np.cumsum(np.diff(miles) * (pace_s[1:] + pace_s[:-1]) / 2))
    curves = altitudes_ft / _ALTITUDE_TOLERANCE_FT, time_s / _TIME_TOLERANCE_S
    kept = [0, len(miles) - 1]
    while True:
        error = np.max([np.abs(one - np.interp(miles, miles[kept], one[kept])) for one in curves], axis=0)
        error[np.abs(miles[:, None] - miles[kept]).min(axis=1) < _LEAST_APART_NM] = 0
        if error.max() <= 1:
            return miles[kept]
        kept = sorted([*kept, int(error.argmax())])
