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
    rows = rows.sort_values("time")
    all_nm, all_s, all_ft = places_nm(rows, run.airspace), seconds(rows.time), rows.altitude_ft.to_numpy()
    flights, nodes = {row.flight_id: row for row in run.flights.itertuples()}, rows.node.to_numpy()
    for name, own in rows.groupby("flight_id").indices.items():
        flight, where = flights.get(name), (int(all_s[own][0]), nodes[own][0], str(name))
        if flight is None or (stack := stacks.get(flight.entry)) is None or not flight.holding_s:
            yield Violation("record", *where, detail="it flies a hold, but none is on record for it")
            continue
        away_nm, altitudes_ft = np.abs(all_nm[own] - stack.fix_nm), all_ft[own]
        if (away_nm[:-1] > _REACH_NM).any() or all_s[own][-1] >= flight.entry_time.timestamp():
            yield Violation(
                "hold", *where, detail=f"it holds away from stack {stack.name}, or after its entry"
            )
        if (altitudes_ft > stack.floor_ft + 1000 * stack.levels).any():
            yield Violation(
                "hold", *where, detail=f"it holds above the {stack.levels} levels of stack {stack.name}"
            )
        over_the_fix_ft = altitudes_ft[away_nm < 0.02]
        if not len(over_the_fix_ft) or abs(over_the_fix_ft[-1] - stack.floor_ft) > 500:
            yield Violation("hold", *where, detail=f"it does not leave stack {stack.name} from the bottom")
