"""From readings at their own step to intervals, with no total lost and no gap taken for a small value."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from stjax.data.calendar import is_weekend
from stjax.data.cleaning.status import HIGH_SENTINELS
from stjax.data.clock import DAY, HOUR, MONTH, Clock
from stjax.data.coverage import Coverage
from stjax.data.series import Flows, Series

Columns = Float[np.ndarray, "time column"]
Shape = Float[np.ndarray, "channel time_of_day"]

MOST_IN_AN_ABSENCE = 15  # Where more would be usual, a tally's absent rows are an outage, and not zeros.
NEARLY_WHOLE = 0.9  # Of a period that has seasons within it, for the rest to be worked out.
_WEEKS = 4  # Those before a gap say how much of an interval it usually holds.
_WHOLE = 0.005  # A share this near to 1 is whole.


def is_tally(series: Series) -> bool:
    """Whether zeros were left out: many ones and no zero, and about as many gaps as that implies."""
    values = series.values
    ones, absent = np.count_nonzero(values == 1), np.count_nonzero(np.isnan(values))
    is_plausible = ones >= max(10, 0.01 * (values.size - absent)) and absent >= 0.3 * ones
    return bool(is_plausible and np.nanmin(values) == 1 and not np.nansum(values % 1))


def with_zeros(series: Series) -> Series:
    """A tally with a zero for each absent row, unless the absence is too long for its place's rate."""
    slot = series.clock.slot_of_week(np.arange(len(series)))
    slot = slot if len(series) >= 14 * series.clock.steps_per_day else slot % series.clock.steps_per_day
    values = series.values.copy()
    for column in values.reshape(len(values), -1).T:
        if (absent := np.isnan(column)).all():
            continue
        seen = np.flatnonzero(~absent)
        running = slot[seen[0] : seen[-1] + 1]
        total = np.bincount(slot[seen], column[seen], slot.max() + 1)
        usual = (total / np.maximum(np.bincount(running, None, len(total)), 1))[slot]
        absence = np.cumsum(~absent)
        column[absent & (np.bincount(absence, usual * absent)[absence] < MOST_IN_AN_ABSENCE)] = 0
    return dataclasses.replace(series, values=values)


def own_steps(series: Series) -> Int[np.ndarray, "time place channel"] | None:
    """How many intervals each reading covers, as an hourly one covers four quarters. None if all cover one.

    It goes day by day, since counters are replaced by faster ones.
    """
    per_day, seen = series.clock.steps_per_day, ~np.isnan(series.values)
    if per_day == 1 or seen.all():
        return None
    weekday, slot = np.divmod(series.clock.slot_of_week(np.arange(len(series))), per_day)
    is_new_day = np.diff(weekday, prepend=-1) != 0
    starts, slot = np.flatnonzero(is_new_day), np.gcd(slot, per_day).astype(np.int16)
    count = np.add.reduceat(seen, starts, dtype=np.int16)
    if (count > per_day / 2).all():
        return None
    steps = np.gcd.reduceat(slot[:, None, None] * seen, starts)
    # A day's few readings may fall on a longer step by chance, so a well-filled day beside it must agree.
    firm = np.pad(
        np.where((count > 0) & (count >= 0.6 * per_day / np.maximum(steps, 1)), steps, 1),
        [(1, 1), (0, 0), (0, 0)],
        constant_values=1,
    )
    # Until a day's readings have come, the series that these continue speaks for the day before.
    known = np.array([(series.recipe.slower or {}).get(name, 1) for name in series.places.ids])[:, None]
    is_young = count.cumsum(axis=0) - count < per_day / known
    before = np.where(is_young & (firm[:-2] == 1), known, firm[:-2])
    steps = np.where(count > 0, np.maximum(np.gcd(steps, before), np.gcd(steps, firm[2:])), 1)
    return steps[np.cumsum(is_new_day) - 1] if (steps > 1).any() else None


