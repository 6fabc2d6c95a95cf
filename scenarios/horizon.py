"""How far each window looks, and how much of it is committed."""

from typing import Literal, Self

from pydantic import Field, model_validator

from scenarios.settings import Settings

GAIN_PER_S = 0.15
"""Seconds that a flight can gain in a second of flying: the 1.2 s per NM of Saez et al., at 450 kt."""

_USUAL_COMMIT_MIN = 30
_LEAST_LEAD_S = 600
_MONTH_MIN = 31 * 24 * 60


class Horizon(Settings):
    """How far each window looks, and how much of it is committed."""

    policy: Literal["rolling", "periodic", "count"] = "rolling"
    """`rolling` plans `window_min` and commits `commit_min`; `periodic` commits all of `window_min`;
    `count` plans `window_flights` and commits `commit_flights`."""
    window_min: float = Field(default=45, ge=1, le=_MONTH_MIN)
    """The span of planned entry times that one window holds."""
    commit_min: float | None = Field(default=None, ge=1, le=_MONTH_MIN)
    """The part of a window whose plans are issued, and so the time between windows.
    Unset, it is 30, or `window_min` if that is less."""
    window_flights: int = Field(default=10, ge=1)
    """With `count`: the flights in one window (k)."""
    commit_flights: int | None = Field(default=None, ge=1)
    """With `count`: how many of them are committed (l). Unset, it is half of them, rounded up."""
    lead_min: float | None = Field(default=None, ge=1, le=24 * 60)
    """How long before its start a window is planned. Unset, it is the time that a flight needs to gain
    `rules.max_shift_s`, and at least 10."""
    carry_over: bool = True
    """Keep separation from the flights of earlier windows. Switch it off only to see what that costs."""
    consistency: bool = True
    """Hold each tree within `rules.max_changed_edges` of the one before."""

    @model_validator(mode="after")
    def _check_commit(self) -> Self:
        if self.commit_min is not None and self.commit_min > self.window_min:
            raise ValueError(
                f"commit_min ({self.commit_min:g}) is more than window_min ({self.window_min:g})"
            )
        if self.policy == "periodic" and self.commit_min not in (None, self.window_min):
            raise ValueError(
                "policy 'periodic' commits the whole window; leave out commit_min, or use 'rolling'"
            )
        if self.commit_flights is not None and self.commit_flights > self.window_flights:
            raise ValueError(
                f"commit_flights ({self.commit_flights}) is more than window_flights ({self.window_flights})"
            )
        return self

    @property
    def window_s(self) -> int:
        return round(60 * self.window_min)

    @property
    def commit_s(self) -> int:
        if self.policy == "periodic":
            return self.window_s
        return round(60 * (self.commit_min or min(_USUAL_COMMIT_MIN, self.window_min)))

    def lead_s(self, max_shift_s: int) -> int:
        if self.lead_min is not None:
            return round(60 * self.lead_min)
        return max(_LEAST_LEAD_S, 60 * int(max_shift_s / GAIN_PER_S / 60 + 1))
