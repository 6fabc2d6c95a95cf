"""calibration.toml: a row a line, under comments that say what the figures mean."""

import json
from collections.abc import Iterator
from datetime import date, time
from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np
from pydantic import BaseModel

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.io.scenario_file import read_toml
from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.calibration import FORMAT_VERSION, Calibration
from tmasim.scenarios.settings.base import validated

FILE_NAME = "calibration.toml"
_WIDTH = 108
_SAME_DEG = 1e-3


def read_calibration(path: Path) -> Calibration:
    """`path` may also be the folder that `tmasim calibrate` wrote."""
    path = path / FILE_NAME if path.is_dir() else path
    document = read_toml(path, FORMAT_VERSION)
    if "flows" not in document and "runway" not in document:
        raise InputError(f"{path}: this is no calibration; `tmasim calibrate` writes one")
    return validated(Calibration, document, str(path))


def require_match(calibration: Calibration, airspace: Airspace, origin: str) -> None:
    if calibration.airport != airspace.airport:
        raise InputError(f"{origin}: this calibration is of {calibration.airport}, not of {airspace.airport}")
    own, other = calibration.boundary, airspace.boundary
    is_same = len(own) == len(other) and (
        np.allclose(own, other, rtol=0, atol=_SAME_DEG)
        if own
        else calibration.radius_nm == airspace.radius_nm
    )
    if not is_same:
        raise InputError(
            f"{origin}: its times run from {_boundary(calibration)}, but the scenario has another boundary, "
            f"{_boundary(airspace)}; calibrate again with that one"
        )
    named = {one.threshold for one in calibration.flows}
    named |= {name for pair in calibration.independent for name in pair.split("/")}
    if unknown := sorted(named - set(airspace.thresholds)):
        raise InputError(f"{origin}: {airspace.airport} has no threshold {unknown[0]!r}")


def calibration_toml(calibration: Calibration) -> str:
    title = f"How {calibration.airport} is flown today. {Calibration.__doc__} You may edit any figure."
    counts = "A count of flights or pairs is the sample behind the figures beside it; 0 means assumed."
    return "\n".join([*_comment(f"{title} {counts}"), *_table(calibration), ""])


def _boundary(given: Calibration | Airspace) -> str:
    return (
        f"a polygon of {len(given.boundary)} corners"
        if given.boundary
        else f"a circle of {given.radius_nm:g} NM"
    )


def _table(table: BaseModel) -> Iterator[str]:
    for key, value in table:
        about = type(table).model_fields[key].description
        if isinstance(value, BaseModel) or value in (None, (), {}):
            continue
        if isinstance(value, tuple) and (key == "assumed" or isinstance(value[0], BaseModel)):
            rows = (f"    {_value(row)}," for row in value)
            yield from ("", *_comment(about or value[0].__doc__), f"{key} = [", *rows, "]")
        else:
            yield from (*_comment(about), f"{key} = {_value(value)}")
    for key, value in table:
        if isinstance(value, BaseModel):
            yield from ("", *_comment(value.__doc__), f"[{key}]", *_table(value))


def _value(value: Any) -> str:
    if isinstance(value, BaseModel | dict):
        cells = [(key, one) for key, one in dict(value).items() if one not in (None, {})]
        keys = [key if key.isascii() and key.replace("_", "").isalnum() else _value(key) for key, _ in cells]
        return (
            "{ "
            + ", ".join(f"{key} = {_value(one)}" for key, (_, one) in zip(keys, cells, strict=True))
            + " }"
        )
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, date | time):
        return value.isoformat()
    return json.dumps(
        int(value) if isinstance(value, float) and value.is_integer() else value, ensure_ascii=False
    )


def _comment(text: str | None) -> list[str]:
    return [f"# {line}" for line in wrap(" ".join((text or "").split()), _WIDTH)]
