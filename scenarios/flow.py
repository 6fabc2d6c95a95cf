"""Flow management upstream of the terminal area."""

from scenarios.settings import Settings


class Flow(Settings):
    """Flow management upstream of the terminal area."""
