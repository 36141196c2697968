"""Many cities laid end to end as one series, so that one compiled step serves all of them."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from stjax.data.clock import DAY
from stjax.data.series import Covariates, Series
from stjax.models.analog.inputs import DAYS_READ
from stjax.models.analog.periods import Periods
from stjax.models.analog.tables import CalendarTables, CityTables, Tables, WeatherTables, YearTables
from stjax.windows.features import WeatherScale
from stjax.windows.neighbours import Neighbours
from stjax.windows.weather_effect import fit_weather_effect, weather_factor
from stjax.windows.weather_signals import WeatherSignals
from stjax.workflows.pretrain.generated import as_series

MATCHED_YEARS = 7  # Enough for four years ahead.


class Stretch(NamedTuple):
    """One city's rows of a shard."""

    start: int
    length: int
    places: int
    steps_per_day: int
    unseen: int  # The first of its rows that nothing was fitted on.
    periods: Periods | None  # If its days stand for weeks or months.


class Shard(NamedTuple):
    tables: Tables
    stretches: list[Stretch]


def joined(shards: Sequence[Shard]) -> Shard:
    parts, stretches, row, number = [], [], 0, 0
    for tables, own in shards:
        calendar = tables.calendar
        moved = {"first": calendar.first + row, "day": calendar.day + row}
        parts.append(
            tables._replace(calendar=calendar._replace(city_number=calendar.city_number + number, **moved))
        )
        stretches += [stretch._replace(start=stretch.start + row) for stretch in own]
        row, number = row + len(tables.values), number + len(tables.neighbours.level)
    return Shard(jax.tree.map(lambda *each: np.concatenate(each), *parts), stretches)


def with_rows(table: np.ndarray, rows: int) -> np.ndarray:
    """Cut short, or padded with rows that are never read."""
    return np.pad(table[:rows], [(0, max(rows - len(table), 0))] + [(0, 0)] * (table.ndim - 1))


def shard_of(city: Series, shape: tuple[int, int], fitted: range, years: int) -> Shard:
    """Holds as many of the city's series as `shape` has places and channels, and the activity of them all.

    Its neighbours and its weather's effect are fitted on the rows `fitted`, as a run's are on its training.
    """
    periods, period, unseen = None, 1.0, fitted.stop
    if city.clock.is_coarse:
        periods, period = Periods.of(city, 0, np.array([False])), city.clock.interval / DAY
        city, unseen = periods.as_days(city), periods.starts[unseen]
    columns, per_day = city.values.reshape(len(city), -1)[:, : math.prod(shape)], city.clock.steps_per_day
    kept, weather = as_series(columns, city.clock, city.holidays), _weather(city, fitted)
    neighbours = Neighbours() if periods else Neighbours.fit(kept.cut(0, unseen))
    calendar = CalendarTables.of(city, 0, DAYS_READ[years] * per_day, period)
    whole, own = (
        CityTables.of(city, weather),
        YearTables.of(kept, calendar.day, MATCHED_YEARS, has_means=True),
    )

    def by_place(table: np.ndarray) -> np.ndarray:
        more = (0, math.prod(shape) - columns.shape[1])
        return np.pad(table.reshape(len(table), -1), [(0, 0), more], constant_values=np.nan).reshape(
            -1, *shape
        )

    def by_channel(table: np.ndarray) -> np.ndarray:
        return table[:, [0] * shape[1]]

    own = own._replace(weeks=by_place(own.weeks), city_weeks=by_channel(own.city_weeks))
    weather = weather._replace(factor=by_channel(weather.factor))
    tables = Tables(by_place(columns), calendar, jax.tree.map(by_channel, whole), own, None, weather)
    tables = jax.tree.map(lambda table: with_rows(table, len(city)), tables)
    tables = tables._replace(
        neighbours=jax.tree.map(lambda part: part[None], neighbours.padded(math.prod(shape)))
    )
    return Shard(tables, [Stretch(0, len(city), -(-columns.shape[1] // shape[1]), per_day, unseen, periods)])


def _weather(city: Series, fitted: range) -> WeatherTables:
    """A city that has none gets tables that say so."""
    index = np.arange(len(city))
    if city.covariates is None:
        unknown = dataclasses.replace(city, covariates=Covariates((), np.zeros((len(city), 0), np.float32)))
        tables = WeatherTables.of(unknown, np.ones((len(city), 1), np.float32), WeatherSignals(), False)
        return tables._replace(signals=np.nan * tables.signals, signals_of_day=np.nan * tables.signals)
    training = city.cut(fitted.start, fitted.stop)
    scaled = WeatherScale.fit(training).features(city, index)
    factor = weather_factor(fit_weather_effect(training, scaled[fitted.start : fitted.stop]), scaled)
    return WeatherTables.of(city, factor, WeatherSignals.fit(training), not city.has_observed_weather)
