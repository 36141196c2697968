"""Rain and warmth, from whichever columns hold them and in whatever units, as signals that mean one thing."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from stjax.data.series import Series
from stjax.windows.city_activity import trailing_mean
from stjax.windows.earlier import observed_mean
from stjax.windows.features import weather_rows

_RAIN = re.compile(
    r"rain|precip|précip|prcp|shower|drizzle|niederschl|regen|neerslag|pluie|lluvia|pioggia|chuva|降水|雨"
)
_WARMTH = re.compile(r"^(?!.*(=|dew|soil)).*(temp|tmax|tmin|tavg|tmean|°\s*[cf]|气温|氣溫|温度)")


class WeatherSignals(NamedTuple):
    """For each column: a typical wet reading, and a typical change of temperature. 0 where it is neither."""

    wet: Float[np.ndarray, " _name"] = np.zeros(0, np.float32)
    change: Float[np.ndarray, " _name"] = np.zeros(0, np.float32)
    mean: Float[np.ndarray, " _name"] = np.zeros(0, np.float32)

    @classmethod
    def fit(cls, training: Series) -> "WeatherSignals":
        if training.covariates is None:
            return cls()
        rows = np.ma.masked_invalid(weather_rows(training)[: len(training)])
        names = [name.casefold() for name in training.covariates.names]
        is_rain, is_warmth = ([bool(role.search(name)) for name in names] for role in (_RAIN, _WARMTH))
        apart = max(min(7 * training.clock.steps_per_day, len(rows) // 2), 1)
        wet = np.ma.sqrt(np.ma.masked_less_equal(rows, 0)).mean(axis=0) ** 2
        change = np.abs(rows[apart:] - rows[:-apart]).mean(axis=0)
        parts = np.ma.filled(wet, 1) * is_rain, np.ma.filled(change, 0) * is_warmth, rows.mean(axis=0)
        return cls(*(np.ma.filled(part, 0).astype(np.float32) for part in parts))

    def of(self, series: Series, length: int, reads_ahead: bool) -> Float[np.ndarray, "time 4"]:
        """Rain at each step, in the three hours up to it and in the twelve around it; and the warmth.

        NaN is unknown. Unless it `reads_ahead`, those twelve hours are the ones up to the step.
        """
        rows, per_day = weather_rows(series)[:length, : len(self.wet)], series.clock.steps_per_day
        rows = np.pad(rows, ((0, length - len(rows)), (0, 0)), constant_values=np.nan)
        wet, warm = self.wet > 0, self.change > 0
        amounts = np.minimum(np.sqrt(np.maximum(rows[:, wet], 0) / self.wet[wet]), 3)
        rain = np.fmax.reduce(amounts, axis=1, initial=np.nan)
        warmth = observed_mean(((rows - self.mean)[:, warm] / self.change[warm]).T) + np.zeros(length)
        later = per_day // 4 * reads_ahead
        around = trailing_mean(np.append(rain, np.full(later, np.nan)), max(per_day // 2, 1))[later:]
        signals = [rain, trailing_mean(rain, max(per_day // 8, 1)) + 0 * rain, around + 0 * rain, warmth]
        return np.stack(signals, axis=1).astype(np.float32)
