"""A whole replay: from a scenario and its traffic to a checked and measured Run."""

import warnings
from dataclasses import replace

from tmasim.optim.sequencer import Sequencer
from tmasim.scenarios.errors import NoRouteError
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.model.times import unix_s
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.fleet import FlownRun
from tmasim.sim.attribution import explain
from tmasim.sim.attribution.causes import Current
from tmasim.sim.engine import demand
from tmasim.sim.engine.arrival import Arrival
from tmasim.sim.engine.defaults import on_the_grid
from tmasim.sim.engine.planners import planner_for
from tmasim.sim.engine.routable import binds_routes, within_limits
from tmasim.sim.engine.simulation import Progress
from tmasim.sim.flow import acceptance_rate
from tmasim.sim.kpis import Kpis, against_current, measure
from tmasim.sim.kpis.fairness import delay_by_class
from tmasim.sim.replay import calibrating
from tmasim.sim.replay.calibrating import as_today, prepared
from tmasim.sim.replay.flown_day import fly, simulate

_COUNTED_TODAY = ("held", "violations", "infringements", "go_arounds")


def replay(
    scenario: Scenario, day: Day, progress: Progress | None = None, sequencer: Sequencer | None = None
) -> FlownRun:
    """Checked, measured and compared, but not attributed. `scenario` is as `load_day` gives it."""
    return _compared(*measured(scenario, day, progress, sequencer), day)[0]


def replay_with_kpis(
    scenario: Scenario, day: Day, progress: Progress | None = None, sequencer: Sequencer | None = None
) -> tuple[FlownRun, Kpis]:
    """With the attribution. Also gives all that was measured, which spares a report measuring it again."""
    return replay_with_current(scenario, day, progress, sequencer)[:2]


def replay_with_current(
    scenario: Scenario, day: Day, progress: Progress | None = None, sequencer: Sequencer | None = None
) -> tuple[FlownRun, Kpis, Current | None]:
    """Also gives current practice as it was flown, which no run folder keeps."""
    run, kpis = measured(scenario, day, progress, sequencer)
    run, current = _compared(run, kpis, day)

    def arrivals_under(other: Scenario) -> list[Arrival]:
        return simulate(other, run.day, day, run.fleet, planner_for(other)).arrivals

    return replace(run, summary=run.summary | explain(run, kpis, arrivals_under, current)), kpis, current


def measured(
    scenario: Scenario, day: Day, progress: Progress | None = None, sequencer: Sequencer | None = None
) -> tuple[FlownRun, Kpis]:
    """One side alone: flown, checked and measured."""
    scenario, traffic = within_limits(prepared(scenario, day), demand.apply(scenario, day))
    try:
        run = fly(scenario, traffic, progress, day, sequencer)
    except NoRouteError as error:
        is_bound = scenario.rules.routes or scenario.rules.final_nm or binds_routes(scenario)
        if is_bound or scenario.planner == "current":
            raise
        note = f"Routes lie on the grid, since there is no room for RNAV routes: {error}."
        warnings.warn(note, stacklevel=1)
        scenario = on_the_grid(scenario)
        run = fly(scenario, traffic, progress, day, sequencer)
        run.summary["notes"].insert(0, note)
    kpis = measure(run)
    summary = run.summary | {
        "headline": kpis.headline,
        "kpis": kpis.summary,
        "delay_by_class": delay_by_class(run.flights),
    }
    if scenario.flow.enabled:
        without = scenario.model_copy(update={"flow": scenario.flow.model_copy(update={"enabled": False})})
        summary["flow"] = acceptance_rate.comparison(run, fly(without, traffic, progress, day, sequencer))
    return replace(run, summary=summary, kpis=kpis.flights), kpis


def under_current_practice(run: FlownRun, day: Day) -> tuple[FlownRun, Kpis]:
    """The traffic of a calibrated run. The flights that it did not land are flown, but not measured."""
    today = fly(as_today(run.scenario), run.day, None, day)
    today = replace(today, flights=today.flights[today.flights.flight_id.isin(run.flights.flight_id)])
    return today, measure(today)


def _compared(run: FlownRun, kpis: Kpis, day: Day) -> tuple[FlownRun, Current | None]:
    """With the figures of current practice beside its own, where there is a calibration."""
    if not run.scenario.calibrated or run.flights.empty:
        return run, None
    today, today_kpis = (run, kpis) if run.scenario.planner == "current" else under_current_practice(run, day)
    flights = against_current.with_current(run.kpis, today_kpis)
    entry_s = unix_s(flights.flight_id.map(run.flights.set_index("flight_id").planned_time))
    summary = run.summary | {
        "headline": run.summary["headline"] | against_current.current_headline(today_kpis),
        "against_current": against_current.changes(flights, against_current.blocks_of_a_day(entry_s)),
        "what_if": calibrating.is_a_what_if(run.scenario),
        "current": {key: today.summary[key] for key in _COUNTED_TODAY},
    }
    return replace(run, summary=summary, kpis=flights), Current(today, today_kpis)
