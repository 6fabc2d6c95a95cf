"""What each cause changes for each flight. The changes of a flight sum to replayed less real."""

from dataclasses import replace

import pandas as pd

from tmasim.sim.aircraft.fleet import FlownRun
from tmasim.sim.attribution import real_queue
from tmasim.sim.attribution.descents import descent_changes
from tmasim.sim.attribution.extra_replays import ExtraReplays
from tmasim.sim.attribution.steps import ATTRIBUTED
from tmasim.sim.kpis import Kpis
from tmasim.sim.kpis.sides import SPARSE_S, gap_s
from tmasim.sim.networks import network_for

_PLANNED = {"fcfs": ("queue",), "procedures": ("queue", "order")}
"""What a planner can do besides routes and descents. The others also redraw trees."""


class Causes:
    """`changes` has a table by flight for each step, in order. `notes` say why any are merged."""

    def __init__(self, run: FlownRun, kpis: Kpis, extra: ExtraReplays) -> None:
        self._run, self._kpis, self._extra = run, kpis, extra
        self._network = network_for(run.scenario)
        self.notes: list[str] = []
        pairs = {key: kpis.paired(key) for key in ATTRIBUTED}
        total = pd.DataFrame({key: pair["replayed"] - pair["real"] for key, pair in pairs.items()})
        self.total = total.reindex(kpis.real.flights.index)
        descents, gained, planned = self._descents(), self._gained(), self._planned()
        # The routes come last, as what is left: only they compare a real track with a planned one.
        routes = self.total - gained - sum(planned.values()) - (0 if descents is None else descents)
        steps = {"descents+routes": routes} if descents is None else {"descents": descents, "routes": routes}
        self.changes = self._with_real_queue(steps, planned) | {"gained": gained}

    def _descents(self) -> pd.DataFrame | None:
        run, real = self._run, self._kpis.real
        if not real.spans:
            why = "the real flights have no tracks"
        elif gap_s(real.tracks) > SPARSE_S:
            why = "the real tracks have too few points to show level flight"
        elif not self._network.flies_descents or not self._extra.prices:
            why = "the replayed flights do not fly free descents"
        else:
            beyond_nm = self._kpis.summary["final_nm"]
            spans = {
                name: replace(one, short_nm=one.short_nm + beyond_nm) for name, one in real.spans.items()
            }
            return descent_changes(spans, run.fleet).reindex(self.total.index).fillna(0)
        self.notes.append(f"Descents and routes cannot be told apart, since {why}.")
        return None

    def _gained(self) -> pd.DataFrame:
        assert self._kpis.replayed
        gained_s = self._kpis.replayed.flights["gained_s"]
        price_kg_s = pd.Series(
            {name: one.early_kg_s for name, one in self._extra.prices.items()}, dtype=float
        )
        changes = {"time_s": -gained_s, "distance_nm": 0.0, "fuel_kg": gained_s * price_kg_s}
        return pd.DataFrame(changes).reindex(self.total.index).fillna(0)

    def _planned(self) -> dict[str, pd.DataFrame]:
        """From an empty sky to the replay. Off RNAV routes this is unknown, and given as nothing."""
        scenario, extra = self._run.scenario, self._extra
        causes = _PLANNED.get(scenario.planner, ("queue", "order", "trees"))
        if not self._network.has_real_runways:
            return {"+".join(causes): 0 * self.total}
        if len(causes) > 1 and extra.can_replay:
            return {
                "queue": extra.first_come - extra.empty_sky,
                "order": extra.reordered - extra.first_come,
                "trees": extra.replayed - extra.reordered,
            }
        if len(causes) > 1:
            self.notes.append(
                "The queue, the order and the trees are one step, since the extra replays were not run."
            )
        return {"+".join(causes): extra.replayed - extra.empty_sky}

    def _with_real_queue(
        self, unplanned: dict[str, pd.DataFrame], planned: dict[str, pd.DataFrame]
    ) -> dict[str, pd.DataFrame]:
        """Moves what the real flights lost in a queue from the routes' step to that of the queue."""
        *before, (routes_name, routes) = unplanned.items()
        (queue_name, queue), *after = planned.items()
        if not self._network.has_real_runways:
            self.notes.append("What the planner does is split into its causes only on RNAV routes.")
        elif (unqueued := real_queue.without_queue(routes, self._kpis.real.flights)) is not None:
            return dict([*before, (routes_name, unqueued), (queue_name, queue + routes - unqueued), *after])
        else:
            self.notes.append(
                f"Routes and the queue cannot be told apart, since fewer than {real_queue.LEAST_FLIGHTS} "
                "real flights met no queue."
            )
        return dict([*before, (f"{routes_name}+{queue_name}", routes + queue), *after])
