"""What the calibration asks of each flight of a replay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from tmasim.optim.descent.wind import Winds
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.model.profiles import Floats
from tmasim.scenarios.model.queued_hours import queued_hours
from tmasim.scenarios.model.separation import recat_class, separation_s
from tmasim.scenarios.model.window import Closure, Habit, Spacing
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.calibration import practice
from tmasim.sim.calibration.queue import Demand, Runways, land
from tmasim.sim.calibration.traffic import CLASSES, Traffic

_HOUR_FACTORS = (0.6, 4)
_NEVER_S = -1 << 40


class Expected(NamedTuple):
    spacing: Spacing
    habit: Habit
    slack_s: float
    """How much sooner it would land under current practice, if gaps were never looser than in a queue."""


def expectations(
    scenario: Scenario, day: Day, day_as_read: Day, winds: Winds, due_s: Floats, closures: Sequence[Closure]
) -> list[Expected]:
    """For each arrival of `day`, which is due at the boundary at `due_s`."""
    calibration = scenario.calibrated
    assert calibration
    traffic = Traffic.of(scenario, day, winds, calibration.time_zone, due_s)
    transit_s = practice.drawn_s(calibration, traffic, practice.usual_s(calibration, traffic))
    demand = _after_closures(practice.demand(calibration, traffic, transit_s), traffic, closures)
    runways = practice.runways(scenario, traffic)
    if scenario.rules.separation == "observed":
        runways = _as_observed(scenario, day_as_read, winds, runways)
    landings = land(demand, runways)
    # Loose spacing in a short queue is a habit, and the runway itself takes the gaps that were measured in
    # a queue. Current practice keeps to its times here, and closes up only to make good what it has lost.
    most = runways.long_queue_factor if scenario.planner == "current" else 1
    factor = landings.factor * np.minimum(landings.pressure, most)
    slack_s = landings.time_s - land(demand, runways._replace(loosest=1.0)).time_s
    leaders = [CLASSES.index(recat_class(wake)) for wake in separation_s(scenario)]
    behind_s = np.rint(runways.gap_s[leaders][:, traffic.wake] * factor).T.astype(int).tolist()
    beside_s = np.rint(demand.beside_s * factor).astype(int).tolist()
    alone_s = np.where(traffic.may_use, due_s[:, None] + transit_s, np.inf).min(axis=1)
    opens_s = practice.reopening_s(calibration, traffic, alone_s)
    flows = [practice.nearest_flows(calibration, traffic, name) for name in traffic.thresholds]
    found = []
    for row, time_s in enumerate(landings.time_s):
        usual = (own[places[row]] for own, places in flows if places[row] >= 0)
        via_nm = {
            one.threshold: practice.place_nm(one.via_bearing_deg, one.via_range_nm)
            for one in usual
            if one.via_bearing_deg is not None and one.via_range_nm is not None
        }
        not_before_s = round(opens_s[row]) if opens_s[row] > alone_s[row] else _NEVER_S
        habit = Habit(
            turn_s=round(time_s),
            threshold=traffic.thresholds[landings.runway[row]],
            transit_s=dict(zip(traffic.thresholds, map(round, transit_s[row]), strict=True)),
            via_nm=via_nm,
            vectors_s=calibration.controllers.vectors_s,
        )
        found.append(
            Expected(Spacing(tuple(behind_s[row]), beside_s[row], not_before_s), habit, slack_s[row])
        )
    return found


def _after_closures(demand: Demand, traffic: Traffic, closures: Sequence[Closure]) -> Demand:
    """Flights that a closed runway holds back make a queue, in which gaps are tight."""
    due_s = demand.due_s.copy()
    for one in sorted(closures, key=lambda one: one.start_s):
        is_shut = np.isin(traffic.thresholds, list(one.nodes)) & (not one.slot_s)
        due_s[is_shut & (one.start_s <= due_s) & (due_s <= one.end_s)] = one.end_s + 1
    return demand._replace(due_s=due_s, first_s=due_s.min(axis=1))


def _as_observed(scenario: Scenario, real: Day, winds: Winds, runways: Runways) -> Runways:
    """With each queued hour's gaps scaled until as many flights land in it as really did."""
    calibration = scenario.calibrated
    assert calibration
    if not (landings := queued_hours(real)):
        return runways
    traffic = Traffic.of(scenario, real, winds, calibration.time_zone)
    demand = practice.demand(
        calibration, traffic, practice.drawn_s(calibration, traffic, practice.usual_s(calibration, traffic))
    )
    first = min(runways.first_hour, int(traffic.entry_s.min() // 3600))
    runways = runways._replace(first_hour=first, hour_factor=np.ones(max(landings) // 3600 - first + 2))

    def landed_before(time_s: int) -> float:
        times_s = np.sort(land(demand, runways).time_s)
        return float(np.interp(time_s, times_s, np.arange(len(times_s)) + 0.5))

    def surplus(factor: float, start_s: int, wanted: float) -> float:
        runways.hour_factor[start_s // 3600 - first] = factor
        return landed_before(start_s + 3600) - wanted

    wanted = 0.0
    for start_s, count in landings.items():
        wanted = count + (wanted if start_s - 3600 in landings else landed_before(start_s))
        tightest, loosest = _HOUR_FACTORS
        if surplus(tightest, start_s, wanted) > 0 and surplus(loosest, start_s, wanted) < 0:
            surplus(brentq(surplus, tightest, loosest, (start_s, wanted), xtol=0.002), start_s, wanted)
    return runways
