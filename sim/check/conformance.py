"""Was the plan followed? A flight flies the last clearance that it was given, and no other."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from tmasim.scenarios.model.times import whole_unix_s
from tmasim.sim.check.model import FlownRoute, Violation
from tmasim.sim.records.run import RunRecord


def violations(run: RunRecord, tracks: Sequence[FlownRoute]) -> Iterator[Violation]:
    """Before entry only a recorded re-plan changes a clearance, and after it only an instruction."""
    instructed = set(zip(run.instructions.flight_id, run.instructions.time, strict=True))
    windows = {row.window: row for row in run.windows.itertuples()}
    flights = {row.flight_id: row for row in run.flights.itertuples()}
    plans = defaultdict(list)
    issued = run.clearances.assign(entry_s=whole_unix_s(run.clearances.entry_time))
    for plan in issued.sort_values("window", kind="stable").itertuples():
        plans[plan.flight_id].append(plan)
    for track in tracks:
        if flight := flights.get(track.id):
            for detail in (
                *_issuing_faults(flight, plans[track.id], windows, instructed),
                *_flying_faults(track, flight, plans[track.id], run.scenario.rules.separation_buffer_s),
            ):
                yield Violation("record", track.times_s[0], "", track.id, detail=detail)


def _issuing_faults(
    flight: Any, plans: Sequence[Any], windows: dict[int, Any], instructed: set[tuple]
) -> Iterator[str]:
    if not plans or plans[-1].window != flight.window:
        yield f"its last plan in the clearances is not from its window, {flight.window}"
    for index, plan in enumerate(plans):
        is_amendment = (
            index and plan.issued_at >= flight.entry_time and (plan.flight_id, plan.issued_at) in instructed
        )
        if is_amendment or (window := windows.get(plan.window)) is None:
            continue
        if (plan.issued_at, flight.runway) != (window.planned_at, window.runway):
            yield f"its plan does not have the time and runway of window {plan.window}"
        if not flight.appeared_time <= plan.issued_at <= flight.entry_time:
            yield f"window {plan.window} gave it a plan before it was known, or after it had entered"
        if index and not window.cause:
            yield f"window {plan.window} gave it a new plan, but is no re-plan"


def _flying_faults(track: FlownRoute, flight: Any, plans: Sequence[Any], buffer_s: int) -> Iterator[str]:
    if not plans:
        return
    plan = plans[-1]
    held = [one for one in plans if one.issued_at <= flight.entry_time] or plans
    late_s = track.times_s[0] - held[-1].entry_s
    if late_s != flight.late_s or not 0 <= late_s <= buffer_s:
        yield (
            f"it enters {late_s:+d} s from its issued time; "
            f"{flight.late_s} s are listed, and 0 to {buffer_s} s allowed"
        )
    legs_s = " ".join(str(end_s - start_s) for start_s, end_s in pairwise(track.times_s))
    if plan.route != " ".join(track.nodes):
        yield "it does not fly the route that it was issued"
    elif plan.leg_times != legs_s:
        yield f"its legs take {legs_s} s, but were issued as {plan.leg_times} s"
