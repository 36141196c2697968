"""How many steps a horizon has, and how much history a long one needs."""

import calendar
from datetime import datetime, timedelta

import numpy as np

from stjax.data.clock import DAY, MINUTE, MONTH, WEEK, Clock, parse_duration, to_instants
from stjax.data.limits import MAX_VALUES
from stjax.data.series import Series
from stjax.errors import StjaxError

Horizon = int | str | timedelta | None

SEASON_DAYS = 92  # Further ahead, a forecast is of another season.


def horizon_steps(horizon: Horizon, series: Series) -> int:
    """Months and years go by the calendar, from the end of the series."""
    steps = _default(series) if horizon is None else _steps(horizon, series.clock.shifted(len(series)))
    if (size := steps * len(series.places) * len(series.channels)) > MAX_VALUES:
        raise StjaxError(
            f"A horizon of {horizon} has {size:,} values, more than the limit of {MAX_VALUES:,}. Give a "
            "shorter one, or a longer --interval."
        )
    return steps


def _default(series: Series) -> int:
    clock = series.clock
    if clock.is_coarse:
        is_a_year = clock.interval > WEEK and knows_seasons(series)
        return clock.steps_per_year // (1 if is_a_year else 4) or 1
    return 7 if clock.interval == DAY else 12 if clock.interval < 30 * MINUTE else clock.steps_per_day


def _steps(horizon: int | str | timedelta, clock: Clock) -> int:
    if not isinstance(horizon, timedelta) and str(horizon).strip().lstrip("-").isdigit():
        return int(horizon)
    seconds = parse_duration(horizon if isinstance(horizon, timedelta) else str(horizon))
    if seconds % MONTH == 0 and clock.interval == WEEK:
        return round(seconds / WEEK)
    if seconds % MONTH == 0 and not clock.is_coarse and seconds < 200 * 12 * MONTH:
        start = datetime.fromisoformat(str(clock.local(0)))
        year, month = divmod(start.year * 12 + start.month - 1 + seconds // MONTH, 12)
        end = start.replace(year, month + 1, min(start.day, calendar.monthrange(year, month + 1)[1]))
        return int(clock.index_of(to_instants(np.datetime64(end), clock.timezone)))
    steps, rest = divmod(seconds, clock.interval)
    if rest:
        example = ", such as 1y" * (clock.interval > WEEK)
        raise StjaxError(
            f"The horizon {horizon} is not a whole number of intervals of {clock.span(1)}. "
            f"Give a multiple of that{example}, or a number of steps."
        )
    return steps


def _days(clock: Clock, start: int, stop: int) -> float:
    return float(np.diff(clock.local([start, stop]))[0] / np.timedelta64(1, "D"))


def _first_observed(series: Series) -> int:
    return next((at for at, frame in enumerate(series.values) if not np.isnan(frame).all()), len(series))


def knows_seasons(series: Series) -> bool:
    """Whether it covers 365 days, 52 weeks or 12 months."""
    days = _days(series.clock, _first_observed(series), len(series))
    return days >= (364 if series.clock.interval == WEEK else 365)


def needs_seasons(series: Series, reach: int) -> bool:
    """Of a forecast that ends so many steps after the series."""
    return _days(series.clock, len(series), len(series) + reach) > SEASON_DAYS


def check_seasons(series: Series, reach: int, remedy: str = "a --horizon of 3mo or less") -> None:
    if needs_seasons(series, reach) and not knows_seasons(series):
        clock = series.clock
        raise StjaxError(
            f"A forecast {clock.span(reach)} ahead depends on the seasons, and it takes "
            f"{clock.span(clock.steps_per_year)} of history to know them. {series.label} has "
            f"{clock.span(len(series) - _first_observed(series))}. Give more history, or {remedy}."
        )
