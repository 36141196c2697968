"""The one predictor: a model with its config and statistics, which forecasts any series from any origins."""

import dataclasses
import functools
import math
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from ml_collections import ConfigDict

from stjax.data.cleaning import for_models, judge
from stjax.data.cleaning.status import Statuses
from stjax.data.series import Series
from stjax.errors import StjaxError
from stjax.forecasting.intervals import Calibration, Predictions, Values
from stjax.models.base import Inputs, Model
from stjax.windows.event_effect import Change
from stjax.windows.inputs import Timeline
from stjax.windows.splits import Origins, evenly_spaced
from stjax.windows.statistics import Statistics

Variables = Mapping[str, Any]  # A model's weights, by Flax's collections.
# New readings are judged against the weeks before them, however little of those the model reads.
JUDGED_DAYS, JUDGED_VALUES = 35, 2_000_000

Batches = Iterator[tuple[Origins, Predictions]]
Quantile = Callable[[float], Values]
# From weights to pairs of forecasts and what followed, a batch at a time.
Check = Callable[[Variables], Iterator[tuple[Values, Values]]]

ALONE = ""  # The name of a model that is joined to no other.
# Validation windows are thinned evenly to this many values, so that a run spends its time on training.
CHECKED_VALUES = 2e6
REPLAYED_VALUES = 30_000


def forecast_steps(config: ConfigDict) -> tuple[int, ...]:
    return tuple(range(config.lead - 1, config.lead - 1 + config.horizon))


def checked_levels(levels: Sequence[float]) -> list[float]:
    """Quantiles' levels, in rising order."""
    if isinstance(levels, str | float) or not all(
        isinstance(level, float | np.floating) and 0 < level < 1 for level in levels
    ):
        raise StjaxError(f"Quantiles must be a list of numbers between 0 and 1, such as 0.95, not {levels}.")
    return sorted(set(map(float, levels)))


def observations(
    series: Series, origins: Origins, steps: tuple[int, ...], targets: tuple[int, ...]
) -> Values:
    """What followed each origin, straight from the series: no scaler can turn a zero into something else."""
    return series.values[origins[:, None] + np.array(steps)][..., list(targets)]


class Distribution(NamedTuple):
    """Calibrated forecasts, whose quantiles can be had without running the model again."""

    predictions: Predictions
    # One for each level, from the lowest level up. They never cross.
    quantiles: Callable[[Sequence[float]], Float[np.ndarray, "level window step place channel"]]


