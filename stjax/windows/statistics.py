"""All that is learned from the training period before any weight is."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from stjax.data.series import Series
from stjax.windows.averages import Average
from stjax.windows.event_effect import EventEffect
from stjax.windows.features import WeatherScale, slot_of_day_kind
from stjax.windows.neighbours import Neighbours
from stjax.windows.scaling import Moments, Scaler, fit_scaler
from stjax.windows.weather_effect import Effect, fit_weather_effect
from stjax.windows.weather_signals import WeatherSignals


class Statistics(NamedTuple):
    moments: Moments
    scaler: Scaler
    average: Average  # By slot of the clock's cycle; by time of day with under two weeks of training data.
    profile: Average  # By time of day, working days apart from weekends and holidays.
    weather: WeatherScale
    largest_flow: Float[np.ndarray, ""]
    weather_effect: Effect = np.zeros((1, 0), np.float32)  # Runs of format version 1 have none.
    event_effect: EventEffect = EventEffect()
    weather_signals: WeatherSignals = WeatherSignals()
    neighbours: Neighbours = Neighbours()

    @classmethod
    def fit(cls, training: Series, scaling: str) -> "Statistics":
        event_effect = EventEffect.fit(training)
        training = event_effect.ordinary(training)
        values, index, per_day = training.values, np.arange(len(training)), training.clock.steps_per_day
        moments, slot = Moments.of(values), training.clock.slot_of_cycle(index)
        daily = Average.fit(values, slot % per_day, np.tile(moments.mean, (per_day, 1, 1)))
        has_cycles = len(training) >= 14 * per_day or training.clock.is_coarse
        days = training.clock.steps_per_cycle // per_day
        average = Average.fit(values, slot, daily.repeated(days)) if has_cycles else daily
        profile = Average.fit(values, slot_of_day_kind(training, index), daily.repeated(2))
        largest_flow = np.asarray(training.flows.count.max(initial=1) if training.flows else 1, np.float32)
        scaler = fit_scaler(scaling, moments)
        weather = WeatherScale.fit(training)
        effect = fit_weather_effect(training, weather.features(training, index))
        context = WeatherSignals.fit(training), Neighbours.fit(training)
        return cls(moments, scaler, average, profile, weather, largest_flow, effect, event_effect, *context)

    def slot_of_average(self, series: Series, index: Int[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
        return series.clock.slot_of_cycle(index) % len(self.average.mean)

    @property
    def floor(self) -> Float[np.ndarray, " channel"]:
        """No forecast goes below zero in a channel that never did."""
        return np.where(self.moments.lowest.min(axis=0) >= 0, 0, -np.inf).astype(np.float32)

    @property
    def varies(self) -> np.ndarray:
        """[place, channel]: false where training saw one value only, as in a cell with no station."""
        return self.moments.deviation > 0
