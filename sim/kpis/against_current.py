"""A replay against current practice: the same flights, with the same runway, weather and random draws."""

from typing import Any

import numpy as np
import pandas as pd

from tmasim.sim.kpis.comparison import Kpis, plain
from tmasim.sim.kpis.intervals import over_flights

COMPARED = ("time_s", "tma_time_s", "distance_nm", "fuel_kg", "co2_kg", "cost_kg", "level_s")
_BLOCKS, _SHORTEST_BLOCK_S = 8, 1200


def with_current(flights: pd.DataFrame, current: Kpis) -> pd.DataFrame:
    """A run's KPIs by flight, with current practice's in columns that start with `current_`."""
    return flights.join(
        current.flights.set_index("flight_id")[list(COMPARED)].add_prefix("current_"), "flight_id"
    )


def current_headline(current: Kpis) -> dict[str, float | None]:
    return {
        f"current_{key}": value
        for key, value in current.headline.items()
        if not key.startswith("real_") and key != "additional_s"
    }


def blocks_of_a_day(entry_s: pd.Series) -> pd.Series:
    """Flights of one queue are no independent evidence, so a day is cut into a few spells of traffic."""
    count = np.clip(np.ptp(entry_s) // _SHORTEST_BLOCK_S, 1, _BLOCKS) if len(entry_s) else 1
    return (entry_s.rank(method="first") - 1) * count // len(entry_s)


def changes(flights: pd.DataFrame, units: pd.Series) -> dict[str, Any]:
    """By KPI: the mean `change` from current practice, the ends of its interval over `units`, and the
    `model_error`, which is current practice less the real flights. `flights` is from `with_current`.
    """
    found = {}
    for key in COMPARED:
        replayed, current, real = (flights[side + key].astype(float) for side in ("", "current_", "real_"))
        counts = real.notna() | real.isna().all()
        estimate = over_flights((replayed - current)[counts], units)
        figures = estimate.mean, *estimate.ends, (current - real).mean()
        found[key] = dict(zip(("change", "low", "high", "model_error"), map(plain, figures), strict=True))
    return found
