"""What a calibration means for the flights of a day: how long each takes alone, and how they queue."""

from collections.abc import Sequence
from datetime import time

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmasim.scenarios.model.calibration import ApproachSpeed, Calibration, LevelSegment, UsualFlow
from tmasim.scenarios.model.profiles import Floats
from tmasim.scenarios.model.separation import recat_class, separation_s
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.sim.aircraft.calibrated_descents import descending_nm
from tmasim.sim.aircraft.unimpeded import time_to_go_s
from tmasim.sim.calibration.queue import Runways, Waiting
from tmasim.sim.calibration.tracks import DESCENT_FT_NM
from tmasim.sim.calibration.traffic import CLASSES, Traffic, direct_s

DAY_S = 86_400
_SAME_FLOW_DEG = 50
_IN_SPACE = 1.04
"""Kept along real descents and round turns, the miles of a rule take this times its seconds."""
_TRUE_PER_NM = 0.005
"""On a descent, the true airspeed exceeds the indicated by this share for each mile to go."""
ON_WAYPOINTS_S = 15
"""What a route of straight legs takes more than the shortest flyable one."""


def seconds_of_day(clock: time) -> int:
    return 3600 * clock.hour + 60 * clock.minute + clock.second


def nearest_flows(
    calibration: Calibration, traffic: Traffic, threshold: str
) -> tuple[list[UsualFlow], NDArray]:
    """The flows to a threshold, and for each flight the place of the one that it belongs to, or -1."""
    flows = [one for one in calibration.flows if one.threshold == threshold]
    places_nm = np.array([one.crossing_nm for one in flows])
    off_deg = np.abs(np.angle(traffic.crossing_nm[:, None] / places_nm, deg=True))
    return flows, np.column_stack([np.full(len(traffic), _SAME_FLOW_DEG), off_deg]).argmin(axis=1) - 1


def usual_s(calibration: Calibration, traffic: Traffic) -> Floats:
    """By flight and threshold: the mean time by the usual route. An unknown flow is as indirect as the
    rest.
    """
    airspace, habits = traffic.airspace, calibration.controllers
    beyond_s = {
        one: one.unimpeded_s - float(direct_s(airspace, one.crossing_nm, one.threshold))
        for one in calibration.flows
    }
    mean_s = np.average(list(beyond_s.values()), weights=[one.flights + 1 for one in beyond_s])
    by_class = {str(name): time_s for name, time_s in habits.longer_by_class_s.items()}
    by_class_s = np.array([by_class.get(name, 0) for name in CLASSES]) * traffic.has_types
    times_s = traffic.direct_s + (habits.busy_s * traffic.busyness + by_class_s[traffic.wake])[:, None]
    known = {tuple(sorted(one.landing)): one.longer_s for one in calibration.configurations}
    for column, name in enumerate(traffic.thresholds):
        flows, place = nearest_flows(calibration, traffic, name)
        longer_s = np.array([known.get(one, {}).get(name, 0) for one in traffic.configurations])
        times_s[:, column] += (
            np.array([*map(beyond_s.get, flows), mean_s])[place] + longer_s[traffic.configuration]
        )
    return times_s


def least_s(calibration: Calibration, traffic: Traffic) -> Floats:
    """By flight and threshold: by the shortest route, at the calibrated speeds."""
    return (
        traffic.direct_s
        + slowing_s(calibration.speeds, calibration.levels, traffic.direct_s)
        + ON_WAYPOINTS_S
    )


def drawn_s(calibration: Calibration, traffic: Traffic) -> Floats:
    """Each flight's own time about its usual one. None is quicker than its aircraft can be."""
    quickest_s = least_s(calibration, traffic)
    spare_s = np.maximum(usual_s(calibration, traffic) - quickest_s, 1)
    sigma = np.sqrt(np.log1p(np.minimum(calibration.controllers.route_scatter_s / spare_s, 1) ** 2))
    return quickest_s + spare_s * np.exp(sigma * traffic.draws[:, :1] - sigma**2 / 2)


