"""The errors of forecasts like the present one, made at the same time of day in the last weeks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from stjax.data.series import Forecast, Series
from stjax.forecasting.forecaster import REPLAYED_VALUES
from stjax.windows.earlier import observed_mean

_DAYS, _MOST_WINDOWS, _MOST_VALUES = 56, 56, 20_000_000
_LEAST_PLACES = 12

# The model's forecasts [window, step, place, channel] from some origins, for some places. It may give only
# the first few windows.
Replay = Callable[[Int[np.ndarray, " window"], Int[np.ndarray, " place"]], np.ndarray]


class RecentErrors(NamedTuple):
    """NaN where unknown."""

    of_city: Float[np.ndarray, "window step place channel"]
    # The replayed places, and then the same with the average's errors. A few windows of a model's own errors
    # seldom hold the drifts that a long sum must allow for, and the average's show those more plainly.
    of_some: Float[np.ndarray, "window step some channel"]


def recent_errors(forecast: Forecast, history: Series, replay: Replay | None = None) -> RecentErrors:
    """Replaying the model everywhere would cost dozens of forecasts, so it gets about a second.

    In a city too large for that, a seasonal average stands in for it at the other places.
    """
    steps = steps_after(history, forecast)
    channels = [history.channels.index(name) for name in forecast.channels]
    origins = _origins(history, steps)
    actual = _rows(history, origins[:, None] + steps)[..., channels]
    expected = _seasonal_average(history, origins, steps)[..., channels]

    is_large = forecast.values.size > REPLAYED_VALUES / 2  # Its paths take time too.
    affordable = REPLAYED_VALUES // (2 if is_large else 1) // (len(steps) * len(channels))
    varied = np.flatnonzero((np.abs(actual - expected) > 0).any(axis=(0, 1, 3)))
    count = max(affordable // max(len(origins), 1), _LEAST_PLACES)
    places = np.sort(np.random.default_rng(0).permutation(varied)[:count])
    averaged = expected[:, :, places]
    if replay is not None and len(places):
        windows = max(affordable // len(places), 2)
        if len(own := replay(origins[:windows], places)):
            expected[: len(own), :, places] = own
    errors = actual - expected
    return RecentErrors(
        errors, np.concatenate([errors[:, :, places], actual[:, :, places] - averaged], axis=2)
    )


def steps_after(history: Series, forecast: Forecast) -> Int[np.ndarray, " step"]:
    """From 0 for the first interval that the history lacks."""
    return int(history.clock.index_of(forecast.clock.start)) - len(history) + np.arange(len(forecast.values))


def _origins(history: Series, steps: np.ndarray) -> Int[np.ndarray, " window"]:
    """Windows of a week or more start on the forecast's own weekday. Each has a day or more before it."""
    per_day = history.clock.steps_per_day
    if history.clock.is_coarse:
        origins = len(history) - steps[-1] - 1 - np.arange(_MOST_WINDOWS)
        return origins[origins >= min(history.clock.steps_per_year, len(history) // 2)]
    days = math.ceil((steps[-1] + 1) / per_day - 0.05)  # The hour of a clock change makes no further day.
    apart = min(max(days, 1), 7)
    count = max(_DAYS // apart, _DAYS * 24 // len(steps) if per_day < 24 else 0)
    count = min(count, _MOST_WINDOWS, max(_MOST_VALUES // (len(steps) * history.values[0].size), 2))
    back = apart * (max(math.ceil(days / apart), 1) + np.arange(count))
    origins = np.array([history.clock.days_before(len(history), int(days)) for days in back], int)
    return origins[origins >= per_day]


def _seasonal_average(history: Series, origins: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The same time in four earlier weeks (or years), moved half way to the level just before the origin."""
    per_day = history.clock.steps_per_day
    period = cycle if len(history) >= 2 * (cycle := history.clock.steps_per_cycle) else per_day

    def usual(offsets: np.ndarray) -> np.ndarray:
        latest = origins[:, None] + offsets - period * (np.maximum(offsets, 0) // period + 1)
        return observed_mean(_rows(history, latest - period * back) for back in range(4))

    lead_up = np.arange(-max(per_day, 4), 0)
    seen, expected = np.abs(_rows(history, origins[:, None] + lead_up)), np.abs(usual(lead_up))
    both = ~np.isnan(seen + expected)
    seen, expected = (part.sum(axis=1, where=both, keepdims=True) + 1e-9 for part in (seen, expected))
    return usual(steps) * np.sqrt(np.clip(seen / expected, 0.25, 4))


def _rows(history: Series, index: np.ndarray) -> np.ndarray:
    rows = history.values.take(index, axis=0, mode="clip")
    rows[(index < 0) | (index >= len(history))] = np.nan
    return rows
