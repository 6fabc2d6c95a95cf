"""tmasim fetch"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer


def fetch(
    airport: Annotated[str, typer.Option("--airport", metavar="ICAO", help="The airport to fetch round.")],
    day: Annotated[str, typer.Option("--day", metavar="DATE", help="The UTC day, as YYYY-MM-DD.")],
    out: Annotated[
        Path, typer.Option("--out", metavar="PATH", help="A folder, or a new .parquet file.")
    ] = Path("data"),
) -> None:
    """Download a day of traffic from OpenSky, with your own account."""
    from tmasim import _ingest

    path = _ingest.fetch(
        airport, day, out, lambda done, total: print(f"Hour {done + 1} of {total}", file=sys.stderr)
    )
    print(f"The day is in {path}")
    print(f"Next: tmasim replay {shlex.quote(str(path))} --airport {airport.strip().upper()}")
