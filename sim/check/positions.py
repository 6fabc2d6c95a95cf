"""The limit on position shifts: no flight lands ahead of one that is far before it in the queue."""

from collections.abc import Iterator

import numpy as np

from tmasim.scenarios.model.planner_kinds import PLANNERS
from tmasim.sim.check.legs import seconds
from tmasim.sim.check.model import Violation
from tmasim.sim.records.run import RunRecord


def violations(run: RunRecord) -> Iterator[Violation]:
    """The queue is that of the flights that had a plan by then, in the order of their unimpeded landings."""
    limit, flights = run.scenario.rules.max_position_shift, run.flights
    if limit is None or not PLANNERS[run.scenario.planner].keeps_turns or not run.scenario.horizon.carry_over:
        return
    turn_s, landing_s = seconds(flights.unimpeded_landing_time), seconds(flights.landing_time)
    names, thresholds, windows = (flights[name].to_numpy() for name in ("flight_id", "threshold", "window"))
    is_bound = ~np.isin(windows, run.windows.window[run.windows.relaxed.str.contains("position")])
    for one in np.flatnonzero(is_bound):
        ahead = (windows <= windows[one]) & (turn_s < turn_s[one])
        for other in np.flatnonzero(
            ahead & is_bound & (landing_s > landing_s[one]) & (thresholds == thresholds[one])
        ):
            if (places := int((ahead & (turn_s > turn_s[other])).sum()) + 1) > limit:
                detail = f"it lands ahead of a flight that was {places} places before it, of {limit} allowed"
                yield Violation(
                    "position", int(landing_s[one]), thresholds[one], names[one], names[other], detail
                )
