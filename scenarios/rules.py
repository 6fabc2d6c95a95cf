"""What every plan of a scenario must keep."""

from typing import Literal

from pydantic import Field

from scenarios.settings import Settings


class Rules(Settings):
    """Separation, and the limits on shifting flights and redrawing trees."""

    step_s: int = Field(default=10, gt=0)
    """Entry times move in steps of this."""
    max_shift_s: int = Field(default=300, ge=0)
    """How much earlier or later than planned a flight may enter without holding."""
    beta: float = Field(default=0.1, ge=0, le=1)
    """The weight of the tree's length against the distance flown."""
    separation: Literal["recat-eu", "icao-time"] | dict[str, dict[str, int]] = "recat-eu"
    """A preset, or seconds as [leader][trailer]."""
    max_changed_edges: int | None = Field(default=12, ge=0)
    """The most edges that may be in one of two consecutive trees and not in the other."""
    min_merge_distance_nm: float = Field(default=6, ge=0)
    """The least distance between two merge points."""
