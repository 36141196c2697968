"""The analog model's timeline and batch."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Float

from stjax.data.cleaning import holds_sums
from stjax.data.clock import DAY
from stjax.data.series import Series
from stjax.models.analog.gathering import evidence_at, weather_lasts
from stjax.models.analog.periods import Periods
from stjax.models.analog.tables import CalendarTables, CityTables, Tables, WeatherTables, YearTables
from stjax.networks.analog import Evidence
from stjax.networks.analog.analogs import YEARS
from stjax.windows.batch import Samples
from stjax.windows.city_activity import MEMORY_DAYS
from stjax.windows.inputs import InputSpec
from stjax.windows.neighbours import Neighbours
from stjax.windows.scaling import Scaler
from stjax.windows.statistics import Statistics
from stjax.windows.weather_effect import weather_factor

# With none to three earlier years: the days that a forecast reads, and those among which it finds analogues.
DAYS_READ = (64, 462, 826, 1190)
_ANALOGUE_DAYS = (64, 374, 739, 739)
SEASONAL_DAYS = 56  # A longer horizon is worth the memory of earlier years at any interval.


@struct.dataclass
class AnalogTimeline:
    tables: Tables
    weather: Any = None  # [time, feature], scaled
    periods: Periods | None = None  # If the series is of weeks or longer, the tables are of its days.
    of_periods: Any = None  # And these are its values.
    fitted_until: Any = None  # Unread: it holds no averages, so none can hold a target.

    @property
    def values(self) -> Any:
        return self.tables.values if self.periods is None else self.of_periods


class AnalogBatch(NamedTuple):
    evidence: Evidence
    local: Float[Array, "feature step series"] | None  # What only this city has: its channels and weather.
    days: Float[Array, "step series"] | float  # How many of the network's forecasts add up to a step.
    scaler: Scaler  # It changes nothing: the network scales each series for itself.


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class AnalogInputs(InputSpec):
    """Which intervals it reads depends on the clock and the calendar. A sample is one place."""

    years: int
    names_channels: bool = True  # False where the channels mean something else in every sample.

    @property
    def lookback(self) -> int:
        return (DAYS_READ[self.years] + MEMORY_DAYS + 1) * self.task.steps_per_day

    def timeline(
        self, series: Series, statistics: Statistics, reach: int, weather_is_forecast: bool
    ) -> AnalogTimeline:
        if not series.clock.is_coarse:
            return self._of_days(series, statistics, reach, weather_is_forecast, 1)
        periods = Periods.of(series, reach, holds_sums(series))
        statistics = statistics._replace(neighbours=Neighbours())  # What they saw a period ago says little.
        reach = int(periods.starts[-1] - periods.starts[len(series)])
        days = self._of_days(periods.as_days(series), statistics, reach, False, series.clock.interval / DAY)
        return dataclasses.replace(days, periods=periods, of_periods=series.values)

    def _of_days(
        self, series: Series, statistics: Statistics, reach: int, reads_ahead: bool, period: float
    ) -> AnalogTimeline:
        scaled = weather = None
        if series.covariates is not None and series.covariates.names:
            scaled = statistics.weather.features(series, np.arange(len(series) + reach + 1))
            factor = weather_factor(statistics.weather_effect, scaled)
            weather = WeatherTables.of(series, factor, statistics.weather_signals, reads_ahead)
        per_day = series.clock.steps_per_day
        calendar = CalendarTables.of(series, reach, DAYS_READ[self.years] * per_day, period)
        years = YearTables.of(
            series, calendar.day, YEARS + reach // (364 * per_day), has_means=self.years > 0
        )
        neighbours = jax.tree.map(
            lambda part: part[None], statistics.neighbours.padded(series.values[0].size)
        )
        tables = Tables(series.values, calendar, CityTables.of(series, weather), years, neighbours, weather)
        return AnalogTimeline(tables, scaled)

    def gather(self, timeline: Any, samples: Samples, *, train: bool = False, **_: Any) -> AnalogBatch:
        origin, place, steps, channels = (
            samples.origin,
            samples.place,
            self.steps_of(samples),
            self.task.channels,
        )
        assert place is not None
        channel, days = jnp.arange(len(origin) * channels) % channels, jnp.ones(())
        if (periods := jax.tree.map(jnp.asarray, timeline.periods)) is not None:
            target, origin = origin[:, None] + steps, periods.starts[origin]
            lengths, steps = jnp.diff(periods.starts)[target], periods.middle(target) - origin[:, None]
            days = jnp.where(periods.adds_up[channel], jnp.repeat(lengths.T, channels, axis=1), 1.0)
        evidence = evidence_at(timeline.tables, origin, place, steps, _ANALOGUE_DAYS[self.years], train=train)
        local = [channel == each for each in range(channels) if channels > 1 and self.names_channels]
        if timeline.weather is not None:
            local += _local_weather(timeline, evidence, jnp.repeat(origin, channels) - 1)
        stacked = [jnp.broadcast_to(part, evidence.lead.shape).astype(jnp.float32) for part in local]
        unchanged = Scaler(np.zeros(channels, np.float32), np.ones(channels, np.float32))
        return AnalogBatch(evidence, jnp.stack(stacked) if local else None, days, unchanged)


def _local_weather(timeline: Any, evidence: Evidence, last: Array) -> list[Array]:
    """Every column, at the step and at the last reading, for `fit` to learn from."""
    target = last + 1 + evidence.lead.astype(jnp.int32)
    latest = jnp.where(timeline.tables.weather.reads_ahead[last], target, last)
    ahead = timeline.weather[latest].transpose(2, 0, 1) * weather_lasts(
        (target - latest) / evidence.steps_per_day
    )
    return [*ahead, *timeline.weather[last].T, 3 * jnp.log(evidence.weather.factor[0])]


def years_to_read(steps_per_day: int, steps_ahead: int = 0) -> int:
    """The most that is worth its memory at this interval."""
    if steps_per_day <= 24 or steps_ahead > SEASONAL_DAYS * steps_per_day:
        return YEARS
    return 1 if steps_per_day <= 96 else 0
