"""How aircraft descend."""

from scenarios.settings import Settings


class Performance(Settings):
    """How aircraft descend."""
