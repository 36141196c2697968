"""Readings at their own steps, to one value an interval and how much of that interval was observed."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from stjax.data.cleaning import judge, quantities, resampling, sound
from stjax.data.cleaning.status import BROKEN
from stjax.data.clock import MINUTE, Clock
from stjax.data.coverage import Coverage
from stjax.data.limits import check_size
from stjax.data.places import Places
from stjax.data.series import Series
from stjax.errors import StjaxError, listed
from stjax.io.counting.counter import index_of
from stjax.io.counting.readings import to_array
from stjax.io.summary import ReadSummary

_VALUES_AT_ONCE = 20_000_000


def on_ticks(readings: pl.DataFrame, clock: Clock) -> pl.DataFrame:
    """Polls that come a little early or late go to the nearest tick of `clock`."""
    times = readings["time"]
    some = times.gather_every(len(times) // 5000 + 1).to_physical().to_numpy() // 1000
    late = clock.seconds_into(some.astype("datetime64[s]")) / clock.interval
    is_near, is_early = np.abs(late - 0.5) > 0.25, late > 0.75
    # Times that are all early are the ends of their intervals.
    if is_near.mean() < 0.9 or not 0 < is_early.mean() < 0.95:
        return readings
    nearest = clock.times(index_of(clock, times.dt.offset_by(f"{clock.interval // 2}s")))
    return readings.with_columns(time=pl.Series(nearest.astype("datetime64[ms]")))


def step_of(steps: np.ndarray, interval: int) -> int:
    """The longest step that divides both the interval and each steady step between a place's readings."""
    lengths, counts = np.unique(steps, return_counts=True)
    is_common = (counts >= min(len(steps) / 5, 100)) & (lengths % MINUTE == 0)
    if counts[lengths % MINUTE == 0].sum() < 0.8 * len(steps) or not is_common.any():
        return interval
    step = math.gcd(interval, *lengths[is_common].astype(int).tolist())
    return step if counts[lengths == step].sum() or step * 3 >= lengths[is_common][0] else interval


