"""A row's time from its one or more cells: a date, or a year, month and day; then an hour and a minute."""

import dataclasses
from collections.abc import Sequence

import polars as pl

from stjax.data.clock import DAY, HOUR
from stjax.io.parsing.cells import parse_numbers, tidy
from stjax.io.parsing.periods import period_starts
from stjax.io.parsing.times import TIME, Stamps, parse_time_of_day, parse_times
from stjax.io.parsing.vocabulary import numbers_of

SHORT_DATES = {"ymd": "%y%m%d", "dmy": "%d%m%y", "mdy": "%m%d%y"}


@dataclasses.dataclass(frozen=True)
class Spelling:
    """What no single cell shows about how a table writes its times."""

    packed_clock: bool = False  # In the column of hours, 630 is half past six.
    slot_length: int = HOUR  # The seconds that each number in that column stands for.
    clock_shift: int = 0  # Seconds to go back, where hours such as 1 to 24 name an interval's end.
    short_dates: str | None = None  # The order of dates such as 240513.
    period: str | None = None  # The unit of times such as 2023-01, or of a year and its part.


def stamps_of(
    cells: Sequence[pl.Series], spelling: Spelling, order: str | None, day_start: int | None = None
) -> Stamps:
    """Null where the cells hold no time. Times of day before `day_start` belong to the day after."""
    if spelling.period:
        return Stamps(period_starts(cells, spelling.period))
    if len(cells) >= 3 and parse_numbers(cells[0]).is_between(1900, 2200).any():
        stamps, clocks = Stamps(dates_of_parts(*cells[:3])), cells[3:]
    elif spelling.short_dates:
        stamps, clocks = Stamps(short_dates(cells[0], spelling.short_dates)), cells[1:]
    else:
        stamps, clocks = parse_times(cells[0], order), cells[1:]
    if not clocks:
        return stamps
    if spelling.slot_length == HOUR:
        clock = parse_time_of_day(clocks[0], spelling.packed_clock)
    else:
        clock = (parse_numbers(clocks[0]) * (spelling.slot_length * 1000)).cast(pl.Int64, strict=False)
    if len(clocks) > 1:
        clock += (parse_numbers(clocks[1]) * 60_000).cast(pl.Int64, strict=False)
    return Stamps(at_time_of_day(stamps.wall, clock - spelling.clock_shift * 1000, day_start), stamps.offset)


def at_time_of_day(dates: pl.Series, milliseconds: pl.Series, day_start: int | None) -> pl.Series:
    if day_start:
        milliseconds += (milliseconds < day_start * 1000).cast(pl.Int64) * (DAY * 1000)
    return (dates.dt.truncate("1d").cast(pl.Int64) + milliseconds).cast(TIME)


def parse_months(column: pl.Series) -> pl.Series:
    """1 to 12, from numbers or from names."""
    numbers = parse_numbers(column).cast(pl.Int64, strict=False)
    if column.dtype != pl.String or not numbers.has_nulls():
        return numbers
    return numbers.fill_null(numbers_of(tidy(column).str.to_lowercase().str.strip_chars(".")))


def dates_of_parts(year: pl.Series, month: pl.Series, day: pl.Series) -> pl.Series:
    year, day = (parse_numbers(part).cast(pl.Int64, strict=False) for part in (year, day))
    text = pl.select(pl.format("{}-{}-{}", year, parse_months(month), day)).to_series()
    return parse_times(text).wall


def short_dates(column: pl.Series, order: str) -> pl.Series:
    """Dates of six digits, of which a spreadsheet may have dropped a leading zero."""
    digits = parse_numbers(column).cast(pl.Int64, strict=False).cast(pl.String).str.zfill(6)
    return digits.str.to_datetime(SHORT_DATES[order], time_unit="ms", strict=False)
