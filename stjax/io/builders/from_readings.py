"""Tables of readings, wide or long, to a series."""

import dataclasses
from collections import defaultdict

import numpy as np
import polars as pl

from stjax.data.cleaning import quantities
from stjax.data.clock import DAY, HOUR, LONG_INTERVALS, MINUTE, NAMES, YEAR, Clock, format_duration
from stjax.data.coverage import Coverage
from stjax.data.limits import check_places, check_size
from stjax.data.places import Places
from stjax.data.recipe import DataRecipe
from stjax.data.series import Series
from stjax.errors import StjaxError, listed
from stjax.io.builders.clocks import clock_from_options, reference_clock
from stjax.io.builders.doubts import as_rises, check_for_running_totals, refuse_single_events, without_code
from stjax.io.builders.intervals import in_intervals, on_ticks, step_of
from stjax.io.builders.ledger import Ledger
from stjax.io.builders.periods import on_periods, period_of
from stjax.io.builders.repeats import without_repeats
from stjax.io.counting.counter import index_of
from stjax.io.counting.defaults import places_of
from stjax.io.counting.gaps import main_period
from stjax.io.counting.readings import (
    as_grid,
    key_columns,
    names_in,
    steps_between,
    to_array,
    usual_interval,
    value_columns,
)
from stjax.io.options import Options
from stjax.io.parsing.cells import natural_order
from stjax.io.records.parser import TOO_MANY_FIELDS, VALUE
from stjax.io.records.stream import RecordStream
from stjax.io.summary import ReadSummary

_SURELY_HELD = 1 << 30  # Bytes of readings. More are held only once they are known to be within the limits.


def measure(stream: RecordStream, report: ReadSummary) -> Series:
    options, schema, table = stream.options, stream.parsers[0].schema, stream.parsers[0].table
    readings = joined(_gathered(stream), options.like, schema.is_wide)
    if "time" not in readings or readings["time"].has_nulls():
        return _untimed(readings, stream, report)
    if options.start is not None and not table.added:
        report.warn("--start is not used, because the data has its own times.")
    if readings.is_empty():
        raise StjaxError("No row has a readable time and place. Check the columns (--columns).")
    _check_day_start(readings, stream, report)
    readings, found = without_code(readings, stream, report)
    shares, readings = _coverage_column(readings, schema.prepared)
    ledger = Ledger(readings)
    readings, side_by_side = without_repeats(readings, stream, ledger, report)
    readings = _without_strays(readings, ledger, options, report)
    readings, clock, step = _on_a_clock(readings, stream, report)

    ids, channels = names_in(readings, keep_order=schema.prepared)
    if all(name[:1] == "r" for name in ids) and as_grid(Places(tuple(sorted(ids, key=natural_order)))).grid:
        ids.sort(key=natural_order)
    places = _places(readings, ids, stream)
    if are_totals := options.cumulative and not (schema.prepared and options.like):
        readings, step = as_rises(readings, clock, report), None
    elif clock.interval != YEAR:  # A city's yearly totals may well grow every year.
        check_for_running_totals(readings, stream, report)
    first, last = index_of(clock, pl.concat([readings["time"].bottom_k(1), readings["time"].top_k(1)]))
    clock, length = clock.shifted(int(first)), int(last - first) + 1
    counts = schema.prepared and channels in (["start", "end"], ["inflow", "outflow"])
    found |= {"counts": counts, "step": step, "side_by_side": side_by_side}
    recipe = _as_before(dataclasses.replace(stream.recipe(), **found), channels, options.like)
    simulated = schema.prepared and "simulated" in table.titles
    nothing = np.zeros((0, len(ids), len(channels)))
    blank = Series(nothing, clock, places, tuple(channels), simulated=simulated, recipe=recipe)
    series = in_intervals(readings, blank, length, report)
    if shares is not None and step is None:
        share = to_array(shares, clock, length, ids, channels)[0]
        series = dataclasses.replace(series, coverage=Coverage.of(clock, np.arange(length), share))
    if not are_totals:
        ledger.reconcile(series, report)
    return _checked(series, options, report, keep_empty=schema.prepared)


