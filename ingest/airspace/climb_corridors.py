"""The departures' usual climbs, as areas that arrivals pass over or under."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.model.limits import Area

_FLOWN_NM = np.arange(2.0, 21, 2)
"""From the start of the take-off: where a corridor's pieces begin and end."""
_HALF_WIDTH_NM, _MARGIN_FT = 1.0, 500
_SAME_WAY_NM = 3
_LEAST_FLIGHTS, _LEAST_SHARE = 5, 0.1
_MOST_COMPARED = 400
_FINAL_NM, _OFF_THE_FINAL_NM = 20, 1.5


def find_corridors(airspace: Airspace, day: Day) -> dict[str, Area]:
    """Each binds the flights to one threshold, and is drawn from the take-offs while that took landings."""
    if day.climbs.empty or not airspace.configurations:
        return {}
    climbs, during = dict(_climbs(day, airspace)), defaultdict(list)
    starts_s = [one.landings_from_s for one in airspace.configurations[1:]]
    for one in day.take_offs[day.take_offs.flight_id.isin(list(climbs))].itertuples():
        for name in airspace.configurations[np.searchsorted(starts_s, one.time.timestamp(), "right")].landing:
            during[name].append((one.threshold, climbs[one.flight_id]))
    corridors = {}
    for landing, take_offs in during.items():
        place_nm, heading = airspace.threshold_nm(landing)
        final = shapely.LineString([(at.real, at.imag) for at in (place_nm, place_nm - _FINAL_NM * heading)])
        take_offs = take_offs[:: 1 + len(take_offs) // _MOST_COMPARED]
        least = max(_LEAST_FLIGHTS, _LEAST_SHARE * len(take_offs))
        for runway in dict.fromkeys(name for name, _ in take_offs):
            own = np.array([climb for name, climb in take_offs if name == runway])
            for number, flow in enumerate(_flows(own, least)):
                for from_nm, shape, floor_ft, ceiling_ft in _pieces(flow, least):
                    if not shape.dwithin(final, _OFF_THE_FINAL_NM):
                        lat, lon = airspace.to_lat_lon(*shapely.get_coordinates(shape)[:-1].T)
                        corridors[f"{runway}{chr(65 + number)} at {from_nm:g} NM, landing {landing}"] = Area(
                            corners=tuple(zip(lat.round(4).tolist(), lon.round(4).tolist(), strict=True)),
                            floor_ft=floor_ft,
                            ceiling_ft=ceiling_ft,
                            landing=(landing,),
                        )
    return corridors


def _climbs(day: Day, airspace: Airspace) -> Iterator[tuple[str, NDArray]]:
    """For each, a row of places and one of altitudes, at `_FLOWN_NM`. NaN where the track shows none."""
    tracks = day.climbs[day.climbs.altitude_ft.notna()]
    east_nm, north_nm = airspace.to_nm(tracks.lat.to_numpy(float), tracks.lon.to_numpy(float))
    altitudes_ft = tracks.altitude_ft.to_numpy(float)
    runways = dict(day.take_offs[["flight_id", "threshold"]].to_numpy())
    starts_nm = {name: airspace.threshold_nm(name)[0] for name in airspace.thresholds}
    for name, rows in tracks.groupby("flight_id").indices.items():
        if (start_nm := starts_nm.get(runways.get(name, ""))) is not None:
            places_nm = east_nm[rows] + 1j * north_nm[rows]
            flown_nm = np.abs(np.diff(places_nm, prepend=start_nm)).cumsum()
            columns = places_nm, altitudes_ft[rows]
            yield (
                str(name),
                np.array([np.interp(_FLOWN_NM, flown_nm, one, np.nan, np.nan) for one in columns]),
            )


def _flows(climbs: NDArray, least: float) -> Iterator[NDArray]:
    """The groups that stay near one of their number, the largest first."""
    apart_nm = np.abs(climbs[:, None, 0] - climbs[None, :, 0])
    alike = (np.nan_to_num(apart_nm).max(axis=2) < _SAME_WAY_NM) & (np.isfinite(apart_nm).sum(axis=2) >= 3)
    while (group := alike[alike.sum(axis=1).argmax()].copy()).sum() >= least:
        yield climbs[group]
        alike[group] = alike[:, group] = False


def _pieces(flow: NDArray, least: float) -> Iterator[tuple[float, shapely.Polygon, float, float]]:
    """Along the median track, and from under the lower quartile of altitudes to over the upper."""
    east, north, altitude = (pd.DataFrame(one) for one in (flow[:, 0].real, flow[:, 0].imag, flow[:, 1].real))
    is_shown = altitude.count().to_numpy() >= min(least, len(flow) / 2)
    middle_nm = np.column_stack([east.median(), north.where(east.notna()).median()])
    low_ft, high_ft = altitude.quantile([0.25, 0.75]).to_numpy()
    for first in np.flatnonzero(is_shown[:-1] & is_shown[1:]):
        ends = slice(first, first + 2)
        if (shape := shapely.LineString(middle_nm[ends]).buffer(_HALF_WIDTH_NM, cap_style="flat")).area:
            band_ft = low_ft[ends].min() - _MARGIN_FT, high_ft[ends].max() + _MARGIN_FT
            yield _FLOWN_NM[first], shape, *(float(round(one, -2)) for one in band_ft)
