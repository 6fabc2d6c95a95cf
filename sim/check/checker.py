"""Every rule, held against the tables of a run.

Clearances are held to all the rules, and a breach is a violation: a fault of ours. What was flown is held to
the limits of the aircraft and the airspace too. But separation that is lost in flight is an infringement,
which is a result.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import pandas as pd

from tmasim.sim.check import accounts, conformance, records, separation, validity
from tmasim.sim.check.model import Violation
from tmasim.sim.check.traffic import CheckedTraffic
from tmasim.sim.records.run import INFRINGEMENT_COLUMNS, VIOLATION_COLUMNS, RunRecord, table

SEVERITIES = ((0.9, "slight"), (0.75, "moderate"), (0, "serious"))
"""By the least share of the separation that was kept."""


def check(run: RunRecord) -> pd.DataFrame:
    """The violations, by time. None is a pass."""
    inside, plan = replace(run, passages=run.passages_inside), as_cleared(run)
    flown = CheckedTraffic(inside)
    planned = flown if plan is run else CheckedTraffic(plan)
    found = chain(
        accounts.lost_or_repeated(run, flown.routes),
        accounts.misreported(run, flown.routes),
        records.inconsistencies(inside),
        validity.violations(plan, planned),
        conformance.violations(run, flown.routes, planned.routes),
        separation.losses(plan, planned),
        () if plan is run else validity.in_flight(run, flown),
        _misreported_infringements(run),
    )
    in_order = sorted(dict.fromkeys(found), key=lambda violation: violation.time_s or 0)
    return table((one[: len(VIOLATION_COLUMNS)] for one in in_order), VIOLATION_COLUMNS)


def infringements(run: RunRecord) -> pd.DataFrame:
    """A row for each two flights that lost separation in flight, where they were closest."""
    worst: dict[frozenset[str], Violation] = {}
    if not run.scenario.flies_as_cleared:
        for one in sorted(
            separation.lost_in_flight(run, CheckedTraffic(run)), key=lambda one: one.share_kept
        ):
            worst.setdefault(frozenset((one.flight_id, one.other_id)), one)
    rows = (
        (*one, next(name for least, name in SEVERITIES if one.share_kept >= least)) for one in worst.values()
    )
    return table(sorted(rows, key=lambda row: row[1]), INFRINGEMENT_COLUMNS).round({"share_kept": 3})


def _misreported_infringements(run: RunRecord) -> Iterator[Violation]:
    """A run that is still being made has no count of them in its summary, and no table to hold them to."""
    if "infringements" not in run.summary or run.scenario.flies_as_cleared:
        return
    listed, found = (
        {tuple(sorted(pair)) for pair in zip(rows.flight_id, rows.other_id, strict=True)}
        for rows in (run.infringements, infringements(run))
    )
    for pair in sorted(listed ^ found):
        what = "is not listed" if pair in found else "is listed, but was not flown"
        yield Violation("record", None, "", pair[0], pair[1], detail=f"an infringement of theirs {what}")


def as_cleared(run: RunRecord) -> RunRecord:
    """The run as it would have been, had every flight kept the clearance that it held at entry."""
    if run.scenario.flies_as_cleared:
        return run
    last = (
        run.cleared.sort_values("time", kind="stable")
        .drop_duplicates("flight_id", keep="last")
        .set_index("flight_id")
    )
    flights = run.flights[run.flights.flight_id.isin(last.index)]
    landings = last.loc[flights.flight_id]
    flights = flights.assign(landing_time=landings.time.array, threshold=landings.node.array)
    return replace(
        run,
        passages=run.cleared,
        flights=flights,
        departures=run.departures.assign(time=run.departures.cleared_time),
    )
