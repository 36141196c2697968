"""Looks up any intervals, given as [..., series], as each series' origin knew them."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from stjax.models.analog.tables import Tables
from stjax.networks.analog import Calendar
from stjax.windows.city_activity import MEMORY_DAYS


def at(table: Array, index: Array | tuple[Array, ...]) -> Array:
    return jnp.asarray(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _cells(table: Float[Array, "row place channel"], row: Array, column: Array) -> Array:
    rows, places, channels = table.shape
    row = jnp.clip(row, 0, rows - 1)
    if table.size < 2**31:  # One index is quicker to follow than three.
        return at(table.ravel(), row * (places * channels) + column)
    return at(table, (row, column // channels, column % channels))


@dataclasses.dataclass
class Past:
    tables: Tables
    origin: Int[Array, " series"]
    place: Int[Array, " series"]
    first: Int[Array, " series"]  # Nothing before it is read.

    def __post_init__(self) -> None:
        channels, calendar = self.tables.values.shape[2], self.tables.calendar
        self.channel = jnp.arange(len(self.origin)) % channels
        self.column = self.place * channels + self.channel
        self.per_day, self.today = calendar.steps_per_day[self.origin], calendar.day[self.origin]

    def days_before(self, index: Array, days: Array | np.ndarray) -> Array:
        """At the same time on the wall clock."""
        then, change = index - days * self.per_day, self.tables.calendar.clock_change
        return then + at(change, index) - at(change, jnp.maximum(then, self.first))

    def as_read(self, index: Array, column: Array | None = None) -> Array:
        return self.if_past(
            index, _cells(self.tables.values, index, self.column if column is None else column)
        )

    def readings(self, index: Array, column: Array | None = None) -> Array:
        """As they would have been in ordinary weather."""
        values, weather = self.as_read(index, column), self.tables.weather
        return values if weather is None else values / _cells(weather.factor[:, None], index, self.channel)

    def city(self, index: Array, span: int) -> Array:
        activity = self.tables.city.activity
        return self.if_past(index, _cells(activity, index, self.channel * activity.shape[2] + span))

    def week(self, day: Array) -> Array:
        """The mean of the week that ends with a day."""
        return self._if_week_is_past(day, _cells(self.tables.years.weeks, day, self.column))

    def city_week(self, day: Array) -> Array:
        return self._if_week_is_past(day, _cells(self.tables.years.city_weeks[:, None], day, self.channel))

    def calendar(self, index: Array) -> Calendar:
        calendar, row = self.tables.calendar, jnp.maximum(index, 0)
        tables = calendar.weekday, calendar.holiday, calendar.year_end
        return Calendar(*(jnp.where(index >= self.first, at(table, row), 0) for table in tables))

    def if_past(self, index: Array, values: Array) -> Array:
        return jnp.where((index >= self.first) & (index < self.origin), values, jnp.nan)

    def _if_week_is_past(self, day: Array, values: Array) -> Array:
        return jnp.where(
            (day >= self.tables.calendar.day[self.first] + 6) & (day < self.today), values, jnp.nan
        )


class ShiftedPast(Past):
    """For some training samples, pretends that the place or the whole city once ran at another level.

    The present, and so the truth, stays as it is. Without this, adapting to a city that has never changed
    would teach the model to trust old days whatever has happened since.
    """

    SHARE = 0.08

    def __post_init__(self) -> None:
        super().__post_init__()
        chance, age, size, scope = _uniform(self.origin * 7919 + self.place, 4)
        self.days_since = 3 * 20**age
        self.shifted_at = self.origin - (self.days_since * self.per_day).astype(jnp.int32)
        log_factor = jnp.where(size < 0.5, -1, 1) * (0.35 + 2.5 * jnp.abs(size - 0.5))
        self.factor = jnp.where(chance < self.SHARE, jnp.exp(log_factor), 1)
        self.city_factor = jnp.where(scope < 0.5, self.factor, 1)

    def as_read(self, index: Array, column: Array | None = None) -> Array:
        factor = self.factor if column is None else self.city_factor
        return super().as_read(index, column) * jnp.where(index < self.shifted_at, factor, 1)

    def city(self, index: Array, span: int) -> Array:
        """The city's activity is a share of its recent level, which takes weeks to catch up."""
        caught_up = jnp.minimum((index - self.shifted_at) / (MEMORY_DAYS * self.per_day), 1)
        root = caught_up + (1 - caught_up) * jnp.sqrt(self.city_factor)
        return super().city(index, span) / jnp.where(index < self.shifted_at, 1, root**2)

    def week(self, day: Array) -> Array:
        return super().week(day) * self._of_week(day, self.factor)

    def city_week(self, day: Array) -> Array:
        return super().city_week(day) + jnp.log(self._of_week(day, self.city_factor))

    def _of_week(self, day: Array, factor: Array) -> Array:
        return 1 + (factor - 1) * jnp.clip((self.today - day + 6 - self.days_since) / 7, 0, 1)


def _uniform(seed: Int[Array, " series"], count: int) -> Float[Array, "count series"]:
    """Numbers from 0 to 1 that look random, by MurmurHash3's last rounds."""
    bits = seed.astype(jnp.uint32) * count + np.arange(count, dtype=np.uint32)[:, None]
    bits = (bits ^ (bits >> 16)) * jnp.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * jnp.uint32(0xC2B2AE35)
    return (bits ^ (bits >> 16)).astype(jnp.float32) / np.float32(2**32)
