"""Trajectories as arrays of straight legs, on which the rules in space are checked for all flights at once.

A flight flies straight and evenly from each of its rows to the next. Places are complex numbers: miles
east of the airport, plus i times miles north.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from tmasim.scenarios.model.airspace import Airport
from tmasim.scenarios.model.times import unix_s
from tmasim.scenarios.model.window import HOLDING, MISSED, kind_of_point
from tmasim.sim.check.model import Violation

ROUNDING_NM = 0.002
"""Positions are stored to a millionth of a degree, which is well within this."""
SAME_PLACE_NM = 0.02


@dataclass(frozen=True)
class FlownLegs:
    """Each array has an element for each leg. A flight's legs stand together, in the order flown."""

    flight_id: NDArray
    flight: NDArray
    """A number for each flight."""
    start_node: NDArray
    end_node: NDArray
    start_s: NDArray
    end_s: NDArray
    start_nm: NDArray
    end_nm: NDArray
    start_ft: NDArray
    end_ft: NDArray

    @classmethod
    def of(cls, rows: pd.DataFrame, airport: Airport) -> Self:
        """From a table with flight_id, node, time, lat, lon and altitude_ft, in any order."""
        flight, time_s = pd.factorize(rows.flight_id)[0], seconds(rows.time)
        order = np.lexsort((time_s, flight))
        continues = flight[order[1:]] == flight[order[:-1]]
        start, end = order[:-1][continues], order[1:][continues]
        columns = (rows.node.to_numpy(), time_s, places_nm(rows, airport), rows.altitude_ft.to_numpy(float))
        ends = (column[index] for column in columns for index in (start, end))
        return cls(rows.flight_id.to_numpy()[start], flight[start], *ends)

    def __len__(self) -> int:
        return len(self.flight)

    def __getitem__(self, which: NDArray) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    @cached_property
    def step_nm(self) -> NDArray:
        return self.end_nm - self.start_nm

    @cached_property
    def duration_s(self) -> NDArray:
        return self.end_s - self.start_s

    @cached_property
    def is_first(self) -> NDArray:
        return np.diff(self.flight, prepend=-1) != 0

    @cached_property
    def is_last(self) -> NDArray:
        return np.diff(self.flight, append=-1) != 0

    @cached_property
    def is_missed(self) -> NDArray:
        """Which legs are the climb of a go-around."""
        return np.array([kind_of_point(node) == MISSED for node in self.end_node], bool)

    @cached_property
    def is_holding(self) -> NDArray:
        return np.array([kind_of_point(node) == HOLDING for node in self.start_node], bool)

    @cached_property
    def approach(self) -> NDArray:
        """A number for each of a flight's approaches. One that is broken off ends with its climb."""
        return np.cumsum(self.is_first | (np.roll(self.is_missed, 1) & ~self.is_missed))

    def at(self, index: NDArray, time_s: NDArray) -> tuple[NDArray, NDArray]:
        """The place and the altitude on each of these legs, at each of these times."""
        start_s, start_nm, start_ft = self.start_s[index], self.start_nm[index], self.start_ft[index]
        share = (time_s - start_s) / np.maximum(self.end_s[index] - start_s, 1e-9)
        return (
            start_nm + share * (self.end_nm[index] - start_nm),
            start_ft + share * (self.end_ft[index] - start_ft),
        )

    def lookup(self, by_flight_id: pd.Series) -> NDArray:
        """For each leg, its flight's value. Where a flight is listed twice, the first counts."""
        first = self.is_first
        values = by_flight_id[~by_flight_id.index.duplicated()].reindex(self.flight_id[first])
        return values.to_numpy()[np.cumsum(first) - 1]

    def first_of_each_flight(self, broken: NDArray) -> Iterator[int]:
        """One finding for a flight is enough, however many of its legs break the rule."""
        found = np.flatnonzero(broken)
        return iter(found[np.unique(self.flight[found], return_index=True)[1]].tolist())

    def violation(self, kind: str, index: int, detail: str) -> Violation:
        """At the start of one leg."""
        place = self.start_node[index]
        return Violation(kind, int(self.start_s[index]), place, self.flight_id[index], detail=detail)


def seconds(times: pd.Series) -> NDArray:
    """Unix seconds."""
    return unix_s(times).to_numpy(float)


def places_nm(rows: pd.DataFrame, airport: Airport) -> NDArray:
    east, north = airport.to_nm(rows.lat.to_numpy(float), rows.lon.to_numpy(float))
    return east + 1j * north


def angle_deg(one: NDArray | complex, other: NDArray | complex) -> NDArray:
    """Between two directions, from 0 to 180."""
    return np.abs(np.angle(np.multiply(one, np.conj(other)), deg=True))


def lines(start_nm: NDArray, end_nm: NDArray) -> NDArray:
    ends = np.column_stack([start_nm, end_nm])
    return np.asarray(shapely.linestrings(np.stack([ends.real, ends.imag], axis=-1)))


def spread(first: NDArray, stop: NDArray) -> tuple[NDArray, NDArray]:
    """Every whole number of each range from `first` up to `stop`: the range's index, and the number."""
    counts = np.maximum(stop - first, 0).astype(int)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, first[owner] + np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
