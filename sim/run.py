"""The outcome of a replay, as tables. Times are UTC timestamps."""

from dataclasses import dataclass, field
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
    "appeared_time",  # when the planner first knew of it
    "earliest_shift_s",  # the shifts that it could fly without holding
    "latest_shift_s",
    "late_s",  # how long after its issued time it entered, within the separation buffer
    "plans",  # how many different plans it was issued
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
    "previous_window",  # the window with whose tree changed_edges compares
    "relaxed",  # "consistency", "holding", both joined by "+", or empty
    "holding_bound_s",
    "least_shift_s",
    "left_out",
    "left_out_bound",
    "cause",  # why issued plans were withdrawn; empty for a regular window
    "changed_plans",
    "solve_s",
)
TREE_COLUMNS = ("window", "entry", "node", "lat", "lon")  # each route entry first
INSTRUCTION_COLUMNS = ("flight_id", "time", "instruction")
CLEARANCE_COLUMNS = ("flight_id", "window", "issued_at", "predicted_time", "entry_time", "route")
LEFT_OUT_COLUMNS = ("flight_id", "window", "planned_time")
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
    clearances: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(CLEARANCE_COLUMNS)))
    """Every plan issued to a flight, also those withdrawn later."""
    left_out: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(LEFT_OUT_COLUMNS)))
    """Flights left to the controller. They are not in `flights`."""
    day_as_read: Day | None = None
    """The traffic before the scenario's `demand` changed it, if it did."""
