"""What the KPIs take from the aircraft model: altitudes and speeds between nodes, and fuel."""

import numpy as np
import pandas as pd

from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.model.profiles import Descent
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.fleet import Fleet, FlownRun
from tmasim.sim.aircraft.fuel import CO2_PER_FUEL, fuel_kg, real_fuel_kg
from tmasim.sim.aircraft.fuel_meter import FuelMeter
from tmasim.sim.aircraft.tracks import Track, tracks_of
from tmasim.sim.kpis.sides import Side, airspace_of
from tmasim.sim.kpis.spans import on_descent
from tmasim.sim.kpis.stretches import stretch_of

_ON_FINAL_NM = 3
"""With more than this to go, a real track may have stopped on base or downwind."""
_NEVER_REACHED_NM = 1e6 + 0j
"""The meter stops within range of a goal, so with this goal it measures a whole track."""


def flown_tracks(run: FlownRun, airspace: Airspace) -> dict[str, Track]:
    """The replayed flights. On the grid, straight lines would hide where a descent levels and slows."""
    passed = tracks_of(run.passages_inside, airspace)
    tracks = {name: passed[name] for name in run.flights["flight_id"] if name in passed}
    descending = [name for name, track in tracks.items() if not np.isnan(track.altitude_ft[0])]
    if descending and run.scenario.routes == "grid":
        for name in descending:
            profile = run.fleet.profile(name, int(tracks[name].start_s))
            if isinstance(profile, Descent):
                tracks[name] = on_descent(tracks[name], profile)
    return tracks


def add_fuel(run: FlownRun, real: Side, replayed: Side) -> None:
    """Gives the flights of both sides their fuel_kg and co2_kg."""
    fuel = fuel_kg(run).set_index("flight_id")
    burnt_kg = {"real": fuel["real_kg"], "replayed": fuel["replayed_kg"]}
    if stretch_of(run.scenario).end == "threshold":
        short = _stopping_short(real, fuel["real_kg"])
        before_entry_kg = fuel["shift_kg"] + fuel["holding_kg"]
        burnt_kg["real"] = _over_spans_kg(run.fleet, real, short).combine_first(burnt_kg["real"])
        burnt_kg["replayed"] = (_over_spans_kg(run.fleet, replayed, short) + before_entry_kg).combine_first(
            burnt_kg["replayed"]
        )
    _set_fuel(real, burnt_kg["real"])
    _set_fuel(replayed, burnt_kg["replayed"])


def add_real_fuel(scenario: Scenario, day: Day, fleet: Fleet, real: Side) -> None:
    """The same for real flights that are not replayed."""
    burnt_kg = real_fuel_kg(airspace_of(scenario), day, fleet)
    if stretch_of(scenario).end == "threshold":
        burnt_kg = _over_spans_kg(fleet, real, _stopping_short(real, burnt_kg)).combine_first(burnt_kg)
    _set_fuel(real, burnt_kg)


def _set_fuel(side: Side, burnt_kg: pd.Series) -> None:
    side.flights["fuel_kg"] = burnt_kg.round(1)
    side.flights["co2_kg"] = (side.flights["fuel_kg"] * CO2_PER_FUEL).round(1)


def _stopping_short(real: Side, real_kg: pd.Series) -> list[str]:
    return [
        name
        for name in real_kg.dropna().index
        if name in real.spans and real.spans[name].short_nm > _ON_FINAL_NM
    ]


def _over_spans_kg(fleet: Fleet, side: Side, names: list[str]) -> pd.Series:
    """To where each span ends, with as many miles to go as it is short."""
    burnt_kg = {}
    for name in names:
        span, meter = side.spans[name], FuelMeter.of(fleet, name, side.flights.at[name, "entry_s"])
        burnt_kg[name] = meter.stretch_kg(span.track, _NEVER_REACHED_NM, span.short_nm)
    return pd.Series(burnt_kg, dtype=float)
