"""A series without what is no measurement: for scoring, and for a model to read."""

import dataclasses
import itertools

import numpy as np

from stjax.data.cleaning.judge import CLOSED_DAYS, judge
from stjax.data.cleaning.quantities import quantities
from stjax.data.cleaning.resampling import least_share
from stjax.data.cleaning.status import Fault, Status, Statuses, faults
from stjax.data.cleaning.stretches import WEEKS_AROUND
from stjax.data.limits import shareable_values
from stjax.data.series import Series

_RECOVERED = 0.1  # Of the level before a closure.


def sound(series: Series, status: Statuses | None = None) -> Series:
    """The measurements, and NaN for all else. The result is raw: it needs no more judging."""
    if series.recipe.raw:
        return series
    status = judge(series) if status is None else status
    values, times = series.values, np.flatnonzero(status.max(axis=(1, 2), initial=0) > Status.MISSING)
    if len(times):
        np.copyto(values := shareable_values(values.shape), series.values)
        for first in range(times[0], times[-1] + 1, 256):  # In pieces, so a large city is copied only once.
            values[first : first + 256][status[first : first + 256] > Status.MISSING] = np.nan
    return dataclasses.replace(series.as_it_stands, values=values, coverage=None)


def for_models(series: Series, status: Statuses | None = None) -> Series:
    """As `sound`, with intervals that were mostly observed made whole, and without past one-off closures."""
    if series.recipe.raw:
        return series
    status = judge(series) if status is None else status
    measured = sound(series, status)
    closures = faults(status, [Status.CLOSED])
    over = [each for each in closures if _is_over(each, measured) and not _is_yearly(each, status, series)]
    values = measured.values.copy() if over and measured.values is series.values else measured.values
    for place, channel, start, stop, _ in over:
        values[start:stop, place, channel] = np.nan
    (index, share), least = series.partial, least_share(series.clock)
    is_enough = (
        (status[index] == Status.PARTIAL) & (share != 1) & (np.abs(np.log(share + 1e-9)) <= -np.log(least))
    )
    if is_enough.any():
        values[index] = np.where(is_enough, series.values[index] / np.maximum(share, least), values[index])
    return dataclasses.replace(measured, values=values)


def held_out_from(series: Series, start: int) -> Series:
    """As `for_models`, with the readings before `start` judged without those that follow."""
    whole, past = for_models(series), series.cut(0, start)
    before = for_models(past)
    if whole.values is series.values:
        if before.values is past.values:
            return whole
        whole = dataclasses.replace(whole, values=whole.values.copy())
    whole.values[:start] = before.values
    return whole


def without_hindsight(series: Series, origins: np.ndarray) -> Series:
    """As `for_models`, with each reading judged on what was known at the first of these origins after it."""
    if series.recipe.raw:
        return series
    known = dict(zip(series.channels, quantities(series.cut(0, origins[0])), strict=True))
    series = dataclasses.replace(series, recipe=dataclasses.replace(series.recipe, quantities=known))
    first = for_models(series.cut(0, origins[0]))
    values, reach = np.full_like(series.values, np.nan), (WEEKS_AROUND + 2) * series.clock.steps_per_cycle
    values[: origins[0]] = first.values
    for earlier, origin in itertools.pairwise(origins):
        latest = for_models(series.cut(max(earlier - reach, 0), origin))
        values[earlier:origin] = latest.values[earlier - origin :]
    return dataclasses.replace(series, values=values, coverage=None, recipe=first.recipe)


def _is_yearly(closure: Fault, status: Statuses, series: Series) -> bool:
    """A ferry that shuts each winter will shut again. The weeks after it reopens don't rest on that."""
    year, middle = series.clock.steps_per_year, (closure.start + closure.stop) // 2
    others = [at for at in (middle - year, middle + year) if 0 <= at < len(status)]
    is_closed = status[others, closure.place, closure.channel] == Status.CLOSED
    is_old = len(status) - closure.stop > year // 6
    return is_old and closure.stop - closure.start < 0.8 * year and bool(is_closed.any())


def _is_over(closure: Fault, series: Series) -> bool:
    """A few stray readings are no recovery."""
    column, per_day = series.values[:, closure.place, closure.channel], series.clock.steps_per_day
    week = CLOSED_DAYS * per_day
    before = column[: closure.start][column[: closure.start] > 0][-week:]
    after = column[closure.stop :][~np.isnan(column[closure.stop :])][:week]
    least = _RECOVERED * before.mean() if len(before) else 0
    return bool(np.count_nonzero(after > least) >= max(per_day // 8, 1) and after.mean() > least)
