"""The settings that are left unset until the traffic is known."""

from collections.abc import Iterator

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.rules import Rules
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.engine.demand import with_configuration
from tmasim.sim.flow.observed_capacity import settled_separation
from tmasim.sim.networks import network_for

_COST_KEYS = ("tree_price_kg_nm", "detour_price_kg_nm", "change_price_kg")
_RNAV_KEYS = ("final_nm", "runway_choice", "runway_pairs")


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
    if has_real_runways:
        if not (scenario.departures.enabled or day.take_offs.empty):
            yield "Departures are switched off, so the runways are taken as landing only."
        return
    if not day.take_offs.empty:
        yield "Departures are replayed only on RNAV routes, so the runway is taken as landing only."