def _gathered(stream: RecordStream) -> list[pl.DataFrame]:
    """Every batch. A table that is too large is found out before much of it is held."""
    held: list[pl.DataFrame] | None = []
    seen: dict[str, set[object]] = defaultdict(set)
    size, interval = 0.0, stream.options.interval
    for frame in map(_compact, stream):
        if held is not None:
            held = [*held, frame] if (size := size + frame.estimated_size()) < _SURELY_HELD else None
        for key in key_columns(frame):
            seen[key].update(frame[key].unique())
        check_places(len(seen["place"]))
        if "time" in frame:
            seen["day"].update((frame["time"].to_physical() // (DAY * 1000)).unique())
            if interval is None and len(steps := steps_between(frame[:100_000])):
                interval = max(int(np.median(steps)), MINUTE)
            # The first and the last day may be partial, and a few more may be strays.
            whole_days, width = max(len(seen["day"]) - 7, 0), len(value_columns(frame))
            shape = (len(seen["place"]), width * (len(seen["channel"]) or 1)) if seen["place"] else (width, 1)
            check_size(whole_days * DAY // (interval or DAY), *shape)
    return list(map(_compact, stream)) if held is None else held


def _compact(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.cast({"place": pl.Categorical}) if "place" in frame else frame


def _coverage_column(readings: pl.DataFrame, is_prepared: bool) -> tuple[pl.DataFrame | None, pl.DataFrame]:
    """A prepared table's shares of intervals, as readings of their own, and the table without them."""
    if not is_prepared or (name := f"{VALUE}coverage") not in readings:
        return None, readings
    return readings.drop(f"{VALUE}value").drop_nulls(name), readings.drop(name)


def _on_a_clock(
    readings: pl.DataFrame, stream: RecordStream, report: ReadSummary
) -> tuple[pl.DataFrame, Clock, int | None]:
    """The readings on their ticks, the series' clock, and their own step if that is shorter than its.

    Readings that are finer than the weeks or months that were asked for get a clock of days.
    """
    options, steps, name = stream.options, steps_between(readings), stream.parsers[0].table.name
    if period := _own_period(steps, stream):
        moved, clock = on_periods(readings, period, stream)
        if options.interval is None:
            report.note(f"Chose an interval of {clock.span(1)}, the readings' usual step (--interval).")
        return readings if options.cumulative else moved, clock, None  # A meter is read at an instant.
    if options.interval is not None and options.interval > DAY and len(steps):
        usual_interval(steps, name)  # Refuses those that may each cover several days.
    if (interval := options.interval and min(options.interval, DAY)) is None:
        refuse_single_events(readings, steps, stream)
        interval = usual_interval(steps, name)
        report.note(
            f"Chose an interval of {format_duration(interval)}, the readings' usual step (--interval)."
        )
    clock = reference_clock(interval, stream.timezone(), options)
    known = options.like.recipe.step if options.like and not stream.parsers[0].schema.prepared else None
    is_evident = len(steps) >= (12 if options.like else 1) and np.median(steps) < 1.5 * DAY
    usual = min(usual_interval(steps, name) if is_evident else known or interval, interval)
    may_be_polls, ticks = (
        len(steps) >= 12 and not options.cumulative,
        dataclasses.replace(clock, interval=usual),
    )
    if may_be_polls and (ticked := on_ticks(readings, ticks)) is not readings:
        report.note("Moved readings that came a little early or late to the nearest tick.")
        readings, steps = ticked, steps_between(ticked)
    step = step_of(steps, interval) if is_evident else known or interval
    return readings, clock, step if step < interval else None


def _own_period(steps: np.ndarray, stream: RecordStream) -> int | None:
    """The week, month, quarter or year that each reading covers, if it does."""
    wanted, like, schema = stream.options.interval, stream.options.like, stream.parsers[0].schema
    if wanted is not None and wanted <= DAY:
        return None
    if len(steps):
        return period_of(steps)
    named = {name: period for period, name in NAMES.items()}.get(schema.spelling.period or "")
    own = named or (wanted if like is None or schema.prepared else like.recipe.step or wanted)
    return own if own in LONG_INTERVALS else None


def _as_before(recipe: DataRecipe, channels: list[str], like: Series | None) -> DataRecipe:
    """With what was decided of the series that these readings continue."""
    if like is None:
        return recipe
    before, names = like.recipe, like.channels if len(like.channels) == len(channels) == 1 else channels
    # The first releases averaged whatever they were not told to add, and their runs learned from that.
    is_averaged = before.quantities is None and before.kind == "readings"
    known = dict(zip(like.channels, quantities(like), strict=True))
    pairs = list(zip(channels, names, strict=True))
    found = {own: "level" if is_averaged else known.get(name) for own, name in pairs}
    shapes = before.shapes if before.step == recipe.step else None
    shapes = shapes and {own: shapes[name] for own, name in pairs if name in shapes}
    slower = before.slower if before.step == recipe.step else None
    return dataclasses.replace(recipe, quantities=found, shapes=shapes, slower=slower, tally=before.tally)


def _places(readings: pl.DataFrame, ids: list[str], stream: RecordStream) -> Places:
    if "lat" in readings:
        places = places_of(readings.group_by("place", "lat", "lon").len("n").cast({"place": pl.String}), ids)
    else:
        places = Places(tuple(ids))
    return as_grid(places).named(stream.names())


def joined(frames: list[pl.DataFrame], like: Series | None, is_wide: bool) -> pl.DataFrame:
    """All batches as one frame. Value columns that differ only in letter case are the same column."""
    known = () if like is None else like.places.ids if is_wide else like.channels
    spelling = {(VALUE + name).casefold(): VALUE + name for name in known}
    exact = {VALUE + name for name in known}
    renamed = []
    for frame in frames:
        names = value_columns(frame)
        if len({name.casefold() for name in names}) == len(names):
            frame = frame.rename({n: spelling.setdefault(n.casefold(), n) for n in names if n not in exact})
        renamed.append(frame)
    return pl.concat(renamed, how="diagonal")


def _untimed(readings: pl.DataFrame, stream: RecordStream, report: ReadSummary) -> Series:
    """One row an interval, file after file."""
    name = stream.parsers[0].table.name
    if stream.options.cumulative:
        raise StjaxError(
            f"--cumulative needs the time of each reading, and {name} has none. Add a column of times."
        )
    if "time" in readings:
        raise StjaxError("Some of these tables have times and some have none. Read them apart.")
    if example := report.examples.get(TOO_MANY_FIELDS):
        raise StjaxError(f"{example}. With no times, dropping it would shift every later row. Correct it.")
    clock = clock_from_options(stream.options, name)
    values = readings.select(value_columns(readings)).to_numpy(order="c").astype(np.float32)
    observed = np.flatnonzero(~np.isnan(values).all(axis=1))
    values = values[: observed[-1] + 1 if len(observed) else None]
    ids, _ = names_in(readings)
    like = stream.options.like
    if stream.parsers[0].table.header is None:
        report.note("Found no header, so the places are numbered from 0 and the first row is data.")
        ids = list(like.places.ids) if like is not None and len(like.places) == len(ids) else ids
    series = Series(values[:, :, None], clock, as_grid(Places(tuple(ids))), recipe=stream.recipe())
    return _checked(series, stream.options, report)


def _without_strays(
    readings: pl.DataFrame, ledger: Ledger, options: Options, report: ReadSummary
) -> pl.DataFrame:
    """Without a few readings on dates far from the rest. A place's whole day near them is no stray."""
    day = readings["time"].to_physical().to_numpy() // (DAY * 1000)
    low, high = main_period(*np.unique(day, return_counts=True), options.like is not None)
    if options.keep_strays or (not (day < low).any() and not (day > high).any()):
        return readings
    days = readings.select(*key_columns(readings), day=day).group_by(pl.all()).len()
    usual = days.filter(pl.col("day").is_between(low, high))["len"].to_numpy()
    reach = 366 if np.median(usual) >= 4 else 30
    is_near = pl.col("day").is_between(low - reach, high + reach)
    whole = days.filter(is_near, pl.col("len") >= np.median(usual) / 2)
    stray = (day < min(low, whole["day"].to_numpy().min())) | (day > max(high, whole["day"].to_numpy().max()))
    dates = listed(np.unique(day[stray]).astype("datetime64[D]"), 3)
    what = f"rows on stray dates far from the rest ({dates}), which --keep-strays would keep"
    return ledger.drop(readings.filter(~stray), what, report)


def _check_day_start(readings: pl.DataFrame, stream: RecordStream, report: ReadSummary) -> None:
    """Some counters' days run from 06:00 to 05:59 under one date. Their hours then go back once a day."""
    schema = stream.parsers[0].schema
    if stream.options.day_start or not (schema.slots or len(schema.roles.get("time", ())) > 1):
        return
    hours = np.diff(readings["time"].to_physical().to_numpy()[:5000]) / (HOUR * 1000)
    back, forward = ((hours > -24) & (hours < -22)).sum(), ((hours > 24) & (hours < 26)).sum()
    wraps_across = bool(schema.slots) and schema.slots[-1] < schema.slots[0]
    wraps_down = min(back, forward) >= 3 and min(back, forward) > 0.8 * max(back, forward)
    # Rows in no order go back and forth too.
    if wraps_across or (wraps_down and (hours < 0).mean() < 0.3):
        report.warn(
            "Each date's rows start in the morning and run on past midnight. If the hours after midnight "
            "belong to the next date, say when the day starts, as in --day-start 6h."
        )


def _checked(series: Series, options: Options, report: ReadSummary, keep_empty: bool = False) -> Series:
    seen = ~np.isnan(series.values).all(axis=0)
    if not seen.any() and options.like is None:
        raise StjaxError("The table holds no readable numbers. Check the columns (--columns value=NAME).")
    if not (filled := seen.any(axis=0)).all() and seen.any() and not keep_empty:
        report.note(f"Left out channels with no values: {listed(np.array(series.channels)[~filled])}.")
        channels = tuple(name for name, keep in zip(series.channels, filled, strict=True) if keep)
        coverage = Coverage.of(series.clock, series.partial[0], series.partial[1][:, :, filled])
        values = series.values[:, :, filled]
        series = dataclasses.replace(series, values=values, channels=channels, coverage=coverage)
    if not (live := seen.any(axis=1)).all():
        report.warn(f"These places have no readings at all: {listed(np.array(series.places.ids)[~live])}.")
    like = options.like
    idle = live & ~(np.fmax.reduce(np.abs(series.values[:, :, 0]), axis=0) > 0)
    if idle.any() and like is None and len(series.channels) == 1 and series.places.grid is None:
        report.note(f"These places have nothing but zeros: {listed(np.array(series.places.ids)[idle])}.")
    is_single = like is not None and len(like.channels) == len(series.channels) == 1
    if like is not None and is_single and ("value",) in (series.channels, like.channels):
        return dataclasses.replace(series, channels=like.channels)
    return series