def spread(series: Series, steps: np.ndarray, are_counts: Sequence[bool]) -> Series:
    """Shares each count out over the intervals that it covers, and repeats each level."""
    shape = daily_shape(dataclasses.replace(series, values=np.where(steps == 1, series.values, np.nan)))
    beyond = [(0, int(steps[-1].max())), (0, 0), (0, 0)]  # A last reading may reach past the series' end.
    values, steps = np.pad(series.values, beyond, constant_values=np.nan), np.pad(steps, beyond, "edge")
    index = np.arange(len(values))
    slot = series.clock.slot_of_week(index) % series.clock.steps_per_day
    for place, channel in np.argwhere((steps > 1).any(axis=0)):
        step, column = steps[:, place, channel], values[:, place, channel]
        last = np.maximum.accumulate(np.where(np.isnan(column), 0, index))
        is_covered = slot[last] == slot - slot % step
        # The clocks may have gone back since.
        is_covered &= index - last <= slot % step + HOUR // series.clock.interval
        # Over a few hours or more, a count follows the shape of the places that report more often.
        weight = (
            np.where(step * series.clock.interval > 2 * HOUR, shape[channel, slot] + 1e-6, 1) * is_covered
        )
        share = weight / np.maximum(np.bincount(last, weight)[last], 1e-30)
        is_divided = are_counts[channel] & (column[last] > 0) & ~np.isin(column[last], HIGH_SENTINELS[2:])
        column[:] = np.where(is_covered, column[last] * np.where(is_divided, share, 1), np.nan)
    return dataclasses.replace(series, values=values[: len(series)])


def daily_shape(series: Series) -> Shape:
    """The city's mean at each time of day, over its mean at all. A time that no day has seen is 0."""
    per_day = series.clock.steps_per_day
    slot = series.clock.slot_of_week(np.arange(len(series))) % per_day
    total, count = np.nansum(series.values, axis=1), np.count_nonzero(~np.isnan(series.values), axis=1)
    means = _means_by(slot, per_day, total, count).T
    if np.isnan(means).all():
        return np.ones_like(means)
    means /= (
        np.nansum(np.abs(means), axis=1, keepdims=True)
        / np.maximum((~np.isnan(means)).sum(axis=1, keepdims=True), 1)
        + 1e-30
    )
    return np.nan_to_num(means, nan=float(len(series) < 3 * per_day))


def coarsened(fine: Series, clock: Clock, are_counts: Sequence[bool], shape: Shape) -> Series:
    """Adds up counts and averages levels. `fine` covers a whole number of `clock`'s intervals."""
    index = clock.index_of(fine.clock.times(np.arange(len(fine))))
    starts = np.searchsorted(index, np.arange(index[-1] + 1))
    seen, size = ~np.isnan(fine.values), np.diff(starts, append=len(fine))[:, None, None]
    count = np.add.reduceat(seen, starts, dtype=np.int32)
    total = np.add.reduceat(np.nan_to_num(fine.values), starts, dtype=np.float64)
    values = np.where(count > 0, total / np.where(are_counts, 1, np.maximum(count, 1)), np.nan)

    share, is_partial = np.ones(values.shape, np.float32), (count > 0) & (count < size)
    place, channel = np.nonzero(is_partial.any(axis=0))
    if len(place):
        usual = np.abs(_usual(fine, fine.values[:, place, channel], shape[channel].T)) + 1e-12
        observed = np.add.reduceat(usual * seen[:, place, channel], starts) / np.add.reduceat(usual, starts)
        # A mean of some hours is not small, though it is off if they are the busy or the quiet ones.
        steps = np.add.reduceat(usual > 2e-12, starts, dtype=np.int32) / np.maximum(
            count[:, place, channel], 1
        )
        share[:, place, channel] = observed * np.where(np.array(are_counts)[channel] | (steps == 0), 1, steps)
    share[~is_partial | (np.abs(share - 1) < np.where(are_counts, _WHOLE, 10 * _WHOLE))] = 1
    coverage = Coverage.of(clock, np.arange(len(values)), share)
    return dataclasses.replace(fine, values=values, clock=clock, coverage=coverage)


def least_share(clock: Clock) -> float:
    """Of an interval, for the whole to be worked out from it."""
    return NEARLY_WHOLE if clock.interval > MONTH else 0.5


