"""The calibrations that the fit tries next to the best one so far."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product
from typing import Any

from tmasim.scenarios.model.calibration import Calibration

FACTOR_FLIGHTS = 100
"""An hour or a configuration needs so many for a factor of its own."""
_FACTOR_STEPS = (-0.04, 0.04, 0.15)


def changed(calibration: Calibration, table: str, **changes: Any) -> Calibration:
    return calibration.model_copy(update={table: getattr(calibration, table).model_copy(update=changes)})


def _other_pressures(step: float, best: Calibration) -> Iterator[Calibration]:
    runway = best.runway
    for loose, tight in product(range(-2, 3), repeat=2):
        no_queue = runway.no_queue_factor + 2 * step * loose
        long_queue = runway.long_queue_factor + step * tight
        if 0.75 <= long_queue <= no_queue <= 2:
            yield changed(
                best, "runway", no_queue_factor=round(no_queue, 2), long_queue_factor=round(long_queue, 2)
            )


def searches(start: Calibration, in_detail: bool) -> Iterator[Callable[[Calibration], Iterable[Calibration]]]:
    """Each gives the calibrations to try in place of the best so far."""
    for place, one in enumerate(start.configurations):
        if len(one.landing) > 1:
            yield partial(_other_rows, "configurations", place, "beside_s", (-20, -10, 10, 20, 40, 60))
        if in_detail and FACTOR_FLIGHTS <= one.flights < start.flights:
            yield partial(_other_rows, "configurations", place, "gap_factor", _FACTOR_STEPS)
    for place in range(len(start.hours) * in_detail):
        yield partial(_other_rows, "hours", place, "gap_factor", _FACTOR_STEPS)
    yield from (partial(_other_pressures, step) for step in ((0.02,) if in_detail else (0.12, 0.04, 0.01)))


def _other_rows(
    table: str, place: int, key: str, steps: Iterable[float], best: Calibration
) -> Iterator[Calibration]:
    rows = getattr(best, table)
    for value in (round(getattr(rows[place], key) + step, 2) for step in steps):
        if value >= 0:
            row = rows[place].model_copy(update={key: value})
            yield best.model_copy(update={table: (*rows[:place], row, *rows[place + 1 :])})


def with_longer_flows(calibration: Calibration, more_s: int) -> Calibration:
    flows = (
        one.model_copy(update={"unimpeded_s": max(one.unimpeded_s + more_s, 60)}) for one in calibration.flows
    )
    return calibration.model_copy(update={"flows": tuple(flows)})


def with_tighter_gaps(calibration: Calibration, steps: int) -> Calibration:
    runway = calibration.runway
    no_queue = round(runway.no_queue_factor - 0.005 * steps, 3)
    long_queue = round(min(runway.long_queue_factor - 0.002 * steps, no_queue), 3)
    return changed(calibration, "runway", no_queue_factor=no_queue, long_queue_factor=long_queue)


def with_higher_speeds(calibration: Calibration, steps: int) -> Calibration:
    """Mean speeds include those of flights that were slowed for traffic. None is raised past 250 kt."""
    speeds = (
        one.model_copy(
            update={"speed_kt": max(min(round(one.speed_kt * (1 + 0.0012 * steps)), 250), one.speed_kt)}
        )
        for one in calibration.speeds
    )
    return calibration.model_copy(update={"speeds": tuple(speeds)})
