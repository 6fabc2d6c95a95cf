"""The points at which routes to one runway may turn or merge.

There are three kinds. A square lattice lies along the centreline, with a point where flights join the final;
it thins out with distance. On either side, four base-turn points lead from downwind on to the final in
steps of 45 degrees, and one more lets flights merge on the base leg. And each obstacle, and each inward
corner of the boundary, has points to go round it, as have the largest areas. Where routes must keep to the
volume that real arrivals used, more points lie along the middle of that.
"""

import cmath
from collections.abc import Iterator, Sequence
from itertools import product
from math import ceil, pi, sin, tan
from typing import NamedTuple

import numpy as np
import shapely

from tmasim.scenarios.model.raster import unpacked
from tmasim.scenarios.model.terminal import LEAST_TURN_RADIUS_NM, Final, Terminal

THRESHOLD, JOIN = 0, 1
"""The numbers of the two waypoints that every route ends with."""

TO_GO_MARGIN_NM = 7
"""A route from a waypoint may be this much longer, and so faster, than the shortest from there."""
_BASE_TURN_NM = 14
"""The same for the points of the base turn, as miles before the join point."""

_RINGS = ((4.3, 1), (9.0, 2), (np.inf, 4))
"""Up to so many lattice steps from the join point, every so-manieth point is kept."""
_LEAST_STEP_NM = 2
_FINE_STEPS = 4.3
_CLEARANCE_NM = 1.0
_BASE_TURN_POINTS = 4
_MOST_AREAS, _MOST_IN_THE_VOLUME, _APART_NM = 8, 60, 3


class Waypoint(NamedTuple):
    name: str
    place_nm: complex
    longest_to_go_nm: float
    """Turns here have room for the speeds of a route with up to this far to go."""
    may_merge: bool = False


def waypoints(terminal: Terminal, final: Final, obstacles: Sequence[shapely.Polygon]) -> list[Waypoint]:
    """The threshold, the join point, and then all others that lie in open airspace."""
    ends = [
        Waypoint(final.threshold, final.place_nm, 0),
        Waypoint(f"{final.threshold}-JOIN", final.join_nm, final.length_nm, True),
    ]
    others = [*_base_turn(terminal, final), *_lattice(terminal, final), *_corners(terminal, final, obstacles)]
    others += _in_the_volume(terminal, final, others)
    places = np.array([waypoint.place_nm for waypoint in others])
    open_airspace = terminal.boundary_nm.difference(shapely.union_all(obstacles))
    is_open = shapely.contains_xy(open_airspace, places.real, places.imag)
    by_name: dict[str, Waypoint] = {}
    for waypoint, kept in zip(others, is_open, strict=True):
        if kept:
            by_name.setdefault(waypoint.name, waypoint)
    return [*ends, *by_name.values()]


def _base_turn(terminal: Terminal, final: Final) -> Iterator[Waypoint]:
    to_go_nm = final.length_nm + _BASE_TURN_NM
    leg_nm = 2.02 * float(terminal.turn_radius_nm(to_go_nm)) * tan(pi / 8)
    for side, sign in (("L", -1), ("R", 1)):
        place_nm = final.join_nm
        for number in range(1, _BASE_TURN_POINTS + 1):
            place_nm -= leg_nm * final.heading * cmath.rect(1, sign * number * pi / 4)
            yield Waypoint(f"{final.threshold}-{side}{number}", place_nm, to_go_nm)
        base_nm = 2.02 * float(terminal.turn_radius_nm(to_go_nm))
        place_nm = final.join_nm - final.heading * (cmath.rect(leg_nm, sign * pi / 4) + sign * 1j * base_nm)
        may_merge = abs(place_nm - final.join_nm) >= terminal.min_merge_distance_nm
        yield Waypoint(f"{final.threshold}-{side}BASE", place_nm, to_go_nm, may_merge)