def over_periods(
    fine: Series, shares: Float[np.ndarray, "time place channel"], clock: Clock, are_counts: Sequence[bool]
) -> tuple[Series, Float[np.ndarray, " period"]]:
    """Days, or months, of which these shares were observed, as the longer periods of `clock`.

    Also returns how much of each period lies within `fine`. A weekday, or month, weighs what it has come
    to up to the end of the period, so the future plays no part.
    """
    length = int(clock.index_of(fine.clock.times(len(fine) - 1))) + 1
    index = np.arange(*fine.clock.index_of(clock.times([0, length])))
    period, slot = clock.index_of(fine.clock.times(index)), fine.clock.slot_of_cycle(index)
    inside, slots = (index >= 0) & (index < len(fine)), fine.clock.steps_per_cycle

    def by_slot(amounts: np.ndarray, where: np.ndarray = inside) -> np.ndarray:
        sums = np.zeros((length, slots, *amounts.shape[1:]))
        np.add.at(sums, (period[where], slot[where]), amounts)
        return sums

    total, seen = by_slot(np.where(shares > 0, fine.values, 0)), by_slot(shares)
    every, within = by_slot(np.ones((len(index), 1, 1)), index == index), by_slot(np.ones((len(fine), 1, 1)))
    so_far, count = np.abs(total.cumsum(axis=0)), seen.cumsum(axis=0)
    overall = so_far.sum(axis=1, keepdims=True) / (count.sum(axis=1, keepdims=True) + 1e-9)
    usual = np.where((count > 0) & are_counts, so_far / (count + 1e-9), overall) + 1e-9
    is_ever_read = (count[-1] > 0) | (count[-1].sum(axis=0) <= 2 * slots)  # Some counters skip weekends.
    share = (usual * seen).sum(axis=1) / (usual * every * is_ever_read).sum(axis=1)
    values = total.sum(axis=1) / np.where(are_counts, 1, seen.sum(axis=1) + 1e-30)
    values[np.where(are_counts, share == 0, share < least_share(clock))] = np.nan
    is_whole = np.isnan(values) | (share > 1 - _WHOLE) | ~np.array(are_counts)
    coverage = Coverage.of(clock, np.arange(length), np.where(is_whole, 1, share))
    is_open = is_ever_read[:, count[-1].any(axis=0)].any(axis=1)[:, None, None] | ~count[-1].any()
    spanned = (within * is_open).sum(axis=(1, 2, 3)) / (every * is_open).sum(axis=(1, 2, 3))
    flows = fine.flows and _flows_over(fine.flows, period[inside])
    return dataclasses.replace(fine, values=values, clock=clock, coverage=coverage, flows=flows), spanned


def _flows_over(flows: Flows, period: Int[np.ndarray, " time"]) -> Flows:
    arrival, departure = period[flows.arrival], period[np.maximum(flows.arrival - flows.duration, 0)]
    keys = np.stack([arrival, arrival - departure, flows.origin, flows.destination], axis=1)
    keys, which = np.unique(keys, axis=0, return_inverse=True)
    return Flows(*np.vstack([keys.T, np.bincount(which, flows.count, len(keys))]).astype(np.int32))


def _usual(fine: Series, columns: Columns, shape: Float[np.ndarray, "time_of_day column"]) -> Columns:
    """Each column's mean at the same time on like days of the weeks before, so the future plays no part."""
    index, per_day = np.arange(len(fine)), DAY // fine.clock.interval
    time = fine.clock.slot_of_week(index) % per_day
    slot, week = time + per_day * is_weekend(fine, index), 7 * per_day
    usual, known, seen = np.empty(columns.shape), np.nan_to_num(columns), ~np.isnan(columns)
    for start in range(0, len(fine), week):
        past, now = slice(max(start - _WEEKS * week, 0), max(start, week)), slice(start, start + week)
        by_time = _means_by(time[past], per_day, known[past], seen[past])
        by_slot = _means_by(slot[past], 2 * per_day, known[past], seen[past])
        # A time that several days have not seen is never observed here. With fewer, the city speaks.
        days = seen[past].sum(axis=0) / np.maximum((~np.isnan(by_time)).sum(axis=0), 1)
        by_time = np.where(days >= 2.5, np.nan_to_num(by_time), shape)[time[now]]
        usual[now] = np.where((days >= 2.5) & ~np.isnan(by_slot[slot[now]]), by_slot[slot[now]], by_time)
    return usual


def _means_by(
    slot: np.ndarray, slots: int, total: Columns, count: Columns | Bool[np.ndarray, "..."]
) -> Columns:
    """[slot, column]; NaN where nothing was counted."""
    sums = np.zeros((2, slots, total.shape[1]))
    for into, part in zip(sums, (total, count), strict=True):
        np.add.at(into, slot, part.astype(np.float64))
    return sums[0] / np.where(sums[1] > 0, sums[1], np.nan)
