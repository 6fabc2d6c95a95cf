"""The result under other assumptions, changed one at a time: the final, separation and aircraft mass."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from tmasim.scenarios.model.profiles import Descent
from tmasim.scenarios.model.queued_hours import queued_hours
from tmasim.scenarios.settings.descent import Wind, WindLevel
from tmasim.sim.aircraft.fleet import Fleet, FlownRun
from tmasim.sim.aircraft.unimpeded import shortest_nm
from tmasim.sim.attribution.descents import as_descent, burnt_kg, duration_s
from tmasim.sim.attribution.extra_replays import ExtraReplays
from tmasim.sim.attribution.steps import ATTRIBUTED
from tmasim.sim.engine.fleet_loading import load_fleet
from tmasim.sim.kpis import Kpis

_FINAL_CHANGES_NM = (-2, 4)
"""The usual final is the shortest that real flights flew, so a longer one is the likelier error."""
_SHORTEST_FINAL_NM = 3
_HALF_A_MILE_S = 13
"""At approach speed."""
_MASS_CHANGE = 0.1
_MASS_SHARES = (0.6, 1.0)
_MASS_SAMPLE = 40


class Case(NamedTuple):
    assumption: str
    words: str
    changes: pd.DataFrame
    """By flight: how much replayed less real moves."""


def cases(run: FlownRun, kpis: Kpis, extra: ExtraReplays) -> Iterator[Case]:
    """None with a calibration, under which both sides share these assumptions."""
    if run.scenario.routes == "rnav" and not run.scenario.calibrated:
        yield from _other_finals(run, extra)
        if extra.can_replay:
            yield from _other_separations(run, extra)
        yield from _other_masses(run, kpis)


def limits_landings(run: FlownRun) -> bool:
    """Whether observed capacity holds the replay back in any hour."""
    return run.scenario.has_observed_slots and bool(queued_hours(run.day_as_read or run.day))


def _other_finals(run: FlownRun, extra: ExtraReplays) -> Iterator[Case]:
    """By the change in each flight's shortest flyable route. The queue is taken to stay as it is."""
    flights, final_nm = run.flights.set_index("flight_id"), run.scenario.final_nm
    runways = {name: run.airspace.threshold_nm(name) for name in set(flights["threshold"])}
    ends = np.array([runways[name] for name in flights["threshold"]]).T
    starts_nm = np.array([extra.crossings_nm[name] for name in flights.index])
    for other_nm in sorted(
        {max(final_nm + change_nm, _SHORTEST_FINAL_NM) for change_nm in _FINAL_CHANGES_NM} - {final_nm}
    ):
        more_nm = shortest_nm(starts_nm, ends[0], ends[1], other_nm) - shortest_nm(
            starts_nm, ends[0], ends[1], final_nm
        )
        yield Case("final", f"a final of {other_nm:g} NM", extra.flying(pd.Series(more_nm, flights.index)))


def _other_separations(run: FlownRun, extra: ExtraReplays) -> Iterator[Case]:
    """By one more replay of first come, first served. Observed capacity already has the real margins.

    With observed capacity a day gets both cases, of which one changes nothing, so that days can be pooled.
    """
    rules, words = run.scenario.rules, f"{_HALF_A_MILE_S} s more between flights"
    is_limited = limits_landings(run)
    wider = {"separation_buffer_s": run.scenario.buffer_s + _HALF_A_MILE_S}
    other = rules.model_copy(update={"separation": "recat-eu"} if is_limited else wider)
    changes = extra.in_order(run.scenario.model_copy(update={"rules": other})) - extra.first_come
    if rules.separation == "observed":
        yield Case("separation", "no limit on landings but RECAT-EU", changes * is_limited)
        words += " where no real hour had a queue"
    yield Case("separation", words, changes * (not is_limited))


def _other_masses(run: FlownRun, kpis: Kpis) -> Iterator[Case]:
    """By measuring a sample of flights again: the real tracks as they are, the routes on the new descents."""
    known = kpis.paired("fuel_kg" if kpis.real.spans else "time_s").dropna().index
    if known.empty:
        return
    sample = known[np.unique(np.linspace(0, len(known) - 1, _MASS_SAMPLE).astype(int))]
    share, usual = run.scenario.descent.landing_mass_share, _measured(run.fleet, kpis, sample)
    others = np.clip([share - _MASS_CHANGE, share + _MASS_CHANGE], *_MASS_SHARES).round(3)
    for other in others[others != share]:
        moved = (_measured(_fleet_of_mass(run, float(other)), kpis, sample) - usual).mean().fillna(0)
        changes = pd.DataFrame(moved.to_dict(), kpis.real.flights.index)
        yield Case("mass", f"aircraft at {100 * other:g} % of their greatest landing mass", changes)


def _measured(fleet: Fleet, kpis: Kpis, sample: pd.Index) -> pd.DataFrame:
    """All of replayed less real that depends on the mass."""
    assert kpis.replayed
    rows = []
    for name in sample:
        span, real = kpis.replayed.spans[name], kpis.real.spans.get(name)
        descent = fleet.profile(name, span.track.start_s)
        assert isinstance(descent, Descent)
        flown = as_descent(span, descent)
        fuel_kg = burnt_kg(flown, fleet, name) - burnt_kg(real, fleet, name) if real else np.nan
        rows.append((duration_s(flown), 0, fuel_kg))
    return pd.DataFrame(rows, columns=list(ATTRIBUTED), dtype=float)


def _fleet_of_mass(run: FlownRun, share: float) -> Fleet:
    """In the run's wind, which is not estimated again."""
    wind = Wind(levels=tuple(WindLevel(**level) for level in run.fleet.wind_table.to_dict("records")))
    descent = run.scenario.descent.model_copy(update={"landing_mass_share": share, "wind": wind})
    return load_fleet(run.scenario.model_copy(update={"descent": descent}), run.day)
