"""Invented weather for any city, with an invented answer to it, so that the model learns to find one."""

import dataclasses

import numpy as np
from numpy.random import Generator

from stjax.data.calendar import is_weekend
from stjax.data.series import Covariates, Series
from stjax.windows.city_activity import trailing_mean
from stjax.workflows.pretrain.generated import Table, between, wandering

_NAMES = ("precipitation", "temperature", "wind")


def with_weather(random: Generator, city: Series) -> Series:
    per_day = city.clock.steps_per_day
    fine = max(per_day, 24)
    rain, felt, warmth, season, wind = _weather(random, -(-len(city) // per_day) * fine, fine)

    def by_step(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, fine // per_day).mean(axis=1)[: len(city), None]

    # Some stay at home at the first drops, and some for a day that merely looks wet.
    wet = [
        np.tanh(between(random, 0.5, 1.5) * np.sqrt(trailing_mean(felt, fine // part))) for part in (24, 8, 2)
    ]
    wet[2] = np.roll(wet[2], -fine // 4)
    soaked = np.stack(wet, axis=1) @ random.dirichlet([2, 1.5, 1.5])
    comfort = warmth + random.uniform(0, 1) * season
    comfort -= random.choice([0, 0.1, 0.25]) * np.maximum(comfort, 0) ** 2
    effect = -soaked + between(random, 0.02, 0.25) * comfort - between(random, 0.005, 0.1) * wind
    strength = random.choice([0, -0.15, 0.2, 1], p=[0.12, 0.08, 0.2, 0.6]) * between(random, 0.4, 2.2)
    table = city.values[..., 0]
    if (table < 0).any() or np.mean(table == np.fmax.reduce(table)) > 0.01:  # A net flow, or a bounded level.
        strength = 0
    leisure = 1 + random.uniform(0, 0.7) * is_weekend(city, np.arange(len(city)))[:, None]
    own = np.exp(random.normal(0, between(random, 0.1, 0.5), table.shape[1]))
    factor = by_step(np.exp(np.clip(strength * effect, -3, 1))) ** (leisure * own)

    columns = np.stack([rain, 12 + 3 * (warmth + season), 4 + wind], axis=1)
    reported = fine if random.random() < 0.4 or per_day == 1 else fine // 24  # Daily, or hourly.
    columns = columns[: len(columns) // reported * reported].reshape(-1, reported, 3).mean(axis=1)
    columns = np.column_stack([by_step(np.resize(part.repeat(reported), len(rain))) for part in columns.T])
    return dataclasses.replace(
        city, values=(table * factor)[..., None], covariates=_as_reported(random, columns, per_day)
    )


def _weather(random: Generator, length: int, per_day: int) -> list[np.ndarray]:
    """Rain at the gauge and in the streets; warmth and its season, in typical changes; and wind."""

    def noise(days: float) -> np.ndarray:
        return wandering(random, length, 1, days * per_day)[:, 0]

    cloud, threshold = 0.75 * noise(between(random, 0.1, 0.3)) + 0.65 * noise(1.2), random.uniform(0.9, 1.7)
    elsewhere = cloud + between(random, 0.1, 0.6) * noise(0.1)
    rain, felt = (2 * np.maximum(part - threshold, 0) ** 1.7 for part in (cloud, elsewhere))
    days = np.arange(length) / per_day
    season = random.uniform(0, 3.5) * np.cos(2 * np.pi * (days / 365.25 + random.random()))
    warmth = noise(3) - 0.25 * cloud + random.uniform(0.3, 1.2) * np.cos(2 * np.pi * (days - 0.6))
    return [rain * np.exp(0.5 * noise(0.04)), felt, warmth, season, noise(0.5) + 0.3 * cloud]


def _as_reported(random: Generator, columns: Table, per_day: int) -> Covariates:
    """A column may be absent, have gaps, or bear a name that says nothing."""
    if random.random() < 0.15:
        days_lost = random.random(len(columns) // per_day + 1) < random.uniform(0.05, 0.5)
        columns[days_lost.repeat(per_day)[: len(columns)], 0] = np.nan
    kept = np.flatnonzero(random.random(3) < [1, 0.9, 0.5])
    names = tuple(_NAMES[at] if random.random() < 0.94 else f"x{at}" for at in kept)
    return Covariates(names, columns[:, kept].astype(np.float32), observed=random.random() < 0.12)
