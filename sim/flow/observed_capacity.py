"""When a replay is held to the capacity that the real day showed, and what that assumes."""

from tmasim.scenarios.model.aircraft import aircraft
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.model.queued_hours import queued_hours
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.records.notes import Note

_MOSTLY = 0.5
_TIMED_SHARE = 0.8
"""With fewer landing times than this, the default does not rest on them."""


def settled_separation(scenario: Scenario, day: Day) -> Scenario:
    """The scenario with an unset `rules.separation` decided. `day` is the day as read."""
    if scenario.rules.separation is not None:
        return scenario
    arrivals = day.arrivals
    classed = [
        bool(wake or aircraft(type_)) for type_, wake in zip(arrivals.type, arrivals.wake, strict=True)
    ]
    observed = (
        not scenario.demand.generates
        and sum(classed) < _MOSTLY * len(arrivals)
        and arrivals.landing_time.count() >= _TIMED_SHARE * len(arrivals)
    )
    preset = "calibrated" if scenario.calibrated else "observed" if observed else "recat-eu"
    rules = scenario.rules.model_copy(update={"separation": preset})
    return scenario.model_copy(update={"rules": rules})


def notes(scenario: Scenario, day: Day) -> list[str]:
    """What `observed` assumes. `day` is the day that is replayed."""
    if scenario.rules.separation != "observed":
        return []
    rule = "the replay lands no more flights than the real day did, in evenly spaced slots"
    if scenario.calibrated:
        rule = "the calibrated gaps are scaled until current practice has landed as many as the real day had"
    if scenario.demand.generates or scenario.demand.scale != 1:
        return [f"Capacity is observed: in each hour in which the real flights queued, {rule}."]
    if not day.arrivals.landing_time.count():
        return ["rules.separation is observed, but there are no real landing times, so it limits nothing."]
    if not (landings := queued_hours(day).values()):
        return ["Capacity is observed, but no real hour had a queue, so it limits nothing."]
    said: list[str] = [
        Note(
            "observed capacity",
            "Capacity is observed: in each hour with a real queue, {rule}. That is {hours} of the "
            "hours, with {min} to {max} landings.",
            rule=rule,
            hours=len(landings),
            min=min(landings),
            max=max(landings),
        )
    ]
    if untimed := day.arrivals.landing_time.isna().sum():
        said.append(
            Note(
                "untimed",
                "For that count, {flights} of the real landing times are estimated from the entry times.",
                flights=int(untimed),
            )
        )
    return said
