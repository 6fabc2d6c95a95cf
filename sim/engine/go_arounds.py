"""The ways back to the runway after a go-around: a climb straight ahead, a circuit, and the final again."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, product

import numpy as np

from tmasim.optim.descent.atmosphere import to_tas_kt
from tmasim.scenarios.model.terminal import Terminal, turn_radius_nm
from tmasim.scenarios.model.window import MISSED, Trajectory, own_point
from tmasim.sim.aircraft.leg_limits import LegLimits

_CLIMB_FT_MIN, _DESCENT_FT_NM = 1_800, 300
_CLIMB_OVER_APPROACH_KT, _CIRCUIT_OVER_APPROACH_KT, _FASTEST_KT = 25, 65, 220
_HEIGHTS_FT = (3_000, 4_000, 5_000)
_HILL_CLIMB_FT_MIN, _VEERS = 2_500, (-0.3, -0.1, 0.1, 0.3)
"""Among hills a climb is steeper, and may follow a valley: miles to the left for each mile ahead."""
_UPWIND_NM = (0, 3, 7, 12, 18, 24)
_DOWNWIND_NM = (0, 1, 2, 4, 6, 8, 11, 14, 17, 20)
"""Further than a circuit needs to go. These take the place of holding while the flight waits for its turn."""


def circuits(
    here: Trajectory, approach: Trajectory, limits: LegLimits, terminal: Terminal
) -> list[Trajectory]:
    """The quickest first. `here` starts where the flight is, and `approach` has the final to fly."""
    final = terminal.finals[approach.threshold]
    join = int(np.flatnonzero(np.abs(np.array(approach.places_nm) - final.join_nm) < 1e-6)[-1])
    last = approach.part(slice(join, None))
    ways = sorted(_outlines(here, last, limits, terminal), key=lambda way: way[2].sum())
    return [_flown(here, last, *way) for way in ways]


def _outlines(
    here: Trajectory, last: Trajectory, limits: LegLimits, terminal: Terminal
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The places, altitudes and leg times of each, as far as the join point."""
    final, airframe, ground_ft = terminal.finals[last.threshold], limits.airframe, last.altitudes_ft[-1]
    start_nm = (here.places_nm[0] - final.place_nm) / final.heading
    start_ft = here.altitudes_ft[0]
    join_ft = last.altitudes_ft[0]
    climb_kt = airframe.approach_kt + _CLIMB_OVER_APPROACH_KT
    circuit_kt = min(airframe.approach_kt + _CIRCUIT_OVER_APPROACH_KT, _FASTEST_KT, 0.9 * airframe.vmo_kt)
    over_hills_ft = terminal.air.circuit_levels_ft - ground_ft if terminal.air else ()
    climbs = [(one, 0.0) for one in (*_HEIGHTS_FT, *(one for one in over_hills_ft if one > _HEIGHTS_FT[-1]))]
    climbs += [(climbs[-1][0], veer) for veer in _VEERS if len(climbs) > len(_HEIGHTS_FT)]
    for height_ft, veer in climbs:
        climb_ft_min = _CLIMB_FT_MIN if height_ft in _HEIGHTS_FT else _HILL_CLIMB_FT_MIN
        level_ft = max(np.ceil((ground_ft + height_ft) / 500) * 500, join_ft, start_ft)
        tas_kt = to_tas_kt([climb_kt, *[circuit_kt] * 5, climb_kt], level_ft)
        radius_nm = max(float(turn_radius_nm(tas_kt[1] + np.hypot(*limits.wind.at(level_ft)))), 2)
        top_nm = start_nm.real + max(tas_kt[0] / 60 * (level_ft - start_ft) / climb_ft_min, 1)
        ways_nm = []
        for side, upwind_nm, downwind_nm in product((1j, -1j), _UPWIND_NM, _DOWNWIND_NM):
            if veer * side.imag > 0 or (veer and upwind_nm < 1.3 * radius_nm):
                continue
            aside_nm = 1j * veer * (top_nm - start_nm.real)
            turn_nm, intercept_nm = max(top_nm, 2) + 1 + upwind_nm, -final.length_nm - 0.5 - downwind_nm
            base_nm, width_nm = intercept_nm - radius_nm, 3.2 * radius_nm * side
            corners_nm = [
                top_nm + aside_nm,
                turn_nm + aside_nm,
                turn_nm + width_nm,
                base_nm + width_nm,
                base_nm + radius_nm * side,
                intercept_nm,
            ]
            ways_nm.append([start_nm, *corners_nm, -final.length_nm])
        places_nm = final.place_nm + final.heading * np.reshape(ways_nm, (-1, len(tas_kt) + 1))
        to_join_nm = np.cumsum(np.abs(np.diff(places_nm, append=places_nm[:, -1:]))[:, ::-1], axis=1)[:, ::-1]
        altitudes_ft = np.minimum(join_ft + _DESCENT_FT_NM * to_join_nm, level_ft).round()
        altitudes_ft[:, 0] = start_ft
        legs_s = np.ceil(limits.legs_s(places_nm, altitudes_ft, tas_kt)).astype(int)
        yield from zip(places_nm, altitudes_ft, legs_s, strict=True)


def _flown(
    here: Trajectory, last: Trajectory, places_nm: np.ndarray, altitudes_ft: np.ndarray, legs_s: np.ndarray
) -> Trajectory:
    times_s = list(accumulate(legs_s.tolist(), initial=here.times_s[0]))
    times_s += [times_s[-1] + time_s - last.times_s[0] for time_s in last.times_s[1:]]
    kinds = [MISSED, MISSED, *[""] * (len(legs_s) - 3)]
    return replace(
        last,
        nodes=(here.nodes[0], *(own_point(here.id, 0, kind) for kind in kinds), *last.nodes),
        times_s=tuple(times_s),
        places_nm=(here.places_nm[0], *places_nm[1:-1].tolist(), *last.places_nm),
        altitudes_ft=(*altitudes_ft[:-1].tolist(), *last.altitudes_ft),
    )
