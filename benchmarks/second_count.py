"""Losses of separation between arrivals, counted from passages.csv in another way than the checker's.

The checker solves for the closest point of each two legs. This looks at every flight once a second, as a
radar would, and takes only the runways and the minima from the scenario. It can miss a very brief loss.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from tmasim.scenarios.model.separation import distances
from tmasim.scenarios.settings.scenario import Scenario

_ROUNDING_NM, _VERTICAL_FT = 0.002, 999


class Seen(NamedTuple):
    """One flight, with an element for each second."""

    wake: str
    threshold: str
    first_s: int
    place_nm: np.ndarray
    altitude_ft: np.ndarray
    heading: np.ndarray
    on_final: np.ndarray
    climbs_away: np.ndarray
    holds: np.ndarray

    @property
    def last_s(self) -> int:
        return self.first_s + len(self.place_nm) - 1


def lost_pairs(passages: pd.DataFrame, scenario: Scenario) -> set[frozenset[str]]:
    """Those that lost the radar minimum, or a wake distance in trail."""
    flights = {name: _seen(rows, scenario) for name, rows in passages.groupby("flight_id")}
    return {
        frozenset((name, other_name))
        for (name, one), (other_name, other) in combinations(flights.items(), 2)
        if one.first_s <= other.last_s and other.first_s <= one.last_s and _is_lost(one, other, scenario)
    }


def _seen(rows: pd.DataFrame, scenario: Scenario) -> Seen:
    assert scenario.airspace
    times_s = (pd.to_datetime(rows.time) - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(int)
    east, north = scenario.airspace.to_nm(rows.lat.to_numpy(), rows.lon.to_numpy())
    places_nm, nodes, every_s = east + 1j * north, rows.node.tolist(), np.arange(times_s[0], times_s[-1] + 1)
    leg = np.minimum(np.searchsorted(times_s, every_s, "right"), len(rows) - 1) - 1
    runway_nm, along = scenario.airspace.threshold_nm(nodes[-1])
    on_centreline = np.abs(((places_nm - runway_nm) / along).imag) < 0.02
    headings = np.exp(1j * np.angle(np.diff(places_nm)))
    return Seen(
        rows.wake.iloc[0],
        nodes[-1],
        times_s[0],
        np.interp(every_s, times_s, places_nm),
        np.interp(every_s, times_s, rows.altitude_ft),
        headings[leg],
        (on_centreline[:-1] & on_centreline[1:] & ((headings / along).real > 0))[leg],
        np.array(["~missed" in node for node in nodes[1:]])[leg],
        np.array(["~hold" in node for node in nodes[:-1]])[leg],
    )


def _is_lost(one: Seen, other: Seen, scenario: Scenario) -> bool:
    both_s = np.arange(max(one.first_s, other.first_s), min(one.last_s, other.last_s) + 1)
    own, others = both_s - one.first_s, both_s - other.first_s
    apart_nm = np.abs(one.place_nm[own] - other.place_nm[others]) + _ROUNDING_NM
    if apart_nm.min() > 8:
        return False
    minima, on_finals = distances(scenario), one.on_final[own] & other.on_final[others]
    finals_nm = minima.final_nm if one.threshold == other.threshold else _abreast_nm(one, other, scenario)
    radar_nm = np.where(on_finals, min(finals_nm, minima.radar_nm), minima.radar_nm)
    is_level = np.abs(one.altitude_ft[own] - other.altitude_ft[others]) < _VERTICAL_FT
    if (is_level & (apart_nm < radar_nm)).any():
        return True
    if not any(any(row.values()) for row in minima.wake_nm.values()):
        return False
    may_trail = ~(one.climbs_away[own] | other.climbs_away[others])
    may_trail &= ~on_finals | (one.threshold == other.threshold) | (finals_nm >= minima.radar_nm)
    for leader, ahead, trailer, behind in ((one, own, other, others), (other, others, one, own)):
        by_miles = ~(minima.by_time_on_final & leader.on_final[ahead])
        needed_nm = np.maximum(minima.wake_nm[leader.wake][trailer.wake] * by_miles, radar_nm)
        for n in np.flatnonzero(may_trail & (apart_nm < needed_nm)):
            if _is_in_trail(leader, ahead[n], trailer, behind[n], 2 * needed_nm[n], is_level[n]):
                return True
    return False


def _abreast_nm(one: Seen, other: Seen, scenario: Scenario) -> float:
    """The minimum between the finals of two runways."""
    assert scenario.airspace
    (place_nm, along), (other_nm, other_along) = (
        scenario.airspace.threshold_nm(flight.threshold) for flight in (one, other)
    )
    apart_m = 1852 * abs(((other_nm - place_nm) / along).imag) * (abs(np.angle(along / other_along)) < 0.26)
    return 0 if apart_m >= 1035 else 2 if apart_m >= 915 else np.inf


def _is_in_trail(
    leader: Seen, ahead: int, trailer: Seen, behind: int, back_nm: float, is_level: bool
) -> bool:
    """Whether the trailer is on the track that the leader has flown over its last miles."""
    past = np.arange(ahead, -1, -1)
    past = past[np.append(0, np.cumsum(np.abs(np.diff(leader.place_nm[past])))) < back_nm]
    off_nm = np.abs(leader.place_nm[past] - trailer.place_nm[behind])
    off_nm[(leader.heading[past] / trailer.heading[behind]).real < np.cos(np.radians(30))] = np.inf
    below_ft = abs(leader.altitude_ft[past[off_nm.argmin()]] - trailer.altitude_ft[behind])
    follows_down = leader.threshold == trailer.threshold and not trailer.holds[behind]
    return bool(off_nm.min() <= 0.5 and (is_level or (follows_down and below_ft < _VERTICAL_FT)))
