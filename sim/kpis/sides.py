"""The real flights and the replayed ones, each measured over the same stretch of the same flights."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.model.times import unix_s
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.fleet import FlownRun
from tmasim.sim.aircraft.tracks import Track, tracks_of
from tmasim.sim.kpis.efficiency import transits
from tmasim.sim.kpis.sequencing import Sequencing, sequencing
from tmasim.sim.kpis.spans import Span
from tmasim.sim.kpis.stretches import stretch_of

Basis = Literal["tracks", "times", "none"]
"""What is known of the real flights. Without tracks, time and distance are measured to the runway."""

SPARSE_S = 45
"""Real tracks whose points are further apart than this say nothing of level flight or closest approach."""


@dataclass(frozen=True)
class Side:
    flights: pd.DataFrame
    """By flight_id: entry, runway, threshold, entry_s, landing_s, untimed_nm (what is left to fly where its
    time stops), and each KPI of a single flight; NaN where it is unknown."""
    tracks: Mapping[str, Track]
    """From entry to landing, or as far as they go."""
    spans: Mapping[str, Span]
    """The measured stretch of each flight that is compared."""
    sequencing: Sequencing | None


def airspace_of(scenario: Scenario) -> Airspace:
    if scenario.airspace is None:
        raise ValueError("KPIs need a scenario with its airspace filled in")
    return scenario.airspace


def real_side(scenario: Scenario, day: Day, sequenced: bool = True) -> Side:
    tracks = _real_tracks(airspace_of(scenario), day)
    arrivals, spans = stretch_of(scenario).real_spans(day.arrivals.set_index("flight_id"), tracks)
    return _real(scenario, arrivals, tracks, spans, sequenced)


def both_sides(run: FlownRun, flown: Mapping[str, Track]) -> tuple[Side, Side]:
    """Real and replayed, for the flights that have a track in `flown`."""
    scenario, airspace = run.scenario, run.airspace
    flights = run.flights.set_index("flight_id").loc[list(flown)]
    arrivals = run.day.arrivals.set_index("flight_id").reindex(flights.index)
    arrivals = arrivals.assign(
        entry_time=flights["real_entry_time"], landing_time=flights["real_landing_time"]
    )
    tracks = {name: track for name, track in _real_tracks(airspace, run.day).items() if name in flown}
    stretch = stretch_of(scenario)
    arrivals, real_spans = stretch.real_spans(arrivals, tracks)
    real_spans, measured, spans, snapping = stretch.paired(real_spans, flown, arrivals, flights)
    real = _real(scenario, arrivals, tracks, real_spans)

    table = flights[["entry", "runway", "shift_s", "holding_s", "ground_delay_s"]]
    table = table.join([transits(measured, airspace.elevation_ft), snapping])
    # Real stacks lie inside the boundary, so the laps of ours count as miles and as level flight too.
    table["distance_nm"] += flights["stack_nm"]
    table["level_s"] += flights["stack_s"]
    table["threshold"] = flights[stretch_of(scenario).stream]
    table["untimed_nm"] = real.flights["untimed_nm"].fillna(stretch.short_of_landing_nm if real_spans else 0)
    _add_times(table, flights, to_landing=table["untimed_nm"].eq(0) & (stretch.end == "threshold"))
    compared = {name: spans[name] for name in real_spans} or spans
    # Flights added to a real day have no real track to pair with, yet the others share the sky with them.
    sequenced = spans if scenario.demand.scale > 1 else compared
    return real, Side(table, flown, compared, _sequencing(scenario, sequenced, table))


def gap_s(tracks: Mapping[str, Track]) -> float:
    """The usual time between two points of a track."""
    return float(np.median([np.diff(track.time_s).mean() for track in tracks.values()] or [0]))


def basis_of(real: Side) -> Basis:
    if real.spans:
        return "tracks"
    return "times" if real.flights["time_s"].notna().any() else "none"


def _real(
    scenario: Scenario,
    arrivals: pd.DataFrame,
    tracks: Mapping[str, Track],
    spans: Mapping[str, Span],
    sequenced: bool = True,
) -> Side:
    airspace = airspace_of(scenario)
    table = arrivals[["entry", "runway", "threshold"]].join(transits(spans, airspace.elevation_ft))
    if gap_s(tracks) > SPARSE_S:
        table["level_s"] = np.nan
    table["short_nm"] = pd.Series({name: span.short_nm for name, span in spans.items()}, dtype=float)
    table["entry_s"], table["landing_s"] = unix_s(arrivals["entry_time"]), unix_s(arrivals["landing_time"])
    stretch_of(scenario).complete_real(table, spans)
    table["entry_to_landing_s"] = table["landing_s"] - table["entry_s"]
    if not spans:
        table["tma_time_s"] = table["transit_s"] = table["entry_to_landing_s"]
    table["time_s"] = table["tma_time_s"]
    return Side(table, tracks, spans, _sequencing(scenario, spans, table) if sequenced else None)


def _add_times(table: pd.DataFrame, flights: pd.DataFrame, to_landing: pd.Series) -> None:
    """Count what the replay did before entry. `to_landing` marks the flights that are timed all the way."""
    table["entry_s"], table["landing_s"] = unix_s(flights["planned_time"]), unix_s(flights["landing_time"])
    table["entry_to_landing_s"] = table["landing_s"] - table["entry_s"]
    before_s = unix_s(flights["entry_time"]) - table["entry_s"]
    table["absorbed_s"], table["gained_s"] = before_s.clip(lower=0), (-before_s).clip(lower=0)
    for column in ("tma_time_s", "transit_s"):
        table[column] = table[column].mask(to_landing, table["entry_to_landing_s"] - before_s)
    table["time_s"] = table["tma_time_s"] + before_s


def _real_tracks(airspace: Airspace, day: Day) -> dict[str, Track]:
    arrivals = day.arrivals.set_index("flight_id")
    entry_s = unix_s(arrivals["entry_time"]).to_dict()
    landing_s = unix_s(arrivals["landing_time"]).fillna(np.inf).to_dict()
    return {
        name: track.between(entry_s[name], landing_s[name])
        for name, track in tracks_of(day.tracks, airspace).items()
        if name in entry_s and max(entry_s[name], track.start_s) < min(landing_s[name], track.end_s)
    }


def _sequencing(scenario: Scenario, spans: Mapping[str, Span], flights: pd.DataFrame) -> Sequencing | None:
    streams = flights[stretch_of(scenario).stream].to_dict()
    window_s = scenario.kpis.pressure_window_s
    return sequencing(spans, flights["runway"].to_dict(), streams, window_s) if spans else None
