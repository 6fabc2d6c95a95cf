"""Fuel and CO2 of the real and the replayed flights, by one model over one stretch."""

from collections.abc import Mapping
from math import cos, radians
from typing import Any

import numpy as np
import pandas as pd

from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.day import Day
from tmasim.sim.aircraft.fleet import CRUISE_RADIUS_NM, Fleet, FlownRun
from tmasim.sim.aircraft.fuel_meter import FuelMeter
from tmasim.sim.aircraft.tracks import Track, tracks_of

CO2_PER_FUEL = 3.16
METHOD = (
    f"Fuel is modelled, with the same aircraft and mass for both, from cruise {CRUISE_RADIUS_NM} NM out "
    "to where the real track ends. Outside the boundary each is charged the cruise and idle descent that "
    "lead to its own height and speed there, so entering higher gains nothing. A shift is charged the fuel "
    "of flying faster or slower before the entry, which is never taken for a gain, and holding at its own "
    "fuel flow."
)
COLUMNS = (
    "flight_id",
    "real_kg",
    "replayed_kg",  # with shift_kg and holding_kg
    "real_co2_kg",
    "replayed_co2_kg",
    "shift_kg",
    "holding_kg",
    "end_nm",  # from each side's threshold, or the airport on the grid: where both figures stop
    "note",  # why a figure is missing
)

_RUNWAY_NM = 3
"""Nearer than this to the airport's reference point, a range says little about the way to go."""
_LEAST_TRACK_NM = 5
_LINED_UP_DEG = 30
_HEADING_BASE_S = 30

_Thresholds = Mapping[str, tuple[complex, complex]]
"""By name, the place and the landing direction."""


def fuel_kg(run: FlownRun) -> pd.DataFrame:
    """A row for each flight, with COLUMNS. Compare only flights that have both figures."""
    fleet, thresholds = run.fleet, _thresholds(run.airspace)
    real, replayed = _tracks(run.day.tracks, run.airspace), _tracks(run.passages_inside, run.airspace)
    arrivals = run.day.arrivals
    real_thresholds = dict(zip(arrivals["flight_id"], arrivals.get("threshold", ()), strict=False))
    rows = []
    for flight in run.flights.itertuples():
        name = str(flight.flight_id)
        if fleet.on_leg_times(name):
            row: dict[str, float | str] = {"note": "leg times give no altitudes to compute fuel from"}
        elif name not in replayed:
            row = {"note": "not flown in the replay"}
        else:
            track = _inside(real.get(name), flight.real_entry_time, flight.real_landing_time)
            goal = real_goal = 0j
            if flight.threshold in thresholds:
                goal = thresholds[flight.threshold][0]
                real_goal = _real_goal(track, real_thresholds.get(name), thresholds, otherwise=goal)
            row = _flight_kg(flight, fleet, track, real_goal, replayed[name], goal)
        rows.append({"flight_id": name, "note": "", **row})
    table = pd.DataFrame(rows, columns=list(COLUMNS)).astype(dict.fromkeys(COLUMNS[1:-1], float))
    co2 = {f"{side}_co2_kg": table[f"{side}_kg"] * CO2_PER_FUEL for side in ("real", "replayed")}
    return table.assign(**co2).round(1)


def real_fuel_kg(airspace: Airspace, day: Day, fleet: Fleet) -> pd.Series:
    """By flight_id, for real flights that are not replayed. Those with no usable track are left out."""
    tracks, thresholds = _tracks(day.tracks, airspace), _thresholds(airspace)
    burnt_kg = {}
    for flight in day.arrivals.itertuples():
        name = str(flight.flight_id)
        real = _inside(tracks.get(name), flight.entry_time, flight.landing_time)
        if real is None or fleet.on_leg_times(name):
            continue
        goal = _real_goal(real, getattr(flight, "threshold", None), thresholds, otherwise=0j)
        start_nm, end_nm = real.ranges_nm(goal)[[0, -1]]
        end_nm = max(end_nm, _RUNWAY_NM)
        if start_nm >= end_nm + _LEAST_TRACK_NM:
            meter = FuelMeter.of(fleet, name, flight.entry_time.timestamp())
            burnt_kg[name] = meter.stretch_kg(real, goal, end_nm)
    return pd.Series(burnt_kg, dtype=float).round(1)


def _flight_kg(
    flight: Any, fleet: Fleet, real: Track | None, real_goal: complex, replayed: Track, goal: complex
) -> dict[str, float | str]:
    """Each side is measured up to the same distance from its goal, the place at which it lands."""
    name, planned_s = str(flight.flight_id), flight.planned_time.timestamp()
    meter = FuelMeter.of(fleet, name, planned_s)
    prices = fleet.prices(name, planned_s, abs(replayed.point(0)))
    before_kg = prices.shift_fuel_kg(flight.shift_s, flight.holding_s)
    holding_kg = prices.holding_kg_s * flight.holding_s
    row: dict[str, float | str] = {"shift_kg": before_kg - holding_kg, "holding_kg": holding_kg}
    start_nm, end_nm = replayed.ranges_nm(goal)[[0, -1]]
    if real is None:
        row["note"] = "no real track with altitudes"
    else:
        real_start_nm, real_end_nm = real.ranges_nm(real_goal)[[0, -1]]
        common_nm = max(end_nm, real_end_nm, _RUNWAY_NM)
        if min(real_start_nm, start_nm) < common_nm + _LEAST_TRACK_NM:
            row["note"] = "the real track is too short to compare"
        else:
            end_nm = common_nm
            row["real_kg"] = meter.stretch_kg(real, real_goal, end_nm)
    return row | {"replayed_kg": meter.stretch_kg(replayed, goal, end_nm) + before_kg, "end_nm": end_nm}


def _thresholds(airspace: Airspace) -> _Thresholds:
    return {name: airspace.threshold_nm(name) for name in airspace.thresholds}


def _real_goal(track: Track | None, name: Any, thresholds: _Thresholds, otherwise: complex) -> complex:
    """The real flight's threshold: the one named, or else that on whose centreline the track ends."""
    if name in thresholds:
        return thresholds[name][0]
    if track is None:
        return otherwise
    last = track.between(track.end_s - _HEADING_BASE_S, track.end_s)
    end, step = last.point(-1), last.point(-1) - last.point(0)
    aside_nm = {
        place: abs(((end - place) / direction).imag)
        for place, direction in thresholds.values()
        if (step / direction).real > abs(step) * cos(radians(_LINED_UP_DEG))
    }
    return min(
        (place for place in aside_nm if aside_nm[place] < 1), key=aside_nm.__getitem__, default=otherwise
    )


def _tracks(points: pd.DataFrame, airspace: Airspace) -> dict[str, Track]:
    tracks = tracks_of(points, airspace)
    return {name: track for name, track in tracks.items() if np.isfinite(track.altitude_ft).all()}


def _inside(track: Track | None, entry_time: Any, landing_time: Any) -> Track | None:
    """The real track from the boundary to the landing."""
    if track is None:
        return None
    start_s, end_s = track.start_s, track.end_s
    if pd.notna(entry_time):
        start_s = max(start_s, entry_time.timestamp())
    if pd.notna(landing_time):
        end_s = min(end_s, landing_time.timestamp())
    return track.between(start_s, end_s) if end_s > start_s else None
