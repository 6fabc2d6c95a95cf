"""The KPIs of a run, as tables and as the figures that sum them up."""

from copy import deepcopy
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.fleet import FlownRun
from tmasim.sim.aircraft.unimpeded import crossings_nm, shortest_nm
from tmasim.sim.engine.fleet_loading import load_fleet
from tmasim.sim.kpis.additional_time import additional_times
from tmasim.sim.kpis.cost import cost_kg, departure_figures
from tmasim.sim.kpis.efficiency import landing_gap_s, peak_per_hour
from tmasim.sim.kpis.flown import add_fuel, add_real_fuel, flown_tracks
from tmasim.sim.kpis.grid_stretches import SNAPPING
from tmasim.sim.kpis.sequencing import Sequencing
from tmasim.sim.kpis.sides import SPARSE_S, Basis, Side, basis_of, both_sides, gap_s, real_side
from tmasim.sim.kpis.spans import FINAL_NM
from tmasim.sim.kpis.stretches import stretch_of
from tmasim.sim.records.figures import MEASURES

Figures = dict[str, float | None]

PAIRED = (
    "time_s",
    "tma_time_s",
    "entry_to_landing_s",
    "additional_s",
    "distance_nm",
    "fuel_kg",
    "co2_kg",
    "cost_kg",
    "level_s",
)
"""The KPIs that a single flight has, really and in the replay."""
_MOST = 0.9
"""The share of landing times that must be known for a landing rate to mean anything."""
_BEFORE_ENTRY = ("absorbed_s", "gained_s", "holding_s", "ground_delay_s")
_NEAR_BOUND = 0.01


@dataclass(frozen=True)
class Kpis:
    real: Side
    replayed: Side | None
    """None where real flights were measured alone."""
    summary: dict[str, Any]
    """Strict JSON: what summary.json holds under `kpis`."""

    @property
    def basis(self) -> Basis:
        return basis_of(self.real)

    @property
    def headline(self) -> Figures:
        """Each of MEASURES for the replay, and with `real_` before it for the real flights."""
        real, replayed = self.summary["real"], self.summary["replayed"]
        return {key: replayed.get(key) for key in MEASURES} | {
            f"real_{key}": real[key] for key in MEASURES if key in real
        }

    @property
    def flights(self) -> pd.DataFrame:
        """A row for each flight. The columns of the real flight start with `real_`."""
        table = self.real.flights.reindex(columns=[*PAIRED, "short_nm"]).add_prefix("real_")
        if self.replayed:
            table = self.replayed.flights[[*PAIRED, "absorbed_s", "gained_s", *SNAPPING, "shortest_nm"]].join(
                table
            )
        described = (self.replayed or self.real).flights[["entry", "runway"]]
        return described.join(table.round(2)).rename_axis("flight_id").reset_index()

    def paired(self, key: str) -> pd.DataFrame:
        """Columns `real` and `replayed` of one of PAIRED, for the flights that count in its mean."""
        return _paired(self.real, self.replayed, key)


def measure(run: FlownRun) -> Kpis:
    """The KPIs of the replayed flights and of the same flights as they really flew."""
    real, replayed = both_sides(run, flown_tracks(run, run.airspace))
    add_fuel(run, real, replayed)
    for side in (real, replayed):
        side.flights["cost_kg"] = cost_kg(side.flights, run.scenario, run.day, run.fleet)
    replayed.flights["route_nm"] = run.flights.set_index("flight_id")["distance_nm"]
    replayed.flights["shortest_nm"] = _shortest_nm(run, replayed.flights["threshold"])
    summary = _summary(run.scenario, real, replayed)
    departures = departure_figures(run)
    figures = summary["replayed"]
    if departures and figures["cost_kg"] is not None:
        figures["cost_kg"] = plain(figures["cost_kg"] + departures["cost_kg"] / len(run.flights))
    figures |= {
        "departure_delay_s": departures.get("mean_delay_s"),
        "changed_edges": plain(pd.to_numeric(run.windows["changed_edges"]).sum(min_count=1)),
        "instructions": len(run.instructions),
    }
    return Kpis(real, replayed, summary | {"departures": departures, "bounds": bounds(run.windows)})


