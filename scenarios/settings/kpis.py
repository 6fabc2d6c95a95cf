"""How the key performance indicators are measured."""

from pydantic import Field

from tmasim.scenarios.settings.base import Settings
from tmasim.scenarios.settings.file_names import FileName


class KpiSettings(Settings):
    """How flights are measured. None of this changes what they fly."""

    pressure_window_s: int = Field(default=120, ge=1, le=900)
    """The window, either way, of `wide_sequence_pressure`. That of `sequence_pressure` is always 60 s."""
    reference: FileName | None = None
    """Unimpeded times for `additional_s`: a longer run's summary.json, or Eurocontrol's table of them."""
