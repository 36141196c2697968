"""Tables whose rows, or columns, are weeks, months, quarters or years that have names in place of dates."""

import dataclasses

import numpy as np
import polars as pl

from stjax.data.clock import DAY, MONTH
from stjax.io.parsing.periods import period_starts, unit_of
from stjax.io.parsing.vocabulary import means, numbers_of, only_means
from stjax.io.schema.columns import Column, positions_of
from stjax.io.schema.draft import Draft
from stjax.io.schema.times import is_clock

_PARTS_OF_A_YEAR = ("week", "month", "quarter")


def settle_periods(draft: Draft) -> None:
    """For a table with no dates: gives the role of time to the columns that name its periods, if any do."""
    given = draft.of_role("time") if "time" in draft.given else []
    columns = given or draft.free(lambda c: len(c.filled) and not c.sample.dtype.is_nested())
    if not given and any(is_clock(column) or _is_named(column, "day") for column in columns):
        return
    years = [c for c in columns if (given or _is_named(c, "year")) and _unit_in(c, given) == "year"]
    found: dict[str, list[Column]] = {}
    for column in columns:
        if unit := _unit_in(column, given):
            found.setdefault(unit, [column])
        elif years and (unit := _part_in(column, years[0])):
            found.setdefault(unit, [years[0], column])
    is_divided = any(_is_named(c, part) for c in columns for part in (*_PARTS_OF_A_YEAR, "slot"))
    for unit in (*_PARTS_OF_A_YEAR, "year"):
        if unit in found and not (unit == "year" and is_divided and not _is_named(found[unit][0], "slot")):
            for column in (column for others in found.values() for column in others):
                draft.leave_out(column, "another time")
            draft.roles["time"] = positions_of(found[unit])
            draft.spelling = dataclasses.replace(draft.spelling, period=unit)
            return


def _is_named(column: Column, unit: str) -> bool:
    return means(column.name, unit) and only_means(column.name, unit, "time", "id", "name", "iso", "year")


def _named_unit(column: Column) -> str | None:
    return next((unit for unit in _PARTS_OF_A_YEAR if means(column.name, unit)), None)


def _unit_in(column: Column, is_given: object) -> str | None:
    """Plain numbers, such as 2023 or 202301, could be anything unless their title says otherwise."""
    is_a_time = any(_is_named(column, unit) for unit in (*_PARTS_OF_A_YEAR, "year", "time"))
    if column.is_numeric and not (is_given or is_a_time):
        return None
    return unit_of(column.filled, _named_unit(column))


def _part_in(column: Column, years: Column) -> str | None:
    """The unit of a column such as 1 to 12, Jan to Dec or Q1 to Q4, which needs the years beside it."""
    unit = next((unit for unit in _PARTS_OF_A_YEAR if _is_named(column, unit)), None)
    pairs = pl.DataFrame([years.sample, column.sample]).drop_nulls()
    if unit is None and _is_named(column, "slot") and column.is_text:
        return unit_of(pairs.select(pl.concat_str(pl.all().cast(pl.String), separator=" ")).to_series())
    return unit if unit and period_starts(pairs.get_columns(), unit).count() > 0.8 * len(pairs) else None


def periods_across(draft: Draft) -> list[Column]:
    """The columns whose titles name periods that follow one another. Sets the draft's spelling."""
    columns = draft.free(lambda c: not c.is_text)
    titles = pl.Series([column.name for column in columns], dtype=pl.String)
    if (unit := draft.spelling.period or unit_of(titles)) is None:
        return []
    starts = period_starts([titles], unit)
    days = np.diff(starts.drop_nulls().sort().to_physical().to_numpy()) / (1000 * DAY)
    if not draft.spelling.period and (len(days) < 2 or days.max() > 1.2 * days.min() or days.max() > 366):
        return []
    draft.spelling = dataclasses.replace(draft.spelling, period=unit)
    return [column for column, start in zip(columns, starts, strict=True) if start is not None]


def months_across(draft: Draft) -> dict[Column, int]:
    """Beside a column of years: those titled with months, and how far into the year each is."""
    columns = draft.free(lambda c: not c.is_text)
    numbers = numbers_of(pl.Series([column.name.lower().strip(".") for column in columns], dtype=pl.String))
    found = {column: (n - 1) * MONTH for column, n in zip(columns, numbers, strict=True) if n is not None}
    if draft.spelling.period != "year" or len(found) <= len(columns) / 2:
        return {}
    if not numbers.drop_nulls().is_sorted():
        raise draft.error(
            f"its years start with {next(iter(found)).name}, so it is unclear which calendar year each month "
            "is in. Export one row a month, with the month written like 2023-04."
        )
    return found


def has_long_steps(moments: np.ndarray) -> bool:
    """Whether these times, in milliseconds, are mostly days apart."""
    steps = np.diff(np.unique(moments[~np.isnan(moments)]))
    return len(steps) > 0 and bool(np.median(steps) > 1500 * DAY)
