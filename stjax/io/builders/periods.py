"""Weeks, months, quarters and years: the clock of readings that cover them, and making them from days."""

import dataclasses
import re

import numpy as np
import polars as pl

from stjax.data.cleaning import Status, judge, quantities, resampling
from stjax.data.cleaning.status import BROKEN
from stjax.data.clock import DAY, MONTH, NAMES, QUARTER, WEEK, YEAR, Clock, Times, to_instants, to_local
from stjax.data.series import Series
from stjax.errors import StjaxError, listed
from stjax.io.builders.intervals import which_are_counts
from stjax.io.records.stream import RecordStream
from stjax.io.summary import ReadSummary

_DAYS_IN = {WEEK: (6, 8), MONTH: (28, 31), QUARTER: (89, 92), YEAR: (365, 366)}
_ENDING = re.compile(r"(?i)(?<![a-z])(?:end(?:ing|ed|e)?|fin|bis|to|w/?e)(?![a-z])|(?-i:[a-z]End)")


def period_of(steps: np.ndarray) -> int | None:
    """The period that readings so many seconds apart cover. Absent rows make longer steps."""
    if not len(steps) or np.median(steps) <= 1.5 * DAY:
        return None
    days = np.round(steps / DAY)
    if len(days) > 1 and np.mean(days == 28) > 0.5:  # Every four weeks.
        return None
    shares = {period: np.mean((days >= low) & (days <= high)) for period, (low, high) in _DAYS_IN.items()}
    return next((period for period, share in shares.items() if share >= 1 / 3), None)


def period_clock(instants: Times, period: int, stream: RecordStream) -> tuple[Clock, Times]:
    """The clock of the periods that are dated so, and where the period of each date starts."""
    parser, like, wanted = stream.parsers[0], stream.options.like, stream.options.interval or period
    zone = stream.timezone() if like is None else like.clock.timezone
    if wanted != period and (period == WEEK or wanted % period):
        raise StjaxError(
            f"{parser.table.name} has a reading for each {NAMES[period]}, and {NAMES[period]}s don't add up "
            f"to {NAMES[wanted]}s. " + ("Give daily data." if like else "Leave out --interval.")
        )
    local = to_local(instants, zone)
    if zone == "UTC":  # East of Greenwich, midnight is on the day before.
        local = local + np.where(local.astype(np.int64) % 900 == 0, DAY // 2 - 1, 0).astype("m8[s]")
    dates = local.astype("datetime64[D]")
    time = parser.roles.get("time") or parser.roles.get("start_time") or ()
    is_named = parser.schema.spelling.period is not None
    are_ends = not is_named and any(_ENDING.search(parser.table.title(at)) for at in time)
    if period == WEEK:
        starts = dates - np.timedelta64(6 * are_ends, "D")
        shift = (_commonest(starts.astype(int) % 7) - starts.astype(int) + 3) % 7 - 3
        is_odd = np.abs(shift) > 1  # A holiday may move a date by a day.
        starts = starts + shift.astype("m8[D]")
    else:
        months, size = dates.astype("datetime64[M]"), period // MONTH
        are_ends = np.mean(dates - months >= np.timedelta64(27, "D")) > 0.5
        months = months - np.timedelta64((size - 1) * int(are_ends), "M")
        is_odd = months.astype(int) % size != _commonest(months.astype(int) % size)
        starts = months.astype("datetime64[D]")
    if is_odd.any():
        raise StjaxError(
            f"{parser.table.name} has a reading for each {NAMES[period]}, but {dates[is_odd][0]} is out of "
            f"step with the other dates. Correct it, or read the dates as days with --interval 1d."
        )
    starts = to_instants(starts, zone)
    clock = Clock(starts[0], period, zone)
    if period == WEEK and not parser.schema.prepared:
        hint = "" if are_ends or is_named else " If the dates end their weeks, title them week_ending."
        stream.report.note(f"Weeks start on {clock.local(0).item():%A}.{hint}")
    if like is not None and wanted == period and like.clock.seconds_into(clock.start):
        raise StjaxError(
            f"The {NAMES[period]}s of {parser.table.name} start on {clock.iso(0)[0][:10]}, in the middle of "
            "one of the run's. Give the same periods, or daily data."
        )
    return clock, starts


def _commonest(numbers: np.ndarray) -> int:
    return int(np.bincount(numbers).argmax())


def on_periods(readings: pl.DataFrame, period: int, stream: RecordStream) -> tuple[pl.DataFrame, Clock]:
    """Readings that each cover a period, dated with its start."""
    times, which = np.unique(readings["time"].to_numpy().astype("datetime64[s]"), return_inverse=True)
    clock, starts = period_clock(times, period, stream)
    moved = readings.with_columns(time=pl.Series(starts[which].astype("datetime64[ms]")), was="time")
    slot = [name for name in ("place", "channel", "time") if name in readings]
    if len(twice := moved.filter(pl.col("was").n_unique().over(slot) > 1)):
        raise StjaxError(
            f"{stream.parsers[0].table.name} has a reading for each {NAMES[period]}, but two for that of "
            f"{twice['was'][0]:%Y-%m-%d}. Keep one, or read the dates as days with --interval 1d."
        )
    return moved.drop("was"), clock


def in_periods(fine: Series, interval: int, like: Series | None, report: ReadSummary) -> Series:
    """Days, or shorter periods, added up or averaged. A period at either end must be all but whole."""
    own, name = fine.clock, NAMES[interval]
    clock = Clock.holding(own.start, interval, own.timezone) if like is None else like.clock
    clock = clock.shifted(int(clock.index_of(own.start)))
    if own.is_coarse and own.seconds_into(clock.start):
        raise StjaxError(
            f"These {NAMES[own.interval]}s don't add up to calendar {name}s. Leave out --interval."
        )
    found = quantities(fine)
    are_counts = [True] * len(found) if fine.recipe.counts else which_are_counts(fine, found, clock, report)
    status = judge(fine)
    if broken := np.count_nonzero(np.isin(status, BROKEN)):
        report.note(f"Left out {broken:,} readings of broken counters before adding up (or --raw).")
    shares = fine.shares(np.arange(len(fine)))
    shares *= (status <= Status.CLOSED) | ((status == Status.PARTIAL) & (shares < 1) & are_counts)
    series, spanned = resampling.over_periods(fine, shares, clock, are_counts)
    whole = np.flatnonzero(spanned >= resampling.NEARLY_WHOLE)
    if not len(whole):
        raise StjaxError(
            f"The data runs from {own.iso(0)[0][:10]} to {own.iso(len(fine) - 1)[0][:10]}, which is no whole "
            f"{name}. Give more data" + (", or a shorter --interval." if like is None else ".")
        )
    if ends := sorted({0, len(series) - 1} - set(range(whole[0], whole[-1] + 1))):
        dates = listed(start[:10] for start in clock.iso(ends))
        report.note(
            f"Left out the {name}{'s' * (len(ends) > 1)} from {dates}, of which the data has only part."
        )
    recipe = dataclasses.replace(fine.recipe, step=fine.recipe.step or own.interval)
    series = dataclasses.replace(series, recipe=recipe, coverage=None if recipe.raw else series.coverage)
    return series.cut(int(whole[0]), int(whole[-1]) + 1)
