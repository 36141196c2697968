"""The tables that sit on the device beside a series, for the analog model to look its evidence up in.

They have a row for each interval of the series, and for those that may be forecast after it. What is constant
in one city has such rows too, so that pretraining can lay many cities end to end, as one series.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from stjax.data.calendar import day_of_week, is_holiday, knows_holidays
from stjax.data.series import Series
from stjax.models.analog.like_days import days_since_same_date, like_days
from stjax.windows.city_activity import MOST_PLACES, City, trailing_mean
from stjax.windows.features import weather_rows
from stjax.windows.weather_signals import WeatherSignals

_YEAR_END = {(12, 24): 0.6, (12, 25): 1.0, (12, 26): 0.7, (12, 31): 0.5, (1, 1): 0.9, (1, 2): 0.2}
_YEAR_END |= {(12, 23): 0.1} | {(12, day): 0.3 for day in range(27, 31)}


class CalendarTables(NamedTuple):
    weekday: Any
    holiday: Any
    year_end: Any
    time_of_day: Any
    next_to_holiday: Any  # [time, 2]
    knows_holidays: Any
    steps_per_day: Any
    period: Any  # The days that share one value.
    clock_change: Any  # How many intervals the wall clock has been put forward since the first row.
    same_date: Any  # [time, 2]: the days back to this date one and two years ago.
    first: Any  # The earliest interval that a forecast from here may read.
    day: Any  # The row of `YearTables`.
    city_number: Any  # The row of the neighbours.

    @classmethod
    def of(cls, series: Series, reach: int, lookback: int, period: float = 1) -> "CalendarTables":
        """`reach` is how many intervals after the series may be forecast."""
        per_day, index = series.clock.steps_per_day, np.arange(len(series) + reach + 1)
        time_of_day = series.clock.slot_of_week(index) % per_day
        drift = time_of_day - time_of_day[0] - index
        dates, day = np.unique(series.clock.local(index).astype("datetime64[D]"), return_inverse=True)
        holiday = is_holiday(series, np.arange(-per_day, len(index) + per_day)).astype(np.float32)
        return cls(
            weekday=day_of_week(series, index).astype(np.float32),
            holiday=holiday[per_day:-per_day],
            year_end=np.array([_YEAR_END.get((d.month, d.day), 0) for d in dates.tolist()], "f4")[day],
            time_of_day=(time_of_day / per_day).astype(np.float32),
            next_to_holiday=np.stack([holiday[: len(index)], holiday[2 * per_day :]], axis=1),
            knows_holidays=knows_holidays(series, index).astype(np.float32),
            steps_per_day=np.full(len(index), per_day, np.int32),
            period=np.full(len(index), period, np.float32),
            clock_change=((drift + per_day // 2) % per_day - per_day // 2).astype(np.int32),
            same_date=np.stack([days_since_same_date(dates, years) for years in (1, 2)], axis=1)[day],
            first=np.maximum(index - lookback, 0).astype(np.int32),
            day=day.astype(np.int32),
            city_number=np.zeros(len(index), np.int32),
        )


class CityTables(NamedTuple):
    """Only for the series' own intervals."""

    activity: Any  # [time, channel, 3]: with its means over three hours and a day.
    size: Any  # [time, channel]

    @classmethod
    def of(cls, series: Series, weather: "WeatherTables | None") -> "CityTables":
        per_day = series.clock.steps_per_day
        activity, size = City.of(series.values, per_day)
        if weather is not None:
            activity = activity / weather.factor[: len(series)]
        spans = [trailing_mean(activity, span) for span in (max(per_day // 8, 2), max(per_day, 7))]
        return cls(np.stack([activity, *spans], axis=-1), size)


class YearTables(NamedTuple):
    """A row for each day. The means are of the week that ends with it."""

    weeks: Any  # [day, place, channel]
    city_weeks: Any  # [day, channel]: logarithms, of which only the differences mean anything.
    likes: Any  # [day, year, match]
    feast: Any  # [day, 3]

    @classmethod
    def of(
        cls, series: Series, day: Int[np.ndarray, " time"], years: int, *, has_means: bool
    ) -> "YearTables":
        """`years` is how many earlier ones each date is matched in."""
        dates = series.clock.local(0).astype("datetime64[D]") + np.arange(day[-1] + 1).astype(
            "timedelta64[D]"
        )
        weeks = np.full((1, *series.values.shape[1:]), np.nan, np.float32)
        if has_means:
            starts, known = np.flatnonzero(np.diff(day[: len(series)], prepend=-1)), ~np.isnan(series.values)
            counts = np.add.reduceat(known, starts, dtype=np.float32)
            days = np.add.reduceat(np.where(known, series.values, 0), starts) / np.where(
                counts, counts, np.nan
            )
            is_whole = trailing_mean(np.minimum(counts, 1), 7) > 0.7
            weeks = np.where(is_whole, trailing_mean(days, 7), np.nan)
            weeks[:6] = np.nan
        return cls(weeks, _chained(weeks), *like_days(dates, series.holidays, years))


def _chained(weeks: Float[np.ndarray, "day place channel"]) -> Float[np.ndarray, "day channel"]:
    """Each day's change is that of the places which have both days, so no new or lost place moves it."""
    weeks = np.abs(weeks[:, :: -(-weeks.shape[1] // MOST_PLACES)])
    now, before = (
        np.nansum(part, axis=1) for part in (weeks[1:] + 0 * weeks[:-1], weeks[:-1] + 0 * weeks[1:])
    )
    changes = np.log(np.divide(now, before, out=np.ones_like(now), where=(now > 0) & (before > 0)))
    level = np.concatenate([np.zeros_like(weeks[:1, 0]), changes.cumsum(axis=0)])
    return np.where(np.isnan(weeks).all(axis=1), np.nan, level)


class WeatherTables(NamedTuple):
    factor: Any  # [time, channel]: by which the weather changes the city's flows.
    signals: Any  # [time, signal]
    signals_of_day: Any  # Their means over the day up to each interval.
    age: Any  # The days since any of the weather was known.
    reads_ahead: Any  # Whether a forecast from here may read the weather after it.

    @classmethod
    def of(
        cls,
        series: Series,
        factor: Float[np.ndarray, "time channel"],
        roles: WeatherSignals,
        reads_ahead: bool,
    ) -> "WeatherTables":
        index, per_day = np.arange(len(factor)), series.clock.steps_per_day
        city = 3 * np.log(factor).mean(axis=1, keepdims=True)
        signals = np.concatenate([roles.of(series, len(index), reads_ahead), city], axis=1)
        is_known = np.isin(index, np.flatnonzero(~np.isnan(weather_rows(series)).all(axis=1)))
        age = (index - np.maximum.accumulate(is_known * index)) / per_day
        return cls(
            factor,
            signals,
            trailing_mean(signals, per_day),
            age.astype("f4"),
            np.full(len(index), reads_ahead),
        )


class Tables(NamedTuple):
    values: Any  # [time, place, channel]
    calendar: CalendarTables
    city: CityTables
    years: YearTables
    neighbours: Any  # `Neighbours`, each part with a row for each city.
    weather: WeatherTables | None
