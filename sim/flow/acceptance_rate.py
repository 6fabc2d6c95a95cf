"""The airport's acceptance rate in a replay, and the ground delays that meet it."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from itertools import count, groupby, pairwise
from math import ceil, hypot
from statistics import fmean
from typing import Any

import pandas as pd

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.model.flow_network import Capacity, FlowNetwork, Journey, SectorLeg
from tmasim.scenarios.model.procedure_scheme import HOLD_EXIT
from tmasim.scenarios.model.separation import separation_s, wake_classes
from tmasim.scenarios.model.times import whole_unix_s
from tmasim.scenarios.settings.flow import Cut
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.fleet import FlownRun
from tmasim.sim.aircraft.fuel import CO2_PER_FUEL, fuel_kg
from tmasim.sim.flow import observed_capacity
from tmasim.sim.flow.landing_slots import rate_limits, slots_s
from tmasim.sim.networks import network_for

_PERIOD_MIN = 5  # outside the cuts; closer bunching is for the terminal area's planner
_CLOSING_KT = 200  # towards the airport, turns included
_LONGEST_QUEUE_MIN = 1440
_AIRPORT = "airport"


def ground_delays(scenario: Scenario, day: Day) -> dict[str, int]:
    """Seconds on the ground for each flight that is to wait. Empty when the stage is off."""
    if not scenario.flow.enabled:
        return {}
    from tmasim.optim.flow.solver import solve

    network = _network(scenario, day)
    delays = solve(network, gap=0).delays
    # Waiting flights cost alike, so dealing out their landing times in order is as cheap, and fair.
    waiting = sorted(
        (one for one in network.flights if not one.airborne), key=lambda one: one.planned_min[-1]
    )
    landings_min = sorted(one.planned_min[-1] + delays.get(one.id, (0,))[-1] for one in waiting)
    return {
        one.id: 60 * min(landing_min - one.planned_min[-1], scenario.flow.max_delay_min)
        for one, landing_min in zip(waiting, landings_min, strict=True)
        if landing_min > one.planned_min[-1]
    }


def notes(scenario: Scenario, day: Day) -> list[str]:
    """What observed capacity, the cuts and the ground delays assume, a sentence each."""
    flow, landings_s = scenario.flow, _planned_landings_s(scenario, day)
    said = observed_capacity.notes(scenario, day)
    for cut in flow.cuts:
        due = sum(cut.start.timestamp() <= time_s < cut.end.timestamp() for time_s in landings_s)
        said.append(
            f"From {cut.start:%Y-%m-%d %H:%M} to {cut.end:%H:%M} UTC the runway takes one landing every "
            f"{3600 / cut.landings_per_hour:.0f} s ({cut.landings_per_hour:g} an hour); "
            f"{due} flights are due then."
        )
    if flow.enabled:
        exempt = f", but for the {len(_exempt(scenario, day))} in flow.exempt" if flow.exempt else ""
        said += [
            f"Ground delays aim at {_usual_rate(scenario, day):.0f} landings an hour outside the cuts, for "
            f"flights that close on the airport at {_CLOSING_KT} kt. They are at most {flow.max_delay_min} "
            "minutes, and burn no fuel.",
            "Departure times are not used: the rates are taken as known before any flight departs, so every "
            f"flight can wait at its origin{exempt}.",
        ]
        if flow.landings_per_hour:
            said.append(
                "flow.landings_per_hour does not bind the runway, so the day without ground delays may land "
                "faster. To compare the two at one rate, give it in flow.cuts."
            )
    elif flow.landings_per_hour or flow.exempt:
        said.append("flow.landings_per_hour and flow.exempt have no effect, since flow.enabled is not set.")
    return said


def comparison(run: FlownRun, without: FlownRun) -> dict[str, Any]:
    """The `flow` part of summary.json: a replay with ground delays beside the same replay without.

    Fuel is that of the flights that have a figure in both, and None if none has.
    """
    runs = {"with": run, "without": without}
    fuel = pd.DataFrame(
        {name: fuel_kg(one).set_index("flight_id").replayed_kg for name, one in runs.items()}
    ).dropna()
    totals = {
        name: _totals(one) | {"fuel_kg": round(fuel[name].sum()) if len(fuel) else None}
        for name, one in runs.items()
    }
    saved_kg = (fuel["without"] - fuel["with"]).sum()
    hours = pd.DataFrame(
        {
            "holding_without_s": _by_hour(without, _holding_s(without)),
            "holding_with_s": _by_hour(run, _holding_s(run)),
            "ground_delay_s": _by_hour(run, run.flights.ground_delay_s),
        }
    )
    return totals | {
        "holding_saved_s": int(_holding_s(without).sum() - _holding_s(run).sum()),
        "fuel_saved_kg": round(saved_kg) if len(fuel) else None,
        "co2_saved_kg": round(CO2_PER_FUEL * saved_kg) if len(fuel) else None,
        "by_hour": [
            {"hour": f"{hour:%Y-%m-%dT%H:%M:%SZ}", **row}
            for hour, row in hours.fillna(0).astype(int).to_dict("index").items()
        ],
    }


def _holding_s(run: FlownRun) -> pd.Series:
    """For each flight: before entry, and in the holds of published procedures."""
    passages = run.passages[["flight_id", "node", "time"]]
    exits = passages[passages.node.str.endswith(HOLD_EXIT)]
    holds = exits.assign(node=exits.node.str.removesuffix(HOLD_EXIT)).merge(
        passages, on=["flight_id", "node"], suffixes=("_out", "_in")
    )
    inside_s = (holds.time_out - holds.time_in).dt.total_seconds().groupby(holds.flight_id).sum()
    return run.flights.holding_s + run.flights.flight_id.map(inside_s).fillna(0)


def _totals(run: FlownRun) -> dict[str, int]:
    holding_s = _holding_s(run)
    return {
        "holding_s": int(holding_s.sum()),
        "flights_held": int((holding_s > 0).sum()),
        "ground_delay_s": int(run.flights.ground_delay_s.sum()),
        "flights_delayed": int((run.flights.ground_delay_s > 0).sum()),
        "violations": len(run.violations),
    }


def _by_hour(run: FlownRun, by_flight: pd.Series) -> pd.Series:
    return by_flight.groupby(run.flights.planned_time.dt.floor("h")).sum()


def _network(scenario: Scenario, day: Day) -> FlowNetwork:
    """One airport and no sectors. The greatest delay is enough to land every flight."""
    landings_min = [time_s // 60 for time_s in _planned_landings_s(scenario, day)]
    zero_min, exempt = min(landings_min), _exempt(scenario, day)
    flights = tuple(
        Journey(name, minute - zero_min, (SectorLeg(None, 0),), destination=_AIRPORT, airborne=name in exempt)
        for name, minute in zip(day.arrivals.flight_id, landings_min, strict=True)
    )
    capacities: list[Capacity] = []
    due, landed, longest_min = sorted(one.start_min for one in flights), 0, 0
    is_real = not scenario.demand.generates and scenario.demand.scale == 1
    limits = rate_limits(scenario, day) if is_real else list(scenario.flow.cuts)
    for capacity in _periods(limits, zero_min, _usual_rate(scenario, day)):
        capacities.append(capacity)
        if landed < len(due):  # first come, first served: no schedule has a shorter longest wait
            longest_min = max(longest_min, capacity.start_min - due[landed])
            landed = min(landed + capacity.limit, bisect_left(due, capacity.end_min))
        elif capacity.start_min > due[-1] + max(longest_min, scenario.flow.max_delay_min):
            break
        if longest_min > _LONGEST_QUEUE_MIN:
            raise InputError("flow: at these landing rates some flights would wait for more than a day")
    return FlowNetwork(flights, tuple(capacities), max(longest_min, scenario.flow.max_delay_min))


def _periods(cuts: list[Cut], zero_min: int, usual_rate: float) -> Iterator[Capacity]:
    """The landings allowed, for ever: slot by slot in a cut, and else by the period."""
    slots = Counter(time_s // 60 - zero_min for cut in cuts for time_s in slots_s(cut))
    cut_minutes = {
        minute - zero_min
        for cut in cuts
        for minute in range(int(cut.start.timestamp() // 60), ceil(cut.end.timestamp() / 60))
    }
    for _, group in groupby(
        count(), lambda minute: (minute // _PERIOD_MIN, minute in cut_minutes and minute + 1)
    ):
        minutes = list(group)
        start, end = minutes[0], minutes[-1] + 1
        usual = round(end * usual_rate / 60) - round(start * usual_rate / 60)
        yield Capacity("arrival", _AIRPORT, start, end, slots[start] if start in cut_minutes else usual)


def _planned_landings_s(scenario: Scenario, day: Day) -> list[int]:
    airspace = scenario.airspace
    assert airspace is not None
    away_nm = {name: hypot(*airspace.node_nm(entry.node)) for name, entry in airspace.entries.items()}
    entries = zip(day.arrivals.entry, whole_unix_s(day.arrivals.entry_time), strict=True)
    return [time_s + round(3600 * away_nm[entry] / _CLOSING_KT) for entry, time_s in entries]


def _usual_rate(scenario: Scenario, day: Day) -> float:
    """Landings an hour: as set, or else what separation allows in the day's own order of flights."""
    table, wakes = separation_s(scenario), list(wake_classes(scenario, day)[0].values())
    mean_s = fmean(table[leader][trailer] for leader, trailer in pairwise([*wakes, wakes[0]]))
    runways = 1.0
    if (
        scenario.airspace
        and network_for(scenario).has_real_runways
        and scenario.rules.runway_choice != "single-stream"
    ):
        runways = fmean(
            len(scenario.airspace.configuration_at(time).landing) for time in day.arrivals.entry_time
        )
    return scenario.flow.landings_per_hour or runways * 3600 / max(mean_s + scenario.buffer_s, 1)


def _exempt(scenario: Scenario, day: Day) -> set[str]:
    wakes = wake_classes(scenario, day)[0]
    names = day.arrivals[["flight_id", "callsign", "type"]].assign(wake=day.arrivals.flight_id.map(wakes))
    for name in scenario.flow.exempt:
        if name not in separation_s(scenario) and not names.eq(name).any(axis=None):
            raise InputError(f"flow.exempt: {name!r} is no flight, callsign, type or wake class of this day")
    return set(names.flight_id[names.isin(scenario.flow.exempt).any(axis=1)])
