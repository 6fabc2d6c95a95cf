"""Where the traffic comes from and how to read it."""

from scenarios.settings import Settings


class Source(Settings):
    """The input files."""

    files: tuple[str, ...] = ()
    """Data files or folders. In a scenario file they are relative to that file."""
    airport: str | None = None
    """ICAO code."""
    columns: dict[str, str] = {}
    """Our column name -> the file's."""
