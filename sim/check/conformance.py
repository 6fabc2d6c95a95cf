"""Was the plan followed? A flight flies the last clearance that it was given, and no other."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any

import pandas as pd

from tmasim.scenarios.model.times import whole_unix_s
from tmasim.scenarios.model.window import MISSED, kind_of_point
from tmasim.sim.check.model import FlownRoute, Violation
from tmasim.sim.records.run import RunRecord


def violations(
    run: RunRecord, tracks: Sequence[FlownRoute], cleared: Sequence[FlownRoute]
) -> Iterator[Violation]:
    """Before entry only a recorded re-plan changes a clearance, and after it only an instruction."""
    instructed = set(zip(run.instructions.flight_id, run.instructions.time, strict=True))
    windows = {row.window: row for row in run.windows.itertuples()}
    flights = {row.flight_id: row for row in run.flights.itertuples()}
    plans = defaultdict(list)
    issued = run.clearances.assign(entry_s=whole_unix_s(run.clearances.entry_time))
    for plan in issued.sort_values("window", kind="stable").itertuples():
        plans[plan.flight_id].append(plan)
    as_cleared = {track.id: track for track in cleared}
    for track in tracks:
        if flight := flights.get(track.id):
            for detail in (
                *_issuing_faults(flight, plans[track.id], windows, instructed),
                *_flying_faults(
                    track, as_cleared.get(track.id), flight, plans[track.id], run.scenario.buffer_s
                ),
            ):
                yield Violation("record", track.times_s[0], "", track.id, detail=detail)

    for early in run.departures[run.departures.time < run.departures.cleared_time].itertuples():
        detail = "it takes off before its cleared time"
        yield Violation(
            "record", int(early.time.timestamp()), early.threshold, early.flight_id, detail=detail
        )


def _issuing_faults(
    flight: Any, plans: Sequence[Any], windows: dict[int, Any], instructed: set[tuple]
) -> Iterator[str]:
    if not plans or plans[-1].window != flight.window:
        yield f"its last plan in the clearances is not from its window, {flight.window}"
    for index, plan in enumerate(plans):
        is_amendment = (
            index
            and plan.issued_at >= flight.entry_time - pd.Timedelta(seconds=flight.late_s)
            and (plan.flight_id, plan.issued_at) in instructed
        )
        if is_amendment or (window := windows.get(plan.window)) is None:
            continue
        if (plan.issued_at, flight.runway) != (window.planned_at, window.runway):
            yield f"its plan does not have the time and runway of window {plan.window}"
        if not flight.appeared_time <= plan.issued_at <= flight.entry_time:
            yield f"window {plan.window} gave it a plan before it was known, or after it had entered"
        if index and not window.cause:
            yield f"window {plan.window} gave it a new plan, but is no re-plan"


def _flying_faults(
    track: FlownRoute, cleared: FlownRoute | None, flight: Any, plans: Sequence[Any], buffer_s: int
) -> Iterator[str]:
    """`cleared` is the track itself where flights fly as cleared. Otherwise only its times may differ."""
    if not plans:
        return
    if cleared is None:
        yield "it has no rows among the cleared passages"
        return
    at_entry = next(one for one in plans if one.window == plans[-1].window)
    late_s = track.times_s[0] - at_entry.entry_s
    if late_s != flight.late_s or not 0 <= late_s <= buffer_s or cleared.times_s[0] != track.times_s[0]:
        listed = f"{flight.late_s} s are listed, and 0 to {buffer_s} s allowed"
        yield f"it enters {late_s:+d} s from its issued time; {listed}"
    plan = plans[-1] if cleared is track else at_entry
    legs_s = " ".join(str(end_s - start_s) for start_s, end_s in pairwise(cleared.times_s))
    if (plans[-1].route, plan.route) != (" ".join(track.nodes), " ".join(cleared.nodes)):
        yield "it does not fly the route that it was issued"
    elif plan.leg_times != legs_s:
        yield f"its legs take {legs_s} s, but were issued as {plan.leg_times} s"
    climbs = sum(kind == MISSED for kind, _ in groupby(map(kind_of_point, track.nodes)))
    if climbs != flight.go_arounds:
        yield f"it goes around {climbs} times, but is listed with {flight.go_arounds}"
