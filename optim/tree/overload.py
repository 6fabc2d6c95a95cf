"""Where no plan fits: a tree and times with little holding, or few flights left out, and a bound on that.

Route lengths are tuned one entry at a time against the runway alone. The times that this gives are then
conceded to the flights, which makes an ordinary window, and the ordinary search finds a tree for it.
"""

from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import count, pairwise
from math import inf

import numpy as np

from optim.tree.beam import least_overflow, new_offers
from optim.tree.boxes import least_cost_nm, split, whole_box
from optim.tree.desk import new_desk
from optim.tree.grower import Grower
from optim.tree.jit import NEVER, Ints
from optim.tree.labels import LEFT_OUT
from optim.tree.model import Model, new_model
from optim.tree.search import TreeSearch
from scenarios.grid import Tree
from scenarios.window import Window

_WITHOUT_LIMIT_S = 10**9
_SLACKS_S = (0, 30, 120)
_QUICK_BEAM, _BOUND_BEAM, _FULL_BEAM = 3, 64, 256
_CALL_WORK = 400


@dataclass(frozen=True)
class Relief:
    tree: Tree
    entry_s: dict[str, int]
    """Without the flights left out."""
    amount: int
    """Seconds of holding past the last step of each window, or flights left out."""


def conceded(window: Window, entry_s: dict[str, int], slack_s: int = 0) -> Window:
    """The window with only these flights, each allowed to enter as late as given."""
    flights = (
        replace(flight, latest_s=max(flight.latest_s, entry_s[flight.id]) + slack_s)
        for flight in window.flights
        if flight.id in entry_s
    )
    return replace(window, flights=tuple(flights))


