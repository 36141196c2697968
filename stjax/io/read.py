"""`read`: from a user's files, frames or arrays to a `Series`."""

import dataclasses
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np

from stjax.data.cleaning import quantities
from stjax.data.series import Covariates, Event, Series
from stjax.errors import StjaxError, listed
from stjax.io.builders.doubts import check_for_peak_at_night
from stjax.io.builders.from_arrays import read_arrays
from stjax.io.builders.from_readings import measure
from stjax.io.builders.from_trips import count
from stjax.io.builders.geometry import read_edges, read_locations, with_locations
from stjax.io.builders.holidays import prepared_calendars, read_holidays, with_calendar
from stjax.io.builders.periods import in_periods
from stjax.io.builders.planned import read_events
from stjax.io.builders.weather import weather_beside, weather_on
from stjax.io.options import Options
from stjax.io.records.stream import RecordStream
from stjax.io.summary import ReadSummary
from stjax.io.tables.opening import is_frame, tables_in
from stjax.io.tables.sources import ARRAYS, find_sources, short_name

Duration = str | timedelta


def read(
    source: Any,
    *,
    interval: Duration | None = None,
    grid: str | Sequence[int] | None = None,
    cell: str | float | None = None,
    bounds: str | Sequence[float] | None = None,
    timezone: str | None = None,
    columns: str | Mapping[str, Any] | None = None,
    locations: Any = None,
    edges: Any = None,
    weather: Any = None,
    holidays: Any = None,
    events: Any = None,
    start: str | date | np.datetime64 | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    crs: str | None = None,
    aggregate: str | None = None,
    missing: str | float | None = None,
    max_gap: Duration | None = None,
    point_interval: Duration | None = None,
    day_start: Duration | None = None,
    key: str | None = None,
    cumulative: bool | None = None,
    keep_strays: bool | None = None,
    raw: bool | None = None,
    flows: bool = True,
    like: Series | None = None,
) -> Series:
    """Reads trips, GPS points, sensor readings or arrays into a `Series`.

    It logs what it recognised, what it chose and which rows it dropped. Most files need no option.

    The options that are not listed below are those of `stjax prepare`, with underscores in place of dashes.
    Give them as the command's strings (`grid="16x8"`) or as Python values (`grid=(16, 8)`). They are
    explained in docs/own-data.md and docs/reading-rules.md.

    Args:
        source: A path, a folder, a pattern such as "2024-*.csv", a pandas or polars frame, a NumPy array, or
            a list of them.
        raw: Take the readings as they stand: nothing is judged, here or in a forecast.
        flows: For trips, also count how many went from each place to each other. STDN needs these counts.
        like: An earlier series, such as `run.history`. The new data is read as that series was, with its
            columns, grid, interval and time zone.
    """
    return read_with(ReadSummary(), **dict(locals()))


