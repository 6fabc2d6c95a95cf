"""Generated traffic, and changes to real traffic."""

from scenarios.settings import Settings


class Demand(Settings):
    """Generated traffic, and changes to real traffic."""
