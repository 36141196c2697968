"""Which columns hold times, and which of several times is the one that a reading belongs to."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from stjax.data.clock import DAY
from stjax.io.parsing.cells import parse_numbers
from stjax.io.parsing.stamps import (
    SHORT_DATES,
    Spelling,
    dates_of_parts,
    parse_months,
    short_dates,
    stamps_of,
)
from stjax.io.parsing.vocabulary import means, only_means, side, words
from stjax.io.schema.columns import Column, positions_of
from stjax.io.schema.draft import Draft

Time = tuple[int, ...]  # The positions of a date, or of a year, month and day; then of an hour and a minute.
_YEAR_LAST = r"(?:^|\s)\d\d?[-/. ]\d\d?[-/. ]\d"
_DAY_MS = DAY * 1000


def find_times(free: list[Column]) -> list[tuple[str, Time]]:
    """Each time in a row: the side of a trip that its name suggests, and its one or more columns."""
    clocks = [column for column in free if is_clock(column)]
    dates = [column for column in free if column not in clocks and _is_date(column)]
    if not dates and (parts := _named_parts(free)):
        return [("", (*parts, *clock_of(parts[-1], free)))]
    if not dates or (not clocks and all(column.holds_dates_only for column in dates)):
        counted = [column for column in free if column not in dates and _counts_time(column)]
        dates += [column for column in counted if not dates or _falls_on(column, dates[0])]
    dates.sort(key=lambda column: len(column.times) < 0.95 * len(column.filled))  # Some ids pass for dates.
    found = []
    for date in dates:
        positions = [date.position]
        matching = [clock for clock in clocks if side(clock.name) == side(date.name)]
        matching = matching or [clock for clock in clocks if side(clock.name) != "end_" and len(dates) == 1]
        if matching and date.holds_dates_only:
            positions += _nearest(date.position, matching, free)
            clocks = [clock for clock in clocks if clock.position != positions[1]]
        found.append((len(positions) == 1 and date.holds_dates_only, side(date.name), tuple(positions)))
    # One date may serve both a start_time and an end_time.
    if len(dates) == 1 and len(found[0][2]) > 1:
        ends = [clock for clock in clocks if side(clock.name) == "end_"]
        found += [(False, "end_", (dates[0].position, clock.position)) for clock in ends[:1]]
    return [(which, positions) for _, which, positions in sorted(found, key=lambda entry: entry[0])]


def is_clock(column: Column) -> bool:
    """Whether it holds times of day."""
    may_be = not column.holds_polylines and (not column.is_numeric or means(column.name, "hour"))
    return may_be and column.holds_times_of_day


def clock_of(date: int, columns: Sequence[Column]) -> Time:
    """The positions of the time of day that goes with the date at this position, if there is one."""
    clocks = [column for column in columns if is_clock(column)]
    return _nearest(date, [c for c in clocks if side(c.name) != "end_"] or clocks, columns) if clocks else ()


def _nearest(date: int, clocks: Sequence[Column], columns: Sequence[Column]) -> Time:
    clock = min(clocks, key=lambda clock: (clock.is_whole, abs(clock.position - date - 0.5)))
    minutes = [column for column in columns if only_means(column.name, "minute")]
    return positions_of([clock, *minutes[: clock.is_whole and not clock.is_packed_clock]])


def _is_date(column: Column) -> bool:
    is_named = means(column.name, "time") or only_means(column.name, "start", "end")
    is_named |= bool(re.match(r"(?i)(week|month)[\W_]*(start|end|begin|commenc)", column.name))
    return (not column.is_numeric or is_named) and column.holds_times


def _counts_time(column: Column) -> bool:
    """Unix times and packed dates need no name. A spreadsheet's serials do, unless they rise by fractions."""
    if not column.name and 30_000 < column.middle < 60_000 and not column.is_whole:
        return len(column.numbers) > 5 and column.numbers.is_sorted()
    if column.middle < 1e7 or means(column.name, "id") or not column.holds_times:
        return False
    if not column.name or column.position == 0:
        return True
    is_recent = column.times.dt.year().is_between(2000, 2040).sum() >= 0.95 * len(column.filled)
    return is_recent and not means(column.name, "value")


