"""Things that close part of the airspace, or the runway, for a while."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from tmasim.scenarios.settings.base import Settings

_Corner = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]


def _refuse_bare_times(given: Any) -> Any:
    if not isinstance(given, datetime) and not (isinstance(given, str) and "-" in given and ":" in given):
        raise ValueError(f"give a date and a time, such as 2018-05-16T05:30:00Z, not {given}")
    return given


def _in_utc(time: datetime) -> datetime:
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


UtcTime = Annotated[datetime, BeforeValidator(_refuse_bare_times), AfterValidator(_in_utc)]
"""A date with a time. Without a zone it is UTC, on any machine."""


class Event(Settings):
    """A weather cell, a no-fly zone or a runway closure."""

    kind: Literal["weather", "no-fly", "runway-closure"]
    """`weather` and `no-fly` close a polygon; `runway-closure` stops landings and take-offs."""
    name: str = ""
    """What to call it in reports."""
    start: UtcTime
    """When it begins. A time without a zone is UTC."""
    end: UtcTime
    """When it is over."""
    polygon: tuple[_Corner, ...] = ()
    """The closed area, as [lat, lon] corners."""
    runways: tuple[str, ...] = ()
    """Those that a `runway-closure` closes, each at both ends, such as ["27L"]. Left out: all."""
    notice_min: float = Field(default=60, ge=0, le=10**6)
    """How long before its start the planner learns of it. Flights that have entered by then fly on."""

    @field_validator("runways", mode="before")
    @classmethod
    def _as_names(cls, given: Any) -> Any:
        """One name may stand for a list of one, and the number 9 for "09"."""
        names = given if isinstance(given, list | tuple) else [given]
        return [f"{name:02d}" if type(name) is int else str(name).strip().upper() for name in names]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start")
        if self.kind == "runway-closure" and self.polygon:
            raise ValueError("a runway closure has no polygon")
        if self.kind != "runway-closure" and self.runways:
            raise ValueError(f"a {self.kind} event closes a polygon, and names no runways")
        if self.kind != "runway-closure" and len(set(self.polygon)) < 3:
            raise ValueError(f"a {self.kind} event needs a polygon of at least three [lat, lon] corners")
        return self

    @property
    def label(self) -> str:
        return self.name or f"{self.kind} from {self.start:%H:%M}"

    @property
    def start_s(self) -> int:
        return int(self.start.timestamp())

    @property
    def end_s(self) -> int:
        return int(self.end.timestamp())

    @property
    def announced_s(self) -> int:
        return self.start_s - round(60 * self.notice_min)
