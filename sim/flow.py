"""The airport's acceptance rate in a replay: the slots that enforce it and the ground delays that meet it."""

from math import ceil
from typing import Any

from scenarios.day import Day
from scenarios.flow import Cut
from scenarios.scenario import Scenario
from sim.run import Run

_SLOT_S = 60  # shorter than any preset separation, so a slot takes one landing


def runway_closures_s(scenario: Scenario) -> list[tuple[int, int]]:
    """The first and last Unix second of each gap between the landing slots of a cut."""
    slot_s = _SLOT_S
    if isinstance(scenario.rules.separation, dict):
        slot_s = min(slot_s, *(min(row.values()) for row in scenario.rules.separation.values()))
    slot_s = max(slot_s, scenario.rules.step_s)
    closures = []
    for cut in scenario.flow.cuts:
        opens_s = _slots_s(cut)
        for open_s, next_s in zip(opens_s, [*opens_s[1:], int(cut.end.timestamp())], strict=True):
            if open_s + slot_s < next_s:
                closures.append((open_s + slot_s, next_s - 1))
    return closures


def ground_delays(scenario: Scenario, day: Day) -> dict[str, int]:
    """Seconds on the ground for each flight that is to wait. Empty when the stage is off."""
    if not scenario.flow.enabled:
        return {}
    raise NotImplementedError


def notes(scenario: Scenario, day: Day) -> list[str]:
    """What the cuts and the ground delays assume, a sentence each."""
    return [
        f"From {cut.start:%Y-%m-%d %H:%M} to {cut.end:%H:%M} UTC the runway takes one landing every "
        f"{3600 / cut.landings_per_hour:.0f} s ({cut.landings_per_hour:g} an hour)."
        for cut in scenario.flow.cuts
    ]


def comparison(run: Run, without: Run) -> dict[str, Any]:
    """The `flow` part of summary.json: a replay with ground delays beside the same replay without."""
    raise NotImplementedError


def _slots_s(cut: Cut) -> list[int]:
    gap_s = 3600 / cut.landings_per_hour
    count = ceil((cut.end - cut.start).total_seconds() / gap_s)
    return [int(cut.start.timestamp() + slot * gap_s) for slot in range(count)]
