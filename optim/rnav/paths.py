"""Where a flight is at each second before it lands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b

import numpy as np

from tmasim.optim.jit import Reals
from tmasim.optim.rnav.descent_on_route import lay
from tmasim.scenarios.model.procedure_scheme import TURN_MARK
from tmasim.scenarios.model.profiles import Descent
from tmasim.scenarios.model.window import Spacing, Trajectory

_STEEPER_FT_NM = 150
"""What speed brakes add to an idle descent."""


@dataclass(frozen=True, eq=False)
class FlightPath:
    """Straight and even from each point to the next. Separation is kept on exactly this polyline."""

    threshold: str
    wake: str
    names: tuple[str, ...]
    """Empty for a point that is on no other flight's route."""
    before_landing_s: Reals
    """Whole seconds, falling to 0."""
    places_nm: np.ndarray
    altitudes_ft: Reals
    spacing: Spacing | None = None

    @classmethod
    def of_trajectory(cls, trajectory: Trajectory) -> "FlightPath":
        names = tuple("" if TURN_MARK in str(node) else str(node) for node in trajectory.nodes)
        times_s = np.array(trajectory.times_s, float)
        places_nm, altitudes_ft = np.array(trajectory.places_nm), np.array(trajectory.altitudes_ft)
        columns = times_s[-1] - times_s, places_nm, altitudes_ft
        return cls(trajectory.threshold, trajectory.wake, names, *columns, trajectory.spacing)

    @cached_property
    def travel_s(self) -> int:
        return int(self.before_landing_s[0])

    @cached_property
    def to_go_nm(self) -> Reals:
        backwards_nm, to_go_nm = self.places_nm[::-1], np.zeros(len(self.places_nm))
        np.abs(backwards_nm[1:] - backwards_nm[:-1]).cumsum(out=to_go_nm[1:])
        return to_go_nm[::-1]

    @cached_property
    def length_nm(self) -> float:
        return float(self.to_go_nm[0])

    @cached_property
    def shape_key(self) -> bytes:
        """Equal for paths that are the same to a few millimetres."""
        columns = self.before_landing_s, self.altitudes_ft, self.places_nm.round(6)
        content = b"".join([repr((self.wake, self.names)).encode(), *(one.tobytes() for one in columns)])
        return blake2b(content, digest_size=12).digest()

    @cached_property
    def join(self) -> int:
        """The number of the point at which the final begins."""
        joins = [number for number, name in enumerate(self.names[:-1]) if name]
        return joins[-1] if joins else 0

    @cached_property
    def final(self) -> "FlightPath":
        """The part that is the same on every route."""
        rest = slice(self.join, None)
        columns = self.before_landing_s[rest], self.places_nm[rest], self.altitudes_ft[rest]
        return FlightPath(self.threshold, self.wake, self.names[rest], *columns, self.spacing)

    def with_spacing(self, spacing: Spacing) -> "FlightPath":
        """It shares all that has been worked out of this one's shape."""
        spaced = FlightPath(
            self.threshold,
            self.wake,
            self.names,
            self.before_landing_s,
            self.places_nm,
            self.altitudes_ft,
            spacing,
        )
        vars(spaced).update(
            {name: getattr(self, name) for name in ("to_go_nm", "length_nm", "shape_key", "join")}
        )
        if self.join:
            vars(spaced)["final"] = self.final.with_spacing(spacing)
        return spaced

    def from_altitude(self, start_ft: float) -> "FlightPath | None":
        """For a flight that starts above the path: steeper as far as the final. None if that is too steep."""
        to_final_nm = (self.to_go_nm - self.to_go_nm[self.join]).clip(0)
        above_ft = start_ft - self.altitudes_ft[0]
        if above_ft > _STEEPER_FT_NM * to_final_nm[0]:
            return None
        altitudes_ft = self.altitudes_ft + max(above_ft, 0) * to_final_nm / to_final_nm[0]
        return replace(self, altitudes_ft=np.minimum(altitudes_ft, start_ft).round())

    def trajectory(self, flight_id: str, landing_s: int) -> Trajectory:
        return Trajectory(
            flight_id,
            self.wake,
            nodes=tuple(name or f"{flight_id}{TURN_MARK}{number}" for number, name in enumerate(self.names)),
            times_s=tuple((landing_s - self.before_landing_s).astype(int).tolist()),
            threshold=self.threshold,
            places_nm=tuple(self.places_nm.tolist()),
            altitudes_ft=tuple(self.altitudes_ft.tolist()),
            spacing=self.spacing,
        )


def flight_path(
    wake: str,
    descent: Descent,
    names: Sequence[str],
    places_nm: Sequence[complex],
    spacing: Spacing | None = None,
) -> FlightPath:
    """`names` and `places_nm` are those of the route's points, from its start to the threshold."""
    points = lay(descent, np.array(places_nm))
    named = tuple(names[turn] if turn >= 0 else "" for turn in points.turn)
    return FlightPath(names[-1], wake, named, *points[1:], spacing)
