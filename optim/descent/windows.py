"""How much earlier or later than planned a flight can reach its entry, without thrust or speed brakes."""

from dataclasses import dataclass
from math import inf

import numpy as np

from optim.descent.curve import Curve
from scenarios.profiles import Floats

_LENGTH_STEP_NM = 0.5


@dataclass(frozen=True)
class Descents:
    """The three descents of one aircraft on one track."""

    earliest: Curve
    nominal: Curve
    latest: Curve

    def lead_times_s(self, route_nm: Floats, lead_nm: float) -> tuple[Floats, Floats, Floats]:
        """For each route length, the earliest, nominal and latest time over the `lead_nm` before the entry.

        All three reach the entry with the energy of the nominal descent, so its leg times hold inside.
        """
        nominal = self.nominal
        entry_energy_ft = np.interp(route_nm, nominal.to_go_nm, nominal.energy_ft)
        cruise_nm = np.maximum(route_nm - nominal.to_go_nm[-1], 0)

        def time_s(curve: Curve) -> Floats:
            entry_nm = curve.where_nm(entry_energy_ft) + cruise_nm
            return curve.time_to_go_s(entry_nm + lead_nm) - curve.time_to_go_s(entry_nm)

        nominal_s = time_s(nominal)
        return (
            np.minimum(time_s(self.earliest), nominal_s),
            nominal_s,
            np.maximum(time_s(self.latest), nominal_s),
        )


@dataclass(frozen=True)
class EntryWindow:
    """Entry times that a flight can meet whichever of its routes it is given."""

    earliest_s: int
    """Against the planned time, so zero or less."""
    latest_s: int
    max_route_nm: float
    """Infinite where no route had to be excluded."""


def entry_window(
    descents: Descents, lengths_nm: tuple[float, float, float], lead_nm: float, least_width_s: float
) -> EntryWindow:
    """Exclude routes, longest first, until the windows of the rest overlap by `least_width_s`.

    `lengths_nm` is the shortest route, the length that must stay for a tree to exist, and the longest.
    The planned time is taken as that of the nominal descent on the shortest route, or the nearest to it
    in the overlap.
    """
    shortest_nm, needed_nm, longest_nm = lengths_nm
    route_nm = np.union1d(np.arange(shortest_nm, longest_nm, _LENGTH_STEP_NM), lengths_nm)
    earliest_s, nominal_s, latest_s = descents.lead_times_s(route_nm, lead_nm)
    opens_s, closes_s = np.maximum.accumulate(earliest_s), np.minimum.accumulate(latest_s)
    width_s = np.floor(closes_s - opens_s + 1e-6)
    last = np.flatnonzero(width_s >= min(least_width_s, width_s[route_nm == needed_nm][0]))[-1]
    planned_s = min(max(nominal_s[0], opens_s[last]), closes_s[last])
    max_route_nm = inf if last == len(route_nm) - 1 else float(route_nm[last]) + 1e-6
    return EntryWindow(
        min(round(opens_s[last] - planned_s), 0), round(closes_s[last] - planned_s), max_route_nm
    )
