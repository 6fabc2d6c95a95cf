"""The form's fields, made from the settings' own models. A value is text, as after `--set KEY=`."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import NoneType
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from tmasim.scenarios.io.toml_form import inline
from tmasim.scenarios.settings.overrides import alternatives
from tmasim.scenarios.settings.scenario import Scenario

USUAL = {
    "planner": "Planner",
    "demand.scale": "Traffic (1 is as it was)",
    "rules.separation": "Separation",
    "flying.accuracy": "Accuracy in flight",
    "horizon.window_min": "Planning window (min)",
    "calibration.file": "Calibration",
}
_ELSEWHERE = {"format_version", "name", "stored_day", "airspace", "events", "flying.stacks"}
_ELSEWHERE |= {"source.files", "source.sample", "source.fallback", "source.airport"}
_NEEDS_CODE = ("planner", "own")
_LIMITS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


@dataclass(frozen=True)
class FormField:
    key: str
    help: str
    limits: str
    usual: str
    """What holds if the field is left empty."""
    choices: tuple[str, ...]

    @property
    def section(self) -> str:
        return self.key.partition(".")[0] if "." in self.key else "general"


def fields_of(scenario: Scenario) -> dict[str, FormField]:
    return {field.key: field for field in _fields(scenario, "")}


def as_text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else inline(value)


def _fields(settings: BaseModel, prefix: str) -> Iterator[FormField]:
    for name, about in type(settings).model_fields.items():
        key, value = prefix + name, getattr(settings, name)
        if key in _ELSEWHERE:
            continue
        if isinstance(value, BaseModel):
            yield from _fields(value, f"{key}.")
        else:
            choices = tuple(one for one in _choices(about) if (key, one) != _NEEDS_CODE)
            usual = "unset" if value is None else as_text(value)
            yield FormField(key, " ".join((about.description or "").split()), _limits(about), usual, choices)


def _choices(about: FieldInfo) -> list[str]:
    """Empty for a setting that takes a number or any text."""
    kinds = [kind for kind in alternatives(about.annotation) if kind is not NoneType]
    if kinds == [bool]:
        return ["true", "false"]
    named = [as_text(one) for kind in kinds if get_origin(kind) is Literal for one in get_args(kind)]
    return [] if {str, int, float} & set(kinds) else named


def _limits(about: FieldInfo) -> str:
    said = " and ".join(
        f"{words} {getattr(limit, name):,}"
        for limit in about.metadata
        for name, words in _LIMITS.items()
        if hasattr(limit, name)
    )
    return said and f"{said.capitalize()}."
