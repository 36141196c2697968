"""Invented counters with two rush hours, whose true level the tests know."""

import numpy as np
import polars as pl

from stjax.data.clock import Clock
from stjax.data.places import Places
from stjax.data.series import Series

MONDAY = np.datetime64("2024-03-04T00:00", "s")
SIZES = (80, 150, 300, 500)


def level(days=42, per_day=24, sizes=SIZES):
    """[time, place]. `sizes` are about the counts of a rush hour."""
    day, slot = np.divmod(np.arange(days * per_day), per_day)
    hour = (slot + 0.5) * 24 / per_day
    rush = np.exp(-((hour - 8.5) ** 2) / 3) + np.exp(-((hour - 17.5) ** 2) / 5) + 0.3 * (abs(hour - 14) < 8)
    shape = 0.05 + np.where(day % 7 < 5, rush, 0.5 * np.exp(-((hour - 15) ** 2) / 20))
    if per_day == 1:
        return level(days, 24, sizes).reshape(days, 24, -1).sum(axis=1)
    return np.outer(shape, sizes) * 24 / per_day


def counts(expected, seed=0):
    return np.random.default_rng(seed).poisson(expected).astype(float)


def parked(days=42, per_day=24, spaces=(120, 250, 400)):
    """Cars in car parks that fill up to about four fifths each day."""
    hour, random = np.arange(days * per_day) % per_day * 24 / per_day, np.random.default_rng(0)
    busy = random.normal(1, 0.05, (days, len(spaces))).repeat(per_day, axis=0)
    return ((0.1 + 0.7 * np.exp(-((hour - 13) ** 2) / 30))[:, None] * busy * spaces).round()


def series_of(values, per_day=24, **fields):
    places = Places(tuple("abcdefghijklmnop"[: values.shape[1]]))
    return Series(values[..., None], Clock(MONDAY, 86400 // per_day), places, **fields)


def wide(values, per_day=24, first=0):
    times = MONDAY + (first + np.arange(len(values))) * np.timedelta64(86400 // per_day, "s")
    columns = dict(zip("abcdefghijklmnop", values.T, strict=False))
    return pl.DataFrame({"time": times.astype("datetime64[ms]"), **columns}).fill_nan(None)


def long(values, per_day=24, first=0, name="count"):
    return (
        wide(values, per_day, first)
        .unpivot(index="time", variable_name="place", value_name=name)
        .drop_nulls()
    )
