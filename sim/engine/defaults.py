"""The settings that are left unset until the traffic is known."""

from collections.abc import Iterator

import numpy as np

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.model.separation import separation_s, wake_classes
from tmasim.scenarios.model.times import unix_s
from tmasim.scenarios.settings.rules import Rules
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.engine.demand import with_configuration
from tmasim.sim.flow.observed_capacity import settled_separation
from tmasim.sim.networks import network_for

_LONGEST_QUEUE_H = 18
_COST_KEYS = ("tree_price_kg_nm", "detour_price_kg_nm", "change_price_kg")
_RNAV_KEYS = ("final_nm", "runway_choice", "runway_pairs", "redraw_trees")


def settled(scenario: Scenario, day: Day) -> Scenario:
    """The scenario as it is replayed and stored. `day` is the day as read."""
    if scenario.airspace is None:
        return scenario
    scenario = with_configuration(scenario, day)
    assert scenario.airspace
    if scenario.rules.routes == "rnav" and not scenario.airspace.configurations:
        raise InputError(
            "rules.routes is rnav, but the scenario's [airspace] has no thresholds and configurations; "
            "add them, or remove [airspace] to have it drawn afresh"
        )
    keeps_profiles = not (scenario.demand.generates and scenario.demand.type_shares)
    if keeps_profiles and day.arrivals.profile.isin(list(scenario.descent.leg_times)).any():
        if scenario.rules.routes == "rnav" or scenario.rules.objective == "cost":
            raise InputError(
                "some flights fly the scenario's descent.leg_times, which are times on the grid and give no "
                "fuel; set rules.routes=grid and rules.objective=distance, or give those flights a type"
            )
        scenario = on_the_grid(scenario) if scenario.routes == "rnav" else scenario
    return settled_separation(network_for(scenario).pinned(), day)


def require_bearable(scenario: Scenario, day: Day) -> None:
    """Refuse traffic that would queue for days, and take hours to plan. It is judged at the least gaps."""
    airspace = scenario.airspace
    if scenario.routes != "rnav" or scenario.rules.overload == "leave" or airspace is None:
        return
    table, wakes = separation_s(scenario), wake_classes(scenario, day)[0].values()
    runways = max(len(one.landing) for one in airspace.configurations)
    needed_s = np.cumsum([min(table[wake].values()) / runways for wake in wakes])
    behind_s = needed_s - unix_s(day.arrivals.entry_time).to_numpy()
    if (queue_h := (behind_s - np.minimum.accumulate(behind_s)).max() / 3600) > _LONGEST_QUEUE_H:
        raise InputError(
            f"{scenario.name}: the runways cannot land these {len(wakes):,} flights. Some would wait for "
            f"{queue_h:.0f} hours or more, and the limit is {_LONGEST_QUEUE_H}; lower the traffic"
        )


def on_the_grid(scenario: Scenario) -> Scenario:
    return scenario.model_copy(update={"rules": scenario.rules.model_copy(update={"routes": "grid"})})


def unused_settings(scenario: Scenario, day: Day) -> Iterator[str]:
    """A sentence for each thing that was asked for or found, and that this replay cannot use."""
    assert scenario.airspace
    rules, usual = scenario.rules, Rules()
    unused = list(_COST_KEYS if scenario.objective == "distance" else ["beta"])
    has_real_runways = network_for(scenario).has_real_runways
    unused += () if has_real_runways else _RNAV_KEYS
    for key in unused:
        if getattr(rules, key) != getattr(usual, key):
            why = "off RNAV routes" if key in _RNAV_KEYS else f"with the {scenario.objective} objective"
            yield f"rules.{key} has no effect {why}."
    if scenario.horizon.range_nm is not None and scenario.slowing is None:
        yield (
            "horizon.range_nm has no effect off RNAV routes, on current practice, or with "
            "descent.entry_windows."
        )
    if has_real_runways:
        if not (scenario.departures.enabled or day.take_offs.empty):
            yield "Departures are switched off, so the runways are taken as landing only."
        return
    if not day.take_offs.empty:
        yield "Departures are replayed only on RNAV routes, so the runway is taken as landing only."
