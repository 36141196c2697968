"""The same time on earlier days and weeks, read with NumPy."""

import functools
from collections.abc import Iterable

import numpy as np
from jaxtyping import Float, Int

from stjax.data.series import Series

Indices = Int[np.ndarray, "..."]


class Earlier:
    """Finds earlier intervals by the local clock, and never one at or after the origin."""

    def __init__(self, series: Series, reach: int) -> None:
        """`reach` is how many steps after an origin are asked for."""
        self.series, times = series, np.arange(len(series) + reach + 1)
        self._days_before = functools.cache(lambda days: series.clock.days_before(times, days))

    def index(self, origin: Indices, step: Indices, periods: int, period_days: int) -> Indices:
        """The time `origin + step`, so many periods ago, or further back where that is still ahead.

        It is negative where the series doesn't reach. On a coarse clock, a day stands for the interval
        before, and a week or more for the year before.
        """
        origin, step = np.broadcast_arrays(origin, step)
        if (clock := self.series.clock).is_coarse:
            size = clock.steps_per_year if period_days > 1 else 1
            return origin + step - size * (periods + np.maximum(step, 0) // size)
        skipped = np.maximum(step, 0) // (period_days * clock.steps_per_day)
        time, index = np.maximum(origin + step, 0), np.empty(origin.shape, np.int64)
        for extra in range(skipped.min(), skipped.max() + 1):
            earlier = self._days_before(period_days * (periods + extra))[time]
            np.copyto(index, earlier, where=skipped == extra)
        return np.where(index < origin, index, -1)

    def frames(
        self, origins: Indices, steps: tuple[int, ...], periods: int, period_days: int
    ) -> Float[np.ndarray, "window step place channel"]:
        index = self.index(origins[:, None], np.array(steps), periods, period_days)
        frames = self.series.values[np.maximum(index, 0)]
        frames[index < 0] = np.nan
        return frames

    def recent_average(
        self, origins: Indices, steps: tuple[int, ...], fallback: np.ndarray, weeks: int = 4, days: int = 7
    ) -> Float[np.ndarray, "window step place channel"]:
        """The mean of the same time in the last weeks; or else on the last days; or else `fallback`."""
        average = observed_mean(self.frames(origins, steps, week + 1, 7) for week in range(weeks))
        if np.isnan(average).any():
            daily = observed_mean(self.frames(origins, steps, day + 1, 1) for day in range(days))
            average = first_observed([average, daily, fallback])
        return average


def observed_mean(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """NaN only where all of the arrays are."""
    total = count = np.zeros((), np.float32)
    for array in arrays:
        observed = ~np.isnan(array)
        total, count = total + np.where(observed, array, 0), count + observed
    return total / np.where(count > 0, count, np.nan)


def first_observed(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return functools.reduce(lambda found, next_: np.where(np.isnan(found), next_, found), arrays)
