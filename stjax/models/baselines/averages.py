"""What an analyst would try first: averages of the past, the last value, last week and last year.

On weekly or monthly data, the week in these is a year, and the day is one interval.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from stjax.data.lags import Lags
from stjax.layers.checks import Count
from stjax.models.base import Inputs, Model, Prediction, RecentModel, register
from stjax.models.in_numpy import Forecasts, NumpyModel
from stjax.windows.averages import adapted_average
from stjax.windows.batch import Batch
from stjax.windows.earlier import Earlier, first_observed
from stjax.windows.splits import Origins


@register("historical_average")
class HistoricalAverage(Model):
    scaling = "deviation"
    learns_by_descent = False
    reads_any_interval = True

    def lags(self) -> dict[str, Lags]:
        return {}

    def __call__(self, batch: Batch, *, train: bool) -> Prediction:
        return batch.ahead.average[..., list(self.task.targets)]


@register("last_value")
class LastValue(RecentModel):
    """The last one observed within `recent` intervals, or else the average for the last of them."""

    recent: Count = 48

    scaling = "deviation"
    learns_by_descent = False
    reads_any_interval = is_a_rule = True

    def history_needed(self) -> int:
        return 1

    def __call__(self, batch: Batch, *, train: bool) -> Prediction:
        window = batch.windows["recent"]
        age = window.observed[:, ::-1].argmax(axis=1, keepdims=True)
        last = jnp.take_along_axis(window.values[:, ::-1], age, axis=1)
        return jnp.broadcast_to(last, batch.ahead.average.shape)[..., list(self.task.targets)]


@register("adapted_average")
class AdaptedAverage(RecentModel):
    recent: Count = 10

    scaling = "deviation"
    learns_by_descent = False

    def __call__(self, batch: Batch, *, train: bool) -> Prediction:
        return adapted_average(batch)[..., list(self.task.targets)]


class RecentWeeks(NumpyModel):
    weeks: Count = 4
    days: Count = 7  # Read only where none of the weeks was observed.

    reads_any_interval = is_a_rule = True

    def lookback(self) -> int:
        return max((self.task.periods_a_year or 7) * self.weeks, self.days) * self.task.steps_per_day


@register("recent_average")
class RecentAverage(RecentWeeks):
    """The mean of the same time in the last weeks; or else on the last days; or else the place's mean."""

    def prepare(self, params: Mapping[str, Any], inputs: Inputs) -> Forecasts:
        steps, mean = self.task.steps, inputs.statistics.moments.mean
        earlier = Earlier(inputs.series, steps[-1])

        def forecasts(origins: Origins) -> tuple[np.ndarray]:
            average = earlier.recent_average(origins, steps, mean, self.weeks, self.days)
            return (average[..., list(self.task.targets)],)

        return forecasts


@register("last_week")
class LastWeek(RecentWeeks):
    """The same time in the latest week that has it; or else on the latest day; or else the place's mean."""

    def periods(self) -> list[tuple[int, int]]:
        """Where to look, in order: so many periods of so many days ago."""
        return [(week + 1, 7) for week in range(self.weeks)] + [(day + 1, 1) for day in range(self.days)]

    def prepare(self, params: Mapping[str, Any], inputs: Inputs) -> Forecasts:
        steps, mean = self.task.steps, inputs.statistics.moments.mean
        earlier, periods = Earlier(inputs.series, steps[-1]), self.periods()

        def forecasts(origins: Origins) -> tuple[np.ndarray]:
            latest = first_observed(earlier.frames(origins, steps, *period) for period in periods)
            return (first_observed([latest, mean])[..., list(self.task.targets)],)

        return forecasts


@register("last_year")
class LastYear(LastWeek):
    """The same time 52 weeks ago, on the same weekday; or else 104 weeks ago; or else as `last_week`."""

    def periods(self) -> list[tuple[int, int]]:
        return [(1, 364), (2, 364), *super().periods()]

    def lookback(self) -> int:
        return max(2 * (self.task.periods_a_year or 364 * self.task.steps_per_day), super().lookback())
