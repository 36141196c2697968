"""`stjax prepare`, and the options of reading that other commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from stjax.cli.terminal import option
from stjax.errors import StjaxError

Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="Files, folders or patterns.")]

# By panel: each option's name in `read`, its placeholder (None for a switch) and its help.
_OPTIONS: dict[str, list[tuple[str, str | None, str]]] = {
    "Reading": [
        (
            "interval",
            "30min",
            "Length of an interval, from 1min to 1d, or 1w, 1mo, 3mo or 1y. Chosen if not given.",
        ),
        ("grid", "16x8", "Rows and columns of the grid for trips or GPS points."),
        ("cell", "500m", "Size of a cell, instead of --grid. Chosen if neither is given."),
        ("bounds", "S,W,N,E", "Edges of the grid, in degrees. Chosen if not given."),
        ("timezone", "TZ", "The city's time zone, such as America/New_York."),
        ("columns", "ROLE=NAME,...", "Overrides what was recognised, by name or position: time=when,lat=2."),
        ("locations", "FILE", "A table of places' ids, with their names or positions or both."),
        ("edges", "FILE", "Links between places: a list of pairs, or an adjacency matrix."),
        ("weather", "FILE", "A daily or hourly table. Rows after the data are the weather forecast."),
        ("holidays", "US-NJ", "A country or region code, a file of dates, or none. Default: the zone's."),
        ("events", "FILE", "Matches, strikes and closures, past and planned: start, end, kind, place."),
        ("raw", None, "Take the readings as they stand, broken counters and all."),
    ],
    "Reading: when a file leaves it open": [
        ("start", "TIME", "Start of the first interval, for data with no times."),
        ("date_order", "dmy|mdy|ymd", "How to read 03/04/2021."),
        ("decimal", "point|comma", "The mark that starts decimals."),
        ("encoding", "NAME", "Encoding of text files, such as cp1252 or gbk."),
        ("crs", "EPSG:3857", "Coordinate system of positions that are not in degrees."),
        ("aggregate", "mean|sum", "Add readings up, as counts; or average them, as levels."),
        ("missing", "NUMBER", "A number that stands for no reading, such as 65535; or none."),
        ("max_gap", "30min", "GPS points further apart in time are not one move. Default: 30min."),
        ("point_interval", "15s", "Time between the points of a polyline. Default: 15s."),
        ("day_start", "6h", "Earlier hours belong to the day after the date in their row."),
        ("key", "NAME", "Which array to read from a .npz, .mat or .h5 file."),
        ("cumulative", None, "The readings are running totals, so take their rises; or they are not."),
        ("keep_strays", None, "Keep the few rows whose dates lie far from all the others."),
    ],
}
_EXTRAS = ("edges", "weather", "holidays", "events")


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _annotation(name: str, shown: str | None, text: str, panel: str) -> Any:
    if shown is None:
        flags = f"{flag_of(name)}/{flag_of(f'no_{name}')}"
        return Annotated[bool | None, typer.Option(flags, help=text, rich_help_panel=panel)]
    return Annotated[str | None, typer.Option(flag_of(name), metavar=shown, help=text, rich_help_panel=panel)]


def check_not_an_input(out: Path, files: list[str], reading: dict[str, Any]) -> None:
    inputs = [*files, *(reading.get(name, "") for name in ("locations", *_EXTRAS))]
    if out.resolve() in (Path(name).resolve() for name in inputs):
        raise StjaxError(f"{out} is one of the files to read. Choose another --out.")


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command all of `read`'s options. Those that were given reach it as `reading`."""
    own, keyword = inspect.signature(command).parameters, inspect.Parameter.KEYWORD_ONLY
    added = [
        inspect.Parameter(name, keyword, default=None, annotation=_annotation(name, shown, text, panel))
        for panel, options in _OPTIONS.items()
        for name, shown, text in options
        if name not in own  # The command's own option goes first.
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {each.name: arguments.pop(each.name, None) for each in added}
        command(**arguments, reading={name: value for name, value in given.items() if value is not None})

    parameters = [*(parameter for name, parameter in own.items() if name != "reading"), *added]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


@with_read_options
def prepare(
    files: Files,
    out: Annotated[Path, option("PATH", "A table (.csv, .parquet) or the whole series (.nc).")],
    *,
    reading: dict[str, Any],
) -> None:
    """Turn trips, GPS points, readings or arrays into values on a regular clock."""
    from stjax.io.formats.export import check_suffix, save_series
    from stjax.io.read import read

    suffix = check_suffix(out, forecast=False)
    check_not_an_input(out, files, reading)
    series = read(files, **reading, flows=suffix == ".nc")  # Tables have no room for the flows.
    extras = [f"--{name}" for name in _EXTRAS if name in reading]
    if suffix == ".parquet" or not series.holidays:
        extras = [name for name in extras if name != "--holidays"]
    if suffix != ".nc" and extras:
        typer.echo(f"Warning: a table has no room for {', '.join(extras)}. Write .nc to keep them.", err=True)
    elif suffix != ".nc" and series.has_observed_weather:
        typer.echo("A table has no room for the weather. Write .nc to keep it.", err=True)
    save_series(series, out)
    typer.echo(f"Wrote {out}")
