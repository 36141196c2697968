"""Chronos-2 (Ansari et al., 2025), Amazon's pretrained forecaster, used as it is published."""

import functools
from collections.abc import Mapping
from typing import Annotated, Any

import jax
import numpy as np
from einops import rearrange

from stjax.data.calendar import is_holiday
from stjax.errors import StjaxError
from stjax.layers.checks import between
from stjax.models.base import Inputs, TrainingData, register
from stjax.models.in_numpy import Forecasts, NumpyModel, library
from stjax.windows.splits import Origins

FULL_CONTEXT = 8192
BOUNDS = (0.1, 0.9)
TENTHS = tuple(round(0.05 + tenth / 10, 2) for tenth in range(10))  # The mean of these quantiles is the mean.
SERIES_AT_ONCE = {"cpu": 16, "cuda": 256}
SECONDS_PER_INTERVAL = 2.5e-4  # Of one series' context or horizon, on one core.
SPEED_UP = {"cpu": 1, "cuda": 10}  # A cautious guess: no GPU was timed.

Columns = dict[str, np.ndarray]


@register("chronos2")
class Chronos2(NumpyModel):
    """Forecasts each place from its own past, with its channels read together. Nothing is trained."""

    source: str = "amazon/chronos-2"  # A name on Hugging Face, or a folder.
    # Intervals read. 0 is a quicker 1,024, or 2,048 for intervals under half an hour.
    context: Annotated[int, between(0, FULL_CONTEXT)] = FULL_CONTEXT
    covariates: bool = True  # Whether it reads the holidays and the weather. Each costs as much as a channel.

    is_slow = True

    def lookback(self) -> int:
        return self.context or (1024 if self.task.steps_per_day <= 48 else 2048)

    def seconds_per_window(self) -> float:
        task = self.task
        intervals = task.places * task.channels * (self.lookback() + task.steps[-1] + 1)
        return intervals * SECONDS_PER_INTERVAL / SPEED_UP[_device()]

    def fit(self, data: TrainingData) -> dict[str, np.ndarray]:
        """The weights stay in Hugging Face's cache, so the run keeps only their number."""
        return {"count": np.array([_pipeline(self.source).model.num_parameters()], np.uint32)}

    def parameter_count(self, params: Mapping[str, Any]) -> int:
        return int(params["count"][0])

    def prepare(self, params: Mapping[str, Any], inputs: Inputs) -> Forecasts:
        def forecasts(origins: Origins) -> tuple[np.ndarray, ...]:
            quantiles = np.stack([self.quantiles(inputs, origin) for origin in origins], axis=1)
            lower, upper, *tenths = quantiles[:, :, self.task.steps[0] :][..., list(self.task.targets)]
            forecast = np.mean(tenths, axis=0)
            return forecast, np.minimum(lower, forecast), np.maximum(upper, forecast)

        return forecasts

    def quantiles(self, inputs: Inputs, origin: int) -> np.ndarray:
        """[level, step, place, channel]. What has no reading in the context gets its training mean."""
        levels, reach = [*BOUNDS, *TENTHS], self.task.steps[-1] + 1
        context = inputs.series.values[max(origin - self.lookback(), 0) : origin]
        observed = ~np.isnan(context)
        context, seen = context[observed.any(axis=(1, 2)).argmax() :], observed.any(axis=0)
        quantiles = np.zeros((len(levels), reach, *seen.shape), np.float32)
        if (live := seen.any(axis=1)).any():
            targets = rearrange(context[:, live], "time place channel -> place channel time").copy()
            past, future = _covariates(inputs, origin, len(context), reach) if self.covariates else ({}, {})
            by_place, _ = _pipeline(self.source).predict_quantiles(
                [{"target": own, "past_covariates": past, "future_covariates": future} for own in targets],
                prediction_length=reach,
                quantile_levels=levels,
                batch_size=max(SERIES_AT_ONCE[_device()], self.task.channels + len(past)),
            )
            stacked = np.stack([np.asarray(place) for place in by_place])
            quantiles[:, :, live] = rearrange(stacked, "place channel step level -> level step place channel")
        return np.maximum(np.where(seen, quantiles, inputs.statistics.moments.mean), inputs.statistics.floor)

    def check(self) -> None:
        library("chronos", "chronos2")


def _covariates(inputs: Inputs, origin: int, length: int, reach: int) -> tuple[Columns, Columns]:
    """Their past, and the future of those that are known ahead. One that never varied says nothing."""
    series, index = inputs.series, np.arange(origin - length, origin + reach)
    weather = inputs.statistics.weather.features(series, index)
    columns = {"holiday": is_holiday(series, index).astype(np.float32)}
    columns |= {f"weather {number}": column for number, column in enumerate(weather.T)}
    past = {name: column[:length] for name, column in columns.items() if np.ptp(column[:length])}
    known = [name for name in past if name == "holiday" or inputs.weather_is_forecast]
    return past, {name: columns[name][length:] for name in known}


def _device() -> str:
    """PyTorch doesn't read JAX_PLATFORMS, so it is given a GPU only if JAX was."""
    return (
        "cuda"
        if jax.default_backend() == "gpu" and library("torch", "chronos2").cuda.is_available()
        else "cpu"
    )


@functools.cache
def _pipeline(source: str) -> Any:
    try:
        return library("chronos", "chronos2").Chronos2Pipeline.from_pretrained(source, device_map=_device())
    except (OSError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise StjaxError(
            f"Can't load Chronos-2 from {source} ({cause}). Its first use downloads "
            "it from Hugging Face. With no network, set model.source to a folder that holds a copy."
        ) from error