def _falls_on(counted: Column, dates: Column) -> bool:
    """Whether these numbers are the full times of which the dates tell only the day."""
    if counted.holds_dates_only or len(counted.times) != len(dates.times):
        return False
    return bool(np.mean(np.abs((counted.times - dates.times).to_physical().to_numpy()) < 2 * _DAY_MS) > 0.3)


def _named_parts(free: Sequence[Column]) -> Time:
    def named(part: str) -> list[Column]:
        others = ("time", "id", "name", *(["month"] if part == "day" else []))
        return [c for c in free if means(c.name, part) and only_means(c.name, part, *others)]

    years = [column for column in named("year") if 1900 < column.middle < 2200]
    months = [column for column in named("month") if _holds_months(column) and not means(column.name, "day")]
    # Beside 'Day of month', a plain 'Day' is the day of the week.
    days = sorted((c for c in named("day") if c.is_whole), key=lambda column: words(column.name) == ("day",))
    return positions_of((years[0], months[0], days[0])) if years and months and days else ()


def _holds_months(column: Column) -> bool:
    return 0 < parse_months(column.filled).is_between(1, 12).sum() >= 0.95 * len(column.filled)


def settle_dates(draft: Draft, search: bool) -> None:
    """Finds the order of dates such as 240513.

    With `search`, it first looks for those, or three unnamed columns, by their run of days.
    """
    if search:
        short = sorted(draft.free(_has_six_digits), key=lambda column: not means(column.name, "time"))
        found: Time = next(((column.position,) for column in short if _short_orders(draft, column)), ())
        if found := found or _unnamed_parts(draft):
            draft.roles["time"] = (*found, *clock_of(found[-1], draft.free()))
    date = next(iter(draft.of_role("time") or draft.of_role("start_time")), None)
    if draft.settled or date is None or not _has_six_digits(date):
        return
    orders = _short_orders(draft, date)
    if len(orders) > 1:
        raise draft.error(
            f"dates such as {date.filled[0]} in {date.label} could be read in several ways. Say which with "
            f"--date-order {' or --date-order '.join(orders)}."
        )
    if orders:
        draft.spelling = dataclasses.replace(draft.spelling, short_dates=orders[0])
        draft.report.note(f"Read the six digits of {date.label} in the order {orders[0]} (--date-order).")


def _has_six_digits(column: Column) -> bool:
    if not column.is_whole or not column.numbers.is_between(10_100, 991_231).all():
        return False
    return bool((column.numbers >= 100_000).any()) or str(column.filled[0]).strip().startswith("0")


def _short_orders(draft: Draft, column: Column) -> list[str]:
    """The orders in which the column holds dates: those that make the days follow on, if any does."""
    orders = [draft.options.date_order] if draft.options.date_order else list(SHORT_DATES)
    if all(short_dates(column.numbers, order).has_nulls() for order in orders):
        return []
    cells = draft.evidence.distinct([column.position]).to_series()
    dates = {order: short_dates(cells, order).drop_nulls() for order in orders}
    valid = [order for order in orders if len(dates[order]) >= 0.95 * parse_numbers(cells).count()]
    is_vouched_for = means(column.name, "time") or "time" in draft.given
    return [order for order in valid if _follow_on(dates[order], 2)] or valid * is_vouched_for


