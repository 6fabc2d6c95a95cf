"""tmasim fetch"""

import os
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from tmasim.scenarios.errors import InputError


def fetch(
    airport: Annotated[
        str | None, typer.Option("--airport", metavar="ICAO", help="The airport to fetch round.")
    ] = None,
    day: Annotated[
        str | None, typer.Option("--day", metavar="DATE", help="The UTC day, as YYYY-MM-DD.")
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", metavar="PATH", help="A folder, or a new .parquet file.")
    ] = Path("data"),
    aircraft: Annotated[
        bool, typer.Option("--aircraft", help="Get tar1090's aircraft database, for the types in all runs.")
    ] = False,
    aircraft_url: Annotated[
        str | None, typer.Option("--aircraft-url", metavar="URL", help="Get another one, such as OpenSky's.")
    ] = None,
) -> None:
    """Download a day of traffic from OpenSky, with your own account, or an aircraft database."""
    if (airport is None) != (day is None) or not (airport or aircraft or aircraft_url):
        missing = "--day" if airport else "--airport"
        raise InputError(
            f"{missing} is missing: give --airport and --day for traffic, or --aircraft for types"
        )
    if aircraft or aircraft_url:
        _fetch_aircraft(aircraft_url)
    if airport is None or day is None:
        return
    from tmasim import _ingest

    path = _ingest.fetch(
        airport, day, out, lambda done, total: print(f"Hour {done + 1} of {total}", file=sys.stderr)
    )
    print(f"The day is in {path}")
    print(f"Next: tmasim replay {shlex.quote(str(path))} --airport {airport.strip().upper()}")


def _fetch_aircraft(url: str | None) -> None:
    from tmasim.ingest.readers.own_aircraft import TAR1090_URL, VARIABLE, fetch_aircraft

    path, count = fetch_aircraft(url or TAR1090_URL)
    print(f"The types of {count:,} aircraft are in {path}")
    if VARIABLE in os.environ:
        print(f"Runs will use them once {VARIABLE} is no longer set.")
    else:
        print("Runs now take missing types from there.")
