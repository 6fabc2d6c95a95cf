"""The mild ways to change when a flight lands: another speed, and a longer base leg."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, pairwise
from math import ceil

import numpy as np

from tmasim.optim.descent.atmosphere import to_tas_kt
from tmasim.scenarios.model.profiles import Floats
from tmasim.scenarios.model.terminal import Terminal, turn_radius_nm
from tmasim.scenarios.model.window import Trajectory, kind_of_point, own_point
from tmasim.sim.aircraft.leg_limits import LegLimits

_MOST_SLOWING, _MOST_HURRYING = 0.2, 0.1
"""Of a leg's time, in one instruction."""
_TO_GO_NM, _OVER_APPROACH_KT = (4, 12, 25), (0, 70, 150)
"""The highest speed that a controller asks for, which leaves room to slow down for the landing."""
_EXTENSIONS_NM = (0.5, 1, 1.5, 2, 3, 4, 6, 8)
_STRAIGHT_RAD, _INTERCEPT_RAD = np.radians([0.4, 45.01])


def slowed(ahead: Trajectory, by_s: int, limits: LegLimits, after_s: int = 0) -> Trajectory:
    """As much of the time as the aircraft can lose, and as soon as it can once `after_s` have gone by."""
    legs_s, most_s = np.diff(ahead.times_s), limits.range_s(ahead.places_nm, ahead.altitudes_ft)[1]
    shares = ((np.cumsum(legs_s) - after_s) / np.maximum(legs_s, 1)).clip(0, 1)
    return _retimed(ahead, shares * np.minimum(most_s - legs_s, _MOST_SLOWING * legs_s), by_s)


def hurried(ahead: Trajectory, by_s: int, limits: LegLimits, least_s: Floats) -> Trajectory:
    """As much of the time as it can gain, and as soon as it can, with no leg under its `least_s`."""
    legs_s, legs_nm = np.diff(ahead.times_s), np.abs(np.diff(ahead.places_nm))
    over_kt = np.interp(legs_nm.sum() - np.cumsum(legs_nm), _TO_GO_NM, _OVER_APPROACH_KT)
    asked_kt = to_tas_kt(limits.airframe.approach_kt + over_kt, ahead.altitudes_ft[1:])
    least_s = np.maximum(least_s, limits.legs_s(ahead.places_nm, ahead.altitudes_ft, asked_kt))
    return _retimed(ahead, np.minimum(legs_s - least_s, _MOST_HURRYING * legs_s), -by_s)


def least_for_turns_s(way: Trajectory) -> Floats:
    """For each leg, the time in which a turn at its end or start would use up all the room that it has."""
    places_nm, least_s = np.array(way.places_nm), np.zeros(len(way.places_nm) - 1)
    legs_nm, legs_s, turns_rad = np.abs(np.diff(places_nm)), np.diff(way.times_s), _turns_rad(places_nm)
    speeds_kt, turning = 3600 * legs_nm / np.maximum(legs_s, 1), np.flatnonzero(turns_rad > _STRAIGHT_RAD)
    radii_nm = turn_radius_nm((speeds_kt[turning] + speeds_kt[turning + 1]) / 2)
    leads_nm = radii_nm * np.tan(turns_rad[turning] / 2)
    straights_nm = np.diff([0, *np.cumsum(legs_nm)[turning], legs_nm.sum()])
    used = (np.append(leads_nm, 0) + np.append(0, leads_nm)) / np.maximum(straights_nm, 1e-9)
    for legs in (turning, turning + 1):
        least_s[legs] = np.maximum(least_s[legs], legs_s[legs] * np.sqrt(np.maximum(used[1:], used[:-1])))
    return least_s


def longer_bases(
    flown: Trajectory, ahead: Trajectory, limits: LegLimits, terminal: Terminal
) -> Iterator[tuple[float, Trajectory]]:
    """Ways that join the centreline so many miles further out, the shortest first.

    The last turns move outwards together.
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
            last_turns_rad = (turns_rad := _turns_rad(np.array(longer.places_nm)))[turns_rad > _STRAIGHT_RAD][
                -1:
            ]
            if (
                longer.times_s[-1] - ahead.times_s[-1] >= 10 * miles
                and (last_turns_rad <= _INTERCEPT_RAD).all()
                and has_room_to_turn(flown, longer)
                and terminal.is_open(longer.places_nm, longer.altitudes_ft)
            ):
                yield miles, longer
                break


def has_room_to_turn(flown: Trajectory, way: Trajectory) -> bool:
    """After what has been flown, no turn is over a right angle, and the arcs of any two fit between them."""
    whole, first = flown.then(way), max(len(flown.nodes) - 1, 0)
    is_gentle = (_turns_rad(np.array(whole.places_nm)) <= np.pi / 2 + 1e-6).all()
    return bool(is_gentle and (least_for_turns_s(whole) <= np.diff(whole.times_s))[first:].all())


def _retimed(ahead: Trajectory, spare_s: Floats, by_s: int) -> Trajectory:
    moved_s = np.append(0, np.minimum(np.cumsum(spare_s.clip(0).astype(int)), abs(by_s)))
    return replace(ahead, times_s=tuple((ahead.times_s + np.sign(by_s) * moved_s).tolist()))


def _turns_rad(places_nm: np.ndarray) -> np.ndarray:
    steps_nm = np.diff(places_nm)
    return np.abs(np.angle(steps_nm[1:] * steps_nm[:-1].conjugate()))


def _through(ahead: Trajectory, join: int, places_nm: np.ndarray, limits: LegLimits) -> Trajectory:
    """By these places up to the join point's, and then level along the centreline to that point."""
    paces_s_nm = np.diff(ahead.times_s[: join + 2]) / np.abs(np.diff(ahead.places_nm[: join + 2]))
    places_nm = np.append(places_nm, ahead.places_nm[join:])
    altitudes_ft = ahead.altitudes_ft[: join + 1] + ahead.altitudes_ft[join:]
    least_s, most_s = (one[: join + 1] for one in limits.range_s(places_nm, altitudes_ft))
    legs_s = [
        max(ceil(one), 1)
        for one in (paces_s_nm * np.abs(np.diff(places_nm[: join + 2]))).clip(least_s, most_s)
    ]
    moved = [own_point(ahead.id, 0, kind_of_point(node)) for node in ahead.nodes[1 : join + 1]]
    return replace(
        ahead,
        nodes=(ahead.nodes[0], *moved, *ahead.nodes[join:]),
        times_s=tuple(
            accumulate([*legs_s, *np.diff(ahead.times_s[join:]).tolist()], initial=ahead.times_s[0])
        ),
        places_nm=tuple(places_nm.tolist()),
        altitudes_ft=altitudes_ft,
    )
