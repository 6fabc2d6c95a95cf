"""How far a run goes to explain its result."""

from tmasim.scenarios.settings.base import Settings


class AttributionSettings(Settings):
    """Splitting the change from real to replayed into its causes. None of this changes what is flown."""

    replays: bool = True
    """With no calibration: replay the day again in simpler ways, which tells the queue, the order and the
    trees apart, and shows what another separation would change. Studies never do."""
