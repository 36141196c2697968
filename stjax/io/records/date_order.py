"""Whether dates such as 03/04/2021 have the day or the month first."""

from collections.abc import Iterator

import polars as pl

from stjax.data.clock import DAY, WEEK
from stjax.errors import StjaxError
from stjax.io.options import Options
from stjax.io.parsing.times import year_last_dates
from stjax.io.parsing.vocabulary import means
from stjax.io.schema.draft import Schema
from stjax.io.summary import ReadSummary
from stjax.io.tables.table import Table

_ORDERS = {"dmy": "day first", "mdy": "month first"}


def date_columns(schema: Schema) -> list[int]:
    return sorted({found[0] for role, found in schema.roles.items() if role.endswith("time")})


def date_orders(
    schemas: list[tuple[Table, Schema]], options: Options, report: ReadSummary
) -> list[str | None]:
    """Whether 03/04 is in March or in April, by each table's own dates, or else by the other tables'."""
    if options.date_order != "ymd" and (options.interval or WEEK) > DAY and (of := _order_of_months(schemas)):
        say = report.warn if options.date_order not in (None, of) else report.note
        say(f"The dates step by months, so they have the {_ORDERS[of]}. For days, give --interval 1d.")
        return [of] * len(schemas)
    if options.date_order is not None and (options.like is None or options.date_order == "ymd"):
        return [options.date_order] * len(schemas)
    evidence = [_date_evidence(table, schema) for table, schema in schemas]
    shown = {order for order, _ in evidence if order}
    if options.date_order is not None:
        return [order or options.date_order for order, _ in evidence]
    orders = []
    for (table, _), (order, unclear) in zip(schemas, evidence, strict=True):
        if order is None and unclear is not None:
            if len(shown) == 1:
                (order,) = shown
            elif unclear.count(".") >= 2:  # Nobody writes the month first with dots.
                order = "dmy"
            else:
                raise StjaxError(
                    f"{table.name}: dates such as {unclear} could have the day first or the month first. "
                    "Say which with --date-order dmy or --date-order mdy."
                )
        if order is not None:
            report.note(f"Read dates with the {_ORDERS[order]} (--date-order).")
        orders.append(order)
    return orders


def _date_evidence(table: Table, schema: Schema) -> tuple[str | None, str | None]:
    """The order that some date proves, and a date that could be read either way."""
    unclear = None
    for dates in _year_last_dates(table, schema):
        day_first = dates.filter(pl.col("first").is_between(13, 31), pl.col("second") <= 12)["text"]
        month_first = dates.filter(pl.col("second").is_between(13, 31), pl.col("first") <= 12)["text"]
        if len(day_first) and len(month_first):
            raise StjaxError(
                f"{table.name} has dates with the day first ({day_first[0]}) and with the month first "
                f"({month_first[0]}). Correct them, or drop one kind with --date-order dmy or "
                "--date-order mdy."
            )
        if len(day_first) or len(month_first):
            return ("dmy" if len(day_first) else "mdy"), None
        unclear = unclear or next(iter(dates.filter(pl.col("first") != pl.col("second"))["text"]), None)
    return None, unclear


def _order_of_months(schemas: list[tuple[Table, Schema]]) -> str | None:
    """That of 01/01, 04/01, 07/01 and so on over several years, which as days would all be in January."""
    found = []
    for table, schema in schemas:
        for dates in _year_last_dates(table, schema):
            if ((dates["first"] > 1).any() and (dates["second"] > 1).any()) or schema.slots:
                return None
            found.append(dates)
    if not found or len(schemas[0][1].roles.get("time", ())) > 1:
        return None
    dates, (table, schema) = pl.concat(found), schemas[0]
    years = dates["text"].str.extract(r"^\D*\d+\D\d+\D(\d+)").n_unique()
    is_titled = any(means(table.title(at), "month") for at in date_columns(schema))
    if (years < 2 and not is_titled) or dates["text"].str.contains(r":[1-9]|:0[1-9]|[1-9]0?:").any():
        return None
    for order, day, month in (("dmy", "first", "second"), ("mdy", "second", "first")):
        if (dates[day] == 1).all() and dates[month].n_unique() > 2 and (dates[month] <= 12).all():
            return order
    return None


def _year_last_dates(table: Table, schema: Schema) -> Iterator[pl.DataFrame]:
    """The dates written like 03/04/2021, batch by batch."""
    columns = date_columns(schema)
    if schema.times_across and not columns:
        yield year_last_dates(pl.Series([table.title(at) for at in schema.roles["value"]]))
    samples = [table.column(at) for at in columns if table.column(at).dtype == pl.String]
    if any(len(year_last_dates(sample.str.head(24))) for sample in samples):
        for batch in table.batches(columns, ()):
            yield year_last_dates(pl.concat(batch[str(at)].cast(pl.String) for at in columns).str.head(24))
