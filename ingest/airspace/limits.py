"""Putting into a scenario's airspace all that limits where arrivals may fly."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from tmasim.ingest.airspace.climb_corridors import find_corridors
from tmasim.ingest.airspace.flown_space import floor_under, volume_of
from tmasim.ingest.airspace.shown_finals import shown_approaches
from tmasim.ingest.readers.areas import read_areas
from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.model.raster import Raster, unpacked
from tmasim.scenarios.settings.base import suggest
from tmasim.scenarios.settings.scenario import Scenario
from tmasim.scenarios.settings.source import Source

LIMIT_KEYS = (
    "area_classes",
    "track_limits",
    "climb_corridors",
    "approaches",
    "find_approaches",
    "unroutable",
)
"""The settings under `source` that stay in force once the files have been read."""


def with_limits(scenario: Scenario, day: Day) -> tuple[Scenario, Day]:
    """The terrain and area files are read into the airspace, and no longer named.

    What tracks show is found afresh from any tracks, and kept for traffic that has none.
    """
    airspace, source = scenario.airspace, scenario.source
    assert airspace
    for name in source.approaches:
        if name not in airspace.thresholds:
            raise InputError(
                f"source.approaches: {name!r} is no threshold of {airspace.airport}; "
                f"{suggest(name, airspace.thresholds)}"
            )
    limits, notes = airspace.limits, list(day.notes)
    if source.terrain:
        from tmasim.ingest.readers.terrain import read_ground

        read, said = read_ground(source.terrain, airspace)
        files = tuple(Path(name).name for name in source.terrain)
        limits = limits.model_copy(
            update={"ground": read.packed(), "terrain_files": files, "terrain_notes": tuple(said)}
        )
    ground = unpacked(limits.ground) if limits.ground else None
    if ground and not source.terrain:
        _require_cover(ground, airspace)
    for name in source.areas:
        areas, said = read_areas(name, airspace, ground, source.area_classes)
        taken = {key for key, area in areas.items() if limits.areas.get(key, area) != area}
        areas = {f"{key} ({Path(name).stem})" if key in taken else key: one for key, one in areas.items()}
        limits, notes = limits.model_copy(update={"areas": limits.areas | areas}), notes + said
    limits = limits.model_copy(update=_from_tracks(airspace, source, day, has_terrain=bool(ground)))
    settings = {
        "airspace": airspace.model_copy(update={"limits": limits}),
        "source": source.model_copy(update={"terrain": (), "areas": ()}),
    }
    return scenario.model_copy(update=settings), replace(day, notes=tuple(dict.fromkeys(notes)))


def _require_cover(ground: Raster, airspace: Airspace) -> None:
    edge_nm = shapely.get_coordinates(airspace.boundary_nm().segmentize(1))
    if np.abs(edge_nm).max() > ground.reach_nm or np.isnan(ground.at(edge_nm @ [1, 1j])).any():
        raise InputError(
            "airspace.limits.ground does not cover the edited boundary; give source.terrain again"
        )


def _from_tracks(airspace: Airspace, source: Source, day: Day, has_terrain: bool) -> dict[str, Any]:
    wanted, limits = source.track_limits or ("off" if has_terrain else "floor"), airspace.limits
    floor, lowest, highest = limits.floor, limits.lowest, limits.highest
    if wanted != "off" and (volume := volume_of(day.tracks, airspace)):
        floor = floor_under(volume[0], airspace).packed()
        lowest, highest = (one.packed() for one in volume) if wanted == "volume" else ("", "")
    if source.track_limits and not {"off": True, "floor": floor, "volume": lowest}[wanted]:
        raise InputError(f"source.track_limits is {wanted}, but the data has no tracks with altitudes")
    found: dict[str, Any] = {
        "floor": floor if wanted == "floor" or (wanted == "volume" and not has_terrain) else "",
        "lowest": lowest if wanted == "volume" else "",
        "highest": highest if wanted == "volume" else "",
    }
    if not source.climb_corridors or len(day.tracks):
        found["corridors"] = find_corridors(airspace, day) if source.climb_corridors else {}
    if not source.find_approaches or len(day.tracks):
        found["shown"] = shown_approaches(airspace, day) if source.find_approaches else {}
    return found
