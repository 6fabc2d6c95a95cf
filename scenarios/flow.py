"""Flow management upstream of the terminal area."""

from datetime import UTC, datetime
from itertools import pairwise
from typing import Self

from pydantic import Field, field_validator, model_validator

from scenarios.settings import Settings


class Cut(Settings):
    """A lower landing rate for a while, as in fog or strong wind."""

    start: datetime
    """UTC unless it has an offset."""
    end: datetime
    landings_per_hour: float = Field(gt=0)

    @field_validator("start", "end")
    @classmethod
    def _in_utc(cls, time: datetime) -> datetime:
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)

    @model_validator(mode="after")
    def _ends_after_start(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start")
        return self


class Flow(Settings):
    """The airport's acceptance rate, and whether flights wait for it on the ground."""

    enabled: bool = False
    """Give ground delays before the replay, so that flights arrive no faster than they can land."""
    landings_per_hour: float | None = Field(default=None, gt=0)
    """The rate that ground delays aim at outside the cuts. By default, what separation allows."""
    cuts: tuple[Cut, ...] = ()
    """Each has start, end and landings_per_hour. They bind the replay with and without ground delays."""
    max_delay_min: int = Field(default=120, ge=1, le=720)
    """The longest that a flight waits on the ground."""

    @field_validator("cuts")
    @classmethod
    def _in_order(cls, cuts: tuple[Cut, ...]) -> tuple[Cut, ...]:
        ordered = tuple(sorted(cuts, key=lambda cut: cut.start))
        for first, second in pairwise(ordered):
            if second.start < first.end:
                raise ValueError(f"two cuts overlap at {second.start:%Y-%m-%d %H:%M}")
        return ordered