def _lattice(terminal: Terminal, final: Final) -> Iterator[Waypoint]:
    """Merges are allowed only at points that are far enough apart, which spares the search most bad trees."""
    step_nm = max(terminal.spacing_nm, _LEAST_STEP_NM)
    stride = max(ceil(terminal.min_merge_distance_nm / step_nm - 1e-9), 1)
    reach = ceil((np.abs(terminal.boundary_nm.bounds).max() * 1.5 + final.length_nm) / step_nm)
    for along, across in product(range(-reach, reach + 1), repeat=2):
        steps = abs(complex(along, across))
        every = stride * next(kept for within, kept in _RINGS if steps <= within * stride)
        may_merge = along % every == across % every == 0
        on_final = across == 0 and 0 <= along * step_nm <= final.length_nm + 1
        if (may_merge or steps <= _FINE_STEPS) and not on_final:
            place_nm = final.join_nm + final.heading * step_nm * complex(along, across)
            yield _waypoint(final, place_nm, may_merge)


def _corners(terminal: Terminal, final: Final, obstacles: Sequence[shapely.Polygon]) -> Iterator[Waypoint]:
    boundary = terminal.boundary_nm
    dents = [part for part in shapely.get_parts(boundary.convex_hull.difference(boundary)) if part.area > 1]
    air = terminal.air
    areas = [air.areas_nm[name] & boundary for name in air.airspace.limits.areas] if air else []
    areas = sorted((one for one in areas if one.area), key=lambda one: -one.area)[:_MOST_AREAS]
    for shape in (*obstacles, *dents, *(one.convex_hull.simplify(0.5).buffer(0.5, 1) for one in areas)):
        outline = shape.convex_hull.buffer(_CLEARANCE_NM, join_style="mitre", mitre_limit=1.5).simplify(0.5)
        for east_nm, north_nm in shapely.get_coordinates(outline)[1:]:
            yield _waypoint(final, complex(east_nm, north_nm), may_merge=False)


def _in_the_volume(terminal: Terminal, final: Final, others: Sequence[Waypoint]) -> list[Waypoint]:
    """The places deepest within it that are not near another waypoint."""
    if not (terminal.air and terminal.air.airspace.limits.lowest):
        return []
    from scipy.ndimage import distance_transform_edt

    lowest = unpacked(terminal.air.airspace.limits.lowest)
    depth_nm = lowest.cell_nm * distance_transform_edt(np.isfinite(lowest.values_ft))
    is_deep = depth_nm >= _CLEARANCE_NM
    places_nm = lowest.centres_nm[is_deep]
    rank = np.minimum(depth_nm[is_deep], _APART_NM) - np.abs(places_nm) / 100
    taken_nm = [one.place_nm for one in others if is_deep[lowest.cells(one.place_nm)]]
    is_free = np.abs(places_nm[:, None] - [final.place_nm, *taken_nm]).min(axis=1) >= _APART_NM
    found: list[Waypoint] = []
    while is_free.any() and len(found) < _MOST_IN_THE_VOLUME:
        place_nm = complex(places_nm[np.where(is_free, rank, -np.inf).argmax()])
        found.append(_waypoint(final, place_nm, may_merge=True))
        is_free &= np.abs(places_nm - place_nm) >= _APART_NM + abs(place_nm) / 15
    return found


def _waypoint(final: Final, place_nm: complex, may_merge: bool) -> Waypoint:
    """`27L_16_-6` is 16 NM before the threshold of 27L, and 6 NM to the left of its centreline."""
    offset_nm = (final.place_nm - place_nm) / final.heading
    name = f"{final.threshold}_{round(offset_nm.real, 1) + 0:g}_{round(offset_nm.imag, 1) + 0:g}"
    to_join_nm, turn_rad = cmath.polar(offset_nm - final.length_nm)
    shortest_nm = final.length_nm + to_join_nm + LEAST_TURN_RADIUS_NM * abs(turn_rad - sin(turn_rad))
    return Waypoint(name, place_nm, shortest_nm + TO_GO_MARGIN_NM, may_merge)
