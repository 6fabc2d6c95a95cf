"""Descents that the user brings as a table."""

from collections.abc import Sequence

import numpy as np

from tmasim.optim.descent.airframe import Airframe
from tmasim.optim.descent.burn import fuel_flow_kg_s
from tmasim.optim.descent.curve import Curve, ground_speed_kt, require_flyable
from tmasim.optim.descent.wind import WindColumn
from tmasim.scenarios.model.units import FT_PER_NM
from tmasim.scenarios.settings.descent import ProfilePoint

_STEP_NM = 0.5


def own_curve(
    name: str, points: Sequence[ProfilePoint], airframe: Airframe, wind: WindColumn, track_deg: float
) -> Curve:
    """Linear between the points. Where they have no fuel flow, it is what `airframe` would need."""
    rows = [(point.to_go_nm, point.altitude_ft, point.tas_kt, point.fuel_flow_kg_s) for point in points]
    given_nm, *given = np.array(sorted(rows), dtype=float).T
    to_go_nm = np.unique(np.append(np.arange(0, given_nm[-1], _STEP_NM), given_nm))
    altitude_ft, tas_kt, flow_kg_s = (np.interp(to_go_nm, given_nm, column) for column in given)
    path_deg = -np.degrees(np.arctan(np.diff(altitude_ft) / np.diff(to_go_nm) / FT_PER_NM))
    path_deg = np.append(path_deg[0], path_deg)
    level_kt = tas_kt * np.cos(np.radians(path_deg))
    require_flyable(name, wind, altitude_ft, level_kt)
    speed_kt = ground_speed_kt(level_kt, altitude_ft, wind, track_deg)
    time_s = -Curve(to_go_nm, altitude_ft, tas_kt, path_deg, speed_kt, flow_kg_s).time_s
    needed_kg_s = fuel_flow_kg_s(airframe, time_s[::-1], altitude_ft[::-1], tas_kt[::-1])[::-1]
    flow_kg_s = np.where(np.isnan(flow_kg_s), needed_kg_s, flow_kg_s)
    return Curve(to_go_nm, altitude_ft, tas_kt, path_deg, speed_kt, flow_kg_s)