def measure_real(scenario: Scenario, day: Day) -> Kpis:
    """The KPIs of real flights alone."""
    real = real_side(scenario, day)
    if real.spans:
        fleet = load_fleet(scenario, day)
        add_real_fuel(scenario, day, fleet, real)
        real.flights["cost_kg"] = cost_kg(real.flights, scenario, day, fleet)
    return Kpis(real, None, _summary(scenario, real, None))


def bounds(windows: pd.DataFrame) -> dict[str, float | None]:
    """The gaps to the lower bounds over all trees and on each window's own, as shares of its cost."""
    cost = windows["cost"].fillna(windows["objective_nm"])
    bound = windows["cost_bound"].where(windows["cost"].notna(), windows["bound_nm"])
    gap = ((cost - bound) / cost.abs()).mask((cost <= bound) | (windows["status"] == "optimal"), 0)
    # On the grid the bound is on miles alone, so it cannot vouch for a window that holds flights.
    vouched = windows["cost"].notna() | (windows["status"] == "optimal") | (windows["window_holding_s"] == 0)
    own_gap = (1 - windows["trees_cost_bound"] / cost).clip(lower=0).fillna(gap)
    return {
        "largest_gap": None if gap.isna().all() else round(float(gap.max()), 5),
        "largest_gap_on_own_trees": None if own_gap.isna().all() else round(float(own_gap.max()), 5),
        "within_2_percent": int(((gap <= 2 * _NEAR_BOUND) & vouched).sum()),
        "near_on_own_trees": int(((own_gap <= _NEAR_BOUND / 2) & vouched).sum()),
        "within_1_percent": int(((gap <= _NEAR_BOUND) & vouched).sum()),
    }


def _shortest_nm(run: FlownRun, thresholds: pd.Series) -> pd.Series:
    """By flight, to the threshold that it was given. Unknown off RNAV routes."""
    if not run.flights["threshold"].any():
        return pd.Series(np.nan, thresholds.index)
    runways = {name: run.airspace.threshold_nm(name) for name in run.airspace.thresholds}
    places_nm, directions = np.array([runways.get(name, (np.nan, np.nan)) for name in thresholds]).T
    starts_nm = crossings_nm(run.scenario, run.day.arrivals.set_index("flight_id").reindex(thresholds.index))
    return pd.Series(shortest_nm(starts_nm, places_nm, directions, run.scenario.final_nm), thresholds.index)


def _summary(scenario: Scenario, real: Side, replayed: Side | None) -> dict[str, Any]:
    flights = (replayed or real).flights
    measured_to = stretch_of(scenario).end
    if measured_to == "final point" and not real.spans:
        measured_to = "runway"
    sides = {name: side for name, side in (("real", real), ("replayed", replayed)) if side}
    additional = additional_times(scenario, {name: side.flights for name, side in sides.items()}, measured_to)
    for name, side in sides.items():
        side.flights["additional_s"] = additional.by_side[name]
    runways = {name for side in sides.values() for name in side.flights["runway"]}
    thresholds = sorted({name for side in sides.values() for name in side.flights["threshold"] if name})
    return {
        "basis": basis_of(real),
        "measured_to": measured_to,
        "final_nm": FINAL_NM if measured_to == "final point" else 0,
        "pressure_window_s": scenario.kpis.pressure_window_s,
        **(overall := _figures(real, replayed, None)),
        "by_runway": {
            runway: _figures(real, replayed, runway) if len(runways) > 1 else deepcopy(overall)
            for runway in flights["runway"].unique()
        },
        "by_threshold": {
            threshold: {name: _threshold_figures(side, threshold) for name, side in sides.items()}
            for threshold in (thresholds if measured_to == "threshold" else ())
        },
        **additional.summary,
    }


