"""What the real arrivals show of where flights may be: a floor under them, and the volume that they used."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.raster import STEP_FT, Raster
from tmasim.scenarios.model.terminal import Final

NEARBY_NM = 2.0
UNDER_FT, OVER_FT = 500, 1_000
"""How far under the lowest and over the highest real flight a route may be."""
_CELL_NM = 0.5
_RISE_FT_NM = 600
"""Away from the tracks nothing is known of the ground, so the floor rises, as hills might."""
_UNKNOWN_FT, _UNKNOWN_FT_NM = 4_500, 220
"""It rises to this above the airport, or to so much for each mile from it."""
_LEAST_FT_NM, _LEAST_FROM_NM = 70, 5
"""A point that is lower than this for its range is taken for a fault of the data."""


def sampled(tracks: pd.DataFrame, airspace: Airspace, step_nm: float) -> tuple[NDArray, NDArray]:
    """Places and altitudes along the tracks, at most a step apart."""
    east_nm, north_nm = airspace.to_nm(tracks.lat.to_numpy(float), tracks.lon.to_numpy(float))
    places_nm, altitudes_ft = east_nm + 1j * north_nm, tracks.altitude_ft.to_numpy(float)
    kept = altitudes_ft - airspace.elevation_ft >= _LEAST_FT_NM * (np.abs(places_nm) - _LEAST_FROM_NM)
    places_nm = places_nm[kept]
    altitudes_ft = altitudes_ft[kept]
    flight = pd.factorize(tracks.flight_id)[0][kept]
    if not kept.any():
        return places_nm, altitudes_ft
    steps = np.append(np.where(np.diff(flight) == 0, np.abs(np.diff(places_nm)) // step_nm + 1, 1), 1).astype(
        int
    )
    row = np.repeat(np.arange(len(steps)), steps)
    at = row + (np.arange(len(row)) - (steps.cumsum() - steps)[row]) / steps[row]
    return np.interp(at, np.arange(len(steps)), places_nm), np.interp(at, np.arange(len(steps)), altitudes_ft)


def volume_of(tracks: pd.DataFrame, airspace: Airspace) -> tuple[Raster, Raster] | None:
    """Its bottom and its top, NaN where no flight came near. None if no track has altitudes."""
    places_nm, altitudes_ft = sampled(tracks, airspace, _CELL_NM)
    reach_nm = np.abs(airspace.boundary_nm().bounds).max() + 2 * NEARBY_NM
    lowest, highest = (Raster.filled(_CELL_NM, reach_nm, np.nan) for _ in range(2))
    inside = np.maximum(np.abs(places_nm.real), np.abs(places_nm.imag)) < lowest.reach_nm
    if not inside.any():
        return None
    cells, levels = lowest.cells(places_nm[inside]), (altitudes_ft[inside] / STEP_FT).astype(np.float32)
    np.fmin.at(lowest.values_ft, cells, STEP_FT * np.floor(levels) - UNDER_FT)
    np.fmax.at(highest.values_ft, cells, STEP_FT * np.ceil(levels) + OVER_FT)
    lowest = lowest.lowest_within(NEARBY_NM)
    np.minimum(lowest.values_ft, _reachable_ft(lowest, airspace), out=lowest.values_ft)
    return lowest, highest.highest_within(NEARBY_NM)


def _reachable_ft(lowest: Raster, airspace: Airspace) -> NDArray:
    """Real flights that are higher than this are so for a longer route, which is no limit of the airspace.

    Where tracks stop high above the airport, though, nothing lower is known to be safe.
    """
    landing = {name for one in airspace.configurations for name in one.landing}
    finals = [Final(name, *airspace.threshold_nm(name), airspace.final_nm) for name in landing]
    at_nm = lowest.centres_nm
    heights_ft = [one.highest_ft(one.length_nm + np.abs(at_nm - one.join_nm)) - UNDER_FT for one in finals]
    height_ft = np.maximum(np.min(heights_ft, axis=0) if finals else np.inf, _UNKNOWN_FT)
    altitude_ft = np.maximum(airspace.elevation_ft + height_ft, np.nanmin(lowest.values_ft))
    return STEP_FT * np.floor(altitude_ft / STEP_FT)


def floor_under(lowest: Raster, airspace: Airspace) -> Raster:
    """From the bottom of the volume. Away from the tracks it is no lower than the nearest."""
    is_unknown = np.isnan(lowest.values_ft)
    nearest_ft = lowest.values_ft.copy()
    while 0 < np.isnan(nearest_ft).sum() < nearest_ft.size:
        for here, beside, _ in _neighbours():
            np.copyto(nearest_ft[here], nearest_ft[beside], where=np.isnan(nearest_ft[here]))
    unknown_ft = airspace.elevation_ft + np.maximum(_UNKNOWN_FT, _UNKNOWN_FT_NM * np.abs(lowest.centres_nm))
    unknown_ft = np.minimum(np.maximum(unknown_ft, nearest_ft), _reachable_ft(lowest, airspace))
    floor_ft = np.where(is_unknown, unknown_ft, lowest.values_ft).astype(np.float32)
    while True:
        before_ft = floor_ft.copy()
        for here, beside, cells in _neighbours():
            np.minimum(floor_ft[here], floor_ft[beside] + _RISE_FT_NM * _CELL_NM * cells, out=floor_ft[here])
        if np.array_equal(floor_ft, before_ft, equal_nan=True):
            return Raster(_CELL_NM, STEP_FT * np.floor(floor_ft / STEP_FT))


def _neighbours() -> Iterator[tuple[tuple[slice, slice], tuple[slice, slice], float]]:
    parts = {-1: slice(None, -1), 0: slice(None), 1: slice(1, None)}
    for north, east in ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)):
        yield (parts[north], parts[east]), (parts[-north], parts[-east]), abs(complex(east, north))
