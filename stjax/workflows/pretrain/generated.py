"""Invented cities. They show the model intervals, rhythms and kinds of reading that the real ones lack."""

from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.random import Generator
from scipy import signal

from stjax.data.calendar import is_holiday
from stjax.data.clock import Clock
from stjax.data.places import Places
from stjax.data.series import Series

Table = Float[np.ndarray, "time place"]

_MINUTES = {1: 2, 2: 1, 5: 8, 10: 3, 15: 8, 20: 1, 30: 6, 60: 22, 120: 2, 180: 2, 360: 2, 720: 1, 1440: 22}
_COUNTRIES = ("US", "GB", "FR", "DE", "ES", "IT", "JP", "AU", "NZ", "CA", "MX", "BR", "SE", "PL", "NL", "ZA")


def between(random: Generator, low: float, high: float, size: int | tuple[int, ...] = ()) -> Any:
    """A number, or an array of them, evenly spread on a logarithmic scale."""
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def wandering(random: Generator, length: int, places: int, memory: float) -> Table:
    """Noise of variance 1 that forgets itself in about `memory` steps."""
    keep = np.exp(-1 / max(memory, 0.05))
    noise = random.standard_normal((length, places), np.float32)
    noise[1:] *= np.sqrt(1 - keep**2)
    return signal.lfilter(np.ones(1, np.float32), np.array([1, -keep], np.float32), noise, axis=0)