@dataclasses.dataclass(frozen=True, eq=False)
class Forecaster:
    """All that turns weights and a series into predictions, during training and long after.

    This class adds what all models share: events, calibration and quantiles. A subclass says in `_forecasts`
    how its models are run, and `building.forecaster_for` gives a model the one that it names.
    """

    config: ConfigDict
    model: Model
    statistics: Statistics
    on: tuple[Any, ...] = dataclasses.field(default=(), kw_only=True)  # Devices, if not all of this host's.

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out the compiled program and the device's arrays, which are made again when needed."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def steps(self) -> tuple[int, ...]:
        return forecast_steps(self.config)

    @property
    def targets(self) -> tuple[int, ...]:
        return self.model.task.targets

    @property
    def batch_size(self) -> int:
        """If the config gives none, about 2,000 places' worth of windows."""
        return self.config.train.batch_size or int(np.clip(2048 // self.model.task.places, 1, 128))

    @property
    def windows_at_once(self) -> int:
        """How many keep one device busy."""
        return self.batch_size

    @property
    def floor(self) -> np.ndarray:
        return self.statistics.floor[list(self.targets)]

    @property
    def history_kept(self) -> int:
        """How many intervals a run keeps, where the data is that long."""
        per_day = (task := self.model.task).steps_per_day
        to_judge_by = min(JUDGED_DAYS * per_day, JUDGED_VALUES // (task.places * task.channels))
        return max(self.model.needs().lookback + per_day, 2 * per_day, to_judge_by, 5 * task.periods_a_year)

    def predict(
        self,
        weights: Variables,
        series: Series,
        origins: Origins,
        calibration: Calibration | None = None,
        *,
        all_hosts: bool = False,
    ) -> Predictions:
        """The forecasts from these origins, in the data's units. A calibration gives them their intervals.

        With `all_hosts`, every host of a job makes the same call, and they divide the work.
        """
        return _whole(self.batches(weights, series, origins, calibration, all_hosts=all_hosts))

    def batches(
        self,
        weights: Variables,
        series: Series,
        origins: Origins,
        calibration: Calibration | None = None,
        *,
        all_hosts: bool = False,
    ) -> Batches:
        """The same as `predict`, a few origins at a time, for when all would not fit in memory."""
        asked = weights, self.ordinary(series), np.asarray(origins), all_hosts
        for batch, found in self._calibrated(*asked, calibration) if calibration else self._forecasts(*asked):
            yield batch, self._with_events(found, series, batch)

    def distribution(
        self, weights: Variables, series: Series, origins: Origins, calibration: Calibration
    ) -> Distribution:
        predictions, quantile = self._with_quantile(weights, self.ordinary(series), origins, calibration)

        def quantiles(levels: Sequence[float]) -> np.ndarray:
            found = np.empty((len(levels), *predictions.forecast.shape), np.float32)
            below = self.floor
            for index, level in enumerate(sorted(levels)):
                below = np.maximum(quantile(level), below, out=found[index])
            if not series.events:
                return found
            scores = np.array([NormalDist().inv_cdf(level) for level in sorted(levels)])
            return self._change(series, origins).applied(found, scores.reshape(-1, 1, 1, 1, 1))

        return Distribution(self._with_events(predictions, series, origins), quantiles)

    def replayed(self, weights: Variables, series: Series, origins: Origins, places: np.ndarray) -> Values:
        """At some places of an ordinary series, from as many of the first origins as are soon done."""
        most = max(REPLAYED_VALUES // (len(self.steps) * len(series.places) * len(self.targets)), 2)
        origins = origins[origins >= self.model.history_needed()][
            : min(most, self.config.eval.max_windows or most)
        ]
        batches = self._forecasts(weights, series, origins, False)
        return _whole(batches).forecast[:, :, places] if len(origins) else np.zeros(0)

    def reaching(self, horizon: int) -> "Forecaster":
        """One that forecasts this far, if these weights can. Most know only the horizon that they learned."""
        return self

    def check_on(self, series: Series, origins: Origins) -> Check:
        """Tries weights on a sample of these origins, quickly enough to do so often while they learn."""
        raise NotImplementedError

    def expect_one_forecast(self) -> None:
        """Tells it that compiling may not pay."""

    def thinned(self, origins: Origins, steps: tuple[int, ...], most_values: float = math.inf) -> Origins:
        """At most `eval.max_windows`, and few enough to hold `most_values`."""
        affordable = max(most_values / (len(steps) * self.model.task.places * len(self.targets)), 8)
        return evenly_spaced(origins, int(min(self.config.eval.max_windows or len(origins), affordable)))

    # What a subclass supplies. The series is an ordinary one.

    def _forecasts(self, weights: Variables, series: Series, origins: Origins, all_hosts: bool) -> Batches:
        """Uncalibrated, and never below the floor."""
        raise NotImplementedError

    def _with_quantile(
        self, weights: Variables, series: Series, origins: Origins, calibration: Calibration
    ) -> tuple[Predictions, Quantile]:
        """Calibrated forecasts, and their quantiles: by default those of the validation errors."""
        raw = _whole(self._forecasts(weights, series, origins, False))
        predictions = Predictions(raw.forecast, *calibration.band(raw, self.floor))
        return predictions, lambda level: calibration.quantile(raw, level, self.config.eval.interval)

    def _calibrated(
        self, weights: Variables, series: Series, origins: Origins, all_hosts: bool, calibration: Calibration
    ) -> Batches:
        for batch, raw in self._forecasts(weights, series, origins, all_hosts):
            yield batch, Predictions(raw.forecast, *calibration.band(raw, self.floor))

    def _with_events(self, ordinary: Predictions, series: Series, origins: Origins) -> Predictions:
        if not series.events:
            return ordinary
        change, bound = (
            self._change(series, origins),
            NormalDist().inv_cdf(0.5 + self.config.eval.interval / 2),
        )
        scores = zip(ordinary, (0, -bound, bound), strict=True)
        return Predictions(*(change.applied(part, score) for part, score in scores if part is not None))

    def _change(self, series: Series, origins: Origins) -> Change:
        change = self.statistics.event_effect.at(series, origins[:, None] + np.array(self.steps))
        return Change(*(part[..., list(self.targets)] for part in change))

    # Its members, each of which is trained and stored by itself. Only an ensemble has several.

    @property
    def members(self) -> Mapping[str, "Forecaster"]:
        return {ALONE: self}

    def with_members(self, members: Mapping[str, "Forecaster"]) -> "Forecaster":
        return members[ALONE]

    def with_each_member(self, changed: Callable[["Forecaster"], "Forecaster"]) -> "Forecaster":
        return self.with_members({name: changed(member) for name, member in self.members.items()})

    def weights_by_member(self, weights: Variables) -> Mapping[str, Variables]:
        return {ALONE: weights}

    def joined_weights(self, by_member: Mapping[str, Variables]) -> Variables:
        return by_member[ALONE]

    # The series, in the forms that models read.

    def judged(self, series: Series) -> tuple[Statuses, Series]:
        """Each reading's status, and the series as a model may read it."""
        if series.recipe.raw:
            return judge(series), series
        if series not in self._judged:
            self._judged[series] = (status := judge(series)), for_models(series, status)
        return self._judged[series]

    def ordinary(self, series: Series) -> Series:
        """The series without the effect of its events, which is all that a model ever reads."""
        if series.events and series not in self._ordinary:
            self._ordinary[series] = self.statistics.event_effect.ordinary(series)
        return self._ordinary.get(series, series)

    def inputs(self, series: Series) -> Inputs:
        reads_ahead = self.config.data.weather_is_forecast and not series.has_observed_weather
        return Inputs(self.ordinary(series), self.statistics, reads_ahead)

    def timeline(self, series: Series, fitted_until: int = 0) -> Timeline:
        ordinary, statistics, reads_ahead = self.inputs(series)
        timeline = self.model.needs().timeline(ordinary, statistics, self.steps[-1] + 1, reads_ahead)
        return dataclasses.replace(timeline, fitted_until=np.int32(fitted_until))

    def device_timeline(self, series: Series) -> Timeline:
        """The timeline on the first device. It is made once, and kept for as long as the series is."""
        if (series := self.ordinary(series)) not in self._timelines:
            self._timelines[series] = jax.device_put(self.timeline(series), self._devices[0])
        return self._timelines[series]

    @property
    def _devices(self) -> Sequence[Any]:
        return self.on or jax.local_devices()

    @functools.cached_property
    def _timelines(self) -> weakref.WeakKeyDictionary[Series, Timeline]:
        return weakref.WeakKeyDictionary()

    @functools.cached_property
    def _judged(self) -> weakref.WeakKeyDictionary[Series, tuple[Statuses, Series]]:
        return weakref.WeakKeyDictionary()

    @functools.cached_property
    def _ordinary(self) -> weakref.WeakKeyDictionary[Series, Series]:
        return weakref.WeakKeyDictionary()


def _whole(batches: Batches) -> Predictions:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *(predicted for _, predicted in batches))