def in_intervals(readings: pl.DataFrame, blank: Series, length: int, report: ReadSummary) -> Series:
    """The first `length` intervals of a series with the clock, places, channels and recipe of `blank`.

    Broken counters are found at the readings' own step, before a sum could hide them. The recipe that comes
    back says what was decided, so that newer readings are treated in the same way.
    """
    clock, ids = blank.clock, blank.places.ids
    check_size(length, len(ids), len(blank.channels))
    fine = dataclasses.replace(clock, interval=blank.recipe.step or clock.interval)
    steps = int(fine.index_of(clock.times(length)))
    at_once = len(ids) if fine == clock else max(_VALUES_AT_ONCE // (steps * len(blank.channels)), 1)
    parts, recipe = [], blank.recipe
    for first in range(0, len(ids), at_once):
        places = Places(ids[first : first + at_once])
        values, several = to_array(readings, fine, steps, places.ids, blank.channels, recipe.aggregate)
        part = dataclasses.replace(blank, values=values, clock=fine, places=places, recipe=recipe)
        part = _settled(part, several, clock, report)
        parts.append(part)
        recipe = part.recipe
    if len(parts) == 1:
        return dataclasses.replace(parts[0], places=blank.places)
    share = np.ones((length, len(ids), len(blank.channels)), np.float32)
    for first, part in zip(range(0, len(ids), at_once), parts, strict=True):
        share[part.partial[0], first : first + at_once] = part.partial[1]
    values, coverage = np.hstack([p.values for p in parts]), Coverage.of(clock, np.arange(length), share)
    return dataclasses.replace(blank, values=values, coverage=coverage, recipe=recipe)


def _settled(series: Series, several: np.ndarray | None, clock: Clock, report: ReadSummary) -> Series:
    """`several` says how many readings each value is the mean of, if any has more than one."""
    recipe = series.recipe
    is_new = recipe.quantities is None
    if not (recipe.raw or recipe.cumulative) and (recipe.tally or (is_new and _is_tally(series))):
        series = resampling.with_zeros(series)
        series = dataclasses.replace(series, recipe=dataclasses.replace(recipe, tally=True))
        report.note("Took absent rows for zeros, since the table has many ones and no zero (or --raw).")
    found = quantities(series)
    recipe = dataclasses.replace(series.recipe, quantities=dict(zip(series.channels, found, strict=True)))
    series = dataclasses.replace(series, recipe=recipe)
    steps = None if recipe.raw or recipe.tally or recipe.cumulative else resampling.own_steps(series)
    is_coarsened = series.clock != clock
    if several is None and steps is None and not is_coarsened:
        return series
    are_few = several is not None and bool(np.mean(several > 1) < 0.05)
    is_minor = are_few and not is_coarsened and steps is None
    are_counts = (
        [each == "count" for each in found] if is_minor else which_are_counts(series, found, clock, report)
    )
    if several is not None:
        series = _added_up(series, several, are_counts)
    if steps is not None:
        slower = np.array(series.places.ids)[(steps > 1).any(axis=(0, 2))]
        report.note(f"Spread the readings of places that report less often: {listed(slower)}.")
        series = resampling.spread(series, steps, are_counts)
        lately = steps[-series.clock.steps_per_day :].max(axis=(0, 2)).tolist()
        own = {name: step for name, step in zip(series.places.ids, lately, strict=True) if step > 1}
        recipe = dataclasses.replace(series.recipe, slower={**(recipe.slower or {}), **own} or None)
        series = dataclasses.replace(series, recipe=recipe)
    return _coarsened(series, clock, are_counts, report) if is_coarsened else series


def _added_up(series: Series, several: np.ndarray, are_counts: list[bool]) -> Series:
    """Where a place nearly always has as many readings, such as one a lane, a sum of fewer is partial."""
    values = series.values if series.recipe.aggregate else series.values * np.where(are_counts, several, 1)
    usual = np.fmax.reduce(several, axis=0)
    is_steady = ((several == usual).sum(axis=0) > 0.8 * (several > 0).sum(axis=0)) & are_counts
    share = np.where(is_steady & (several > 0), several / np.fmax(usual, 1), 1)
    coverage = None if series.recipe.raw else Coverage.of(series.clock, np.arange(len(series)), share)
    return dataclasses.replace(series, values=values, coverage=coverage)


def _is_tally(series: Series) -> bool:
    return resampling.is_tally(series) and "level" not in quantities(resampling.with_zeros(series))


def which_are_counts(
    series: Series, found: Sequence[str | None], clock: Clock, report: ReadSummary
) -> list[bool]:
    """Refuses to guess."""
    if unknown := [name for name, quantity in zip(series.channels, found, strict=True) if quantity is None]:
        which = "these readings" if unknown == ["value"] else f"the readings of {listed(unknown)}"
        raise StjaxError(
            f"To make intervals of {clock.span(1)}, {which} must be added up if they are "
            "counts, and averaged if they are levels such as speeds. The data doesn't show which they are. "
            "Give --aggregate sum or --aggregate mean."
        )
    for quantity, done, other in (("count", "Summed", "mean"), ("level", "Averaged", "sum")):
        if names := [name for name, each in zip(series.channels, found, strict=True) if each == quantity]:
            which = f" of {listed(names)}" * (len(found) > 1)
            report.note(
                f"{done} the readings{which} in each interval, as {quantity}s (or --aggregate {other})."
            )
    return [quantity == "count" for quantity in found]


def _coarsened(fine: Series, clock: Clock, are_counts: list[bool], report: ReadSummary) -> Series:
    recipe, status = fine.recipe, judge(fine)
    if broken := np.count_nonzero(np.isin(status, BROKEN)):
        report.note(f"Left out {broken:,} readings of broken counters before adding up (or --raw).")
    measured = sound(fine, status)
    own = resampling.daily_shape(measured).round(4).tolist()
    shapes = dict(zip(fine.channels, own, strict=True)) | dict(recipe.shapes or {})
    by_channel = np.array([shapes[name] for name in fine.channels])
    series = resampling.coarsened(measured, clock, are_counts, by_channel)
    coverage = None if recipe.raw else series.coverage
    return dataclasses.replace(series, coverage=coverage, recipe=dataclasses.replace(recipe, shapes=shapes))
