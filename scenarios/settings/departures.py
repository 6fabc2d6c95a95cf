"""Take-offs between the landings."""

from pydantic import Field

from tmasim.scenarios.settings.base import Settings
from tmasim.scenarios.settings.file_names import FileName


class Departures(Settings):
    """Take-offs from a runway that also takes landings, or that crosses one. They need RNAV routes."""

    enabled: bool = True
    """Replay the departures that the tracks or `file` give. Otherwise runways are taken as landing only."""
    file: FileName | None = None
    """A table with flight_id, time, runway and optionally type and phase, in place of those in the data."""
    after_landing_s: int = Field(default=50, ge=0, le=600)
    """The least time from a landing to the next take-off, in which the arrival leaves the runway."""
    before_landing_s: int = Field(default=55, ge=0, le=600)
    """The least time from a take-off to the next landing."""
    between_s: int = Field(default=60, ge=0, le=600)
    """The least time between two take-offs from one runway, unless the real two were closer."""
    max_delay_s: int = Field(default=900, ge=0, le=7200)
    """How much later than it really did a flight may take off."""
    clear_of_climb: bool = False
    """Keep arrivals 3 NM or 1,000 ft from each departure's real climb, where its track is known."""
