"""Finding the calibration that a replay is held to: the user's file, or one fitted to its own traffic."""

from collections.abc import Iterator
from pathlib import Path

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.calibration_file import read_calibration, require_match
from tmasim.scenarios.model.calibration import Calibration
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.engine.defaults import settled
from tmasim.sim.records.notes import Note

NO_SAVING = "so no saving can be shown: the change from the real flights includes the model's error"


def prepared(scenario: Scenario, day: Day) -> Scenario:
    """With its calibration in force, and all else that waits for the traffic settled. `day` is as read."""
    plain, settings = settled(scenario, day), scenario.calibration
    if plain.routes == "rnav" and plain.airspace and not settings.in_force:
        calibration = None
        if settings.file:
            require_match(calibration := read_calibration(Path(settings.file)), plain.airspace, settings.file)
        elif settings.fit and not scenario.demand.generates:
            from tmasim.sim.calibration.fitting import fitted

            calibration = fitted(plain, day)
        plain = settled(under(calibration, scenario), day) if calibration else plain
    if plain.planner == "current" and not plain.calibrated:
        raise InputError(
            f"planner 'current' needs a calibration, but {_why_none(plain)}; give calibration.file"
        )
    return plain


def under(calibration: Calibration, scenario: Scenario) -> Scenario:
    """With it in force. A rule that the user gave for two runways comes before the calibration's."""
    given = {frozenset(key.upper().replace(" ", "").split("/")) for key in scenario.rules.runway_pairs}
    learnt = {key: "independent" for key in calibration.independent if frozenset(key.split("/")) not in given}
    rules = scenario.rules.model_copy(update={"runway_pairs": learnt | scenario.rules.runway_pairs})
    return scenario.with_calibration(calibration).model_copy(update={"rules": rules})


def notes(scenario: Scenario, day: Day) -> Iterator[str]:
    settings, calibration = scenario.calibration, scenario.calibrated
    if calibration is None:
        if settings.file or (settings.fit and day.arrivals.landing_time.count() + len(day.tracks)):
            yield f"There is no calibration, since {_why_none(scenario)}, {NO_SAVING}."
        return
    sample = f"{calibration.flights:,} landings from {calibration.first_day} to {calibration.last_day}"
    if settings.file:
        first_s, last_s = (day.arrivals.entry_time.agg(end).date() for end in ("min", "max"))
        is_within = calibration.first_day <= last_s and first_s <= calibration.last_day
        yield Note(
            "calibration",
            "Current practice and the runway were learnt from {sample}.{within}",
            sample=sample,
            within=" If this traffic was among them, the model's error looks smaller than it is." * is_within,
        )
    else:
        yield (
            f"No calibration.file is given, so one was fitted to this replay's own traffic ({sample}). The "
            "model's error therefore looks smaller than it would on other days; `tmasim "
            "calibrate` tests that."
        )
    yield from (f"In the calibration: {one[0].lower()}{one[1:]}" for one in calibration.assumed if one)
    if not scenario.has_calibrated_gaps:
        yield "rules.separation takes the place of the calibrated gaps, for current practice too."


def _why_none(scenario: Scenario) -> str:
    if scenario.routes != "rnav":
        return "that needs RNAV routes"
    if scenario.demand.generates:
        return "generated traffic has no real landings to fit one to"
    return (
        "too few flights have a real landing time to fit one"
        if scenario.calibration.fit
        else "calibration.fit is off"
    )


def as_today(scenario: Scenario) -> Scenario:
    """The same case under current practice, which has no planning window and turns no flight away."""
    usual = Scenario()
    rules = scenario.rules.model_copy(update={"overload": "hold", "redraw_trees": True})
    return scenario.model_copy(
        update={
            "planner": "current",
            "rules": rules,
            "horizon": usual.horizon,
            "uncertainty": usual.uncertainty,
        }
    )


def is_a_what_if(scenario: Scenario) -> bool:
    """Whether current practice meets what the real flights did not, so that it differs by more than error."""
    usual, rules = Scenario(), scenario.rules
    is_set = rules.final_nm is not None or rules.separation_buffer_s is not None
    has_other_rules = is_set or not scenario.has_calibrated_gaps
    return bool(scenario.events or scenario.flow.cuts) or scenario.demand != usual.demand or has_other_rules
