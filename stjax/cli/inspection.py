"""`stjax inspect`: how files will be read, and how healthy their data is, before any training."""

import itertools
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stjax.cli.prepare import check_not_an_input, flag_of, with_read_options
from stjax.cli.terminal import option
from stjax.errors import StjaxError, without_passwords

if TYPE_CHECKING:
    from stjax.data.series import Series
    from stjax.io.summary import Account

_FIRST_ROWS = 5
_MOST_PLACES = 20
_UNITS = {"y": 31_556_952, "mo": 2_629_746, "w": 604_800, "d": 86_400, "h": 3600, "min": 60, "s": 1}


@with_read_options
def inspect(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Files, folders or patterns.")],
    out: Annotated[Path | None, option("FILE.png", "Draw places against time.")] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Show how files will be read, and how healthy their data is."""
    from stjax.io.read import read_with
    from stjax.io.summary import ReadSummary

    if out is not None:
        check_not_an_input(out, files, reading)
        if out.suffix.lower() != ".png":
            raise StjaxError(f"--out {out} must end in .png. For a table, use `stjax prepare`.")
    report = ReadSummary()
    try:
        series = read_with(report, files, **reading, flows=False)
    finally:  # What the columns were taken for also explains a refusal.
        for account in report.accounts:
            _show(f"Columns of {account.files} ({account.kind})", _columns(account))
    _show("First rows of the result", _first_rows(series))
    _show("Health", _health(series))
    if out is not None:
        from stjax.figures import overview, plots

        plots.save(overview.places_against_time(series), out)
        typer.echo(f"Wrote {out}\n")
    typer.echo("Options that pin this reading")
    typer.echo(f"  {' '.join(pinning_options(series, report.accounts, reading)) or 'None is needed.'}")


def _show(title: str, rows: Iterable[Sequence[str]]) -> None:
    """Prints a table as plain text, in which nothing from a user's file counts as markup."""
    from rich.cells import cell_len, set_cell_size

    table = [["".join(filter(str.isprintable, cell)) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    lines = ("  ".join(map(set_cell_size, row, widths)).rstrip() for row in table)
    typer.echo("\n  ".join([title, *lines]) + "\n")


def _columns(account: "Account") -> Iterator[tuple[str, str, str]]:
    """A line a column, or one for many neighbours that share a role and a reason."""
    yield "column", "role", "why"
    for (role, why), alike in itertools.groupby(account.columns, lambda c: (c[1] or "left out", c[2])):
        names = [name for name, _, _ in alike]
        shown = names if len(names) <= 12 else [f"{names[0]} to {names[-1]} ({len(names):,} columns)"]
        yield from ((name, role, why) for name in shown)


def _first_rows(series: "Series") -> Iterator[Sequence[str]]:
    from stjax.io.formats.export import first_rows

    table = first_rows(series, _FIRST_ROWS)
    yield table.columns
    for row in table.iter_rows():
        yield [
            "" if cell is None else f"{cell:.7g}" if isinstance(cell, float) else str(cell) for cell in row
        ]


def _health(series: "Series") -> Iterator[Sequence[str]]:
    """The longest stretch of each status, for the places whose counters have failed most."""
    import numpy as np

    from stjax.data.cleaning import Fault, Status, faults, judge

    status, labels = judge(series), series.places.labels
    by_place: dict[int, dict[Status, list[Fault]]] = defaultdict(lambda: defaultdict(list))
    for fault in faults(status, list(Status)[1:]):
        by_place[fault.place][fault.status].append(fault)
    idle = np.flatnonzero(
        ~np.nan_to_num(series.values).any(axis=(0, 2)) & (status == Status.OK).any(axis=(0, 2))
    )
    rows = [(labels[place], "nothing but zeros") for place in idle[:_MOST_PLACES]]
    worst = sorted(by_place, key=lambda place: -np.count_nonzero(status[:, place] >= Status.SENTINEL))
    found = []
    for place in worst:
        for kind, stretches in by_place[place].items():
            longest = max(stretches, key=lambda fault: fault.stop - fault.start).describe(series)
            share = np.mean(status[:, place] == kind)
            more = f" (and {len(stretches) - 1:,} more; {share:.1%} in all)" * (len(stretches) > 1)
            found.append((place, longest + more))
    shared = Counter(text for _, text in found)
    everywhere = [text for text, count in shared.items() if 1 < count == len(labels)]
    found = [row for row in found if row[1] not in everywhere]
    places = list(dict.fromkeys(place for place, _ in found))
    own = [(labels[place], text) for place, text in found if place in places[:_MOST_PLACES]]
    rows = [*(("all places", text) for text in everywhere), *own, *rows]
    if len(places) > _MOST_PLACES:
        rows.append((f"{len(places) - _MOST_PLACES:,} more places", "`stjax clean` gives them all"))
    yield from [("place", "longest stretch of each status"), *rows] if rows else [("No gaps and no faults.",)]


def pinning_options(series: "Series", accounts: Sequence["Account"], given: dict[str, Any]) -> list[str]:
    """The options that were given, and those that say outright what was chosen without them."""
    recipe, grid, seconds = series.recipe, series.places.grid, series.clock.interval
    chosen: dict[str, Any] = {}
    if accounts:
        interval = next(f"{seconds // size}{unit}" for unit, size in _UNITS.items() if seconds % size == 0)
        chosen = {
            "interval": interval,
            "timezone": series.clock.timezone,
            "decimal": recipe.usual_decimal,
        }
        orders = (layout["short_dates"] for layout in recipe.layouts)
        chosen |= {
            "date_order": recipe.date_order or next(orders, None),
            "missing": recipe.missing,
        }
        if grid is not None and grid.bounds and recipe.kind != "readings":
            chosen |= {"grid": f"{grid.rows}x{grid.columns}", "bounds": ",".join(map(str, grid.bounds))}
    columns = {account.option for account in accounts}
    words = [columns.pop()] if len(columns) == 1 and all(columns) else []
    replaced = ["columns"] * len(words) + ["cell"] * ("grid" in chosen)
    for name, value in (chosen | given).items():
        if isinstance(value, bool):
            words.append(flag_of(name if value else f"no_{name}"))
        elif value is not None and name not in replaced:
            words.append(
                f"{flag_of(name)} {shlex.quote(f'{value:g}' if isinstance(value, float) else value)}"
            )
    return list(map(without_passwords, words))
