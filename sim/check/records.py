"""The tables must tell one story, or a rule could be passed by leaving out the row that breaks it."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tmasim.scenarios.model.separation import separation_s
from tmasim.sim.check.model import Violation
from tmasim.sim.records.run import RunRecord

_DISTANCE_TOLERANCE_NM = 0.05


def inconsistencies(run: RunRecord) -> Iterator[Violation]:
    for detail in (*_miscounted(run), *_unlisted_windows(run)):
        yield Violation("record", None, "", "", detail=detail)
    yield from _mismeasured(run)


def separation_of_its_day_s(run: RunRecord) -> dict[str, dict[str, int]]:
    """The scenario's table. A run of format 1 may have `icao-time` with a super-heavy taken as a heavy."""
    table = separation_s(run.scenario)
    if run.scenario.rules.separation == "icao-time" and run.summary.get("format_version") == 1:
        earlier = table | {"J": table["H"]}
        if run.summary["separation_s"] == earlier:
            return earlier
    return table


def _miscounted(run: RunRecord) -> Iterator[str]:
    counts = {
        "flights": len(run.day.arrivals) + len(run.day.set_aside),
        "landed": len(run.flights),
        "set_aside": len(run.day.set_aside),
        "left_to_controller": len(run.left_out),
        "windows": len(run.windows),
        "windows_optimal": (run.windows.status == "optimal").sum(),
        "violations": len(run.violations),
        "infringements": len(run.infringements),
        "go_arounds": run.flights.go_arounds.sum(),
    }
    for name, count in counts.items():
        if run.summary.get(name, count) != count:
            yield f"the summary gives {name} as {run.summary[name]}, and the tables as {count}"
    if run.summary["separation_s"] != separation_of_its_day_s(run):
        yield "the summary's separation table is not the scenario's"


def _unlisted_windows(run: RunRecord) -> Iterator[str]:
    rows = Counter(run.windows.window)
    for number in sorted({*rows, *run.flights.window, *run.trees.window, *run.clearances.window}):
        if rows[number] != 1:
            yield f"window {number} has {rows[number]} rows in the windows table"


def _mismeasured(run: RunRecord) -> Iterator[Violation]:
    """This also covers the turns between fixes, which no other rule reads."""
    passages = run.passages.sort_values("time", kind="stable", ignore_index=True)
    east, north = run.airspace.to_nm(passages.lat.to_numpy(), passages.lon.to_numpy())
    steps = pd.DataFrame({"east": east, "north": north}).groupby(passages.flight_id).diff()
    flown_nm = np.hypot(steps.east, steps.north).groupby(passages.flight_id).sum()
    listed_nm = dict(zip(run.flights.flight_id, run.flights.distance_nm, strict=True))
    for flight_id, miles in flown_nm.items():
        if flight_id not in listed_nm:
            yield Violation("record", None, "", flight_id, detail="it has no row in the flights table")
        elif abs(miles - listed_nm[flight_id]) > _DISTANCE_TOLERANCE_NM:
            detail = f"it flies {miles:.1f} NM, but is listed with {listed_nm[flight_id]:.1f}"
            yield Violation("record", None, "", flight_id, detail=detail)
