"""A descent to a runway whose glide path is steeper than usual, or is joined higher."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from tmasim.optim.descent.atmosphere import density_kg_m3
from tmasim.scenarios.model.limits import USUAL_INTERCEPT_FT, Approach
from tmasim.scenarios.model.profiles import Descent

_SLOW_KT = 230
"""Up to this true airspeed, a flight that is raised keeps its indicated speed."""
_STRETCH_SAMPLES = 6


@lru_cache(maxsize=4096)
def on_glide_path(descent: Descent, approach: Approach) -> Descent:
    """The glide path is made longer at the speed with which it is joined. All before moves out and up."""
    if not (approach.glide_path_deg or approach.intercept_ft):
        return descent
    miles, ground_ft = descent.to_go_nm, descent.altitude_ft[0]
    height_ft = descent.altitude_ft - ground_ft
    is_gliding = np.minimum.accumulate(np.abs(height_ft - Approach().slope_ft_nm * miles) < 10)
    meets = int((is_gliding | (height_ft <= USUAL_INTERCEPT_FT + 10)).sum()) - 1
    added_nm = max(approach.glide_nm - miles[meets], 0)
    added = _STRETCH_SAMPLES * bool(added_nm)
    rows = np.r_[:meets, [meets] * added, meets : len(miles)].astype(int)
    to_go_nm = miles[rows] + added_nm * np.clip((np.arange(len(rows)) - meets) / _STRETCH_SAMPLES, 0, 1)
    glide_ft = ground_ft + approach.slope_ft_nm * np.minimum(to_go_nm, miles[meets] + added_nm)
    altitude_ft = glide_ft + (height_ft[rows] - height_ft[meets]).clip(0)
    altitude_ft = altitude_ft.clip(max=max(descent.altitude_ft[-1], glide_ft[-1]))
    tas_kt = descent.tas_kt[rows]
    as_indicated_kt = tas_kt * np.sqrt(density_kg_m3(descent.altitude_ft[rows]) / density_kg_m3(altitude_ft))
    return replace(
        descent,
        to_go_nm=to_go_nm,
        altitude_ft=altitude_ft,
        tas_kt=np.minimum(as_indicated_kt, np.maximum(tas_kt, _SLOW_KT)),
        fuel_flow_kg_s=descent.fuel_flow_kg_s[rows],
        wind_east_kt=np.interp(altitude_ft, descent.altitude_ft, descent.wind_east_kt),
        wind_north_kt=np.interp(altitude_ft, descent.altitude_ft, descent.wind_north_kt),
    )
