"""Forecasts from a model that gives one place's whole distribution, a fixed number of places at a time."""

import copy
import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from statistics import NormalDist
from typing import Any, cast

import jax
import numpy as np
from jax.experimental import multihost_utils
from jaxtyping import Float, Int

from stjax.data.series import Series
from stjax.forecasting.forecaster import Batches, Check, Forecaster, Quantile, Variables, forecast_steps
from stjax.forecasting.intervals import Calibration, Predictions, Values
from stjax.forecasting.uncompiled import uncompiled
from stjax.layers.precision import computing_in
from stjax.models import Model
from stjax.windows.batch import Samples
from stjax.windows.splits import Origins
from stjax.windows.task import Task

VALUES_AT_ONCE = 1536  # On a CPU, more would not stay in its cache.
VALUES_AT_ONCE_ON_ACCELERATORS = 65536
MOST_STEPS_AT_ONCE = 48
MOST_VALUES_UNCOMPILED = 30_000
LEAST_PIECES_FOR_THREADS = 4
# Single places at random origins say much more for their cost than whole windows do.
CHECKED_VALUES, LEAST_CHECKED = 8e4, 512


class PlaceForecaster(Forecaster):
    """The model's output has `forecast`, `quantile(level)` and `ceiling`, in the data's units.

    Gathering and the network are compiled apart. The network's program, by far the larger, then serves a
    series of any length and with any number of places.
    """

    @property
    def batch_size(self) -> int:
        """If the config gives none, about 1,000 single values."""
        steps = int(np.clip(len(self.steps), 4, self.model.needs().steps_a_sample))
        return self.config.train.batch_size or max(1024 // (steps * self.model.task.channels), 16)

    @property
    def windows_at_once(self) -> int:
        return -(-_places_at_once(self.model.task) // self.model.task.places)

    def expect_one_forecast(self) -> None:
        """Does without the compiler from now on, unless the city is large enough to repay it."""
        task, numpy_can = self.model.task, self.config.train.precision != "bfloat16"
        if numpy_can and task.places * task.horizon * task.channels <= MOST_VALUES_UNCOMPILED:
            self._programs[:] = map(uncompiled, self._programs)

    def replayed(self, weights: Variables, series: Series, origins: Origins, places: np.ndarray) -> Values:
        return self._of_windows(weights, series, origins, False, only=places)[0].forecast

    def reaching(self, horizon: int) -> Forecaster:
        if horizon == self.config.horizon:
            return self
        config = copy.deepcopy(self.config)
        config.horizon = horizon
        task = dataclasses.replace(self.model.task, steps=forecast_steps(config))
        return dataclasses.replace(self, config=config, model=self.model.clone(task=task))

    def check_on(self, series: Series, origins: Origins) -> Check:
        task, available = self.model.task, len(origins) * self.model.task.places
        count = max(int(CHECKED_VALUES / (max(task.horizon, 6) * task.channels)), LEAST_CHECKED)
        chosen = np.random.default_rng(self.config.seed).choice(
            available, min(count, available), replace=False
        )
        window, place = np.divmod(np.sort(chosen), task.places)
        times = origins[window, None] + np.array(task.steps)
        truth = series.values[times, place[:, None]]

        def check(weights: Variables) -> Iterator[tuple[Values, Values]]:
            output = self._of_samples(weights, series, origins[window], place, all_hosts=True)
            yield np.maximum(output.forecast, self.floor), truth[:, :, None, list(task.targets)]

        return check

    def _forecasts(self, weights: Variables, series: Series, origins: Origins, all_hosts: bool) -> Batches:
        return self._calibrated(weights, series, origins, all_hosts, None)

    def _calibrated(
        self,
        weights: Variables,
        series: Series,
        origins: Origins,
        all_hosts: bool,
        calibration: Calibration | None,
    ) -> Batches:
        windows = (
            32 * _places_at_once(task := self.model.task) // (len(series.places) * len(_in_parts(task.steps)))
            + 1
        )
        for start in range(0, len(origins), windows):
            batch = origins[start : start + windows]
            yield batch, self._of_windows(weights, series, batch, all_hosts, calibration)[0]

    def _with_quantile(
        self, weights: Variables, series: Series, origins: Origins, calibration: Calibration
    ) -> tuple[Predictions, Quantile]:
        return self._of_windows(weights, series, origins, False, calibration)

    def _of_windows(
        self,
        weights: Variables,
        series: Series,
        origins: Origins,
        all_hosts: bool,
        calibration: Calibration | None = None,
        only: np.ndarray | None = None,
    ) -> tuple[Predictions, Quantile]:
        """Every place, or only some, at every origin. Quantiles are stretched as the band is."""
        places, half = np.arange(len(series.places)) if only is None else only, self.config.eval.interval / 2
        pairs = np.repeat(origins, len(places)), np.tile(places, len(origins))
        output, score = self._of_samples(weights, series, *pairs, all_hosts), NormalDist().inv_cdf

        def as_windows(values: Float[np.ndarray, "sample step 1 target"]) -> Values:
            values = np.maximum(values[:, :, 0], self.floor)
            return values.reshape(len(origins), len(places), *values.shape[1:]).swapaxes(1, 2)

        forecast, ceiling = as_windows(output.forecast), as_windows(output.ceiling)
        lower, upper = (as_windows(output.quantile(level)) for level in (0.5 - half, 0.5 + half))
        added = (calibration.stretch if calibration else 0) * (upper - lower) / score(0.5 + half)
        if calibration:
            lower, upper = calibration.band(Predictions(forecast, lower, upper), self.floor)

        def quantile(level: float) -> Values:
            return np.minimum(as_windows(output.quantile(level)) + added * score(level), ceiling)

        return Predictions(forecast, lower, np.minimum(upper, ceiling)), quantile

    def _of_samples(
        self,
        variables: Variables,
        series: Series,
        origin: Int[np.ndarray, " sample"],
        place: Int[np.ndarray, " sample"],
        all_hosts: bool,
    ) -> Any:
        """The model's output for each pair of an origin and a place. Devices, and hosts, take turns."""
        hosts, at_once = jax.process_count() if all_hosts else 1, _places_at_once(self.model.task)
        parts = _in_parts(self.model.task.steps)
        pairs = np.stack([origin, place], axis=1).repeat(len(parts), axis=0)
        rows = np.concatenate([pairs, np.tile(parts, (len(origin), 1))], axis=1, dtype=np.int32)
        count = -(-len(rows) // (at_once * hosts))
        by_host = np.resize(rows, (hosts, count, at_once, rows.shape[1]))
        timeline, (gather, network) = self.device_timeline(series), self._programs
        copies = [jax.device_put((variables, timeline), device) for device in self._devices[:count]]

        def forecast(piece: Any, copy: tuple[Variables, Any]) -> Any:
            return network(copy[0], gather(copy[1], Samples(piece[:, 0], piece[:, 1], piece[:, 2:])))

        own, turns = by_host[jax.process_index() % hosts], itertools.cycle(copies)
        pieces = [forecast(own[0], next(turns))]  # This one compiles.
        if len(copies) == 1 and count >= LEAST_PIECES_FOR_THREADS and jax.default_backend() == "cpu":
            # A piece is too small for XLA to spread over the cores.
            with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
                pieces += pool.map(lambda piece: jax.device_get(forecast(piece, copies[0])), own[1:])
        else:
            pieces += map(forecast, own[1:], turns)
        output = jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)
        if hosts > 1:
            output = multihost_utils.process_allgather(output, tiled=True)

        def whole(part: np.ndarray) -> np.ndarray:
            return part[: len(rows)].reshape(len(origin), -1, *part.shape[2:])[:, : self.model.task.horizon]

        return jax.tree.map(whole, output)

    @functools.cached_property
    def _programs(self) -> list[Callable[..., Any]]:
        """The one that gathers a batch, and the network."""
        model, task = self.model, self.model.task
        kind, options = cast(Any, type(model)), tuple(model.option_values.items())
        network = _network(kind, options, task.channels, task.targets, self.config.train.precision)
        return [jax.jit(model.needs().gather), network]


def _in_parts(steps: tuple[int, ...]) -> Int[np.ndarray, "part step"]:
    """A long horizon is forecast as several samples, so that its length doesn't set the memory needed."""
    parts = -(-len(steps) // MOST_STEPS_AT_ONCE)
    return np.resize(steps, (parts, -(-len(steps) // parts)))


def _places_at_once(task: Task) -> int:
    parts, steps = _in_parts(task.steps).shape
    values, samples = max(steps, 6) * task.channels, task.places * parts
    if jax.default_backend() != "cpu":
        return max(VALUES_AT_ONCE_ON_ACCELERATORS // values, 1)
    most = max(VALUES_AT_ONCE // values, 8)
    # Equal pieces, so that one forecast of a small city is not mostly padding. Eight fill a CPU's vector.
    return 8 * max(math.ceil(samples / math.ceil(samples / most) / 8), min(most // 8, 3))


@functools.lru_cache(maxsize=16)
def _network(
    kind: type[Model],
    options: tuple[tuple[str, Any], ...],
    channels: int,
    targets: tuple[int, ...],
    precision: str,
) -> Callable[[Variables, Any], Any]:
    """Shared by all runs. The batch says the rest of what the task would."""
    model = kind(Task(1, channels, targets, (0,), 1), **dict(options))

    def network(variables: Variables, batch: Any) -> Any:
        with computing_in(precision):
            return model.apply(variables, batch, train=False)

    return jax.jit(network)
