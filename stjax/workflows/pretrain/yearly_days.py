"""Invented days that come back each year: nights out, fairs, and holidays that no calendar lists."""

import dataclasses
from datetime import date, timedelta

import numpy as np
from dateutil.easter import easter
from numpy.random import Generator

from stjax.data.series import Series
from stjax.workflows.pretrain.generated import between


def with_yearly_days(random: Generator, city: Series) -> Series:
    table, per_day = city.values[..., 0].copy(), city.clock.steps_per_day
    first_day, last_day = city.clock.local([0, len(city)]).tolist()
    years = range(first_day.year, last_day.year + 1)
    usual = np.nan_to_num(table).mean(axis=0)
    for _ in range(random.integers(2, 7)):
        is_crowd = per_day >= 24 and random.random() < 0.65
        hour, hours = random.integers(8, 24), random.integers(1, 9)
        start, length = (hour / 24, hours / 24) if is_crowd else (0, random.choice([1, 1, 1, 2, 4, 7]))
        size = between(random, 1, 12) if is_crowd else np.log(between(random, 0.15, 3.5))
        size *= random.uniform(0.5, 1.3, len(usual)) * (
            random.random(len(usual)) < random.choice([0.3, 1, 1])
        )
        for day in _dates(random, years):
            first = int(city.clock.index_of(np.datetime64(day))) + int(start * per_day)
            rows = slice(max(first, 0), max(first + round(length * per_day), 0))
            own = size * np.exp(random.normal(0, 0.15)) * (random.random() < 0.95)
            table[rows] = table[rows] + own * usual if is_crowd else table[rows] * np.exp(own)
    return dataclasses.replace(city, values=table[..., None])


def _dates(random: Generator, years: range) -> list[date]:
    """On one date, so many days from Easter, or on the like of a month's second Sunday."""
    month, day, weekday = (int(random.integers(*span)) for span in ((1, 13), (1, 29), (0, 7)))
    kind, from_easter = random.random(), timedelta(int(random.choice([-47, -6, -3, -2, 1, 39, 50])))
    if kind < 0.55:
        on = (12, 31) if kind < 0.08 else (month, day)
        return [date(year, *on) for year in years]
    if kind < 0.75:
        return [easter(year) + from_easter for year in years]
    weeks = [date(year, month, (day - 1) // 7 * 7 + 1) for year in years]
    return [first + timedelta((weekday - first.weekday()) % 7) for first in weeks]
