"""The separation table of a scenario, and each flight's wake class in it."""

from collections import Counter
from math import ceil

from tmasim.scenarios.errors import InputError
from tmasim.scenarios.model.aircraft import aircraft
from tmasim.scenarios.model.day import Day
from tmasim.scenarios.settings.rules import Rules
from tmasim.scenarios.settings.scenario import Scenario

# RECAT-EU distances by leader and trailer, A to F, with the 3 NM radar minimum where no wake rule applies.
_RECAT_NM = {
    "A": (3, 4, 5, 5, 6, 8),
    "B": (3, 3, 4, 4, 5, 7),
    "C": (3, 3, 3, 3, 4, 6),
    "D": (3, 3, 3, 3, 3, 5),
    "E": (3, 3, 3, 3, 3, 4),
    "F": (3, 3, 3, 3, 3, 3),
}
_RADAR_NM = 3.0
_ICAO_CLASSES = "JHML"
# ICAO's times between landings by leader and trailer, where they are longer than the papers' two minutes.
_ICAO_LONGER_S = {("J", "M"): 180, ("J", "L"): 240, ("H", "L"): 180, ("M", "L"): 180}
_ICAO_OF_RECAT = {"A": "J", "B": "H", "C": "H", "D": "M", "E": "M", "F": "L"}
_RECAT_OF_ICAO = {"J": "A", "H": "B", "M": "D", "L": "F"}


def separation_s(rules: Rules) -> dict[str, dict[str, int]]:
    """Seconds as [leader][trailer], without the buffer."""
    if isinstance(rules.separation, dict):
        return rules.separation
    if rules.separation == "icao-time":
        return {
            leader: {trailer: _ICAO_LONGER_S.get((leader, trailer), 120) for trailer in _ICAO_CLASSES}
            for leader in _ICAO_CLASSES
        }
    return {
        leader: {
            trailer: ceil(3600 * miles / rules.approach_speed_kt[trailer]) for trailer, miles in row.items()
        }
        for leader, row in wake_nm(rules).items()
    }


def wake_nm(rules: Rules) -> dict[str, dict[str, float]]:
    """Miles in trail as [leader][trailer], over the classes of `separation_s`.

    A separation that is given in seconds has no wake distances, so only the radar minimum applies.
    """
    if isinstance(rules.separation, dict) or rules.separation == "icao-time":
        classes = separation_s(rules)
        return {leader: dict.fromkeys(classes, _RADAR_NM) for leader in classes}
    return {leader: dict(zip(_RECAT_NM, map(float, row), strict=True)) for leader, row in _RECAT_NM.items()}


def wake_classes(scenario: Scenario, day: Day) -> tuple[dict[str, str], Counter[str]]:
    """Each flight's class in the separation table, and how many flights had what assumed."""
    table = separation_s(scenario.rules)
    wakes, assumed = {}, Counter[str]()
    for flight_id, type_, given in day.arrivals[["flight_id", "type", "wake"]].itertuples(index=False):
        candidates = _candidates(type_, given, scenario.source.default_type)
        wakes[flight_id] = wake = next((name for name in candidates if name in table), "")
        if not wake:
            files = scenario.source.files
            raise InputError(
                f"{files[0] if len(files) == 1 else scenario.name}: flight {flight_id}: wake class "
                f"{next(iter(candidates))!r} is not in rules.separation, which has {', '.join(table)}"
            )
        if candidates[wake]:
            assumed[f"{candidates[wake]}, and are separated as class {wake}"] += 1
    return wakes, assumed


def _candidates(type_: str, given: str, default_type: str) -> dict[str, str]:
    """The classes that could stand for a flight, best first, each with what it assumes."""
    known = aircraft(type_) if type_ else None
    if not given:
        taken = known or aircraft(default_type)
        assert taken is not None  # the setting is validated
        return dict.fromkeys((taken.wake, taken.recat), "" if known else "have no known type or wake class")
    candidates = {given: ""}
    if given in _ICAO_OF_RECAT:
        candidates[_ICAO_OF_RECAT[given]] = ""
    elif known and known.wake == given:
        candidates[known.recat] = ""
    elif given in _RECAT_OF_ICAO:
        candidates[_RECAT_OF_ICAO[given]] = f"have ICAO wake class {given} and no type to match"
    return candidates
