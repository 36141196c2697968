"""Tables of weather, to covariates on a series' clock."""

import dataclasses
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from stjax.data.clock import DAY, HOUR, Clock, format_duration, to_local
from stjax.data.limits import check_size
from stjax.data.series import Covariates, Series
from stjax.errors import StjaxError, listed
from stjax.io.counting.counter import index_of
from stjax.io.counting.readings import distinct, steps_between, to_array, usual_interval, value_columns
from stjax.io.formats.open_meteo import Answer, answer_in, is_theirs
from stjax.io.options import Options
from stjax.io.parsing.cells import parse_ids, tidy
from stjax.io.parsing.stamps import Spelling
from stjax.io.parsing.vocabulary import is_row_number, means, only_means, words
from stjax.io.records.date_order import date_orders
from stjax.io.records.parser import VALUE, RecordParser
from stjax.io.records.stream import RecordStream, report_problems
from stjax.io.schema.columns import Column, columns_of, its_columns
from stjax.io.schema.draft import Schema
from stjax.io.schema.readings.values import MOST_CLASSES
from stjax.io.schema.times import find_times
from stjax.io.summary import ReadSummary
from stjax.io.tables.opening import open_sheets, side_tables
from stjax.io.tables.sources import PARQUET, WORKBOOKS, Source, find_sources
from stjax.io.tables.table import ROW, Table
from stjax.io.tables.text import Text

_ABOUT_THE_STATION = {"latitude", "longitude", "lat", "lon", "lng", "elevation", "attributes"}
_CODE = r"(?i)code\b|\bwmo\b|^coco$"
_BEARING = r"(?i)direction|direcci[oó]n|richtung|bearing|wind.?(dir|deg)|^wdir|^wdf\d"
_COMPASS: dict[str, Any] = {"sin": np.sin, "cos": np.cos}


def weather_on(
    source: Any, series: Series, learned: Covariates | None, options: Options, report: ReadSummary
) -> Covariates:
    """The weather from the series' first interval on. It is to match `learned`, if a run has read some."""
    series.clock.require_days("--weather")
    names, step = (None, HOUR) if learned is None else (learned.names, learned.step)
    titles = names and list(dict.fromkeys(name.partition("=")[0] for name in names))
    answers, others = [], []
    for item in source if isinstance(source, list | tuple) else [source]:
        for part in find_sources([item], report) if isinstance(item, str | os.PathLike) else [item]:
            if isinstance(part, Source) and (answer := _download(part)):
                answers.append(answer)
            else:
                others.append(part)
    tables = side_tables(others, "--weather", options, report) if others or not answers else []
    # The data's own conventions need not be the weather's, except where its dates leave their order open.
    own = Options(timezone=series.clock.timezone, like=series, wall_zone=options.wall_zone)
    decimal = options.decimal if options.like is None else None
    own = dataclasses.replace(own, date_order=options.date_order, decimal=decimal)
    prefixed = ("time", pl.exclude("time").name.prefix(VALUE))
    parts = [answer.rows(titles, own.timezone, step).select(prefixed) for answer in answers]
    parts += [_weather_rows(table, names, own, report) for table in tables]
    name = answers[0].name if answers else f"{tables[0].name} (--weather)"
    weather = _on_clock(pl.concat(parts, how="diagonal_relaxed"), series, names, name, report)
    return dataclasses.replace(weather, step=step) if answers or learned else weather


def _download(source: Source) -> Answer | None:
    """Open-Meteo gives the offset from UTC above the table, where the usual rules see only a title."""
    name = f"{source.name} (--weather)"
    if source.suffix in WORKBOOKS:
        if not any(is_theirs(f"{table.caption} {table.titles}") for table in open_sheets(source)):
            return None
        cells = pl.read_excel(source.seekable(), has_header=False, infer_schema_length=0)
        return answer_in(cells.write_csv(include_header=False), name)
    with source.open() as stream:  # With its zeros dropped, UTF-16 shows the word too.
        if source.suffix in PARQUET or not is_theirs(str(stream.read(1 << 16).replace(b"\0", b""))):
            return None
    return answer_in(b"".join(Text(source, None, ReadSummary()).blocks()).decode(), name)


