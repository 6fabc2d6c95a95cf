"""Real runways: their thresholds, and which of them are in use together."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import combinations, pairwise, product
from math import cos, hypot, inf, radians, sin
from typing import Any

from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer

from tmasim.scenarios.model.units import FT_PER_NM
from tmasim.scenarios.settings.base import Settings, suggest
from tmasim.scenarios.settings.events import UtcTime

USUAL_FINAL_NM = 10.0
MOST_LANDING_RUNWAYS = 5

_OPPOSITE_DEG, _RECIPROCAL_DEG = 135, 165
_SAME_STRIP_NM = 0.05


class Threshold(Settings):
    """The point at which flights land on one runway, with any displacement."""

    lat: float = Field(ge=-90, le=90)
    """Degrees north."""
    lon: float = Field(ge=-180, le=180)
    """Degrees east."""
    track_deg: float = Field(ge=0, le=360)
    """The true track of the centreline, in the landing direction."""
    length_ft: float = Field(default=10_000, gt=0)
    """From the threshold to the far end. It tells which runways cross."""
    displaced_ft: float = Field(default=0, ge=0)
    """How far before the threshold the runway begins. Take-offs start there."""

    def opposes(self, other: "Threshold") -> bool:
        """Whether flights to the two would meet nearly head-on."""
        return self._angle_deg(other) > _OPPOSITE_DEG

    def is_other_end_of(self, other: "Threshold") -> bool:
        east_nm = 60 * ((other.lon - self.lon + 180) % 360 - 180) * cos(radians(self.lat))
        north_nm, track = 60 * (other.lat - self.lat), radians(self.track_deg)
        aside_nm = abs(east_nm * cos(track) - north_nm * sin(track))
        near = hypot(east_nm, north_nm) < 1.5 * self.length_ft / FT_PER_NM
        return self._angle_deg(other) > _RECIPROCAL_DEG and near and aside_nm < _SAME_STRIP_NM

    def _angle_deg(self, other: "Threshold") -> float:
        return abs((self.track_deg - other.track_deg + 180) % 360 - 180)


class Configuration(Settings):
    """The runways that are in use together, until the next configuration starts."""

    start: UtcTime | None = None
    """It holds for landings from this time on, plus `transit_min`. Leave it out for the first."""
    transit_min: float = Field(default=0, ge=0, le=120)
    """Where `start` is a time at the boundary, as ingest finds it: how much later the runways change."""
    landing: tuple[str, ...] = Field(min_length=1, max_length=MOST_LANDING_RUNWAYS)
    """The thresholds that take landings, busiest first."""
    departing: tuple[str, ...] = ()
    """The thresholds from which flights take off."""

    @field_validator("landing", "departing", mode="before")
    @classmethod
    def _as_names(cls, given: Any) -> Any:
        """One name may stand for a list of one, and the number 9 for "09"."""
        names = given if isinstance(given, list | tuple) else [given]
        return [f"{name:02d}" if type(name) is int else name for name in names]

    @model_serializer(mode="wrap")
    def _without_what_is_unset(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Stored checksums were taken of configurations that had no `transit_min`."""
        return {key: value for key, value in dump(self).items() if key != "transit_min" or value}

    @property
    def landings_from_s(self) -> float:
        return self.start.timestamp() + 60 * self.transit_min if self.start else -inf

    def has_started(self, time: datetime) -> bool:
        return self.start is None or self.start <= time


def check_configurations(
    configurations: Sequence[Configuration], thresholds: Mapping[str, Threshold]
) -> None:
    """Raises a ValueError that names the first configuration that cannot be flown."""
    for place, one in enumerate(configurations):
        if fault := _fault(one, thresholds):
            raise ValueError(f"configurations[{place}] {fault}")
    for place, (before, one) in enumerate(pairwise(configurations), 1):
        if one.start is None:
            raise ValueError(f"configurations[{place}] needs a start; only the first may leave it out")
        if before.start and one.start <= before.start:
            raise ValueError(f"configurations[{place}] must start later than the one before it")


def _fault(one: Configuration, thresholds: Mapping[str, Threshold]) -> str:
    for names in (one.landing, one.departing):
        for name in names:
            if name not in thresholds:
                advice = suggest(name, thresholds) if thresholds else "give it under source.thresholds"
                return f"names {name!r}, which is not a threshold of the airport; {advice}"
            if names.count(name) > 1:
                return f"names {name} twice"
    for first, second in product((*one.landing, *one.departing), repeat=2):
        if thresholds[first].is_other_end_of(thresholds[second]):
            return f"uses {first} and {second}, which are the two ends of one runway"
    for first, second in combinations(one.landing, 2):
        if thresholds[first].opposes(thresholds[second]):
            return f"lands on {first} and {second}, which face in opposite directions"
    return ""
