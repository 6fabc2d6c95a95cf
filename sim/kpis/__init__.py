"""Key performance indicators, computed by the same code for real and replayed flights. See docs/kpis.md."""

from tmasim.sim.kpis.comparison import Kpis, Side, measure, measure_real
from tmasim.sim.records.figures import HEADLINE, MEASURES

__all__ = ["HEADLINE", "MEASURES", "Kpis", "Side", "measure", "measure_real"]