def days_to_show(random: Generator, per_day: int) -> int:
    """Enough for the years that the model reads at this interval, where that is affordable."""
    shortest, longest = (500, 2600) if per_day <= 4 else (60, 1100) if per_day <= 24 else (30, 100)
    shortest = 750 if per_day == 24 and random.random() < 0.15 else shortest
    return int(min(between(random, shortest, longest), 26_000 // per_day + 8))


def as_series(values: Table, clock: Clock, holidays: str | tuple[str, ...] | None) -> Series:
    places = Places(tuple(map(str, range(values.shape[1]))))
    return Series(values[..., None], clock, places, holidays=holidays, simulated=True)


def generated_city(random: Generator, places: int) -> Series:
    """Counts, speeds, occupancies or net flows, at any interval."""
    minutes = random.choice(list(_MINUTES), p=np.array(list(_MINUTES.values())) / sum(_MINUTES.values()))
    clock = Clock(np.datetime64("2012-01-01") + random.integers(4000).astype("m8[D]"), 60 * int(minutes))
    per_day = clock.steps_per_day
    blank = as_series(
        np.zeros((days_to_show(random, per_day) * per_day, 0)), clock, random.choice(_COUNTRIES)
    )
    demand = _rhythm(random, blank, places) * _drift(random, len(blank), places, per_day)
    demand *= over_years(random, len(blank) // per_day, places, 0.35).repeat(per_day, axis=0)
    kinds = [_counts, _speeds, _occupancy, _net_flow]
    kind = random.choice(4, p=[0.62, 0.13, 0.22, 0.03] if per_day >= 24 else [0.9, 0.03, 0.04, 0.03])
    return as_series(kinds[kind](random, demand, per_day), clock, blank.holidays)


def _rhythm(random: Generator, blank: Series, places: int) -> Table:
    """Each place mixes a few of the city's activities, each with its own hours, days and seasons."""
    per_day, activities = blank.clock.steps_per_day, random.integers(2, 7)
    midnights = np.arange(0, len(blank), per_day)
    dates = blank.clock.local(midnights).astype("datetime64[D]")
    weekday, of_year = blank.clock.slot_of_week(midnights) // per_day, dates - dates.astype("datetime64[Y]")
    of_year, holiday = of_year.astype(int), is_holiday(blank, midnights)
    if random.random() < 0.06:  # Another weekend.
        weekday = (weekday + random.integers(1, 3)) % 7
    fine = max(per_day, 24)
    hours, total = np.arange(fine) * 24 / fine, np.zeros((len(dates), per_day, places), np.float32)
    working = random.uniform(0.2, 0.9)
    for activity in range(activities):
        usual = random.choice([7.5, 8.5, 12.5, 14, 17, 18, 21.5], random.integers(1, 4))[:, None]
        centres = usual + random.normal(0, 0.8, usual.shape) + random.normal(0, 0.3, (len(usual), places))
        apart = (hours[:, None, None] - centres + 12) % 24 - 12
        humps = np.exp(-((apart / between(random, 0.7, 5, (len(centres), 1))) ** 2))
        profile = (humps * between(random, 0.3, 1, centres.shape)).sum(axis=1) + between(random, 0.003, 0.1)
        profile *= np.exp(between(random, 0.01, 0.25) * random.standard_normal(profile.shape))
        profile = profile.reshape(per_day, -1, places).mean(axis=1) / profile.mean(axis=0)

        is_work = activity == 0 or random.random() < working / 2
        weekend = between(random, 0.05, 0.7) if is_work else between(random, 0.8, 4)
        by_weekday = np.array([1, 1, 1, 1, weekend**0.15, weekend, weekend * random.uniform(0.5, 1)])
        by_weekday *= np.exp(between(random, 0.01, 0.25) * random.standard_normal(7))
        strength = np.clip(random.normal(0.9, 0.3, 12), 0.1, 1.3)[
            dates.astype("datetime64[M]").astype(int) % 12
        ]
        day = by_weekday[weekday] * (by_weekday[6] / by_weekday[weekday]) ** (holiday * strength)
        beside = (
            (np.roll(holiday, 1) & (weekday == 4)) | np.roll(holiday, -1) | (of_year > 356) | (of_year < 2)
        )
        day *= np.where(beside, random.uniform(0.55, 1), 1)
        day *= np.exp(between(random, 0.02, 0.6) * np.cos(2 * np.pi * (of_year / 365 - random.random())))
        for _ in range(random.integers(4)):  # School holidays, which start on the same weekday every year.
            since = (of_year - weekday - random.integers(365)) % 365
            day *= np.where(since < 7 * random.integers(1, 8), random.uniform(0.6, 1.1), 1)
        day *= np.exp(
            between(random, 0.01, 0.08 if is_work else 0.35) * wandering(random, len(day), 1, 1)[:, 0]
        )
        share = random.gamma(2 * working if is_work else 0.6, size=places) + 0.02
        total += day[:, None, None].astype(np.float32) * (profile * share).astype(np.float32)
    table = total.reshape(-1, places)
    return table / table.mean(axis=0)


def _drift(random: Generator, length: int, places: int, per_day: int) -> Table:
    """What no calendar foretells, over hours, days and weeks, for the city and for each place."""
    wildness, log = between(random, 0.1, 1.6), np.zeros((length, places), np.float32)
    for days in (between(random, 0.02, 0.2), between(random, 0.3, 2), between(random, 7, 90)):
        calmer = wildness * min(days * per_day, 1) ** 0.5
        loading = between(random, 0.02, 0.2) * calmer * random.normal(1, 0.3, places)
        log += wandering(random, length, 1, days * per_day) * loading.astype(np.float32)
        own = between(random, 0.015, 0.15) * calmer * between(random, 0.5, 2, places)
        surprises = wandering(random, length, places, days * per_day)
        if random.random() < 0.5:  # They spread to the next places, at once or a step or two later.
            surprises = (
                surprises + sum(np.roll(surprises, (random.integers(3), far), (0, 1)) for far in (1, 2))
            ) / 2
        log += surprises * own.astype(np.float32)
    if random.random() < 0.4:  # Rain.
        cloud = wandering(random, length, 1, between(random, 0.1, 0.5) * per_day)
        log -= between(random, 0.1, 1) * np.maximum(cloud - 1, 0) * between(random, 0.5, 1.3, places)
    return np.exp(log)


def over_years(random: Generator, days: int, places: int, seasonal_share: float) -> Table:
    """Deep seasons, as cyclists have in a cold city; growth; and a level that wanders over years."""
    years, own = np.arange(days)[:, None] / 365.25, random.normal(1, 0.2, (2, places))
    angle = 2 * np.pi * (years + random.random())
    seasons = np.cos(angle) - random.uniform(0, 0.4) * np.cos(2 * angle + random.normal(0, 0.5))
    log = seasons * between(random, 0.2, 1.7) * (random.random() < seasonal_share) * own[0]
    log += years * random.normal(0.2, 1) * between(random, 0.003, 0.15) * own[1]
    log += between(random, 0.002, 0.1) * (
        wandering(random, days, 1, 500) + wandering(random, days, places, 500)
    )
    return np.exp(log - log.mean(axis=0)).astype(np.float32)


def counted(random: Generator, expected: Table) -> Table:
    """People may come in groups."""
    group = between(random, 1, 4) if random.random() < 0.4 else 1
    return np.round(random.poisson(np.minimum(expected, 1e9) / group) * group).astype(np.float32)


def _counts(random: Generator, demand: Table, per_day: int) -> Table:
    a_day = between(random, 1, 200_000) * np.exp(random.normal(0, random.uniform(0.3, 1.5), demand.shape[1]))
    return counted(random, demand * a_day / per_day)


def _net_flow(random: Generator, demand: Table, per_day: int) -> Table:
    flows = _counts(random, demand, per_day)
    return flows - np.roll(flows, max(per_day // 3, 1), axis=0)


def _speeds(random: Generator, demand: Table, per_day: int) -> Table:
    """Free flow, until demand nears the road's capacity and a jam builds and clears."""
    length, places = demand.shape
    capacity = np.quantile(demand, 0.9, axis=0) * between(random, 0.7, 1.7, places)
    load = (
        demand
        / capacity
        * np.exp(between(random, 0.05, 0.25) * wandering(random, length, places, per_day / 20))
    )
    incidents = wandering(random, length, places, per_day / 16) > random.uniform(2.3, 3.2)
    jam = np.maximum(1 / (1 + np.exp(np.minimum(between(random, 4, 20) * (1 - load), 30))), 0.8 * incidents)
    keep = np.exp(-1 / (per_day * between(random, 0.003, 0.02)))
    slowing = signal.lfilter([1 - keep], [1, -keep], jam, axis=0) * random.uniform(0.3, 0.85, places)
    noise = between(random, 0.008, 0.05) * wandering(random, length, places, between(random, 0.3, 3))
    speed = random.uniform(30, 120, places) * np.maximum(1 - slowing + noise * (1 + 4 * slowing), 0.03)
    return speed if random.random() < 0.8 else 3600 / speed  # Or a travel time.


def _occupancy(random: Generator, demand: Table, per_day: int) -> Table:
    """A car park or a dock that fills and empties, between nothing and its capacity."""
    length, places = demand.shape
    capacity = np.round(between(random, 15, 1000) * between(random, 0.4, 2.5, places))
    keep = np.exp(-1 / (per_day * between(random, 0.03, 0.25)))
    wanted = signal.lfilter([1 - keep], [1, -keep], demand, axis=0)
    wanted *= between(random, 0.3, 1.3, places) / np.quantile(wanted, 0.9, axis=0)
    wanted += random.uniform(0, 0.25, places) + np.sqrt(wanted / capacity) * wandering(
        random, length, places, -1 / np.log(keep)
    )
    if random.random() < 0.5:  # The count drifts, and is put right each night or now and then.
        drift = np.cumsum(
            random.normal(random.normal(0, 0.1, places) / per_day, 0.06 / per_day**0.5, demand.shape), 0
        )
        nightly = np.arange(length) % per_day == random.integers(per_day // 4 + 1)
        reset = nightly if random.random() < 0.5 else random.random(length) < 0.15 / per_day
        wanted += drift - drift[np.maximum.accumulate(np.where(reset, np.arange(length), 0))]
    taken = np.round(np.clip(wanted, 0, 1) * capacity)
    return taken if random.random() < 0.4 else capacity - taken