def read_with(report: ReadSummary, source: Any, **given: Any) -> Series:
    """`read`, which also leaves in `report` how each column was read, even if it then has to stop."""
    besides = [given.pop(name, None) for name in ("locations", "edges", "weather", "holidays", "events")]
    locations, edges, weather, holidays, events = besides
    like = (options := Options.of(**given)).like
    learned = None if like is None else like.covariates
    items = list(source) if isinstance(source, list | tuple) else [source]
    calendar = None if holidays is None else read_holidays(holidays, options, report)
    located = None if locations is None else read_locations(locations, options, report)

    paths = [item for item in items if isinstance(item, str | os.PathLike)]
    arrays = [item for item in items if isinstance(item, np.ndarray | Series)]
    frames = [item for item in items if is_frame(item)]
    if not items or len(paths) + len(arrays) + len(frames) < len(items):
        raise StjaxError(
            f"Can't read {'an empty list' if not items else 'a ' + type(source).__name__}. Give a path, a "
            "pandas or polars frame, a NumPy array, or a list of them."
        )
    files = find_sources(paths, report, besides) if paths else []
    stored = [file for file in files if file.suffix in ARRAYS]
    if (arrays or stored) and (frames or len(stored) < len(files)):
        tables = [file.name for file in files if file not in stored] or ["a frame"]
        raise StjaxError(
            f"Arrays and tables can't be read together ({listed(tables, 3)}). Name the arrays alone; places "
            "and links go with --locations and --edges."
        )
    zone = options.timezone
    if arrays or stored:
        if options.cumulative and like is None:
            raise StjaxError("--cumulative is for tables of readings. Take an array's differences yourself.")
        series = read_arrays([*stored, *arrays], options, report)
    else:
        stream = RecordStream(tables_in([*files, *frames], options.encoding, report), options, report)
        if options.cumulative and stream.kind != "readings":
            raise StjaxError(
                f"--cumulative is for readings of meters, and these are {stream.kind}. Leave it out."
            )
        series = measure(stream, report) if stream.kind == "readings" else count(stream, located, report)
        report.note(f"Read {stream.rows:,} rows.")
        if options.interval is not None and options.interval != series.clock.interval:
            series = in_periods(series, options.interval, like, report)
        if prepared := prepared_calendars(files):
            series = dataclasses.replace(series, holidays=prepared[-1])
        else:
            zone = stream.options.timezone
        has_weather = any("weather" in parser.schema.roles for parser in stream.parsers)
        if has_weather and series.clock.is_coarse:
            report.note("Left out the weather, which only daily or finer data can use.")
        elif weather is None:
            series = dataclasses.replace(series, covariates=weather_beside(stream, series, learned, report))
        elif has_weather:
            report.note("Took the weather from --weather, and not from the readings' own rows.")
    if series.recipe.kind in ("readings", "array") and like is None:
        _refuse_grid(series, options)
    if files and series.name == "series":
        series = dataclasses.replace(series, name=short_name([file.name for file in files]))

    if located is not None and series.places.grid is None:
        series = with_locations(series, located, report)
    if edges is not None:
        links = read_edges(edges, series.places.ids, options, report)
        series = dataclasses.replace(series, places=dataclasses.replace(series.places, edges=links))
    if weather is not None:
        series = dataclasses.replace(series, covariates=weather_on(weather, series, learned, options, report))
    series = with_calendar(series, calendar, zone, like, report)
    if events is not None:
        series = dataclasses.replace(series, events=read_events(events, series, options, report))
    raw, known = series.recipe.raw if options.raw is None else options.raw, series.recipe.quantities
    known = known or dict(zip(series.channels, quantities(series), strict=True))
    series = dataclasses.replace(series, recipe=dataclasses.replace(series.recipe, raw=raw, quantities=known))
    if like is None and not (arrays or stored):
        check_for_peak_at_night(series, report)
    _summarise(series, report)
    return series


def read_weather(source: Any, like: Series, *, date_order: str | None = None) -> Covariates:
    """Weather on `like`'s clock, from its start to the weather's end, under its covariates' names."""
    report = ReadSummary()
    covariates = weather_on(source, like, like.covariates, Options.of(like, date_order=date_order), report)
    report.say()
    return covariates


def read_planned(source: Any, like: Series, *, date_order: str | None = None) -> tuple[Event, ...]:
    """Events at `like`'s places and in its time zone."""
    events = read_events(source, like, Options.of(like, date_order=date_order), report := ReadSummary())
    report.say()
    return events


def _refuse_grid(series: Series, options: Options) -> None:
    if series.places.grid is None and (options.grid or options.cell or options.bounds):
        raise StjaxError(
            "--grid, --cell and --bounds are for trips and GPS points, and these are readings of fixed "
            "places. Leave them out: grid models lay the places out by themselves."
        )


def _summarise(series: Series, report: ReadSummary) -> None:
    spellings = defaultdict(list)
    for name in series.places.ids:
        spellings[re.sub(r"\.+(?= |$)", "", unicodedata.normalize("NFKC", name).casefold())].append(name)
    if alike := [" and ".join(names) for names in spellings.values() if len(names) > 1]:
        report.warn(f"Ids that differ only in letter case or the like are kept apart: {listed(alike, 3)}.")
    grid = series.places.grid
    absent = sum(int(np.isnan(series.values[at : at + 1024]).sum()) for at in range(0, len(series), 1024))
    shape = f" Grid of {grid.rows}x{grid.columns}." if grid else ""
    share = f" {absent / series.values.size:.1%} of values are missing." if absent else ""
    zone = f" Time zone {series.clock.timezone}." if series.clock.timezone else ""
    report.say()
    ReadSummary([f"{series!r}.{shape}{zone}{share}"]).say()