def slowing_s(
    speeds: Sequence[ApproachSpeed], levels: Sequence[LevelSegment] = (), free_s: ArrayLike = np.inf
) -> Floats:
    """What these speeds and levels add on routes that an unhindered jet flies in these times."""
    if not speeds:
        return np.zeros(np.shape(free_s))
    miles = np.linspace(speeds[0].to_go_nm, speeds[-1].to_go_nm)
    indicated_kt = np.interp(miles, [one.to_go_nm for one in speeds], [one.speed_kt for one in speeds])
    pace_s = 3600 / (
        indicated_kt * (1 + _TRUE_PER_NM * descending_nm(miles, DESCENT_FT_NM * miles, levels, 0))
    )
    own_s = np.append(0, np.cumsum(np.diff(miles) * (pace_s[1:] + pace_s[:-1]) / 2))
    jet_s = time_to_go_s(miles)
    return np.asarray(np.interp(np.asarray(free_s, float), jet_s, own_s - jet_s + jet_s[0]))


def reopening_s(calibration: Calibration, traffic: Traffic, landing_s: Floats) -> Floats:
    """By flight: these landing times, or the end of the night restriction in which they fall."""
    local_s = landing_s + traffic.local_s - traffic.entry_s
    for one in calibration.night:
        start_s, end_s = seconds_of_day(one.start), seconds_of_day(one.end)
        left_s = (end_s - local_s) % DAY_S
        landing_s = landing_s + left_s * (left_s <= (end_s - start_s) % DAY_S)
    return landing_s


def demand(calibration: Calibration, traffic: Traffic, transit_s: Floats) -> Waiting:
    runway, hours = calibration.runway, np.ones(24)
    due_s = np.where(traffic.may_use, traffic.entry_s[:, None] + transit_s, np.inf)
    alone_s = due_s.min(axis=1)
    first_s = np.maximum(reopening_s(calibration, traffic, alone_s), traffic.opens_s)
    for one in calibration.hours:
        hours[one.hour] = one.gap_factor
    known = {tuple(sorted(one.landing)): (one.gap_factor, one.beside_s) for one in calibration.configurations}
    factor, beside_s = np.array([known.get(one, (1, 0)) for one in traffic.configurations], float).T
    more_kt = np.nan_to_num(traffic.headwind_kt - (runway.headwind_kt or 0))
    return Waiting(
        due_s=np.maximum(due_s, first_s[:, None]),
        first_s=first_s,
        turn_s=alone_s + calibration.controllers.order_scatter_s * traffic.draws[:, 1],
        wake=traffic.wake,
        factor=factor[traffic.configuration]
        * hours[traffic.hour]
        * (1 + runway.longer_per_kt * more_kt).clip(0.5),
        beside_s=beside_s[traffic.configuration],
    )


def runways(scenario: Scenario, traffic: Traffic) -> Runways:
    """A pair that was never measured has the margin over its rule that the others have."""
    calibration, rule_s = scenario.calibrated, rule_gaps_s(scenario)
    assert calibration
    runway, mix = calibration.runway, np.bincount(traffic.wake, minlength=len(CLASSES)) / len(traffic)
    gap_s = rule_s + runway.gap_s - float(mix @ rule_s @ mix)
    if calibration.gaps and traffic.has_types:
        pairs = tuple(
            np.array([[CLASSES.index(one.leader), CLASSES.index(one.trailer)] for one in calibration.gaps]).T
        )
        measured_s = np.array([one.gap_s for one in calibration.gaps])
        gap_s = rule_s + np.average(
            measured_s - rule_s[pairs], weights=[one.pairs + 1 for one in calibration.gaps]
        )
        gap_s[pairs] = measured_s
    return Runways(
        gap_s * scenario.has_calibrated_gaps,
        _IN_SPACE * rule_s + scenario.buffer_s,
        float(runway.no_queue_factor),
        float(runway.long_queue_factor),
        first_hour=int(traffic.entry_s.min() // 3600),
        hour_factor=np.ones(1),
    )


def rule_gaps_s(scenario: Scenario) -> Floats:
    """The scenario's separation, by the RECAT-EU classes that stand for its own."""
    table = separation_s(scenario)
    gaps_s = np.full((len(CLASSES),) * 2, min(min(row.values()) for row in table.values()), float)
    for leader, row in table.items():
        for trailer, seconds in row.items():
            gaps_s[CLASSES.index(recat_class(leader)), CLASSES.index(recat_class(trailer))] = seconds
    return gaps_s
