"""What the real arrivals show of where flights may be: a floor under them, and the volume that they used."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.raster import STEP_FT, Raster

NEARBY_NM = 2.0
UNDER_FT, OVER_FT = 500, 1_000
"""How far under the lowest and over the highest real flight a route may be."""
_CELL_NM = 0.5
_RISE_FT_NM = 600
"""Away from the tracks nothing is known of the ground, so the floor rises, as hills might."""
_CAP_FT, _CAP_FT_NM = 4_500, 220
"""But no higher than this above the airport, or so much for each mile from it."""
_LEAST_FT_NM, _LEAST_FROM_NM = 70, 5
"""A point that is lower than this for its range is taken for a fault of the data."""


def sampled(tracks: pd.DataFrame, airspace: Airspace, step_nm: float) -> tuple[NDArray, NDArray]:
    """Places and altitudes along the tracks, at most a step apart."""
    east_nm, north_nm = airspace.to_nm(tracks.lat.to_numpy(float), tracks.lon.to_numpy(float))
    places_nm, altitudes_ft = east_nm + 1j * north_nm, tracks.altitude_ft.to_numpy(float)
    kept = altitudes_ft - airspace.elevation_ft >= _LEAST_FT_NM * (np.abs(places_nm) - _LEAST_FROM_NM)
    places_nm, altitudes_ft, flight = (
        places_nm[kept],
        altitudes_ft[kept],
        pd.factorize(tracks.flight_id)[0][kept],
    )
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
    return lowest.lowest_within(NEARBY_NM), highest.highest_within(NEARBY_NM)


def floor_under(lowest: Raster, airspace: Airspace) -> Raster:
    """From the bottom of the volume. Where tracks stop high above the airport, nothing lower is known safe."""
    cap_ft = airspace.elevation_ft + np.maximum(_CAP_FT, _CAP_FT_NM * np.abs(lowest.centres_nm))
    floor_ft = np.fmin(lowest.values_ft, cap_ft.clip(np.nanmin(lowest.values_ft))).astype(np.float32)
    while True:
        before_ft = floor_ft.copy()
        for here, beside, cells in _neighbours():
            np.minimum(floor_ft[here], floor_ft[beside] + _RISE_FT_NM * _CELL_NM * cells, out=floor_ft[here])
        if np.array_equal(floor_ft, before_ft):
            return Raster(_CELL_NM, STEP_FT * np.floor(floor_ft / STEP_FT))


def _neighbours() -> Iterator[tuple[tuple[slice, slice], tuple[slice, slice], float]]:
    parts = {-1: slice(None, -1), 0: slice(None), 1: slice(1, None)}
    for north, east in ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)):
        yield (parts[north], parts[east]), (parts[-north], parts[-east]), abs(complex(east, north))
