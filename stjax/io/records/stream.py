"""Several tables, whose schemas may differ, as one stream of records of one kind."""

import dataclasses
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import polars as pl

from stjax.data.recipe import DataRecipe
from stjax.errors import StjaxError
from stjax.io.formats.export import unescape_cell
from stjax.io.options import Options
from stjax.io.parsing.times import parse_times, zone_with
from stjax.io.records.date_order import date_columns, date_orders
from stjax.io.records.parser import TABLE, TOO_MANY_FIELDS, RecordParser
from stjax.io.schema.draft import Schema
from stjax.io.schema.layouts import StoredSchema, as_stored, schemas_of
from stjax.io.summary import ReadSummary
from stjax.io.tables.table import ROW, Table

_KEPT_BYTES = 64 << 20  # Records up to this size are parsed once, even if they are gone through twice.
_UNREADABLE = ["rows with no readable time", "starts with no readable time", TOO_MANY_FIELDS]


class RecordStream:
    """Iterates over frames of records, as often as needed. What is dropped is reported once."""

    def __init__(self, tables: Sequence[Table], options: Options, report: ReadSummary) -> None:
        self.report = report
        schemas = schemas_of(tables, options, report)
        self.kind = schemas[0][1].kind
        self.options = options = _with_zone_of_frames(schemas, options)
        orders = date_orders(schemas, options, report)
        self.parsers = [
            RecordParser(table, schema, dataclasses.replace(options, date_order=order))
            for (table, schema), order in zip(schemas, orders, strict=True)
        ]
        self.rows = 0
        self._kept: list[pl.DataFrame] | None = None
        self._reported = False

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return self.records()

    def records(self, keep: bool = False) -> Iterator[pl.DataFrame]:
        """`keep` says that they will be wanted again."""
        if self._kept is not None:
            yield from self._kept
            return
        kept, size = [], 0
        for number, parser in enumerate(self.parsers):
            rows, lost, first = 0, 0, None
            for records, problems, count in parsed(parser):
                if self.kind == "readings":
                    records = records.with_columns(pl.lit(number, pl.UInt32).alias(TABLE))
                if not self._reported:
                    rows += count
                    report_problems(parser.table, problems, self.report)
                    untimed = problems.filter(problems["what"].is_in(_UNREADABLE))
                    lost += len(untimed)
                    first = first or next(untimed.iter_rows(named=True), None)
                if keep and (size := size + int(records.estimated_size())) <= _KEPT_BYTES:
                    kept.append(records)
                yield records
            self.rows += rows
            if first is not None and lost > rows / 2:
                raise StjaxError(
                    f"{parser.table.name}: {lost:,} of {rows:,} rows can't be read ({explain(first)}). Write "
                    "times like 2021-03-04 17:30, or name the right column with --columns time=NAME."
                )
        self._reported = True
        self._kept = kept if keep and size <= _KEPT_BYTES else None

    @property
    def may_have_offsets(self) -> bool:
        """Whether the zone has to be found from the times themselves."""
        if self.options.timezone is not None or self.options.like is not None:
            return False
        samples = {(p.table.header, p.table.width): p for p in self.parsers}.values()
        columns = (p.table.column(at) for p in samples for at in date_columns(p.schema))
        return any(parse_times(column.head(20)).offset is not None for column in columns)

    def timezone(self) -> str | None:
        """The zone that was given, or else one that fits the offsets in all the records so far."""
        offsets = set().union(*(parser.offsets for parser in self.parsers))
        if not offsets:
            return self.options.timezone
        zone = zone_with(offsets)
        if zone is None or any(parser.has_wall_times for parser in self.parsers):
            cause = "Only some times carry a UTC offset" if zone else "No one zone has these UTC offsets"
            raise StjaxError(f"{cause}. Name the city's zone, as in --timezone America/New_York.")
        if zone == "UTC":
            self.report.note("Times are in UTC, and so are days. For local ones, give --timezone.")
        else:
            self.report.note(f"Chose the time zone {zone}, which fits the times' offsets (--timezone).")
        return zone

    def names(self) -> dict[str, str]:
        """The name of each place id in the records so far, where the tables have names."""
        return {key: name for parser in self.parsers for key, name in parser.names.items()}

    def recipe(self) -> DataRecipe:
        """What `like=` needs to read newer files in the same way."""
        layouts: list[StoredSchema] = []
        for parser in self.parsers:
            layout = as_stored(parser.table, parser.schema)
            layouts += [layout] * (layout not in layouts and not parser.schema.prepared)
        orders = {parser.options.date_order for parser in self.parsers} - {None}
        marks = {p.decimal for p in self.parsers if p.decimal and p.table.separator not in (",", None)}
        options = self.options.remembered()
        if len(orders) == 1:
            options["date_order"] = orders.pop()
        mark = marks.pop() if len(marks) == 1 else None
        return DataRecipe(self.kind, layouts=layouts, usual_decimal=mark, **options)


def parsed(parser: RecordParser) -> Iterator[tuple[pl.DataFrame, pl.DataFrame, int]]:
    """Each batch's records, its problems, and how many rows it had."""
    for frame in _one_ahead(parser.batches()):
        records, problems = parser.parse(frame)
        if parser.table.separator is not None:
            names = [name for name in ("place", "start_place", "end_place", "channel") if name in records]
            escaped = [name for name in names if records[name].str.starts_with("'").any()]
            records = records.with_columns(unescape_cell(pl.col(name)) for name in escaped)
        yield records, problems, parser.rows


def _one_ahead(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Reads the next batch while this one is being counted."""
    with ThreadPoolExecutor(1) as reader:
        frame = next(frames, None)
        while frame is not None:
            following = reader.submit(next, frames, None)
            yield frame
            frame = following.result()


def report_problems(table: Table, problems: pl.DataFrame, report: ReadSummary) -> None:
    for (what,), found in problems.group_by("what", maintain_order=True) if len(problems) else ():
        report.drop(str(what), len(found), f"{table.name}, {explain(found.sort(ROW).row(0, named=True))}")


def explain(problem: dict[str, Any]) -> str:
    cell = "empty" if problem["cell"] is None else repr(problem["cell"])
    return f"row {problem[ROW]}: {problem['column']} is {cell}"


def _with_zone_of_frames(schemas: list[tuple[Table, Schema]], options: Options) -> Options:
    """Typed columns bring their zone with them."""
    types = (table.column(at).dtype for table, schema in schemas for at in date_columns(schema))
    zones = {getattr(dtype, "time_zone", None) for dtype in types}
    if options.timezone is None and options.like is None and len(zones) == 1 and zones != {"UTC"}:
        return dataclasses.replace(options, timezone=zones.pop())
    return options
