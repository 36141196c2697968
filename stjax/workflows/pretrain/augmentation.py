"""Many cities from one: other intervals, sizes and rhythms."""

import dataclasses

import numpy as np
from numpy.random import Generator

from stjax.data.clock import MONTH, QUARTER, WEEK, YEAR, Clock
from stjax.data.series import Series
from stjax.windows.earlier import observed_mean
from stjax.windows.neighbours import Neighbours
from stjax.workflows.pretrain.generated import Table, as_series, between, counted, days_to_show, over_years


def varied_city(random: Generator, city: Series, neighbours: Neighbours, places: int) -> Series:
    """A stretch of some of a real city's places, often changed so that it can't be learned by heart."""
    per_day, clock, holidays = city.clock.steps_per_day, city.clock, city.holidays
    divisors = [count for count in (2, 3, 4, 6, 12, per_day) if per_day % count == 0]
    merged = int(random.choice(divisors)) if random.random() < 0.25 else 1
    if len(city) > 700 * per_day and random.random() < 0.15:  # Real years are scarce.
        merged = per_day
    split = int(
        random.choice([2, 4, 6, 12]) if merged == 1 and 24 <= per_day <= 48 and random.random() < 0.12 else 1
    )
    length = days_to_show(random, per_day * split // merged) * per_day
    midnight = -int(clock.slot_of_week(0)) % per_day
    first = midnight + per_day * random.integers(max((len(city) - midnight - length) // per_day, 0) + 1)
    values = city.values[first : first + length].reshape(-1, city.values[0].size)
    clock = Clock(clock.local([first])[0], clock.interval * merged // split)

    def some_places() -> Table:
        if random.random() < 0.6:
            return values[:, _district(random, neighbours, places)]
        # Neighbouring columns stay together: they are often the two directions of one street.
        left = random.permutation(values.shape[1])[: max(places // 2, 1), None]
        return values[:, np.ravel(left + np.arange(2))[: min(places, values.shape[1])] % values.shape[1]]

    table = some_places()
    if random.random() < 0.2:
        table = table + some_places() * between(random, 0.2, 2, table.shape[1]).astype(np.float32)
    table = table[: len(table) // merged * merged].reshape(-1, merged, table.shape[1]).sum(axis=1)
    if (table < 0).any():
        return as_series(table, clock, holidays)
    if random.random() < 0.25:
        table = table ** np.asarray(random.uniform(0.6, 1.4, table.shape[1]), np.float32)
    if split > 1:
        table = _interpolated(table, split)
    if split > 1 or random.random() < 0.12:
        usual = np.nan_to_num(table).mean() + 1e-9
        table = (
            counted(random, np.nan_to_num(table) * between(random, 0.04, 200 if split > 1 else 20) / usual)
            + 0 * table
        )
    if city.covariates is not None and merged == split == 1 and random.random() < 0.8:
        return dataclasses.replace(
            as_series(table, clock, holidays), covariates=city.cut(int(first)).covariates
        )
    if clock.steps_per_day >= 24 and random.random() < 0.5:
        clock = clock.shifted(round(random.normal(0, 0.05) * clock.steps_per_day))
    if random.random() < 0.04:
        clock, holidays = clock.shifted(-clock.steps_per_day), None  # The weekend starts on Friday.
    return as_series(table, clock, holidays)


def _district(random: Generator, neighbours: Neighbours, size: int) -> list[int]:
    """A series, its neighbours, theirs, and so on, and then any others."""
    others = random.permutation(len(neighbours.level)).tolist()
    found = others[:1]
    for series in found:
        close = neighbours.series[series].T[neighbours.weight[series].T > 0].tolist()
        found += [each for each in dict.fromkeys(close) if each not in found][: max(16 - len(found), 0)]
    return list(dict.fromkeys(found + others))[:size]


def _interpolated(table: Table, split: int) -> Table:
    position = np.clip((np.arange(len(table) * split) + 0.5) / split - 0.5, 0, len(table) - 1.001)
    row, share = position.astype(int), (position % 1).astype(np.float32)[:, None]
    return table[row] * (1 - share) + table[row + 1] * share


def in_whole_numbers(random: Generator, city: Series, original: Series) -> Series:
    """Counts that were scaled are rounded up or down by chance, which keeps their mean."""
    if city.values is original.values or np.nansum(original.values[-200:] % 1):
        return city
    return dataclasses.replace(
        city, values=np.floor(city.values + 0.999 * random.random(city.values.shape, np.float32))
    )


def with_deep_seasons(random: Generator, city: Series) -> Series:
    per_day = city.clock.steps_per_day
    seasons = over_years(random, len(city) // per_day + 1, len(city.places), 1).repeat(per_day, axis=0)
    return dataclasses.replace(city, values=city.values * seasons[: len(city), :, None])


def on_another_calendar(random: Generator, city: Series) -> Series:
    """Moved by some weeks, so that it works through Christmas and New Year, as many cities do."""
    weeks = int(random.integers(3, 50))
    clock = city.clock.shifted(7 * weeks * city.clock.steps_per_day)
    return dataclasses.replace(city, clock=clock, holidays=None)


def in_periods(random: Generator, city: Series) -> Series:
    """The means of a daily city's weeks, months, quarters or years."""
    longest = [WEEK, WEEK, MONTH, MONTH, MONTH, QUARTER, YEAR][: 7 if len(city) > 1400 else 5]
    clock = Clock.holding(city.clock.start, int(random.choice(longest))).shifted(1)
    period = clock.index_of(city.clock.times(np.arange(len(city))))
    means = [observed_mean(city.values[period == each, :, 0]) for each in range(period[-1])]
    return as_series(np.stack(means), clock, city.holidays)
