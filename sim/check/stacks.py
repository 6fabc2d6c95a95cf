"""Holds: each is flown in its stack, within its levels, and the stack is left from the bottom."""

from collections.abc import Iterator

import numpy as np

from tmasim.scenarios.model.stacks import stacks_by_entry
from tmasim.sim.check import performance
from tmasim.sim.check.legs import FlownLegs, places_nm, seconds
from tmasim.sim.check.model import Violation
from tmasim.sim.records.run import RunRecord

_REACH_NM = 20
"""Of a lap, from its fix."""


def violations(run: RunRecord) -> Iterator[Violation]:
    rows, stacks = run.passages.drop(run.passages_inside.index), stacks_by_entry(run.scenario)
    if rows.empty:
        return
    yield from performance.in_stacks(run, FlownLegs.of(rows, run.airspace))
    rows = rows.assign(place_nm=places_nm(rows, run.airspace), time_s=seconds(rows.time)).sort_values(
        "time_s"
    )
    flights = {row.flight_id: row for row in run.flights.itertuples()}
    for name, own in rows.groupby("flight_id"):
        flight, where = flights.get(name), (int(own.time_s.iloc[0]), own.node.iloc[0], str(name))
        if flight is None or (stack := stacks.get(flight.entry)) is None or not flight.holding_s:
            yield Violation("record", *where, detail="it flies a hold, but none is on record for it")
            continue
        top_ft, laps = stack.floor_ft + 1000 * stack.levels, own[:-1]
        if np.abs(laps.place_nm - stack.fix_nm).max() > _REACH_NM or own.time.max() >= flight.entry_time:
            yield Violation(
                "hold", *where, detail=f"it holds away from stack {stack.name}, or after its entry"
            )
        if own.altitude_ft.max() > top_ft:
            yield Violation(
                "hold", *where, detail=f"it holds above the {stack.levels} levels of stack {stack.name}"
            )
        over_the_fix = own[np.abs(own.place_nm - stack.fix_nm) < 0.02]
        if over_the_fix.empty or abs(over_the_fix.altitude_ft.iloc[-1] - stack.floor_ft) > 500:
            yield Violation("hold", *where, detail=f"it does not leave stack {stack.name} from the bottom")