def weather_beside(
    stream: RecordStream, series: Series, learned: Covariates | None, report: ReadSummary
) -> Covariates | None:
    """The weather that was recorded in the readings' own rows, averaged over the places."""
    names, parts = None if learned is None else learned.names, []
    for parser in stream.parsers:
        if positions := parser.schema.roles.get("weather"):
            schema = Schema("readings", {"time": parser.roles["time"]}, parser.schema.spelling)
            columns = [column for column in columns_of(parser.table) if column.position in positions]
            options = dataclasses.replace(parser.options, missing=None)
            parts.append(_parse(parser.table, schema, columns, names, options)[0])
    if not parts:
        return None
    rows = pl.concat(parts, how="diagonal_relaxed")
    rows = rows.filter(pl.Series(index_of(series.clock, rows["time"])).is_between(0, len(series) - 1))
    weather = _on_clock(rows, series, names, stream.parsers[0].table.name, report)
    report.note(
        "That weather is from the readings' own rows. It is no forecast, so it is read only up to each "
        "origin."
    )
    return dataclasses.replace(weather, values=weather.values[: len(series)], observed=True)


def _on_clock(
    rows: pl.DataFrame, series: Series, names: Sequence[str] | None, source: str, report: ReadSummary
) -> Covariates:
    clock = series.clock
    if rows.is_empty():
        raise StjaxError(f"{source} has no readable times. Write them like 2021-03-04 17:00.")
    rows = _as_numbers(distinct(rows), names, source, report)
    found = [name.removeprefix(VALUE) for name in value_columns(rows)]

    local = to_local(rows["time"].to_numpy(), clock.timezone).astype(np.int64)
    is_once_a_day = len(np.unique(local // DAY)) == len(np.unique(local))
    is_daily = is_once_a_day and (len(rows) > 1 or local[0] % DAY == 0)
    gaps = steps_between(rows)
    step = DAY if is_daily else usual_interval(gaps, source) if len(gaps) else clock.interval
    coarse = clock if step <= clock.interval else Clock.holding(clock.start, step, clock.timezone)
    last = int(index_of(coarse, rows["time"]).max())
    steps = int(clock.index_of(coarse.times(last + 1) - np.timedelta64(1, "s"))) + 1
    check_size(max(steps, 0), 1, len(found))
    values = to_array(rows, coarse, max(last + 1, 0), found, ["value"])[0][:, :, 0]
    values = values[coarse.index_of(clock.times(np.arange(steps)))] if steps > 0 else values
    covered = ~np.isnan(values[: len(series)]).all(axis=1)
    if steps <= 0 or (names is None and not covered.any()):
        first, final = np.array([local.min(), local.max()], "datetime64[s]").astype("datetime64[D]")
        begins, ends = (text[:10] for text in clock.iso([0, len(series) - 1]))
        raise StjaxError(
            f"{source} runs from {first} to {final}, and the data from {begins} to "
            f"{ends}. Give weather for the data's period."
        )
    beyond = (steps - len(series)) * clock.interval
    ahead = f", and {format_duration(beyond)} beyond" if beyond > 0 else ""
    share = f"{covered.sum() / len(series):.0%} of the data{ahead}"
    report.note(f"Weather every {format_duration(step)} covers {share}: {listed(found)}.")
    return Covariates(tuple(found), np.ascontiguousarray(values), step=step)


def _weather_rows(
    table: Table, names: Sequence[str] | None, options: Options, report: ReadSummary
) -> pl.DataFrame:
    columns = columns_of(table)
    if not (times := find_times(columns)):
        raise StjaxError(
            f"{table.name} (--weather) has no column of dates. Name it date. {its_columns(table)}"
        )
    taken = {at for _, positions in times for at in positions}
    free = [c for c in columns if c.position not in taken and not c.sample.dtype.is_nested()]
    free = list(filter(_is_weather, free))
    if not free:
        raise StjaxError(f"{table.name} (--weather) has dates but no weather. {its_columns(table)}")
    time = times[0][1]
    schema = Schema("readings", {"time": time}, Spelling(len(time) > 1 and columns[time[-1]].is_packed_clock))
    (order,) = date_orders([(table, schema)], options, report)
    rows, problems = _parse(table, schema, free, names, dataclasses.replace(options, date_order=order))
    report_problems(table, problems, report)
    return rows


def _parse(
    table: Table, timed: Schema, columns: list[Column], names: Sequence[str] | None, options: Options
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Rows of `time`, a float for each number and a text for each category; and what could not be read."""
    parts = (name.casefold().partition("=") for name in names or ())
    classed = {title for title, _, label in parts if label and label not in _COMPASS}
    categories = [column for column in columns if column.is_text or column.name.casefold() in classed]
    numbers = tuple(column.position for column in columns if column not in categories)
    parser = RecordParser(table, dataclasses.replace(timed, roles=timed.roles | {"value": numbers}), options)
    frame = table.whole(sorted({*timed.roles["time"], *(column.position for column in columns)}))
    rows, problems = parser.parse(frame)
    cells = {c.label: tidy(frame[str(c.position)]).str.strip_chars_end(".") for c in categories}
    labels = [parse_ids(text).str.to_lowercase().alias(VALUE + title) for title, text in cells.items()]
    return rows.join(pl.DataFrame([frame[ROW].cast(pl.Int64), *labels]), ROW, maintain_order="left"), problems


def _is_weather(column: Column) -> bool:
    name = column.name
    if is_row_number(name) or only_means(name, "calendar") or _ABOUT_THE_STATION & set(words(name)):
        return False
    return not (only_means(name, "place", "id", "name") or (means(name, "place") and means(name, "id")))


def _as_numbers(
    rows: pl.DataFrame, names: Sequence[str] | None, source: str, report: ReadSummary
) -> pl.DataFrame:
    """Categories and codes as one 0/1 column a class, and bearings as their sine and cosine."""
    columns = {name.removeprefix(VALUE): rows[name] for name in value_columns(rows)}
    if names is None:
        names = [name for title, cells in columns.items() for name in _names_for(title, cells, report)]
    by_name = {name.casefold(): cells for name, cells in columns.items()}
    numbers, absent = [], []
    for name in names:
        title, _, label = name.partition("=")
        if name.casefold() in by_name:
            cells = by_name[name.casefold()]
        elif not label or title.casefold() not in by_name:
            absent.append(title)
            cells = pl.repeat(None, len(rows), eager=True)
        elif label in _COMPASS:
            degrees = by_name[title.casefold()].cast(pl.Float64, strict=False)
            cells = _COMPASS[label](np.radians(degrees.set(degrees.abs() > 360, None)))  # 990 is "variable".
        else:
            cells = _labels(by_name[title.casefold()]) == label
        numbers.append(cells.cast(pl.Float64, strict=False).alias(VALUE + name))
    if len(absent) == len(names):
        wanted = f"the run's columns ({listed(dict.fromkeys(absent))})" if absent else "numbers or categories"
        raise StjaxError(f"{source} has none of {wanted}. Give a table that has them.")
    if absent:
        report.warn(f"{source} lacks the run's weather columns {listed(dict.fromkeys(absent))}.")
    return pl.DataFrame([rows["time"], *numbers])


def _names_for(title: str, cells: pl.Series, report: ReadSummary) -> list[str]:
    classes = cells.drop_nulls().unique().sort()
    if cells.dtype != pl.String and not (re.search(_CODE, title) and (classes % 1 == 0).all()):
        names = [f"{title}={part}" for part in _COMPASS] if re.search(_BEARING, title) else [title]
        return names if len(classes) else []
    if len(classes) > MOST_CLASSES:
        report.note(f"Left out the weather's {title}, which has over {MOST_CLASSES} classes.")
    return [f"{title}={label}" for label in _labels(classes)] if 1 < len(classes) <= MOST_CLASSES else []


def _labels(cells: pl.Series) -> pl.Series:
    return (cells.cast(pl.Int64, strict=False) if cells.dtype.is_float() else cells).cast(pl.String)
