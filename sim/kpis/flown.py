"""What the KPIs take from the aircraft model: altitudes and speeds between nodes, and fuel."""

import numpy as np
import pandas as pd

from scenarios.airspace import Airspace
from scenarios.profiles import Descent
from sim.fleet import Fleet
from sim.fuel import fuel_kg
from sim.kpis.spans import on_descent
from sim.run import Run
from sim.tracks import Track, tracks_of


def flown_tracks(run: Run, airspace: Airspace) -> dict[str, Track]:
    """The replayed flights. Straight lines between nodes would hide where a descent levels and slows."""
    passed = tracks_of(run.passages, airspace)
    tracks = {name: passed[name] for name in run.flights["flight_id"] if name in passed}
    descending = [name for name, track in tracks.items() if not np.isnan(track.altitude_ft[0])]
    if descending and run.scenario.planner != "procedures":
        fleet = Fleet(run.scenario, run.day)
        for name in descending:
            profile = fleet.profile(name, int(tracks[name].start_s))
            if isinstance(profile, Descent):
                tracks[name] = on_descent(tracks[name], profile)
    return tracks


def fuel_of(run: Run) -> pd.DataFrame:
    """By flight: fuel_kg and co2_kg, and the same with `real_` before them."""
    names = {
        "replayed_kg": "fuel_kg",
        "real_kg": "real_fuel_kg",
        "replayed_co2_kg": "co2_kg",
        "real_co2_kg": "real_co2_kg",
    }
    return fuel_kg(run).set_index("flight_id").rename(columns=names)
