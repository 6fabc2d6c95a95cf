"""Flying one day under one scenario: the engine is set up and run, and what it flew is checked."""

from cmath import isfinite
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tmasim.optim.sequencer import Sequencer
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.model.separation import separation_s, wake_classes
from tmasim.scenarios.model.slowing import LATE_NOTICE_S
from tmasim.scenarios.model.times import whole_unix_s
from tmasim.scenarios.model.window import Plan, Planner
from tmasim.scenarios.settings.flying import CLOSURE_MARGIN_S
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.fleet import Fleet, FlownRun
from tmasim.sim.check.checker import check, infringements
from tmasim.sim.engine import origins, stacks
from tmasim.sim.engine.arrival import Arrival, draw, on_step
from tmasim.sim.engine.arrival_manager import ArrivalManager
from tmasim.sim.engine.controller import Controller
from tmasim.sim.engine.coordination import Coordination
from tmasim.sim.engine.defaults import require_bearable, unused_settings
from tmasim.sim.engine.fleet_loading import load_fleet
from tmasim.sim.engine.planners import planner_for
from tmasim.sim.engine.simulation import Progress, Simulation
from tmasim.sim.engine.situation import Notice, Situation
from tmasim.sim.engine.take_offs import TakeOffs
from tmasim.sim.flow import acceptance_rate
from tmasim.sim.flow.landing_slots import landing_closures
from tmasim.sim.networks import network_for
from tmasim.sim.networks.base import RouteNetwork
from tmasim.sim.networks.limit_notes import terrain_caveat
from tmasim.sim.records.notes import Note
from tmasim.sim.records.run import FORMAT_VERSION, VIOLATION_COLUMNS, table
from tmasim.sim.replay import calibrating, tables
from tmasim.sim.replay.notes import notes_on

_KNOWN_AHEAD_S = 3 * 3600


class _Simulated(NamedTuple):
    arrivals: list[Arrival]
    manager: ArrivalManager
    situation: Situation
    replans: int


def fly(
    scenario: Scenario,
    day: Day,
    progress: Progress | None = None,
    day_as_read: Day | None = None,
    sequencer: Sequencer | None = None,
) -> FlownRun:
    """Simulate and check, but measure nothing. `day_as_read` is `day` before `demand` changed it."""
    airspace = scenario.airspace
    if airspace is None or day.arrivals.empty:
        raise InputError(f"{scenario.name}: there are no arrivals to replay")
    require_bearable(scenario, day)
    fleet, network = load_fleet(scenario, day), network_for(scenario)
    arrivals, manager, situation, replans = simulate(
        scenario, day, day_as_read or day, fleet, planner_for(scenario, sequencer), progress
    )
    notices, take_offs = situation.notices, situation.take_offs
    landed = sorted(
        (arrival for arrival in arrivals if arrival.passed_s), key=lambda one: (one.passed_s[-1], one.id)
    )
    holds = stacks.holds(landed, fleet, [notice.closure for notice in notices])
    passages = tables.passages(landed, network, fleet, holds)
    last_s = max((one.passed_s[-1] for one in landed), default=0)
    run = FlownRun(
        scenario=scenario,
        day=day,
        day_as_read=None if day_as_read is day else day_as_read,
        fleet=fleet,
        sooner_s=sum(one.expected.sooner_s for one in arrivals if one.expected) / len(arrivals),
        flights=tables.flights(landed, day, passages, airspace, holds),
        cleared=tables.cleared(() if scenario.flies_as_cleared else landed, network, fleet),
        passages=passages,
        windows=tables.windows(manager.windows),
        trees=tables.trees(manager.windows, network),
        instructions=tables.instructions(landed),
        clearances=tables.clearances(arrivals),
        left_out=tables.left_out(arrivals),
        departures=tables.departures(
            Coordination(situation).take_offs_as_flown([one.flown for one in landed], last_s),
            take_offs.times_s,
        ),
        violations=table((), VIOLATION_COLUMNS),
        summary={"separation_s": separation_s(scenario)},
    )
    run = replace(run, violations=check(run), infringements=infringements(run))
    notes = [
        *day.notes,
        *terrain_caveat(scenario),
        *(
            Note(what, "{flights} of the flights {what}.", flights=count, what=what)
            for what, count in wake_classes(scenario, day)[1].items()
        ),
        *calibrating.notes(scenario, day),
        *fleet.notes,
        *notes_on(run, notices),
        *origins.notes(scenario, day),
        *network.notes(),
    ]
    notes += unused_settings(scenario, day)
    more = {"notes": notes, "account": day.account, "substitutions": fleet.substitutions}
    if sequencer and scenario.planner == "own":
        more["sequencer"] = _score([window.plan for window in manager.windows])
    elif sequencer:
        notes.append(f"The sequencer has no effect, since the planner is {scenario.planner!r} and not 'own'.")
    return replace(run, summary=_counts(run, replans) | run.summary | more)


def simulate(
    scenario: Scenario,
    day: Day,
    day_as_read: Day,
    fleet: Fleet,
    planner: Planner,
    progress: Progress | None = None,
) -> _Simulated:
    network, wakes = network_for(scenario), wake_classes(scenario, day)[0]
    arrivals, notices = _arrivals(network, day, fleet, wakes), _notices(scenario, network, day_as_read)
    if scenario.calibrated:
        _calibrate(arrivals, scenario, day, day_as_read, fleet, notices)
    situation = Situation(network, fleet, notices, TakeOffs(scenario, day), arrivals)
    manager = ArrivalManager(situation, planner)
    simulation = Simulation(scenario, arrivals, manager, notices, _controller(scenario, situation), progress)
    simulation.run()
    return _Simulated(arrivals, manager, situation, simulation.replans)


