"""What limits where arrivals may fly, as a scenario records it. `open_air` works out what follows."""

from math import radians, tan
from typing import Annotated, Self

import shapely
from pydantic import AfterValidator, Field, model_validator

from tmasim.scenarios.model.raster import unpacked
from tmasim.scenarios.model.units import FT_PER_NM
from tmasim.scenarios.settings.base import Settings

SURFACE_FT, UNLIMITED_FT = -2_000, 99_900
USUAL_GLIDE_PATH_DEG, USUAL_INTERCEPT_FT = 3.0, 2_000


def _readable(text: str) -> str:
    if text:
        unpacked(text)
    return text


PackedRaster = Annotated[str, AfterValidator(_readable)]


class Area(Settings):
    """Airspace that arrivals may pass over or under, but not through."""

    corners: tuple[tuple[float, float], ...]
    """As [lat, lon]."""
    floor_ft: float = SURFACE_FT
    """Above mean sea level."""
    ceiling_ft: float = UNLIMITED_FT
    """Above mean sea level."""
    landing: tuple[str, ...] = ()
    """It binds only flights to these thresholds. Left out, it binds all."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.corners)) < 3 or any(abs(lat) > 90 or abs(lon) > 180 for lat, lon in self.corners):
            raise ValueError("it needs three or more [lat, lon] corners in degrees")
        if shapely.MultiPoint(self.corners).convex_hull.area == 0:
            raise ValueError("its corners lie on one line")
        if self.floor_ft >= self.ceiling_ft:
            raise ValueError(f"its floor, {self.floor_ft:,.0f} ft, is not below its ceiling")
        return self

    def binds(self, threshold: str) -> bool:
        return not self.landing or threshold in self.landing


class Approach(Settings):
    """How one runway's final is flown. What is left out is found from the tracks or the ground."""

    glide_path_deg: float | None = Field(default=None, ge=2.5, le=6.7)
    """The angle of the glide path."""
    offset_deg: float | None = Field(default=None, ge=-30, le=30)
    """The track of the final less that of the runway. The final still ends at the threshold."""
    intercept_ft: float | None = Field(default=None, ge=USUAL_INTERCEPT_FT, le=15_000)
    """The height above the airport from which the glide path is flown."""
    final_nm: float | None = Field(default=None, ge=3, le=40)
    """The length of the straight final. Left out: the usual one, or the glide path's if that is more."""

    @property
    def slope_ft_nm(self) -> float:
        return FT_PER_NM * tan(radians(self.glide_path_deg or USUAL_GLIDE_PATH_DEG))

    @property
    def glide_nm(self) -> float:
        """The length of the glide path."""
        return (self.intercept_ft or USUAL_INTERCEPT_FT) / self.slope_ft_nm

    def length_nm(self, usual_nm: float) -> float:
        """Of the final."""
        return self.final_nm or (max(usual_nm, round(self.glide_nm, 1)) if self.intercept_ft else usual_nm)

    def completed_by(self, other: "Approach") -> "Approach":
        return other.model_copy(update=self.model_dump(exclude_none=True))


class Limits(Settings):
    """Where arrivals may fly. It is made from `source` and the tracks; of it, edit only `areas`."""

    terrain_files: tuple[str, ...] = ()
    """The names of the files that `ground` was read from."""
    terrain_notes: tuple[str, ...] = ()
    """What was assumed in reading them."""
    ground: PackedRaster = ""
    """A packed map of the highest ground in each cell."""
    floor: PackedRaster = ""
    """A packed map of the floor under the real tracks."""
    lowest: PackedRaster = ""
    """A packed map of the bottom of the volume that real arrivals used."""
    highest: PackedRaster = ""
    """A packed map of its top."""
    areas: dict[str, Area] = {}
    """By name: `{ corners = [[lat, lon], ...], floor_ft = , ceiling_ft = }`."""
    corridors: dict[str, Area] = {}
    """The departures' usual climbs, in pieces."""
    shown: dict[str, Approach] = {}
    """By threshold: the steep and offset finals that the tracks show."""
    approaches: dict[str, Approach] = {}
    """By threshold: the finals that are flown, where they are not the usual one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.lowest) != bool(self.highest):
            raise ValueError("give both lowest and highest, or neither")
        return self

    @property
    def closes_anything(self) -> bool:
        return bool(self.ground or self.floor or self.lowest or self.areas or self.corridors)
