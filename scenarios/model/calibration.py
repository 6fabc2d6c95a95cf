"""How an airport is flown today, in a few dozen numbers. docs/calibration.md says how each is learnt.

A count of flights or pairs is the sample behind the figures beside it, and nothing else depends on it.
"""

from cmath import rect
from datetime import date, time
from math import radians
from typing import Annotated, Literal

from pydantic import Field, field_validator

from tmasim.scenarios.settings.base import Settings, TimeZone

FORMAT_VERSION = 1

WakeClass = Literal["A", "B", "C", "D", "E", "F"]
_Factor = Annotated[float, Field(ge=0.3, le=5)]
_Gap = Annotated[float, Field(ge=20, le=900)]
_Offset = Annotated[float, Field(ge=-1800, le=1800)]
_Count = Annotated[int, Field(ge=0)]


def place_nm(bearing_deg: float, range_nm: float) -> complex:
    """Miles east, plus i times miles north, of the airport."""
    return rect(range_nm, radians(90 - bearing_deg))


class RunwayUse(Settings):
    """What holds for all landings."""

    gap_s: _Gap
    """Between two flights in a queue, over the usual mix of classes."""
    scatter_s: float = Field(ge=0, le=300)
    """Of such gaps. The margin that it calls for is part of the gaps, so it is not flown a second time."""
    pairs: _Count = 0
    no_queue_factor: _Factor = 1
    """On every gap, for a flight that has not had to wait. Controllers space more loosely then."""
    long_queue_factor: _Factor = 1
    """The same after a long wait. Five minutes of waiting take a gap about two thirds of the way to it."""
    radar_minimum_nm: float = Field(default=3, ge=2, le=5)
    """On the final."""
    buffer_s: int = Field(default=8, ge=0, le=600)
    """The most that plans add to the rules' own separation, since the real gaps leave no more."""
    headwind_kt: float | None = Field(default=None, ge=-60, le=100)
    """The mean headwind on the final in which the gaps were measured."""
    longer_per_kt: float = Field(default=0, ge=0, le=0.02)
    """The share by which gaps grow with each further knot of headwind."""


class PairGap(Settings):
    """The median gap at the threshold between two flights in a queue, by RECAT-EU class."""

    leader: WakeClass
    trailer: WakeClass
    gap_s: _Gap
    scatter_s: float = Field(default=0, ge=0, le=300)
    pairs: _Count = 0


class ConfigurationUse(Settings):
    """A factor on the gaps while these runways take landings. Where there are several: the least gap
    between landings on two of them, and how much longer the route to each is."""

    landing: tuple[str, ...] = Field(min_length=1)
    gap_factor: _Factor = 1
    beside_s: float = Field(default=0, ge=0, le=600)
    longer_s: dict[str, _Offset] = {}
    flights: _Count = 0


class HourUse(Settings):
    """The local hours in which gaps are longer or shorter than usual."""

    hour: int = Field(ge=0, le=23)
    gap_factor: _Factor
    flights: _Count = 0


class NightRestriction(Settings):
    """Flights that are due to land between these local times wait until the end."""

    start: time
    end: time
    flights: _Count = 0


class UsualFlow(Settings):
    """The time from the boundary to the threshold in an empty sky, for flights that cross the boundary at
    this true bearing and range from the airport. With tracks, also a place half way along the usual route."""

    bearing_deg: float = Field(ge=0, le=360)
    range_nm: float = Field(gt=0, le=500)
    threshold: str
    unimpeded_s: float = Field(gt=0, le=7200)
    via_bearing_deg: float | None = Field(default=None, ge=0, le=360)
    via_range_nm: float | None = Field(default=None, ge=0, le=500)
    flights: _Count = 0

    @property
    def crossing_nm(self) -> complex:
        return place_nm(self.bearing_deg, self.range_nm)

    @property
    def via_nm(self) -> complex | None:
        if self.via_bearing_deg is None or self.via_range_nm is None:
            return None
        return place_nm(self.via_bearing_deg, self.via_range_nm)


class ApproachSpeed(Settings):
    """Indicated speeds by the miles to go. They bind every planner, within each aircraft's limits."""

    to_go_nm: float = Field(ge=3, le=200)
    speed_kt: float = Field(ge=100, le=350)
    flights: _Count = 0


class LevelSegment(Settings):
    """Where current practice flies level, and for how far on average. Heights are above the airport."""

    height_ft: float = Field(ge=1000, le=30_000)
    length_nm: float = Field(ge=0, le=100)
    flights: _Count = 0


class Controllers(Settings):
    """How controllers work. This binds only current practice."""

    busy_s: float = Field(default=0, ge=0, le=1800)
    """How much longer routes are once twelve flights have entered in twenty minutes."""
    longer_by_class_s: dict[WakeClass, _Offset] = {}
    """Added to the unimpeded time."""
    route_scatter_s: float = Field(default=0, ge=0, le=900)
    """The standard deviation of the times of alike flights that meet no queue."""
    order_scatter_s: float = Field(default=0, ge=0, le=1800)
    """Of two flights that are both waiting, the later one may be taken first if it is about this close."""
    vectors_s: float = Field(default=240, ge=240, le=1800)
    """So much delay is taken by a longer route. A flight with more goes into a stack."""


class Calibration(Settings):
    """The runway and the speeds bind every planner. The rest is flown by `planner=current`."""

    format_version: Literal[1] = 1
    airport: str
    radius_nm: float = Field(gt=0)
    """The boundary, where it is no polygon."""
    boundary: tuple[tuple[float, float], ...] = ()
    time_zone: TimeZone = "UTC"
    first_day: date
    last_day: date
    days: _Count
    flights: _Count
    """The flights that had a landing time."""
    doubted_runways: tuple[str, ...] = ()
    """Labels of the source that are wrong. Their flights have no known runway or landing time."""
    independent: tuple[str, ...] = ()
    """Converging runways, such as "06/36R", that often take landings within a minute of each other."""
    assumed: tuple[str, ...] = ()
    """Where there was too little to learn from."""
    runway: RunwayUse
    controllers: Controllers = Controllers()
    gaps: tuple[PairGap, ...] = ()
    configurations: tuple[ConfigurationUse, ...] = ()
    hours: tuple[HourUse, ...] = ()
    night: tuple[NightRestriction, ...] = ()
    flows: tuple[UsualFlow, ...] = Field(min_length=1)
    speeds: tuple[ApproachSpeed, ...] = ()
    levels: tuple[LevelSegment, ...] = ()

    @field_validator("speeds")
    @classmethod
    def _outwards(cls, speeds: tuple[ApproachSpeed, ...]) -> tuple[ApproachSpeed, ...]:
        if len({one.to_go_nm for one in speeds}) < len(speeds):
            raise ValueError("two rows have the same to_go_nm")
        return tuple(sorted(speeds, key=lambda one: one.to_go_nm))
