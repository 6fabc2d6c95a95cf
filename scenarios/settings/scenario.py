"""Every setting of a run."""

from typing import Any, Self

from pydantic import Field

from tmasim.scenarios.model.airspace import Airspace
from tmasim.scenarios.model.calibration import Calibration
from tmasim.scenarios.model.planner_kinds import PLANNERS, PlannerName, Routes
from tmasim.scenarios.settings.attribution import AttributionSettings
from tmasim.scenarios.settings.base import Settings
from tmasim.scenarios.settings.calibration import CalibrationSettings
from tmasim.scenarios.settings.demand import Demand
from tmasim.scenarios.settings.departures import Departures
from tmasim.scenarios.settings.descent import Performance
from tmasim.scenarios.settings.events import Event
from tmasim.scenarios.settings.file_names import FileName
from tmasim.scenarios.settings.flow import Flow
from tmasim.scenarios.settings.flying import USUAL_GO_AROUND_SHARE, Accuracy, FlyingSettings
from tmasim.scenarios.settings.horizon import Horizon
from tmasim.scenarios.settings.kpis import KpiSettings
from tmasim.scenarios.settings.procedures import Procedures
from tmasim.scenarios.settings.rules import Rules
from tmasim.scenarios.settings.search import Search
from tmasim.scenarios.settings.source import Source
from tmasim.scenarios.settings.uncertainty import Uncertainty

FORMAT_VERSION = 3


class Scenario(Settings):
    """With its source files, enough to repeat a run."""

    format_version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    """The version of this file's format."""
    name: str = "replay"
    """Names the report, and the run folder where none is given."""
    planner: PlannerName = "tree"
    """`tree` optimises routes and times; `fcfs` is first come, first served on the shortest tree;
    `own` lands flights in the order of your sequencer; `procedures` sequences on published routes;
    the other two are the published models, for reference."""
    seed: int = Field(default=0, ge=0)
    """For everything random: errors of prediction and in flight, go-arounds and generated traffic."""
    stored_day: FileName | None = None
    """The traffic as a run folder keeps it. It is used in place of the source files for as long as
    `source` and `airspace` are what they were."""
    source: Source = Source()
    airspace: Airspace | None = None
    """Ingest draws it from the traffic where it is not given."""
    rules: Rules = Rules()
    horizon: Horizon = Horizon()
    uncertainty: Uncertainty = Uncertainty()
    flying: FlyingSettings = FlyingSettings()
    search: Search = Search()
    descent: Performance = Performance()
    procedures: Procedures = Procedures()
    departures: Departures = Departures()
    flow: Flow = Flow()
    demand: Demand = Demand()
    calibration: CalibrationSettings = CalibrationSettings()
    kpis: KpiSettings = KpiSettings()
    attribution: AttributionSettings = AttributionSettings()
    events: tuple[Event, ...] = ()
    """Weather cells, no-fly zones and runway closures, each an [[events]] table."""

    @property
    def routes(self) -> Routes:
        """The kind of route that is flown. Code that differs by it belongs to that kind's network."""
        wanted = PLANNERS[self.planner].only_on or self.rules.routes or "rnav"
        has_thresholds = self.airspace is None or self.airspace.configurations
        return "grid" if wanted == "rnav" and not has_thresholds else wanted

    @property
    def objective(self) -> str:
        return self.rules.objective or ("cost" if self.routes == "rnav" else "distance")

    @property
    def step_s(self) -> int:
        return self.rules.step_s or (1 if self.routes == "rnav" else 10)

    @property
    def final_nm(self) -> float:
        assert self.airspace is not None
        return self.rules.final_nm or self.airspace.final_nm

    @property
    def calibrated(self) -> Calibration | None:
        """The calibration that is in force. There is none off RNAV routes."""
        return self.calibration.in_force if self.routes == "rnav" else None

    @property
    def has_calibrated_gaps(self) -> bool:
        """Any other rule that the user names takes their place."""
        return bool(self.calibrated) and self.rules.separation in (None, "calibrated", "observed")

    @property
    def has_observed_slots(self) -> bool:
        """With a calibration, the capacity that was observed scales its gaps instead."""
        return self.rules.separation == "observed" and not self.calibrated

    def with_calibration(self, calibration: Calibration | None) -> Self:
        return self.model_copy(update={"calibration": self.calibration.holding(calibration)})

    @property
    def radar_minimum_nm(self) -> float:
        """On the final."""
        return self.rules.radar_minimum_nm or (
            self.calibrated.runway.radar_minimum_nm if self.calibrated else 3.0
        )

    @property
    def accuracy(self) -> Accuracy:
        return (self.flying.accuracy or "managed") if self.routes == "rnav" else "exact"

    @property
    def go_around_share(self) -> float:
        share = self.flying.go_around_share if self.routes == "rnav" else 0
        return USUAL_GO_AROUND_SHARE * (self.accuracy != "exact") if share is None else share

    @property
    def flies_as_cleared(self) -> bool:
        """Whether nothing can happen in flight, so that the plan is all there is."""
        return self.accuracy == "exact" and not self.go_around_share

    @property
    def buffer_s(self) -> int:
        if self.rules.separation_buffer_s is not None:
            return self.rules.separation_buffer_s
        wanted_s = self.flying.buffer_s(self.accuracy)
        return min(wanted_s, self.calibrated.runway.buffer_s) if self.calibrated else wanted_s

    def spelled_out(self) -> Self:
        """With the settings that follow from others filled in, as a run folder records them."""
        horizon = self.horizon.spelled_out(self.rules.max_shift_s)
        return self._with_rules(objective=self.objective, step_s=self.step_s).model_copy(
            update={"horizon": horizon}
        )

    def abridged(self) -> Self:
        """The reverse of `spelled_out`, so that those settings follow again when the rest is changed."""
        unset = self._with_rules(objective=None, step_s=None)
        following = [key for key in ("objective", "step_s") if getattr(unset, key) == getattr(self, key)]
        horizon = self.horizon.abridged(self.rules.max_shift_s)
        return self._with_rules(**dict.fromkeys(following)).model_copy(update={"horizon": horizon})

    def _with_rules(self, **changes: Any) -> Self:
        return self.model_copy(update={"rules": self.rules.model_copy(update=changes)})