def _threshold_figures(side: Side, threshold: str) -> dict[str, Any]:
    flights = side.flights[side.flights["threshold"] == threshold]
    return {
        "flights": len(flights),
        "landing_gap_s": plain(landing_gap_s(flights)),
        "peak_landings_per_hour": plain(peak_per_hour(flights["landing_s"])),
        **_sequencing_figures(side.sequencing and side.sequencing.of_stream(threshold)),
    }


def _figures(real: Side, replayed: Side | None, runway: str | None) -> dict[str, Any]:
    """For one runway direction, or for all."""
    flights = (replayed or real).flights
    among = flights.index if runway is None else flights.index[flights["runway"] == runway]
    pairs = {key: _paired(real, replayed, key) for key in PAIRED}
    pairs = {key: pair[pair.index.isin(among)] for key, pair in pairs.items()}
    figures: dict[str, Any] = {"flights": {key: len(pair) for key, pair in pairs.items()}, "replayed": {}}
    for name, side in (("real", real), ("replayed", replayed)):
        if side:
            values = {key: pair[name].mean() for key, pair in pairs.items()}
            landings_s = side.flights.loc[among, "landing_s"]
            if not real.spans or landings_s[among.isin(real.spans)].notna().mean() >= _MOST:
                values["peak_landings_per_hour"] = peak_per_hour(landings_s)
                values["landing_gap_s"] = landing_gap_s(side.flights.loc[among])
            keys = (*PAIRED, "peak_landings_per_hour", "landing_gap_s")
            figures[name] = {key: plain(values.get(key)) for key in keys}
            whole = side.sequencing
            figures[name] |= _sequencing_figures(whole.of_runway(runway) if whole and runway else whole)
    if gap_s(real.tracks) > SPARSE_S:
        figures["real"]["closest_nm"] = None
    if replayed:
        counted = replayed.flights.loc[pairs["time_s"].index]
        means = counted[[*_BEFORE_ENTRY, *SNAPPING]].astype(float).mean()
        means["shift_s"] = counted["shift_s"].astype(float).abs().mean()
        routes = replayed.flights.loc[among, ["route_nm", "shortest_nm"]].astype(float).mean()
        means["route_excess"] = routes["route_nm"] / routes["shortest_nm"] - 1
        figures["replayed"] |= {key: plain(value) for key, value in means.items()}
    return figures


def _paired(real: Side, replayed: Side | None, key: str) -> pd.DataFrame:
    """Where both sides know a KPI at all, only the flights for which both do."""
    sides = {"real": real, "replayed": replayed}
    known = {name: side.flights[key] for name, side in sides.items() if side and key in side.flights}
    table = pd.DataFrame(known, dtype=float)
    is_known = ~np.isnan(table.to_numpy())
    is_known = is_known[:, is_known.any(axis=0)]
    return table[is_known.all(axis=1) & is_known.any(axis=1)].reindex(columns=list(sides))


def _sequencing_figures(part: Sequencing | None) -> dict[str, Any]:
    means = ("min_time_to_final_s", "sequence_pressure", "wide_sequence_pressure", "cell_pressure")
    if part is None:
        return dict.fromkeys((*means, "spacing_band_s", "closest_nm"))
    band = part.band()
    series = {
        "min_time_to_final_s": part.cells["min_time_s"],
        "spacing_deviation_s": part.deviations["deviation_s"],
        "sequence_pressure": part.samples["pressure"],
        "wide_sequence_pressure": part.samples["wide_pressure"],
        "cell_pressure": part.visits["cell_pressure"],
    }
    spread = {
        key: {name: plain(getattr(values, name)()) for name in ("min", "max", "mean", "std")}
        for key, values in series.items()
    }
    return {
        **{key: spread[key]["mean"] for key in means},
        "spacing_band_s": plain((band["high_s"] - band["low_s"]).max()),
        "closest_nm": plain(part.closest_nm()),
        "spread": spread,
    }


def plain(value: Any) -> float | None:
    return None if pd.isna(value) or not isfinite(value) else round(float(value), 3) + 0.0
