"""Published procedures, and the weights of planning on them."""

from scenarios.settings import Settings


class Procedures(Settings):
    """Published procedures, and the weights of planning on them."""
