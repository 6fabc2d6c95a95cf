"""How two runways bear on each other, from their geometry."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.units import FT_PER_NM, M_PER_NM
from tmasim.scenarios.settings.rules import RunwayPair
from tmasim.sim.check.legs import angle_deg, lines
from tmasim.sim.records.run import RunRecord

_PARALLEL_DEG = 15
_INDEPENDENT_M, _DEPENDENT_M = 1035, 915
_ONE_STRIP_NM, _ONE_STRIP_DEG = 0.05, 5
"""The two ends of one runway are given separately, so their centrelines agree only this well."""


def pair_rule(run: RunRecord, one: str, other: str) -> RunwayPair:
    """For landings on two thresholds. A threshold is `close` to itself."""
    airspace, stated = run.airspace, run.scenario.rules.runway_pairs
    if one == other:
        return "close"
    for names in map("/".join, pairwise((one, other, one))):
        if names in stated:
            return stated[names]
    if angle_deg(airspace.threshold_nm(one)[1], airspace.threshold_nm(other)[1]) > _PARALLEL_DEG:
        return "converging"
    apart_m = M_PER_NM * centrelines_apart_nm(airspace, one, other)
    return "independent" if apart_m >= _INDEPENDENT_M else "dependent" if apart_m >= _DEPENDENT_M else "close"


def centrelines_apart_nm(airspace: Airspace, one: str, other: str) -> float:
    """The lesser distance from either threshold to the other's centreline."""
    (place_nm, direction), (other_nm, other_direction) = map(airspace.threshold_nm, (one, other))
    return min(abs(((other_nm - place_nm) / along).imag) for along in (direction, other_direction))


def share_pavement(airspace: Airspace, one: str, other: str) -> bool:
    """Whether two thresholds are of one runway, at either end, or of runways that cross."""
    places_nm, directions = np.array([airspace.threshold_nm(name) for name in (one, other)]).T
    lengths_nm: NDArray = (
        1 / FT_PER_NM * np.array([airspace.thresholds[name].length_ft for name in (one, other)])
    )
    strip, other_strip = lines(places_nm, places_nm + lengths_nm * directions)
    in_line = abs(angle_deg(*directions) - 90) >= 90 - _ONE_STRIP_DEG
    return bool(strip.distance(other_strip) <= (_ONE_STRIP_NM if in_line else 0))
