"""The outcome of a replay, as tables. Times are UTC timestamps."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from scenarios.day import Day
from scenarios.scenario import Scenario

FLIGHT_COLUMNS = (
    "flight_id",
    "callsign",
    "type",
    "wake",
    "entry",
    "runway",
    "window",  # the window whose plan it flew
    "planned_time",  # when it would have entered, left alone
    "entry_time",
    "landing_time",
    "shift_s",  # entry_time - planned_time - ground_delay_s, holding included
    "holding_s",
    "ground_delay_s",
    "distance_nm",  # entry to runway
    "real_entry_time",
    "real_landing_time",
)
PASSAGE_COLUMNS = ("flight_id", "wake", "node", "time", "lat", "lon", "altitude_ft")
WINDOW_COLUMNS = (
    "window",
    "planned_at",
    "start",
    "end",
    "runway",
    "flights",
    "committed",
    "carried",
    "status",
    "objective_nm",
    "bound_nm",
    "total_shift_s",
    "holding_s",
    "changed_edges",
    "relaxed",
    "solve_s",
)
TREE_COLUMNS = ("window", "entry", "node", "lat", "lon")  # each route entry first
INSTRUCTION_COLUMNS = ("flight_id", "time", "instruction")
VIOLATION_COLUMNS = ("kind", "time", "place", "flight_id", "other_id", "detail")


@dataclass(frozen=True)
class Run:
    """All that a run folder holds."""

    scenario: Scenario
    """With its airspace filled in."""
    day: Day
    flights: pd.DataFrame
    passages: pd.DataFrame
    windows: pd.DataFrame
    trees: pd.DataFrame
    instructions: pd.DataFrame
    violations: pd.DataFrame
    summary: dict[str, Any]
    """summary.json: counts, `separation_s`, `notes` (every assumption, a sentence each) and `kpis`."""
