"""How far the planner looks, how often it plans, and from what distance it can slow a flight."""

from math import ceil
from typing import Literal, Self

from pydantic import Field, model_validator

from tmasim.scenarios.settings.base import Settings

GAIN_PER_S = 0.15
"""Seconds that a flight can gain in a second of flying: the 1.2 s per NM of Saez et al., at 450 kt."""

_USUAL_COMMIT_MIN = 30
_USUAL_WINDOW_MIN = 60
_LEAST_LEAD_MIN = 10
_MONTH_MIN = 31 * 24 * 60


class Horizon(Settings):
    """How far the planner looks, how often it plans, and from what distance it can slow a flight."""

    policy: Literal["rolling", "periodic", "count"] = "rolling"
    """`rolling` plans `window_min` and commits `commit_min`; `periodic` commits all of `window_min`;
    `count` plans `window_flights` and commits `commit_flights`."""
    window_min: float | None = Field(default=None, ge=1, le=_MONTH_MIN)
    """The span of planned entry times that one window holds. Unset, it is 60 (30 with `periodic`),
    or `commit_min` if that is more."""
    commit_min: float | None = Field(default=None, ge=1, le=_MONTH_MIN)
    """The part of a window whose plans are issued, and so the time between windows.
    Unset, it is 30, or `window_min` if that is less."""
    window_flights: int = Field(default=10, ge=1)
    """With `count`: the flights in one window (k)."""
    commit_flights: int | None = Field(default=None, ge=1)
    """With `count`: how many of them are committed (l). Unset, it is half of them, rounded up."""
    range_nm: float | None = Field(default=None, ge=0, le=1500)
    """On RNAV routes: how far from the airport a flight can be slowed. From 350 NM it can lose 300 s before a
    boundary at 40 NM, and less if it is told later. Unset, it is 350, unless `rules.max_shift_s` is set."""
    lead_min: float | None = Field(default=None, ge=1, le=24 * 60)
    """How long before its start a window is planned. Unset, it is the flying time from `range_nm`, or
    else the time that a flight needs to gain `rules.max_shift_s`; and at least 10."""
    carry_over: bool = True
    """Keep separation from the flights of earlier windows. Switch it off only to see what that costs."""
    consistency: bool = True
    """Hold each tree within `rules.max_changed_edges` of the one before."""

    @model_validator(mode="after")
    def _check_commit(self) -> Self:
        if self.window_min and self.commit_min:
            lengths = f"commit_min ({self.commit_min:g})", f"window_min ({self.window_min:g})"
            if self.commit_min > self.window_min:
                raise ValueError(" is more than ".join(lengths))
            if self.policy == "periodic" and self.commit_min < self.window_min:
                raise ValueError(f"policy 'periodic' commits all it plans, but {' is not '.join(lengths)}")
        if self.flights_committed > self.window_flights:
            raise ValueError(
                f"commit_flights ({self.commit_flights}) is more than window_flights ({self.window_flights})"
            )
        return self

    @property
    def window_s(self) -> int:
        if self.policy == "periodic":
            return round(60 * (self.window_min or self.commit_min or _USUAL_COMMIT_MIN))
        return round(60 * (self.window_min or max(_USUAL_WINDOW_MIN, self.commit_min or 0)))

    @property
    def commit_s(self) -> int:
        if self.policy == "periodic":
            return self.window_s
        return min(self.window_s, round(60 * (self.commit_min or _USUAL_COMMIT_MIN)))

    @property
    def flights_committed(self) -> int:
        return self.commit_flights or ceil(self.window_flights / 2)

    def lead_s(self, notice_s: float) -> int:
        """`notice_s` is the time that a flight needs to make its largest shift."""
        return round(60 * (self.lead_min or max(_LEAST_LEAD_MIN, ceil(notice_s / 60))))

    def spelled_out(self, notice_s: float) -> Self:
        """With nothing unset, as a run folder records it."""
        return self.model_copy(update=self._in_effect(notice_s))

    def abridged(self, notice_s: float) -> Self:
        """With all unset that follows from the rest, so that it follows again when the rest is changed."""
        horizon, in_effect = self, self._in_effect(notice_s)
        for key in in_effect:
            shorter = horizon.model_copy(update={key: None})
            horizon = shorter if shorter._in_effect(notice_s) == in_effect else horizon
        return horizon

    def _in_effect(self, notice_s: float) -> dict[str, float]:
        return {
            "commit_min": self.commit_s / 60,
            "window_min": self.window_s / 60,
            "commit_flights": self.flights_committed,
            "lead_min": self.lead_s(notice_s) / 60,
        }
