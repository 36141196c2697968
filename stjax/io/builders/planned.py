"""--events: a table of matches, strikes and closures, past and planned."""

from collections import Counter
from typing import Any

import numpy as np
import polars as pl

from stjax.data.clock import DAY, to_instants
from stjax.data.series import Event, Series
from stjax.errors import listed
from stjax.io.builders.by_hand import Rows, positions
from stjax.io.options import Options
from stjax.io.parsing.cells import parse_ids
from stjax.io.parsing.times import parse_times
from stjax.io.records.date_order import date_orders
from stjax.io.schema.draft import Schema
from stjax.io.summary import ReadSummary
from stjax.io.tables.opening import side_tables
from stjax.io.tables.table import Table

_A_TIME, _A_FACTOR = "a time, like 2024-05-18 19:00", "a number such as 0 for closed, or 1.5"
_COLUMNS = {
    "start": ("start", "time", "date", "from"),
    "end": ("end", "until", "to"),
    "kind": ("kind", "event", "type"),
    "place": ("place", "id", "sensor", "station"),
    "factor": ("factor",),
}


def read_events(source: Any, series: Series, options: Options, report: ReadSummary) -> tuple[Event, ...]:
    series.clock.require_days("--events")
    tables = side_tables(source, "--events", options, report)
    events = dict.fromkeys(event for table in tables for event in _events(table, series, options, report))
    end = int(series.clock.times(len(series)).astype(np.int64))
    kinds = listed(f"{count} × {kind}" for kind, count in Counter(event.kind for event in events).items())
    report.note(f"Took {len(events):,} events ({kinds}); {sum(e.end > end for e in events):,} lie ahead.")
    return tuple(sorted(events, key=lambda event: event.start))


def _events(table: Table, series: Series, options: Options, report: ReadSummary) -> list[Event]:
    rows, places, zone = Rows([table], "--events", _COLUMNS, needed=1), series.places, series.clock.timezone
    if others := [name for at, name in enumerate(table.titles) if name and at not in rows.at.values()]:
        report.warn(f"{rows.name}: {listed(others)} is not read. Its columns may be {listed(_COLUMNS)}.")
    sides = ("start", "end" if "end" in rows.at else "start")
    schema = Schema("trips", {f"{side}_time": (rows.at[side],) for side in sides})
    (order,) = date_orders([(table, schema)], Options(like=series, date_order=options.date_order), report)
    (start, whole_day), (end, ends_with_day) = (_times(rows, side, order) for side in ("start", "end"))
    rows.require("start", start.is_not_null(), _A_TIME)
    # A date alone stands for all of its day, and a time alone for its interval.
    end = (end + ends_with_day * DAY).fill_null(start + whole_day * DAY)

    def instants(wall: pl.Series, side: str) -> pl.Series:
        local = pl.Series(to_instants(wall.to_numpy().astype("datetime64[s]"), zone).astype(np.int64))
        offset = parse_times(rows.cells(side), order).offset
        return local if offset is None or zone is None else (wall - offset).fill_null(local)

    start, end = map(instants, (start, end), sides)
    rows.require("end", end >= start, "a time after the event's start")
    factor = rows.numbers("factor", _A_FACTOR)
    rows.require("factor", (factor >= 0).fill_null(True), _A_FACTOR)
    kinds = parse_ids(rows.cells("kind")).str.normalize("NFKC").str.to_lowercase()
    kinds = kinds.str.strip_chars_end(".").fill_null("event")
    found = positions(names := parse_ids(rows.cells("place")), places)
    known = names.is_null() | pl.Series(found >= 0)
    rows.require("place", known, f"empty for all places, or one of {listed(places.ids, 4)}")
    return [
        Event(first, max(last, first + 1), kind, None if at < 0 else places.ids[at], share)
        for first, last, kind, at, share in zip(start, end, kinds, found, factor, strict=True)
    ]


def _times(rows: Rows, role: str, order: str | None) -> tuple[pl.Series, pl.Series]:
    """Seconds on the wall clock as it was written, and whether that was a date with no time."""
    wall = parse_times(cells := rows.cells(role), order).wall
    rows.require(role, cells.is_null() | wall.is_not_null(), _A_TIME)
    is_midnight = (seconds := wall.dt.epoch("s")) % DAY == 0
    if cells.dtype == pl.String:
        return seconds, (is_midnight & ~cells.str.contains(r"\d:\d|(?i)\d\s*am")).cast(pl.Int64)
    return seconds, is_midnight.cast(pl.Int64) * is_midnight.all()  # Spreadsheets store dates so.
