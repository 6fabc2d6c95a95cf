"""Stepped intercepts: joining parallel finals 1,000 ft apart, so that flights may join side by side.

On continuous descents, two flights that join neighbouring finals together are at one height, and must be
staggered by 3 NM. That costs capacity. So, as in real parallel operations, one runway can be made the high
side, whose flights are on the glide path from before the join point. Flights to the low side fly level
below it. Both cost some fuel, so each flight may do either, and steps only where the capacity is worth more.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import radians, tan
from typing import Literal

import numpy as np

from tmasim.scenarios.model.profiles import Descent
from tmasim.scenarios.model.terminal import Terminal
from tmasim.scenarios.model.units import FT_PER_NM

Side = Literal["high", "low"]

_GLIDE_FT_NM = FT_PER_NM * tan(radians(3))
_INTERCEPT_FT = 2_010
"""Above the airport: the low side's height, at which descents usually meet the glide path."""
_RADAR_NM = 3
_STEP_FT = 1_120
"""The 1,000 ft that are needed, and what a path may stray from its descent."""


def sides(terminal: Terminal, thresholds: Sequence[str]) -> dict[str, Side]:
    """Of the thresholds that a flight may choose from, those that have a parallel within 3 NM."""
    finals, found = terminal.finals, dict[str, Side]()
    for one in thresholds:
        offsets_nm = {
            other: (finals[other].place_nm - finals[one].place_nm) / finals[one].heading
            for other in thresholds
            if terminal.pairs.get((one, other)) == "independent"
            and (one, other) not in terminal.never_together
        }
        beside_nm = [offset for offset in offsets_nm.values() if abs(offset.imag) < _RADAR_NM]
        if len({offset.imag > 0 for offset in beside_nm}) == 2:
            return {name: "high" if name == one else "low" for name in (one, *offsets_nm)}
        if beside_nm:  # the glide path to the further threshold is the higher one
            found[one] = "high" if beside_nm[0].real < 0 else "low"
    if len(set(found.values())) == 1:  # the thresholds are abeam
        found[min(found)] = "high" if found[min(found)] == "low" else "low"
    return found


@lru_cache(maxsize=1024)
def stepped(
    descent: Descent, side: Side, final_nm: float, margin_ft: float = 0
) -> tuple[Descent, float, float]:
    """The descent with a stretch put in at the intercept height; and that stretch's miles and seconds."""
    miles, height_ft = descent.to_go_nm, descent.altitude_ft - descent.altitude_ft[0]
    meets = int(np.searchsorted(height_ft, _INTERCEPT_FT, side="right")) - 1
    if side == "high":
        added_nm, slope_ft_nm = final_nm - miles[meets], _GLIDE_FT_NM
    else:
        ceiling_ft = max(_GLIDE_FT_NM * final_nm - _STEP_FT - margin_ft, height_ft[meets])
        added_nm, slope_ft_nm = final_nm + _RADAR_NM - np.interp(ceiling_ft, height_ft, miles), 0.0
    if added_nm <= 0:
        return descent, 0.0, 0.0
    rows = np.r_[: meets + 1, meets : len(miles)]
    outside_nm = added_nm * (np.arange(len(rows)) > meets)
    changed = replace(
        descent,
        to_go_nm=miles[rows] + outside_nm,
        altitude_ft=descent.altitude_ft[rows] + slope_ft_nm * outside_nm,
        tas_kt=descent.tas_kt[rows],
        fuel_flow_kg_s=descent.fuel_flow_kg_s[rows],
        wind_east_kt=descent.wind_east_kt[rows],
        wind_north_kt=descent.wind_north_kt[rows],
    )
    return changed, float(added_nm), float(3600 * added_nm / descent.tas_kt[meets])
