"""`stjax.effect`: from a user's data, some places and a date to a table and a report."""

import logging
import os
from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from stjax.data.clock import to_instants
from stjax.data.places import Places
from stjax.data.series import Series
from stjax.errors import StjaxError, listed
from stjax.forecasting.effect.estimate import Change, Findings, effects_of
from stjax.io.atomic import replacing
from stjax.io.builders.by_hand import positions
from stjax.io.builders.by_place import require_places
from stjax.io.formats.export import escape_cell
from stjax.io.parsing.cells import parse_ids
from stjax.io.parsing.times import parse_times
from stjax.io.typed import in_library, library_of, typed_ids
from stjax.workflows.effect.report import name_of, sentence, write_report
from stjax.workflows.forecast import series_from

log = logging.getLogger(__name__)

FILES = ("effect.csv", "report.html")
When = str | date | np.datetime64


def effect(
    source: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    places: Any,
    start: When,
    end: When | None = None,
    exclude: Any = (),
    **reading: Any,
) -> Any:
    """Estimates what a change did to some places, from their own past and from the untouched places.

    Args:
        source: A `Series`, or anything that `stjax.read` takes.
        out: A folder for effect.csv and report.html. With none, nothing is written.
        places: The ids or names of the places that the change touched.
        start: The date or time at which it began.
        end: Its last day, or the time at which it ended. By default it lasts until the data ends.
        exclude: Places that it may also have touched, to be kept out of the comparison.
        **reading: Options of `stjax.read`.

    Returns:
        A row for each place and channel, and for their `total`, with `actual`, `expected`, `effect`, and the
        effect's 80% interval in `lower` and `upper`. Where there is no estimate, `reason` says why. It is
        pandas if `source` is, and otherwise polars.
    """
    findings = find_effects(source, out, places, start, end, exclude, reading)
    for channel in range(len(findings.is_level)):
        log.info("%s", sentence(findings, channel))
    return in_library(effect_table(findings, source), library_of(source))


def find_effects(
    source: Any,
    out: str | os.PathLike[str] | None,
    places: Any,
    start: When,
    end: When | None,
    exclude: Any,
    reading: dict[str, Any],
) -> Findings:
    files = [] if out is None else [Path(out, name) for name in FILES]
    if len(present := [file for file in files if file.exists()]) == 1:
        raise StjaxError(
            f"{out} has a {present[0].name} that `stjax effect` didn't write. Choose another --out."
        )
    series = series_from(source, reading)
    series.clock.require_days("`stjax effect`")
    touched, excluded = (
        _places(names, series.places, flag) for names, flag in ((places, "--places"), (exclude, "--exclude"))
    )
    if not len(touched):
        raise StjaxError(f"--places names no place. Give those that changed, such as {series.places.ids[0]}.")
    findings = effects_of(
        Change(series, touched, excluded, *_span(series, start, end, reading.get("date_order")))
    )
    for note in findings.notes:
        log.warning("%s", note)
    for found in findings.effects:
        if found.reason and (found.place is not None or len(touched) > 1):
            log.warning("No estimate for %s: %s.", name_of(findings, found), found.reason)
    if files:
        with replacing(files[0]) as table, replacing(files[1]) as report:
            effect_table(findings, as_text=True).with_columns(
                escape_cell(pl.col(pl.String).exclude("reason"))
            ).write_csv(table)
            write_report(report, findings)
    return findings


def effect_table(findings: Findings, source: Any = None, *, as_text: bool = False) -> pl.DataFrame:
    series, effects = findings.change.series, findings.effects
    ids = pl.Series(series.places.ids) if as_text else typed_ids(series.places.ids, series.recipe, source)
    at = pl.Series([found.place for found in effects], dtype=pl.UInt32)
    total = "total" if "total" not in series.places.ids else "total of all places"
    figures = ("actual", "expected", "effect", "lower", "upper")
    table = pl.DataFrame(
        {
            "place": ids.gather(at).fill_null(total) if ids.dtype == pl.String else ids.gather(at),
            "channel": [series.channels[found.channel] for found in effects],
            **{name: np.array([getattr(found, name) for found in effects], np.float32) for name in figures},
        },
        nan_to_null=True,
    ).with_columns(
        percent=100 * (pl.col("effect") / pl.col("expected")),
        reason=pl.Series([found.reason for found in effects], dtype=pl.String),
    )
    table = table.with_columns(simulated=True) if series.simulated else table
    return (
        table.with_columns(name=pl.Series(series.places.names).gather(at)) if series.places.names else table
    )


def _places(given: Any, places: Places, option: str) -> np.ndarray:
    """Commas part the names, unless they are part of one."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    names = [str(item) for item in items if item is not None]
    whole = positions(names, places) >= 0
    parts = [
        part
        for name, is_one in zip(names, whole, strict=True)
        for part in ([name] if is_one else name.split(","))
    ]
    found = require_places(
        parse_ids(pl.Series(parts, dtype=pl.String)).drop_nulls().to_list(), places, option
    )
    return np.array(list(dict.fromkeys(found)), int)


def _span(series: Series, start: When, end: When | None, order: str | None) -> tuple[int, int]:
    first = _index(series, start, "--start", order)
    stop = len(series) if end is None else _index(series, end, "--end", order)
    span = " to ".join(time[:16] for time in series.clock.iso([0, len(series) - 1]))
    if not 0 <= first < len(series):
        raise StjaxError(f"--start is {start}, but the data runs from {span}. Give a date within it.")
    if stop <= first:
        raise StjaxError(f"--end is {end}, which is not after --start, {start}. Give the change's last day.")
    if stop > len(series):
        log.warning("The data runs from %s, so the effect is measured only until then.", span)
    return first, min(stop, len(series))


def _index(series: Series, when: When, option: str, order: str | None) -> int:
    """The interval that begins then. A date alone, as an end, includes its day."""
    text = pl.Series([str(when)])
    readings = [parse_times(text, each) for each in ([order] if order else ["dmy", "mdy"])]
    walls = {stamps.wall[0]: stamps for stamps in readings if stamps.wall[0] is not None}
    if not walls:
        raise StjaxError(
            f"{option} is {when}, but it must be a date such as 2024-05-18, or 2024-05-18T19:00."
        )
    if len(walls) > 1:
        days = listed(f"{wall:%Y-%m-%d}" for wall in walls)
        raise StjaxError(f"{option} {when} could be either of {days}. Write it as one of those.")
    ((wall, stamps),) = walls.items()
    local, zone = np.datetime64(wall, "s"), series.clock.timezone
    if option == "--end" and ":" not in text[0] and wall.time() == datetime.min.time():
        local += np.timedelta64(1, "D")
    offset = None if stamps.offset is None or zone is None else stamps.offset[0]
    instant = to_instants(local, zone) if offset is None else np.asarray(local) - np.timedelta64(offset, "s")
    return int(series.clock.index_of(instant))
