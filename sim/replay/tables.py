"""From the simulation's records to the tables of a Run."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd

from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.model.grid import node_name
from tmasim.scenarios.model.terminal import Departure
from tmasim.scenarios.model.window import HOLDING, Trajectory, Waypoint, kind_of_point
from tmasim.sim.aircraft.fleet import Fleet
from tmasim.sim.engine.arrival import Arrival
from tmasim.sim.engine.arrival_manager import PlannedWindow
from tmasim.sim.engine.stacks import FlownHold
from tmasim.sim.networks.base import RouteNetwork
from tmasim.sim.records.run import (
    CLEARANCE_COLUMNS,
    DEPARTURE_COLUMNS,
    FLIGHT_COLUMNS,
    INSTRUCTION_COLUMNS,
    LEFT_OUT_COLUMNS,
    PASSAGE_COLUMNS,
    TREE_COLUMNS,
    WINDOW_COLUMNS,
    table,
)

_DECIMALS = {"lat": 6, "lon": 6, "altitude_ft": 0, "distance_nm": 3, "solve_s": 4}
_DECIMALS |= dict.fromkeys(("objective_nm", "bound_nm", "cost", "cost_bound", "trees_cost_bound"), 4)


def passages(
    landed: Sequence[Arrival], network: RouteNetwork, fleet: Fleet, holds: Mapping[str, FlownHold]
) -> pd.DataFrame:
    """As flown, with the laps of any stack."""
    ways = (
        (one, way) for one in landed for way in (*(holds[one.id][:1] if one.id in holds else ()), one.flown)
    )
    return _passages(ways, network, fleet)


def cleared(landed: Sequence[Arrival], network: RouteNetwork, fleet: Fleet) -> pd.DataFrame:
    return _passages(((one, one.as_cleared_at_entry) for one in landed), network, fleet)


def _passages(
    ways: Iterable[tuple[Arrival, Trajectory]], network: RouteNetwork, fleet: Fleet
) -> pd.DataFrame:
    rows = (
        (one.id, one.wake, *point)
        for one, way in ways
        for point in network.passages(
            way, partial(fleet.altitudes_ft, one.id, one.clearances[-1].predicted_s)
        )
    )
    return _table(rows, PASSAGE_COLUMNS)


def flights(
    landed: Sequence[Arrival],
    day: Day,
    passages: pd.DataFrame,
    airspace: Airspace,
    holds: Mapping[str, FlownHold],
) -> pd.DataFrame:
    passages = passages.loc[[kind_of_point(node) != HOLDING for node in passages.node]]
    east, north = airspace.to_nm(passages.lat.to_numpy(), passages.lon.to_numpy())
    steps = pd.DataFrame({"east": east, "north": north}, passages.index).groupby(passages.flight_id).diff()
    distance_nm = np.hypot(steps.east, steps.north).groupby(passages.flight_id).sum()
    real = day.arrivals.set_index("flight_id").to_dict("index")
    rows = (
        {
            "flight_id": arrival.id,
            "callsign": real[arrival.id]["callsign"],
            "type": real[arrival.id]["type"],
            "wake": arrival.wake,
            "entry": arrival.entry,
            "runway": arrival.runway,
            "threshold": arrival.cleared.threshold,
            "window": arrival.clearances[-1].window,
            "planned_time": arrival.due_s - arrival.ground_delay_s,
            "entry_time": arrival.passed_s[0],
            "landing_time": arrival.passed_s[-1],
            "shift_s": arrival.passed_s[0] - arrival.due_s,
            "holding_s": arrival.holding_s(arrival.passed_s[0]),
            "ground_delay_s": arrival.ground_delay_s,
            "distance_nm": distance_nm[arrival.id],
            "real_entry_time": _unix_s(real[arrival.id]["entry_time"]),
            "real_landing_time": _unix_s(real[arrival.id]["landing_time"]),
            "appeared_time": arrival.appears_s,
            "earliest_shift_s": arrival.earliest_shift_s,
            "latest_shift_s": arrival.latest_shift_s,
            "late_s": _late_s(arrival),
            "unimpeded_landing_time": arrival.cleared.turn_s,
            "plans": sum(1 for _ in groupby(one.trajectory for one in arrival.plans)),
            "cleared_landing_time": arrival.plans[-1].trajectory.times_s[-1],
            "go_arounds": arrival.go_arounds,
            "stack_s": holds[arrival.id].stack_s if arrival.id in holds else 0,
            "stack_nm": round(holds[arrival.id].laps_nm, 3) if arrival.id in holds else 0,
        }
        for arrival in landed
    )
    return _table(rows, FLIGHT_COLUMNS)


def windows(planned: Sequence[PlannedWindow]) -> pd.DataFrame:
    def changed_edges(window: PlannedWindow) -> int | None:
        return None if window.previous is None else window.plan.changed_legs(planned[window.previous].plan)

    def relaxed(window: PlannedWindow) -> str:
        """A flight that is past its limit when it is planned holds, though the planner relaxed nothing."""
        return "+".join(sorted({*window.plan.relaxed, *(["holding"] if window.holding_s else [])}))

    own = {"window": "number", "planned_at": "planned_s", "start": "start_s", "end": "end_s"}
    rows = (
        vars(window.plan)
        | vars(window)
        | {column: getattr(window, name) for column, name in own.items()}
        | {
            "previous_window": window.previous,
            "changed_edges": changed_edges(window),
            "relaxed": relaxed(window),
        }
        for window in planned
    )
    return _table(rows, WINDOW_COLUMNS)


def trees(planned: Sequence[PlannedWindow], network: RouteNetwork) -> pd.DataFrame:
    rows = ((window.number, *point) for window in planned for point in network.tree_points(window.plan))
    return _table(((number, *rest, threshold) for number, threshold, *rest in rows), TREE_COLUMNS)


def departures(times_s: Mapping[Departure, int], cleared_s: Mapping[Departure, int]) -> pd.DataFrame:
    rows = ((one.id, one.threshold, time_s, one.real_s, cleared_s[one]) for one, time_s in times_s.items())
    return _table(sorted(rows, key=lambda row: row[2]), DEPARTURE_COLUMNS)


def instructions(landed: Sequence[Arrival]) -> pd.DataFrame:
    rows = (
        (arrival.id, said.time_s + (arrival.passed_s[0] - arrival.cleared.times_s[0]), said.text)
        for arrival in landed
        for said in arrival.cleared.instructions
    )
    return _table(rows, INSTRUCTION_COLUMNS)


def clearances(arrivals: Sequence[Arrival]) -> pd.DataFrame:
    rows = (
        (arrival.id, one.window, one.issued_s, one.predicted_s, one.entry_s, *_as_text(one.trajectory))
        for arrival in arrivals
        for one in arrival.clearances
    )
    return _table(sorted(rows, key=lambda row: row[1]), CLEARANCE_COLUMNS)


def left_out(arrivals: Sequence[Arrival]) -> pd.DataFrame:
    left = (arrival for arrival in arrivals if arrival.left_in_window is not None)
    return _table(
        ((one.id, one.left_in_window, one.due_s - one.ground_delay_s) for one in left), LEFT_OUT_COLUMNS
    )


def _table(rows: Iterable[Any], columns: Sequence[str]) -> pd.DataFrame:
    return table(rows, columns).round(_DECIMALS)


def _late_s(arrival: Arrival) -> int:
    return arrival.passed_s[0] - arrival.plans[-1].entry_s


def _unix_s(time: pd.Timestamp) -> int | None:
    return None if pd.isna(time) else round(time.timestamp())


def _name(node: Waypoint) -> str:
    return node if isinstance(node, str) else node_name(node)


def _as_text(trajectory: Trajectory) -> tuple[str, str]:
    """Its nodes, and the seconds from each to the next."""
    legs_s = (end_s - start_s for start_s, end_s in pairwise(trajectory.times_s))
    return " ".join(map(_name, trajectory.nodes)), " ".join(map(str, legs_s))
