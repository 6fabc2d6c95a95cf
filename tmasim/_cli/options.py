"""The arguments that every command with a SOURCE shares."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tmasim.scenarios.errors import InputError

if TYPE_CHECKING:
    from tmasim.scenarios.settings.scenario import Scenario

Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="SOURCE",
        help="A bundled scenario (paris, arlanda-2018, ...), a scenario TOML, a run folder, or data files.",
        show_default=False,
    ),
]
Airport = Annotated[
    str | None, typer.Option("--airport", metavar="ICAO", help="The airport whose arrivals to take.")
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--columns",
        metavar="OURS=THEIRS,...",
        help="Name the columns that are not recognised, such as time=TS,lat=Y,lon=X.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, such as horizon.window_min=60. Repeatable."
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="The processes to use on this machine.", show_default="one for each core"),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
SequencerOption = Annotated[
    str | None,
    typer.Option(metavar="FILE.py:NAME", help="Land flights in the order that this function of yours gives."),
]


def scenario_from(
    sources: list[str], airport: str | None, columns: list[str] | None, overrides: list[str] | None
) -> "Scenario":
    from tmasim.scenarios.io.scenario_file import resolve

    return resolve(
        sources, airport, parse_columns(columns), parse_pairs(overrides or (), "--set", "KEY=VALUE")
    )


def unused_folder(name: str) -> Path:
    """Only a folder that the user names is ever replaced."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:80] or "replay"
    folder, number = Path("runs", stem), 1
    while folder.exists():
        number += 1
        folder = Path("runs", f"{stem}-{number}")
    return folder


def parse_columns(columns: list[str] | None) -> dict[str, str]:
    pairs = [pair for option in columns or () for pair in option.split(",") if pair.strip()]
    return parse_pairs(pairs, "--columns", "OURS=THEIRS")


def parse_pairs(pairs: Iterable[str], option: str, form: str) -> dict[str, str]:
    """Of two values for one key, the later holds."""
    parsed = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{option} takes {form}, not {pair!r}")
        parsed[key.strip()] = value.strip()
    return parsed
