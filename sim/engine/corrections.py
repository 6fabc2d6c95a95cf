"""The two mild ways to make a flight later: a lower speed, and a longer base leg."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, pairwise
from math import ceil

import numpy as np

from tmasim.scenarios.model.terminal import Terminal, turn_radius_nm
from tmasim.scenarios.model.window import Trajectory, own_point
from tmasim.sim.aircraft.leg_limits import LegLimits

_MOST_SLOWING = 0.2
"""Of a leg's time, in one instruction."""
_EXTENSIONS_NM = (0.5, 1, 1.5, 2, 3, 4, 6, 8)
_STRAIGHT_RAD = np.radians(0.4)


def slowed(ahead: Trajectory, by_s: int, limits: LegLimits) -> Trajectory:
    """As much of the time as the aircraft can lose, and as soon as it can."""
    legs_s, most_s = np.diff(ahead.times_s), limits.range_s(ahead.places_nm, ahead.altitudes_ft)[1]
    spare_s = np.minimum(most_s - legs_s, _MOST_SLOWING * legs_s).clip(0).astype(int)
    lost_s = np.append(0, np.minimum(np.cumsum(spare_s), by_s))
    return replace(ahead, times_s=tuple((ahead.times_s + lost_s).tolist()))


def longer_bases(
    before_nm: complex, ahead: Trajectory, limits: LegLimits, terminal: Terminal
) -> Iterator[tuple[float, Trajectory]]:
    """Ways that join the centreline so many miles further out, the shortest first.

    The last turns move outwards together. `before_nm` is the last point that the flight has passed.
    """
    final, places_nm = terminal.finals[ahead.threshold], np.array(ahead.places_nm)
    joins = np.flatnonzero(np.abs(places_nm[1:-1] - final.join_nm) < 1e-6) + 1
    if not len(joins):
        return
    join, legs_nm = int(joins[-1]), np.abs(np.diff(places_nm))
    turns = [0, *(np.flatnonzero(_turns_rad(places_nm)[:join] > _STRAIGHT_RAD) + 1).tolist()]
    flown_nm = np.append(0, np.cumsum(legs_nm))
    for miles in _EXTENSIONS_NM:
        for pivot, moved in reversed(list(pairwise(turns))):
            shares = np.interp(flown_nm[: join + 1], flown_nm[[pivot, moved]], [0, 1])
            longer = _through(ahead, join, places_nm[: join + 1] - miles * final.heading * shares, limits)
            is_longer = longer.times_s[-1] - ahead.times_s[-1] >= 10 * miles
            if (
                is_longer
                and has_room_to_turn(before_nm, longer)
                and terminal.is_open(longer.places_nm, longer.altitudes_ft)
            ):
                yield miles, longer
                break


def has_room_to_turn(before_nm: complex, way: Trajectory) -> bool:
    """No turn is over a right angle, and the arcs of any two fit on the leg between them."""
    places_nm = np.array([before_nm, *way.places_nm] if before_nm != way.places_nm[0] else way.places_nm)
    legs_nm, turns_rad = np.abs(np.diff(places_nm)), _turns_rad(places_nm)
    fastest_kt = 3600 * (np.abs(np.diff(way.places_nm)) / np.maximum(np.diff(way.times_s), 1))
    fastest_kt = np.maximum.accumulate(np.resize(fastest_kt[::-1], len(legs_nm)))[::-1]
    turning = np.flatnonzero(turns_rad > _STRAIGHT_RAD)
    leads_nm = 1.1 * turn_radius_nm(fastest_kt[turning]) * np.tan(turns_rad[turning] / 2)
    at_nm = np.concatenate([[0], np.cumsum(legs_nm)[turning], [legs_nm.sum()]])
    needed_nm = np.append(leads_nm, 0) + np.append(0, leads_nm)
    if len(turning) and turning[0] <= 1:  # it may have turned only just now
        needed_nm[0] += turn_radius_nm(fastest_kt[0])
    return bool((turns_rad <= np.pi / 2 + 1e-6).all() and (needed_nm <= np.diff(at_nm)).all())


def _turns_rad(places_nm: np.ndarray) -> np.ndarray:
    steps_nm = np.diff(places_nm)
    return np.abs(np.angle(steps_nm[1:] * steps_nm[:-1].conjugate()))


def _through(ahead: Trajectory, join: int, places_nm: np.ndarray, limits: LegLimits) -> Trajectory:
    """By these places up to the join point's, and then level along the centreline to that point."""
    paces_s_nm = np.diff(ahead.times_s[: join + 2]) / np.abs(np.diff(ahead.places_nm[: join + 2]))
    places_nm, altitudes_ft = (
        np.append(places_nm, ahead.places_nm[join:]),
        ahead.altitudes_ft[: join + 1] + ahead.altitudes_ft[join:],
    )
    least_s, most_s = (one[: join + 1] for one in limits.range_s(places_nm, altitudes_ft))
    legs_s = [
        max(ceil(one), 1)
        for one in (paces_s_nm * np.abs(np.diff(places_nm[: join + 2]))).clip(least_s, most_s)
    ]
    return replace(
        ahead,
        nodes=(ahead.nodes[0], *[own_point(ahead.id, 0)] * join, *ahead.nodes[join:]),
        times_s=tuple(
            accumulate([*legs_s, *np.diff(ahead.times_s[join:]).tolist()], initial=ahead.times_s[0])
        ),
        places_nm=tuple(places_nm.tolist()),
        altitudes_ft=altitudes_ft,
    )
