"""A descent laid along a route: the few points between which the flight is straight and even."""

from math import radians, sqrt, tan
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tmasim.optim.jit import Reals, kernel, small_step
from tmasim.scenarios.model.profiles import Descent
from tmasim.scenarios.model.units import FT_PER_NM

_ALTITUDE_TOLERANCE_FT = 100
_TIME_TOLERANCE_S = 1.5
_CLEAR_OF_TURNS_NM = 1.25
"""No point that only shapes the descent is nearer than this to a turn, where the flight is on its arc."""
_LEAST_APART_NM = 1.0

_STEEPEST_FT_NM = FT_PER_NM * tan(radians(7))


class RoutePoints(NamedTuple):
    """From the start of the route to the threshold."""

    turn: list[int]
    """The number of the route's own point, or -1 for one that only shapes the descent."""
    before_landing_s: Reals
    places_nm: np.ndarray
    altitudes_ft: Reals


class _Samples(NamedTuple):
    """A descent, by miles to go."""

    to_go_nm: Reals
    tas_kt: Reals
    wind_east_kt: Reals
    wind_north_kt: Reals
    altitude_ft: Reals
    bends_nm: Reals


_known: WeakKeyDictionary[Descent, _Samples] = WeakKeyDictionary()


def lay(descent: Descent, places_nm: np.ndarray) -> RoutePoints:
    """`places_nm` are the route's points, from its start to the threshold."""
    if (samples := _known.get(descent)) is None:
        altitude_ft = _on_any_heading_ft(descent)
        given = descent.to_go_nm, descent.tas_kt, descent.wind_east_kt, descent.wind_north_kt
        columns = *given, altitude_ft, _bends_nm(descent, altitude_ft)
        samples = _known[descent] = _Samples(*(np.array(one, float) for one in columns))
    turns = np.array(places_nm[::-1], complex)
    clock = np.empty((2, len(samples.to_go_nm) + len(turns)))
    rows = np.empty((len(turns) + len(samples.bends_nm), 5))
    rows = rows[_fill_points(samples, turns, np.empty(len(turns)), clock, rows) - 1 :: -1]
    turn, before_s, east_nm, north_nm, altitudes_ft = rows.T.copy()
    return RoutePoints(turn.astype(int).tolist(), before_s, east_nm + 1j * north_nm, altitudes_ft)


@kernel
def _fill_points(samples: _Samples, turns: np.ndarray, turns_nm: Reals, clock: Reals, rows: Reals) -> int:
    """Write a row for each point, from the threshold outwards, and return their number."""
    turns_nm[0] = 0.0
    for turn in range(1, len(turns)):
        turns_nm[turn] = turns_nm[turn - 1] + abs(turns[turn] - turns[turn - 1])
    ticks = _fill_clock(samples, turns, turns_nm, clock)
    miles, seconds = clock[0, :ticks], clock[1, :ticks]
    count = bend = turn = 0
    while turn < len(turns):
        bend_nm = samples.bends_nm[bend] if bend < len(samples.bends_nm) else np.inf
        if bend_nm < turns_nm[turn]:
            bend += 1
            if min(bend_nm - turns_nm[turn - 1], turns_nm[turn] - bend_nm) < _CLEAR_OF_TURNS_NM:
                continue
            to_go_nm = _read(np.rint(_read(bend_nm, miles, seconds)), seconds, miles)  # at a whole second
            share = (to_go_nm - turns_nm[turn - 1]) / (turns_nm[turn] - turns_nm[turn - 1])
            number, place_nm = -1, turns[turn - 1] + share * (turns[turn] - turns[turn - 1])
        else:
            to_go_nm, number, place_nm = turns_nm[turn], len(turns) - 1 - turn, turns[turn]
            turn += 1
        row, count = rows[count], count + 1
        row[0], row[1] = number, np.rint(_read(to_go_nm, miles, seconds))
        row[2], row[3] = place_nm.real, place_nm.imag
        row[4] = np.rint(_read(to_go_nm, samples.to_go_nm, samples.altitude_ft))
    return count


@small_step
def _fill_clock(samples: _Samples, turns: np.ndarray, turns_nm: Reals, clock: Reals) -> int:
    """Write the miles and the seconds to go at each sample and each turn, and return their number.

    The aircraft crabs to hold each leg.
    """
    clock[0, 0] = clock[1, 0] = 0.0
    miles, count, sample = samples.to_go_nm, 1, 0
    for turn in range(1, len(turns)):
        heading = (turns[turn - 1] - turns[turn]) / (turns_nm[turn] - turns_nm[turn - 1])
        while clock[0, count - 1] < turns_nm[turn]:
            from_nm = clock[0, count - 1]
            while sample < len(miles) and miles[sample] <= from_nm:
                sample += 1
            to_nm = min(miles[sample], turns_nm[turn]) if sample < len(miles) else turns_nm[turn]
            middle_nm = (from_nm + to_nm) / 2
            wind_kt = heading.conjugate() * complex(
                _read(middle_nm, miles, samples.wind_east_kt),
                _read(middle_nm, miles, samples.wind_north_kt),
            )
            speed_kt = sqrt(_read(middle_nm, miles, samples.tas_kt) ** 2 - wind_kt.imag**2)
            clock[0, count] = to_nm
            clock[1, count] = clock[1, count - 1] + 3600 * (to_nm - from_nm) / (speed_kt + wind_kt.real)
            count += 1
    return count


@small_step
def _read(x: float, xs: Reals, ys: Reals) -> float:
    """As `np.interp`, which takes numba seconds to compile."""
    low, high = 0, len(xs) - 1
    if not xs[low] < x < xs[high]:
        return ys[low] if x <= xs[low] else ys[high]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if xs[middle] <= x else (low, middle)
    return (ys[high] - ys[low]) / (xs[high] - xs[low]) * (x - xs[low]) + ys[low]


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
    kept, is_free = [0, len(miles) - 1], np.minimum(miles - miles[0], miles[-1] - miles) >= _LEAST_APART_NM
    while True:
        kept_nm = miles[kept]
        error = np.maximum(*(np.abs(one - np.interp(miles, kept_nm, one[kept])) for one in curves)) * is_free
        if error[worst := int(error.argmax())] <= 1:
            return kept_nm
        is_free &= np.abs(miles - miles[worst]) >= _LEAST_APART_NM
        kept = sorted([*kept, worst])