class Overload:
    def __init__(self, model: Model, leaving: bool) -> None:
        self._model, self._leaving = model, leaving
        self._desk, self._offers = new_desk(model.tables.traffic), new_offers()
        self._use = self._desk.labels.use[0]
        self._grower = Grower(model, self._desk)
        self._grower.sketch.timing.overrun_s[0] = _WITHOUT_LIMIT_S

    @property
    def work(self) -> int:
        return int(self._use["work"])

    def relieve(self, shortest: Tree, until_work: int) -> Relief:
        """Never worse than the best that a beam finds on the tree `shortest`."""
        best = self._on(shortest)
        amount, entry_s = self._tune_lengths(shortest, (self.work + until_work) // 2)
        for tries_left, slack_s in zip(range(len(_SLACKS_S), 0, -1), _SLACKS_S, strict=True):
            if amount >= best.amount or self.work >= until_work:
                break
            search = TreeSearch(new_model(conceded(self._model.window, entry_s, slack_s)))
            found = search.find_any((until_work - self.work) // tries_left)
            self._use["work"] += search.work
            if found and self._can_fly(found.tree):
                return min(best, self._on(found.tree), key=lambda relief: relief.amount)
        return best

    def bound(self, upper: int, until_work: int) -> int:
        """The least amount over all route lengths with the runway alone, as far as boxes can be split."""
        tables, order = self._model.tables, count()
        boxes = [(self._floor(box := whole_box(tables), upper), next(order), box)]
        while boxes[0][0] < upper and self.work < until_work:
            floor, _, box = heappop(boxes)
            other = box.copy()
            if not split(tables, box, other):
                return floor
            for half in (box, other):
                heappush(boxes, (max(floor, self._floor(half, upper)), -next(order), half))
        return boxes[0][0]

    def _tune_lengths(self, start: Tree, until_work: int) -> tuple[int, dict[str, int]]:
        """Move one entry's band at a time, in strides that shrink, while the amount or else the cost falls."""
        model, bands = self._model, self._model.tables.bands
        lengths_nm = np.array([model.window.grid.length_nm(start[entry]) for entry in model.entries])
        at = np.abs(bands.shortest_nm - lengths_nm[:, None]).argmin(axis=1)
        best, entry_s = self._estimate(at)
        stride = max(int(bands.count.max()) // 3, 1)
        entries = np.eye(len(at), dtype=int)
        moves = [*entries, *-entries, entries.sum(axis=0)]
        while stride and self.work < until_work:
            before = best
            for move in moves:
                trial = np.clip(at + stride * move, 0, bands.count - 1)
                if (trial != at).any() and (estimate := self._estimate(trial))[0] < best:
                    at, (best, entry_s) = trial, estimate
            if best == before:
                stride //= 2
        return best[0], entry_s

    def _estimate(self, at: Ints) -> tuple[tuple[int, float], dict[str, int]]:
        box = np.column_stack([at, at])
        self._grower.open(box)
        amount, _ = self._beam(_QUICK_BEAM, NEVER)
        return (amount, least_cost_nm(self._model.tables, box)), self._entry_times()

    def _floor(self, box: Ints, upper: int) -> int:
        self._grower.open(box)
        return self._beam(_BOUND_BEAM, upper)[1]

    def _on(self, tree: Tree) -> Relief:
        self._grower.pose(tree)
        amount, _ = self._beam(_QUICK_BEAM, NEVER)
        amount, _ = self._beam(_FULL_BEAM, amount)
        return Relief(tree, self._entry_times(), amount)

    def _can_fly(self, tree: Tree) -> bool:
        """A tree found without some flights may have a route that one of those cannot fly."""
        bands = self._model.tables.bands
        for entry, name in enumerate(self._model.entries):
            diagonal = sum(a[0] != b[0] and a[1] != b[1] for a, b in pairwise(tree[name]))
            if not (bands.lengths[entry, :, len(tree[name]) - 1 - diagonal] >> diagonal & 1).any():
                return False
        return True

    def _beam(self, width: int, upper: int) -> tuple[int, int]:
        desk = self._desk
        self._use["work"] += _CALL_WORK
        return least_overflow(
            desk.landing, desk.labels, self._offers, self._leaving, width, upper, desk.times_s
        )

    def _entry_times(self) -> dict[str, int]:
        desk = self._desk
        landings = zip(
            self._model.flights, desk.times_s.tolist(), desk.landing.target_s.tolist(), strict=True
        )
        return {
            f.id: f.planned_s + time_s - target_s for f, time_s, target_s in landings if time_s != LEFT_OUT
        }


def cheapest_at_any_time(window: Window, until_work: int) -> TreeSearch:
    """A search, run to its cheapest tree, of the window in which flights may be as late as they like."""
    flights = tuple(replace(flight, latest_s=flight.latest_s + _WITHOUT_LIMIT_S) for flight in window.flights)
    search = TreeSearch(new_model(replace(window, flights=flights, in_flight=(), closures=())))
    search.find_cheapest(until_work)
    return search


def least_shift_limit_s(window: Window, enough_s: int, until_work: int) -> int | None:
    """By bisection between the window's own limit, which has no plan, and one that has. None if work runs out.

    A flight that had less than the widest allowance before its planned time gains none.
    """
    step_s, work = window.step_s, 0
    limit_s = max(min(f.latest_s - f.planned_s for f in window.flights), 0)
    too_few, enough = limit_s // step_s, -(-enough_s // step_s)
    while enough - too_few > 1:
        steps = (too_few + enough) // 2
        flights = (
            replace(
                flight,
                earliest_s=flight.planned_s - steps * step_s
                if flight.earliest_s <= flight.planned_s - limit_s // step_s * step_s
                else flight.earliest_s,
                latest_s=max(flight.latest_s, flight.planned_s + steps * step_s),
            )
            for flight in window.flights
        )
        search = TreeSearch(new_model(replace(window, flights=tuple(flights))))
        if search.find_any(until_work - work):
            enough = steps
        elif search.bound_nm == inf:
            too_few = steps
        else:
            return None
        work += search.work
    return enough * step_s