def _follow_on(dates: pl.Series, least: int) -> bool:
    """Whether there are at least so many days, and most of them follow the one before."""
    steps = np.diff(np.unique(dates.drop_nulls().to_physical().to_numpy() // _DAY_MS))
    return len(steps) >= max(1, least - 1) and np.mean(steps == 1) >= 0.75


def _unnamed_parts(draft: Draft) -> Time:
    """A year, a month and a day with names that say nothing. Only days that follow on will do."""
    years = draft.free(lambda c: c.is_whole and c.numbers.is_between(1990, 2060).all())
    months = draft.free(_holds_months)
    days = draft.free(lambda c: c.is_whole and c.numbers.is_between(1, 31).all())
    if not (years and months and days) or len(years) * len(months) * len(days) > 200:
        return ()
    rows = draft.evidence.distinct(set(positions_of(years + months + days)))
    days_in = {}
    for parts in itertools.product(*map(positions_of, (years, months, days))):
        cells = rows.select(*dict.fromkeys(map(str, parts))).unique().get_columns()
        if len(cells) == 3 and _is_calendar(dates := dates_of_parts(*cells)):
            days_in[parts] = frozenset(dates)
    in_a_row = [parts for parts in days_in if parts[1] - parts[0] == parts[2] - parts[1] in (1, -1)]
    found = in_a_row or list(days_in)
    if len({days_in[parts] for parts in found}) > 1:
        options = " or ".join(draft.option(time=parts) for parts in found[:4])
        raise draft.error(
            f"several columns could be the year, month and day. Say which, with the hour after them if there "
            f"is one: {options}."
        )
    return found[0] if found else ()


def _is_calendar(dates: pl.Series) -> bool:
    """Whether these different dates are valid, and fill most of their span."""
    if dates.has_nulls() or not _follow_on(dates, 3):
        return False
    return len(dates) > 0.8 * np.ptp(dates.to_physical().to_numpy()) / _DAY_MS


def choose_time(draft: Draft, times: Sequence[Time]) -> None:
    """Of a reading's several times, takes the one that ticks most often at a steady step.

    The others say when a sensor was installed or a row was published, or are ids that look like dates.
    """

    def unlikely(time: Time) -> tuple[bool, bool, bool]:
        name = draft.table.title(time[0])
        return means(name, "edited"), side(name) == "end_", side(name) == "start_"

    def completed(time: Time) -> Time:
        is_bare = len(time) == 1 and draft.columns[time[0]].holds_dates_only
        return (*time, *clock_of(time[0], draft.columns)) if is_bare else time

    def days_of(time: Time) -> np.ndarray:
        return moments_of(draft.table.sample, time, spelling_of(draft, time)) // _DAY_MS

    times = sorted(map(completed, times), key=unlikely)
    if len({time[0] for time in times}) > 1:
        # A date beside a full time of the same day adds nothing.
        bare = [time for time in times if len(time) == 1 and draft.columns[time[0]].holds_dates_only]
        full = [days_of(time) for time in times if time not in bare and not unlikely(time)[0]]
        times = [t for t in times if t not in bare or all(np.mean(days_of(t) == days) < 0.7 for days in full)]
        ticks = [_ticks(draft, time) for time in times]
        times = [time for time, count in zip(times, ticks, strict=True) if count >= 0.9 * max(ticks)]
    draft.roles["time"] = times[0]


def _ticks(draft: Draft, time: Time) -> int:
    """How many different times there are, if they come at a steady step; else 0."""
    moments = moments_of(draft.evidence.distinct(time), time, spelling_of(draft, time))
    steps = np.diff(np.unique(moments[~np.isnan(moments)]))
    return len(steps) if len(steps) > 1 and 30_000 <= np.median(steps) <= _DAY_MS and is_steady(steps) else 0


def is_steady(steps: np.ndarray) -> bool:
    """Whether most steps between times are about as long as one another."""
    return len(steps) > 0 and np.mean(np.abs(steps - np.median(steps)) <= np.median(steps) / 5) >= 0.6


def spelling_of(draft: Draft, time: Time) -> Spelling:
    """The draft's spelling, and whether the hours of this time are written like 630."""
    clocks = (draft.columns[at] for at in time[1:] if means(draft.table.title(at), "hour"))
    is_packed = draft.spelling.packed_clock or any(clock.is_packed_clock for clock in clocks)
    return dataclasses.replace(draft.spelling, packed_clock=is_packed)


def moments_of(rows: pl.DataFrame, time: Time, spelling: Spelling) -> np.ndarray:
    """Each row's time as written, in milliseconds, or NaN. Dates take the order that packs them closest."""
    cells = [rows[str(at)] for at in time]

    def in_order(order: str) -> np.ndarray:
        return stamps_of(cells, spelling, order).wall.to_physical().cast(pl.Float64).to_numpy()

    def looseness(moments: np.ndarray) -> tuple[int, float]:
        known = moments[~np.isnan(moments)]
        return -len(known), np.ptp(known) if len(known) else 0

    has_an_order = cells[0].dtype == pl.String and cells[0].str.contains(_YEAR_LAST).any()
    return min(map(in_order, ("dmy", "mdy") if has_an_order else ("dmy",)), key=looseness)
