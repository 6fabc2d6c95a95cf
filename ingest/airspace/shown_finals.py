"""The steep and offset finals that real tracks show."""

import numpy as np
import pandas as pd

from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.model.limits import Approach
from tmasim.scenarios.model.units import FT_PER_NM

_FROM_NM, _TO_NM = 2, 6.5
_LEAST_FLIGHTS = 5
_STEEP_DEG, _STEEPEST_DEG = 3.4, 6.7
"""Barometric altitudes cannot tell a glide path under the first from the usual one."""
_OFFSET_DEG, _FURTHEST_DEG, _SCATTER_DEG = 2, 30, 2


def shown_approaches(airspace: Airspace, day: Day) -> dict[str, Approach]:
    """By threshold, where three flights in four agree on something other than the usual."""
    tracks, shown = day.tracks, {}
    landed_on = tracks.flight_id.map(dict(day.arrivals[["flight_id", "threshold"]].to_numpy()))
    for name, own in tracks.groupby(landed_on):
        if name not in airspace.thresholds:
            continue
        place_nm, heading = airspace.threshold_nm(name)
        east_nm, north_nm = airspace.to_nm(own.lat.to_numpy(float), own.lon.to_numpy(float))
        before_nm = (place_nm - east_nm - 1j * north_nm) / heading
        points = pd.DataFrame(
            {
                "flight": own.flight_id,
                "range_nm": np.abs(before_nm),
                "offset_deg": -np.angle(before_nm, deg=True),
                "height_ft": own.altitude_ft.astype(float) - airspace.elevation_ft,
            }
        ).dropna()
        points = points[
            points.range_nm.between(_FROM_NM, _TO_NM) & (points.offset_deg.abs() <= _FURTHEST_DEG)
        ]
        if points.flight.nunique() >= _LEAST_FLIGHTS and (approach := _approach(points)) != Approach():
            shown[str(name)] = approach
    return shown


def _approach(points: pd.DataFrame) -> Approach:
    """A wrong altimeter setting moves the heights but not their slope, so a steep final must show in both."""
    points = points.assign(path_deg=np.degrees(np.arctan(points.height_ft / FT_PER_NM / points.range_nm)))
    flights = points.groupby("flight")[["offset_deg", "path_deg"]].median()
    low, offset_deg, high = flights.offset_deg.quantile([0.25, 0.5, 0.75])
    halves = points.groupby(points.range_nm > points.range_nm.median())[["range_nm", "height_ft"]].median()
    run_nm, rise_ft = halves.iloc[-1] - halves.iloc[0]
    slope_deg = float(np.degrees(np.arctan2(rise_ft, FT_PER_NM * run_nm)))
    is_steep = min(slope_deg, flights.path_deg.quantile(0.25)) >= _STEEP_DEG
    is_offset = abs(offset_deg) >= _OFFSET_DEG and high - low <= _SCATTER_DEG
    return Approach(
        glide_path_deg=round(min(slope_deg, flights.path_deg.median(), _STEEPEST_DEG), 1)
        if is_steep
        else None,
        offset_deg=round(offset_deg, 1) if is_offset else None,
    )
