"""What the planner does not know in advance."""

from pydantic import Field

from tmasim.scenarios.settings.base import Settings


class Uncertainty(Settings):
    """Errors in predicted entry times, and flights that appear late. Both follow the scenario's seed."""

    entry_error_s: float = Field(default=0, ge=0, le=3600)
    """The standard deviation of a predicted entry time an hour or more ahead. It shrinks evenly, to nothing
    10 minutes before entry."""
    update_min: float = Field(default=5, ge=1, le=60)
    """How often predictions are renewed."""
    nearby_flights: bool = False
    """Flights are unknown until they take off, and those from near by can be slowed less. Where the data
    names no origin, the distance is drawn as at three European hubs. This takes much longer to plan."""
    popup_share: float = Field(default=0, ge=0, le=1)
    """A share of flights, of any origin, that appear at `popup_notice_min` and can only be delayed."""
    popup_notice_min: float = Field(default=15, ge=0, le=180)
    """How long before its entry such a flight appears."""
