"""Whole, sequential and rolling processing of a window's flights, and room for those that do not fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from tmasim.optim.procedures.arrivals import InboundFlight, Path
from tmasim.optim.procedures.batch import Effort, Solution, solve_batch
from tmasim.optim.procedures.fixed_traffic import FixedTraffic
from tmasim.optim.procedures.graph import OUTSIDE
from tmasim.optim.procedures.reach import Reach
from tmasim.optim.procedures.seconds import first
from tmasim.optim.procedures.sequence import EXACT_FLIGHTS, Sequencer
from tmasim.scenarios.model.window import Overload
from tmasim.scenarios.settings.procedures import Procedures

_FIRST_WAIT_S = 1800
_QUICK_FLIGHTS = 5
"""With more in an overloaded batch, the integer program takes seconds a step and gains little."""
_LONG_WAIT_S = 600
"""With no wait as long as this, a window is not worth testing for overload."""
_FEW_MISFITS, _BUSY_S = 5, 1800
"""If the quick steps find no room for more flights than this in this time, the window is overloaded, and is
planned without the integer program."""


def schedule(
    arrivals: Sequence[InboundFlight],
    traffic: FixedTraffic,
    settings: Procedures,
    overload: Overload = "refuse",
) -> Solution:
    """Flights are taken in the order given. Under `leave`, those that do not fit get no path.

    The bound holds only for a plan in which all flights enter within their limits.
    """
    steps, progress = _Steps(arrivals, settings, overload), _Progress(list(arrivals), traffic)
    latest_s = {arrival.id: arrival.latest_s for arrival in arrivals}

    def misfits(plan: _Progress) -> int:
        return len(arrivals) - sum(path.entry_s <= latest_s[path.arrival.id] for path in plan.paths)

    if steps.rolls and overload != "refuse" and _longest_wait_s(arrivals, traffic) > _LONG_WAIT_S:
        progress = min(
            _plans_looking_ahead(steps, progress, settings),
            key=lambda plan: (misfits(plan), sum(path.cost for path in plan.paths)),
        )
    else:
        progress = steps.finish(progress, settings.node_limit)
    if not progress.fixed:
        return progress.solution
    if progress.solution.paths is None:
        return Solution(None, 0)
    return Solution(progress.paths, 0 if misfits(progress) else _runway_bound(progress.paths, traffic))


class _Progress(NamedTuple):
    """A window after some steps. A misfit is a flight that cannot enter within its limits."""

    waiting: list[InboundFlight]
    traffic: FixedTraffic
    """With the paths that are `fixed`."""
    fixed: Sequence[Path] = ()
    batch: Sequence[InboundFlight] = ()
    solution: Solution = Solution([], 0)
    """Of the batch."""
    misfits_s: Sequence[int] = ()
    """When each so far was planned to enter."""
    gave_up_program: bool = False
    """Whether a large batch has failed to fit, after which the integer program is not tried again."""

    @property
    def paths(self) -> list[Path]:
        return [*self.fixed, *(self.solution.paths or ())]


class _Steps:
    """Each step takes more flights into the batch. With a node limit of 0, it skips the integer program."""

    def __init__(self, arrivals: Sequence[InboundFlight], settings: Procedures, overload: Overload) -> None:
        self._settings, self._overload = settings, overload
        self._first = len(arrivals) if settings.processing == "whole" else settings.batch_flights
        self._count = len(arrivals)
        self.rolls = settings.processing == "rolling" and self._first < len(arrivals)

    def finish(self, progress: _Progress, node_limit: int) -> _Progress:
        while progress.waiting and progress.solution.paths is not None:
            progress = self.next(progress, node_limit)
        return progress

    def next(self, progress: _Progress, node_limit: int) -> _Progress:
        waiting, traffic, fixed, batch, solution, misfits_s, gave_up = progress
        settings, paths = self._settings, list(solution.paths or ())
        count = self._first if len(waiting) == self._count else settings.step
        if self.rolls:
            done = [path for path in paths if path.arrival in batch[: settings.step]]
            fixed, traffic = [*fixed, *done], traffic.with_paths(done)
            batch, paths = batch[settings.step :], [path for path in paths if path not in done]
            count = settings.batch_flights - len(batch)
        batch, gap = [*batch, *waiting[:count]], settings.rolling_gap if self.rolls else 0
        solution = solve_batch(batch, traffic, Effort(0 if gave_up else node_limit, gap), paths)
        if solution.paths is None and self._overload != "refuse":
            paths = _squeezed_in(batch, traffic, paths, hold=self._overload == "hold")
            placed = {path.arrival.id: path.arrival for path in paths}
            misfits_s = [*misfits_s, *(one.planned_s for one in batch if placed.get(one.id) is not one)]
            batch = [placed[arrival.id] for arrival in batch if arrival.id in placed]
            gave_up |= len(batch) > _QUICK_FLIGHTS
            solution = solve_batch(batch, traffic, Effort(0 if gave_up else node_limit, gap), paths)
        return _Progress(waiting[count:], traffic, fixed, batch, solution, misfits_s, gave_up)


def _longest_wait_s(arrivals: Sequence[InboundFlight], traffic: FixedTraffic) -> int:
    """For the runway alone, first come, first served."""
    fixed = traffic.at_fix.get(arrivals[0].network.threshold, ())
    queue = sorted([*fixed, *((one.target_s, one.wake) for one in arrivals)])
    landing_s, longest_s = queue[0][0], 0
    for (_, leader), (due_s, wake) in pairwise(queue):
        landing_s = max(due_s, landing_s + traffic.separation_s[leader][wake])
        longest_s = max(longest_s, landing_s - due_s)
    return longest_s


def _plans_looking_ahead(steps: _Steps, progress: _Progress, settings: Procedures) -> Iterator[_Progress]:
    """The plan of the quick steps alone, and unless that shows overload, one with the integer program.

    The second goes on from before the first step that the program might improve.
    """
    in_doubt = None
    while progress.waiting:
        before, progress = progress, steps.next(progress, 0)
        is_settled = progress.solution.within(settings.rolling_gap) and not progress.misfits_s
        in_doubt = in_doubt or (None if is_settled else before)
    yield progress
    times_s = sorted(progress.misfits_s)
    is_overloaded = any(b - a <= _BUSY_S for a, b in zip(times_s, times_s[_FEW_MISFITS:], strict=False))
    if in_doubt and not is_overloaded:
        yield steps.finish(in_doubt, settings.node_limit)


def _squeezed_in(
    batch: Sequence[InboundFlight], traffic: FixedTraffic, start: Sequence[Path], hold: bool
) -> list[Path]:
    """Paths for all that fit. With `hold`, the others have their entry window stretched until they do."""
    paths, placed = list(start), {path.arrival for path in start}
    for arrival in batch:
        if arrival not in placed:
            around = traffic.with_paths(paths)
            path = Reach(arrival, around).cheapest()
            if hold and not path:
                path = Reach(_stretched(arrival, around), around).cheapest()
            paths += [path] if path else []
    return paths


def _stretched(arrival: InboundFlight, traffic: FixedTraffic) -> InboundFlight:
    """With its entry window ending at the first time from which it can land."""
    reach, wait_s = None, _FIRST_WAIT_S
    while not (reach and reach.landings):  # all traffic lands and all closures end
        reach = Reach(replace(arrival, latest_s=arrival.earliest_s + wait_s), traffic, 2 * len(arrival.legs))
        wait_s *= 4
    entries = (option.ends for option in reach.options(reach.landings) if option.leg.tail == OUTSIDE)
    return replace(arrival, latest_s=arrival.earliest_s + min(map(first, entries)))


def _runway_bound(paths: Sequence[Path], traffic: FixedTraffic) -> float:
    """Rolling never solves all flights together, but bounds on groups of them add up to a bound on all."""
    paths = sorted(paths, key=lambda path: path.landing_s)
    costs = {path: Reach(path.arrival, traffic).costs for path in paths}

    def bound(group: Sequence[Path]) -> float:
        wakes, ceiling = [path.arrival.wake for path in group], sum(path.cost for path in group)
        return Sequencer([costs[path] for path in group], wakes, traffic.separation_s, ceiling).bound

    return max(sum(map(bound, _groups(paths))), bound(paths) if len(paths) <= 2 * EXACT_FLIGHTS else 0)


def _groups(paths: Sequence[Path]) -> list[Sequence[Path]]:
    """Cut at long pauses between landings, where the flights on one side matter least to the other."""
    groups = []
    while len(paths) > EXACT_FLIGHTS:
        pauses_s = {
            cut: paths[cut].landing_s - paths[cut - 1].landing_s for cut in range(2, EXACT_FLIGHTS + 1)
        }
        cut = max(reversed(pauses_s), key=pauses_s.__getitem__)
        groups.append(paths[:cut])
        paths = paths[cut:]
    return [*groups, paths]
