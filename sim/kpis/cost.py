"""What each flight pays in all, in kilograms: its fuel, and the cost index times its delay.

Delay is counted against an unimpeded time that follows from the airspace alone, so that neither a planner,
nor the replay's final, nor an assumption about aircraft or wind can move it.
"""

import pandas as pd

from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.departure_price import departure_price_kg_s
from tmasim.sim.aircraft.fleet import Fleet, FlownRun
from tmasim.sim.aircraft.unimpeded import least_route_nm, time_to_go_s


def cost_kg(flights: pd.DataFrame, scenario: Scenario, day: Day, fleet: Fleet) -> pd.Series:
    """From one side's fuel_kg, tma_time_s, untimed_nm and any absorbed_s. Entering early earns nothing."""
    arrivals = day.arrivals.set_index("flight_id").reindex(flights.index[flights["fuel_kg"].notna()])
    unimpeded_s = pd.Series(time_to_go_s(least_route_nm(scenario, arrivals)), arrivals.index)
    unimpeded_s -= pd.Series(time_to_go_s(flights["untimed_nm"].fillna(0)), flights.index)
    delay_s = flights["tma_time_s"] + flights.get("absorbed_s", 0) - unimpeded_s
    time_kg_s = {
        row.type: fleet.prices(row.Index, row.entry_time.timestamp(), 40).time_kg_s
        for row in arrivals.drop_duplicates("type").itertuples()
    }
    return flights["fuel_kg"] + arrivals["type"].map(time_kg_s).astype(float) * delay_s


def departure_figures(run: FlownRun) -> dict[str, float]:
    """The delay of the take-offs, and all that it costs. Empty without departures."""
    if run.departures.empty:
        return {}
    delay_s = (run.departures["time"] - run.departures["real_time"]).dt.total_seconds()
    types = (
        run.departures["flight_id"].map(dict(run.day.take_offs[["flight_id", "type"]].to_numpy())).fillna("")
    )
    prices_kg_s = {code: departure_price_kg_s(code, run.scenario) for code in set(types)}
    return {
        "flights": len(delay_s),
        "mean_delay_s": round(float(delay_s.mean()), 3),
        "total_delay_s": float(delay_s.sum()),
        "greatest_delay_s": float(delay_s.max()),
        "cost_kg": round(float((delay_s * types.map(prices_kg_s)).sum()), 1),
    }
