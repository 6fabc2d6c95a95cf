"""How far each window looks, and how much of it is committed."""

from scenarios.settings import Settings


class Horizon(Settings):
    """How far each window looks, and how much of it is committed."""
