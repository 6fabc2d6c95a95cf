"""One window, turned into the arrays that the kernels read."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tmasim.optim.grid.graph.flight_arrays import FlightArrays, new_flight_arrays, queues_of
from tmasim.optim.grid.graph.lattice import Lattice, new_lattice
from tmasim.optim.grid.graph.length_classes import LengthClasses, new_length_classes
from tmasim.optim.grid.routing.lower_bound import Bounds, new_bounds
from tmasim.optim.jit import Ints
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.grid import Tree, direction
from tmasim.scenarios.model.window import Flight, GridWindow

MOST_ENTRIES = 10
MOST_EDGES = 60
MOST_NODES = 4096
MOST_FLIGHTS = 400
MOST_BOUNDS = 1 << 19
"""Nodes times sets of entries, which sets the memory that the bounds take."""


class Tables(NamedTuple):
    """All that the kernels know of a window. None of it changes during a search."""

    lattice: Lattice
    bounds: Bounds
    classes: LengthClasses
    arrivals: FlightArrays
    min_merge_distance_nm: float


@dataclass(frozen=True)
class Problem:
    """A window with its tables, and the order in which they number its entries and flights."""

    window: GridWindow
    entries: list[str]
    """In the order of the tables: busiest first."""
    flights: list[Flight]
    """In the order of the tables."""
    tables: Tables

    @property
    def work(self) -> int:
        """What building the tables is charged, in search steps."""
        return 10_000 + self.tables.bounds.cost_nm.size // 2

    def length_classes_of(self, tree: Tree) -> Ints:
        """The length class of each entry's route."""
        return np.array([holds.argmax() for holds in self._classes_holding(tree)])

    def can_fly(self, tree: Tree) -> bool:
        """Whether each entry's route has a length that all its flights can fly."""
        return all(holds.any() for holds in self._classes_holding(tree))

    def _classes_holding(self, tree: Tree) -> Iterator[Ints]:
        for lengths, entry in zip(self.tables.classes.lengths, self.entries, strict=True):
            diagonal = sum(direction(*edge) % 2 for edge in pairwise(tree[entry]))
            yield lengths[:, len(tree[entry]) - 1 - diagonal] >> diagonal & 1


def new_problem(window: GridWindow, weights: Mapping[str, float] | None = None) -> Problem:
    """`weights` count for each entry in place of its number of flights."""
    _refuse_past_limits(window)
    by_entry = {name: [f for f in window.flights if f.entry == name] for name in window.grid.entries}
    by_entry = dict(sorted(by_entry.items(), key=lambda item: -len(item[1])))
    queues = [queues_of(flights, window.step_s) for flights in by_entry.values()]
    profiles = list(dict.fromkeys(flight.profile for flight in window.flights))
    lattice = new_lattice(window.grid, list(by_entry))
    classes = new_length_classes(window.grid, lattice, by_entry, profiles)
    bounds = new_bounds(
        window, lattice, [weights.get(name, 0) if weights else len(own) for name, own in by_entry.items()]
    )
    arrivals = new_flight_arrays(window, queues, profiles)
    return Problem(
        window,
        entries=list(by_entry),
        flights=[flight for own in queues for queue in own for flight in queue],
        tables=Tables(lattice, bounds, classes, arrivals, float(window.min_merge_distance_nm)),
    )


def _refuse_past_limits(window: GridWindow) -> None:
    grid = window.grid
    entries = min(len(grid.entries), MOST_ENTRIES)
    coarser = "use a coarser grid (spacing_nm)"
    for count, most, what, remedy in (
        (len(grid.entries), MOST_ENTRIES, "entries", "join some of them"),
        (grid.max_edges, MOST_EDGES, "edges in a route (max_edges)", coarser),
        (grid.columns * grid.rows, MOST_NODES, "grid nodes", coarser),
        (grid.columns * grid.rows, MOST_BOUNDS >> entries, f"grid nodes with {entries} entries", coarser),
        (len(window.flights), MOST_FLIGHTS, "flights in a window", "use a shorter window"),
    ):
        if count > most:
            raise InputError(f"the tree planner's limit is {most:,} {what}, and this has {count:,}; {remedy}")
