"""Additional time over a period. Its reference comes from all the days, so that days can be compared."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.kpis import Kpis
from tmasim.sim.kpis.additional_time import NEEDS, additional_times

_COLUMNS = {"real": "real_additional_s", "replayed": "additional_s"}


def transits(kpis: Kpis) -> pd.DataFrame:
    """All of a day that additional time depends on, with a row for each flight and side."""
    sides = {"real": kpis.real, "replayed": kpis.replayed}
    tables = [
        side.flights.reindex(columns=list(NEEDS)).assign(side=name) for name, side in sides.items() if side
    ]
    return pd.concat(tables).rename_axis("flight_id").reset_index()


def with_one_reference(
    scenario: Scenario, flights: pd.DataFrame, all_transits: pd.DataFrame, measured_to: str
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table of each flight's KPIs with new additional times, and what the summary says of those."""
    sides = {str(name): side.set_index("flight_id") for name, side in all_transits.groupby("side")}
    by_side, reference = additional_times(scenario, sides, measured_to)
    columns = {_COLUMNS[name]: flights["flight_id"].map(own_s.round(2)) for name, own_s in by_side.items()}
    return flights.assign(**columns), reference


def restated(
    summary: Mapping[str, Any], flights: pd.DataFrame, reference: Mapping[str, Any]
) -> dict[str, Any]:
    """A day's summary with the mean additional times of its `flights`."""
    kpis = _with_means(summary["kpis"], flights) | dict(reference)
    kpis["by_runway"] = {
        runway: _with_means(figures, flights[flights["runway"] == runway])
        for runway, figures in kpis["by_runway"].items()
    }
    means = {column: kpis[side].get("additional_s") for side, column in _COLUMNS.items()}
    return {**summary, "headline": summary["headline"] | means, "kpis": kpis}


def _with_means(figures: Mapping[str, Any], flights: pd.DataFrame) -> dict[str, Any]:
    """Where both sides know it at all, only the flights count for which both do."""
    known = flights.reindex(columns=list(_COLUMNS.values())).dropna(axis="columns", how="all").dropna()
    means = known.mean().round(3).dropna().to_dict()
    sides = {
        side: figures[side] | {"additional_s": means.get(column)}
        for side, column in _COLUMNS.items()
        if figures[side]
    }
    return {**figures, **sides, "flights": figures["flights"] | {"additional_s": len(known) if means else 0}}