def _calibrate(
    arrivals: Sequence[Arrival],
    scenario: Scenario,
    day: Day,
    day_as_read: Day,
    fleet: Fleet,
    notices: Sequence[Notice],
) -> None:
    from tmasim.sim.calibration.expectations import expectations

    due_s, closures = np.array([one.due_s for one in arrivals], float), [one.closure for one in notices]
    expected = expectations(scenario, day, day_as_read, fleet.winds, due_s, closures)
    for one, own in zip(arrivals, expected, strict=True):
        one.expected = own
        if scenario.planner == "current":  # no airport plans its flights' speeds from far out
            one.earliest_shift_s, one.latest_shift_s = 0, min(one.latest_shift_s, LATE_NOTICE_S)


def _controller(scenario: Scenario, situation: Situation) -> Controller:
    if scenario.flies_as_cleared:
        return Controller()
    from tmasim.sim.engine.approach_controller import ApproachController

    return ApproachController(scenario, situation.fleet, Coordination(situation))


def _arrivals(network: RouteNetwork, day: Day, fleet: Fleet, wakes: dict[str, str]) -> list[Arrival]:
    """Times are rounded to the step, so that all flights share one lattice of entry times."""
    scenario = network.scenario
    step_s, slowing = scenario.step_s, scenario.slowing
    known_ahead_s = max(_KNOWN_AHEAD_S, scenario.lead_s + scenario.horizon.window_s)
    popup_notice_s = round(60 * scenario.uncertainty.popup_notice_min)
    ground_delays_s = acceptance_rate.ground_delays(scenario, day)
    arrivals = []
    east_nm, north_nm = network.airspace.to_nm(
        *(day.arrivals[name].to_numpy(float) for name in ("entry_lat", "entry_lon"))
    )
    rows = zip(
        day.arrivals.itertuples(), whole_unix_s(day.arrivals.entry_time), east_nm + 1j * north_nm, strict=True
    )
    for row, real_s, crossing_nm in rows:
        thresholds = network.open_thresholds(row.runway, row.entry_time, row.threshold)
        error_s, pops_up = draw(scenario.uncertainty, scenario.seed, row.flight_id)
        ground_delay_s = on_step(ground_delays_s.get(row.flight_id, 0), step_s)
        due_s = on_step(real_s, step_s) + ground_delay_s
        earliest_shift_s, latest_shift_s = fleet.shift_limits_s(row.flight_id)
        arrivals.append(
            Arrival(
                id=row.flight_id,
                entry=row.entry,
                runway=row.runway,
                wake=wakes[row.flight_id],
                step_s=step_s,
                due_s=due_s,
                ground_delay_s=ground_delay_s,
                appears_s=due_s - (popup_notice_s if pops_up else known_ahead_s),
                earliest_shift_s=0 if pops_up else max(earliest_shift_s, -scenario.rules.max_advance_s),
                latest_shift_s=latest_shift_s,
                slowing=slowing,
                error_s=error_s,
                crossing_nm=complex(crossing_nm) if thresholds and isfinite(crossing_nm) else None,
                thresholds=thresholds,
                real_threshold=row.threshold,
            )
        )
    if scenario.uncertainty.nearby_flights:
        for arrival, origin_nm in zip(arrivals, origins.flown_nm(scenario, day, wakes), strict=True):
            origins.take_off(arrival, origin_nm, network.airspace.radius_nm)
    return arrivals


def _notices(scenario: Scenario, network: RouteNetwork, day: Day) -> list[Notice]:
    margin_s = CLOSURE_MARGIN_S[scenario.accuracy]
    events = (
        Notice(one.announced_s, one.label, network.closure_of(one), margin_s) for one in scenario.events
    )
    cuts = (
        Notice(0, "rate cut", replace(closure, nodes=closure.nodes or network.thresholds))
        for closure in landing_closures(scenario, day)
    )
    return [*events, *cuts]


def _score(plans: Sequence[Plan]) -> dict[str, float]:
    """A sequencer's plans beside the tree planner's for the same windows, and beside the lower bounds."""
    rows = [(one.cost, one.rival_cost, one.cost_bound) for one in plans if one.rival_cost is not None]
    names = "plans_cost_kg", "tree_plans_cost_kg", "bounds_cost_kg"
    return {name: round(sum(kg), 1) for name, kg in zip(names, zip(*rows, strict=True), strict=False)}


def _counts(run: FlownRun, replans: int) -> dict[str, int | str]:
    return {
        "format_version": FORMAT_VERSION,
        "name": run.scenario.name,
        "airport": run.airspace.airport,
        "planner": run.scenario.planner,
        "flights": len(run.day.arrivals) + len(run.day.set_aside),
        "landed": len(run.flights),
        "set_aside": len(run.day.set_aside),
        "left_to_controller": len(run.left_out),
        "held": int((run.flights.holding_s > 0).sum()),
        "violations": len(run.violations),
        "windows": len(run.windows),
        "windows_optimal": int((run.windows.status == "optimal").sum()),
        "windows_relaxed": int((run.windows.relaxed != "").sum()),
        "infringements": len(run.infringements),
        "go_arounds": int(run.flights.go_arounds.sum()),
        "replans": replans,
        "plans_changed": int(run.windows.changed_plans.sum()),
    }
