"""`tmasim calibrate`."""

import shlex
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from tmasim._cli.options import (
    Airport,
    Columns,
    Overrides,
    Scheduler,
    Sources,
    Workers,
    parse_columns,
    parse_pairs,
)


def calibrate(
    sources: Sources,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write.")],
    airport: Airport = None,
    columns: Columns = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Learn an airport's current practice from real days, and test it on days held out of the fit."""
    from tmasim import _calibrate

    found = _calibrate.calibrate(
        *sources,
        airport=airport,
        columns=parse_columns(columns),
        settings=parse_pairs(overrides or (), "--set", "KEY=VALUE"),
        out=out,
        workers=workers,
        scheduler=scheduler,
    )
    print(textwrap.fill(found.verdict, 100), "", "Do not use it:", sep="\n")
    for limit in found.limits:
        print(textwrap.fill(limit, 100, initial_indent="- ", subsequent_indent="  "))
    print(f"\nReport, with all that was learnt and assumed: {out / 'report.html'}")
    print(f"Next: tmasim replay FILES --set {shlex.quote(f'calibration.file={found.path}')}")
