"""Scores weights on cities, or times, that pretraining leaves out."""

import dataclasses
import statistics
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stjax.data.series import Series
from stjax.forecasting.forecaster import Variables
from stjax.models.analog.inputs import AnalogTimeline, years_to_read
from stjax.models.analog.model import Analog
from stjax.networks.analog.analogs import AROUND, EARLIER_DAYS
from stjax.networks.analog.arithmetic import known, mean
from stjax.training.sampling import spread_over
from stjax.windows.batch import Samples
from stjax.workflows.pretrain.drawing import usual_horizon
from stjax.workflows.pretrain.shards import joined, shard_of

_MOST_PLACES, _STEPS, _AT_ONCE = 176, 6, 128
A_YEAR, _KINDS = ", a year ahead", ("rmse", "mae", "interval", "coverage")
_FOUR_WEEKS = np.array([EARLIER_DAYS.index(day) for day in (7, 14, 21, 28)])
Scores = dict[str, dict[str, float]]


class HeldOut:
    """Random origins, places and steps of each city, with its weather but no holidays.

    Each is scored at its default horizon, and a year ahead too if it has the years.
    """

    def __init__(self, model: Analog, cities: Sequence[tuple[Series, int]], samples: int) -> None:
        self._model = model.clone(task=dataclasses.replace(model.task, channels=1, targets=(0,)))
        random, count = np.random.default_rng(0), -(-samples // _AT_ONCE) * _AT_ONCE
        places = min(max(city.values[0].size for city, _ in cities), _MOST_PLACES)
        tables, stretches = joined(
            [
                shard_of(city, (places, 1), range(max(first, 1)), years_to_read(city.clock.steps_per_day))
                for city, first in cities
            ]
        )
        self._samples: dict[str, Samples] = {}
        for (city, _), (start, length, places, per_day, first, _) in zip(cities, stretches, strict=True):
            horizons = {city.name: int(usual_horizon(np.array(per_day)))}
            if min(first, length - first) > 365 * per_day:
                horizons[city.name + A_YEAR] = 364 * per_day
            for name, horizon in horizons.items():
                origin = start + random.integers(min(first, length - horizon - 1), length - horizon, count)
                steps = spread_over(random, np.full(count, horizon), _STEPS)
                self._samples[name] = Samples.of(origin, random.integers(places, size=count), steps)
        self._timeline, self._compiled = jax.device_put(AnalogTimeline(tables)), jax.jit(self._forecast)

    def scores(self, weights: Variables) -> Scores:
        """Errors as shares of those of the last four weeks' mean, or a year ahead of last year's weekday.

        "all" is their geometric mean.
        """
        rows = {
            name: self._score(weights, samples, A_YEAR in name) for name, samples in self._samples.items()
        }
        overall = {
            kind: statistics.geometric_mean(own[kind] + 1e-9 for own in rows.values()) for kind in _KINDS
        }
        return rows | {"all": overall}

    def _score(self, weights: Variables, samples: Samples, is_far: bool) -> dict[str, float]:
        pieces = zip(
            *(np.split(np.asarray(part), len(samples.origin) // _AT_ONCE) for part in samples), strict=True
        )
        rows = np.concatenate(
            [self._compiled(weights, self._timeline, Samples(*piece)) for piece in pieces], 1
        )
        rows = np.delete(rows, 1 if is_far else 2, axis=0)
        outcome, usual, forecast, lower, upper = rows[:, ~np.isnan(rows[0] + rows[1])].astype(float)
        outside = np.maximum(lower - outcome, 0) + np.maximum(outcome - upper, 0)
        usual_error = np.abs(outcome - usual).mean()
        return {
            "rmse": float(np.sqrt(np.mean((outcome - forecast) ** 2) / np.mean((outcome - usual) ** 2))),
            "mae": float(np.abs(outcome - forecast).mean() / usual_error),
            "interval": float((upper - lower + 10 * outside).mean() / usual_error),
            "coverage": float(np.mean(outside == 0)),
        }

    def _forecast(self, weights: Variables, timeline: Any, samples: Samples) -> jax.Array:
        needs = self._model.needs()
        batch: Any = needs.gather(timeline, samples)
        output: Any = self._model.apply(weights, batch, train=False)
        earlier = batch.evidence.around[AROUND.index(0)]
        usual = known(mean(earlier[_FOUR_WEEKS]), mean(earlier[:7])) * batch.evidence.weather.factor[0]
        baselines = usual.T, batch.evidence.years.readings[0, 0, 0].T
        forecasts = jnp.stack([output.forecast, output.quantile(0.1), output.quantile(0.9)])
        forecasts = jnp.where(output.never_negative, jnp.maximum(forecasts, 0), forecasts)
        return jnp.stack([part.ravel() for part in (needs.truth(timeline, samples), *baselines, *forecasts)])
