"""Every rule, held against the tables of a run."""

from itertools import chain

import pandas as pd

from sim import procedures, procedures_check
from sim.check import accounts, closures, records, routes, spacing
from sim.check.model import Track
from sim.run import VIOLATION_COLUMNS, Run, table, unix_s
from sim.separation import separation_s


def check(run: Run) -> pd.DataFrame:
    """The violations, by time. None is a pass."""
    tracks, seconds = _tracks(run), _strictest_separation_s(run)
    found = [
        accounts.lost_or_repeated(run, tracks),
        accounts.misreported(run, tracks),
        accounts.shifts(run, tracks),
        spacing.at_nodes(tracks, seconds),
        closures.broken(run),
        records.at_odds(run, tracks),
        routes.misplaced(run),
    ]
    if run.scenario.planner == "procedures":
        known = [track for track in tracks if track.entry and track.wake in seconds]
        found.append(procedures_check.violations(run.scenario, known, seconds))
    else:
        found += [spacing.on_edges(tracks), routes.off_the_rules(run, tracks)]
    in_order = sorted(dict.fromkeys(chain(*found)), key=lambda violation: violation.time_s or 0)
    return table(in_order, VIOLATION_COLUMNS)


def _tracks(run: Run) -> list[Track]:
    """The order of the rows does not matter. Turn points on procedures are drawn, but are not fixes."""
    passages = run.passages.assign(time_s=unix_s(run.passages.time)).sort_values("time_s", kind="stable")
    if run.scenario.planner == "procedures":
        passages = passages.loc[[not procedures.is_turn(name) for name in passages.node]]
    arrivals = {row.flight_id: (row.entry, row.runway) for row in run.day.arrivals.itertuples()}
    rows: dict[str, list[tuple[str, str, int]]] = {}
    for flight_id, *row in passages[["flight_id", "wake", "node", "time_s"]].itertuples(index=False):
        rows.setdefault(flight_id, []).append(tuple(row))
    tracks = []
    for flight_id, passed in rows.items():
        wakes, nodes, times_s = zip(*passed, strict=True)
        tracks.append(Track(flight_id, wakes[0], *arrivals.get(flight_id, ("", "")), nodes, times_s))
    return tracks


def _strictest_separation_s(run: Run) -> dict[str, dict[str, int]]:
    """The scenario and the summary both state the table, and neither can excuse a flight."""
    stated = run.summary["separation_s"]
    return {
        leader: {
            trailer: max(seconds, stated.get(leader, {}).get(trailer, 0)) for trailer, seconds in row.items()
        }
        for leader, row in separation_s(run.scenario.rules).items()
    }
