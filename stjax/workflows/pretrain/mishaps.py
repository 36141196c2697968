"""What befalls cities and their sensors."""

import dataclasses

import numpy as np
from numpy.random import Generator

from stjax.data.series import Series
from stjax.workflows.pretrain.generated import Table, between, wandering


def with_mishaps(random: Generator, city: Series) -> Series:
    """Each is rare in any one week, so that the model learns to follow it without coming to expect it."""
    table, per_day = city.values[..., 0].copy(), city.clock.steps_per_day
    for mishap, chance in _MISHAPS.items():
        if random.random() < chance:
            mishap(random, table, per_day)
    return dataclasses.replace(city, values=table[..., None])


def _spells(
    random: Generator, table: Table, per_day: int, *, every_days: float, days: tuple[float, float]
) -> list[tuple[slice, int]]:
    """Stretches of time at single places. They come more often where the series has few rows to a day."""
    count = random.poisson(table.size / per_day / every_days / (3 if per_day == 1 else 1))
    starts, lengths = random.integers(len(table), size=count), between(random, *days, count) * per_day
    spans = [slice(start, start + max(int(length), 1)) for start, length in zip(starts, lengths, strict=True)]
    return list(zip(spans, random.integers(table.shape[1], size=count), strict=True))


def _collapse(random: Generator, table: Table, per_day: int) -> None:
    """The whole city falls or rises within days, and may recover over months."""
    since = np.maximum(np.arange(len(table)) - random.uniform(0.1, 0.9) * len(table), 0) / per_day
    depth = (1 - np.exp(-since / between(random, 0.1, 10))) * np.exp(-since / between(random, 30, 1000))
    change = np.log(between(random, 0.1, 0.8) if random.random() < 0.7 else between(random, 1.2, 3))
    table *= np.exp(depth[:, None] * change * random.normal(1, 0.2, table.shape[1])).astype(np.float32)


def _shifts(random: Generator, table: Table, per_day: int) -> None:
    for spell in _spells(random, table, per_day, every_days=150, days=(3, 300)):
        table[spell] *= np.exp(random.normal(0, 0.65))


def _closures(random: Generator, table: Table, per_day: int) -> None:
    for spell in _spells(random, table, per_day, every_days=250, days=(1, 120)):
        table[spell] *= 0 if random.random() < 0.8 else 0.05


def _surges(random: Generator, table: Table, per_day: int) -> None:
    """Matches, fairs and diversions, at one place or at many."""
    usual = np.nan_to_num(table).mean(axis=0)
    for span, place in _spells(random, table, per_day, every_days=80, days=(0.08, 2)):
        places = (np.arange(len(usual)) == place) | (
            random.random(len(usual)) < random.choice([0, 0, 0, 0.4])
        )
        size = between(random, 0.3, 3 if per_day == 1 else 8)
        crowd = usual[places] if random.random() < 0.5 else table[span, places]
        table[span, places] += size * crowd * np.exp(0.15 * wandering(random, len(table[span]), 1, 3))


def _wild_readings(random: Generator, table: Table, per_day: int) -> None:
    count = random.poisson(table.size * between(random, 2e-4, 3e-3))
    rows, places = random.integers(len(table), size=count), random.integers(table.shape[1], size=count)
    usual = np.nan_to_num(table).mean(axis=0)[places]
    table[rows, places] = usual * between(random, 2, 500, count) * (random.random(count) < 0.75)


def _stuck(random: Generator, table: Table, per_day: int) -> None:
    for span, place in _spells(random, table, per_day, every_days=100, days=(0.1, 5)):
        table[span, place] = table[span.start, place]


def _gaps(random: Generator, table: Table, per_day: int) -> None:
    table[random.random(table.shape, np.float32) < between(random, 0.001, 0.3)] = np.nan
    for span, place in _spells(random, table, per_day, every_days=40, days=(0.05, 30)):
        table[span, place if random.random() < 0.95 else slice(None)] = np.nan


def _closing_hours(random: Generator, table: Table, per_day: int) -> None:
    hour = np.arange(len(table)) % per_day * 24 / per_day
    closed = (hour - random.uniform(19, 26)) % 24 < random.uniform(4, 12) * (per_day >= 12)
    places = np.asarray(random.random(table.shape[1]) < random.choice([0.3, 1]))
    table[np.ix_(closed, places)] = np.nan if random.random() < 0.6 else 0


def _closing_days(random: Generator, table: Table, per_day: int) -> None:
    """For some months, a day or two of each week close or change, at a place or in the whole city."""
    day = np.arange(len(table)) // per_day
    places = np.flatnonzero(random.random(table.shape[1]) < random.choice([0.4, 1]))
    for start in random.integers(day[-1] + 1, size=1 + day[-1] // 120):
        quietest = np.bincount(day % 7, np.nan_to_num(table).sum(axis=1)).argmin()
        last = quietest if random.random() < 0.7 else random.integers(7)
        rows = (
            ((last - day) % 7 < random.integers(1, 3))
            & (day >= start)
            & (day < start + between(random, 30, 150))
        )
        table[np.ix_(rows, places)] *= 0 if random.random() < 0.75 else between(random, 0.2, 2.5)


def _high_base(random: Generator, table: Table, per_day: int) -> None:
    table += np.round(between(random, 10, 3000) * np.nan_to_num(np.abs(table)).mean(axis=0))


def _followers(random: Generator, table: Table, per_day: int) -> None:
    """A channel follows the other, as arrivals follow departures, or it follows that of another place."""
    lag, pairs = random.choice([1, 1, 2]), table.shape[1] // 2
    leaders = np.roll(table[:-lag, : 2 * pairs : 2], random.integers(2), axis=1)
    table[lag:, 1::2] += between(random, 0.3, 5) * leaders


def _late_starts(random: Generator, table: Table, per_day: int) -> None:
    for place in np.flatnonzero(random.random(table.shape[1]) < 0.3):
        table[: random.integers(len(table)), place] = np.nan if random.random() < 0.7 else 0


_MISHAPS = {
    _followers: 0.1,
    _collapse: 0.08,
    _shifts: 0.15,
    _closures: 0.1,
    _closing_days: 0.11,
    _surges: 0.12,
    _high_base: 0.025,
    _stuck: 0.04,
    _closing_hours: 0.06,
    _wild_readings: 0.07,
    _gaps: 0.15,
    _late_starts: 0.12,
}
