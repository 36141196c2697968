"""Which of a series' days are holidays, and which are days off.

Each function takes any indices of the series' clock, before the data or after it.
"""

import functools
import re
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from stjax.data.series import Series
from stjax.errors import StjaxError, listed

SATURDAY_AND_SUNDAY = (5, 6)
_WEDNESDAY, _SATURDAY = 2, 5
_WEEKS = 54  # The most that a year touches.

Index = Int[np.ndarray, " time"]
Flags = Bool[np.ndarray, " time"]


class _Days(NamedTuple):
    is_holiday: Any
    is_weekend: Any
    knows_holidays: Any
    day_of_week: Any


def is_holiday(series: Series, index: Index) -> Flags:
    return _days(series, index).is_holiday


def is_weekend(series: Series, index: Index) -> Flags:
    """By the country's weekend at that date, less the days that are worked to pay for a bridge day."""
    return _days(series, index).is_weekend


def is_day_off(series: Series, index: Index) -> Flags:
    days = _days(series, index)
    return days.is_weekend | days.is_holiday


def knows_holidays(series: Series, index: Index) -> Flags:
    """False in a year for which the calendar has no holiday at all, since that says nothing of its days."""
    return _days(series, index).knows_holidays


def day_of_week(series: Series, index: Index) -> Index:
    """From 0 to 6 in a week that ends with its weekend. A weekend day that is worked counts as midweek."""
    return _days(series, index).day_of_week


def official_calendar(code: str, years: range = range(0)) -> Any:
    """The `holidays` package's calendar of a code such as "DE" or "US-NJ"."""
    import holidays

    country, _, region = code.partition("-")
    try:
        return holidays.country_holidays(country, subdiv=region or None, years=years, expand=False)
    except NotImplementedError:
        raise StjaxError(
            f"Unknown holiday calendar {code!r}. Give a country or region code, such as US-NJ."
        ) from None


def calendar_code(text: str) -> str | None:
    """The usual spelling of a country's code, with any region's code or name. None for no country."""
    from holidays.registry import EntityLoader

    country, region = [*re.split("[-_]", text.strip(), maxsplit=1), ""][:2]
    if (country := country.upper()) not in EntityLoader.get_country_codes():
        return None
    if not region:
        return country
    official = official_calendar(country)
    regions = official.subdivisions_aliases | {code: code for code in official.subdivisions}
    if found := [code for name, code in regions.items() if name.casefold() == region.casefold()]:
        return f"{country}-{found[-1]}"
    choices = f" or one of {listed(official.subdivisions, 60)}" if regions else ""
    raise StjaxError(f"Unknown region in --holidays {text}. Give {country} alone{choices}.")


def _days(series: Series, index: Index) -> _Days:
    dates = series.clock.local(index).astype("datetime64[D]")
    first, last = (dates.min().item().year, dates.max().item().year) if dates.size else (1970, 1970)
    holidays = series.holidays if isinstance(series.holidays, str) else tuple(series.holidays or ())
    weekend = None if series.weekend is None else tuple(series.weekend)
    years = [_year(holidays, weekend, year) for year in range(first, last + 1)]
    position = (dates - np.datetime64(date(first, 1, 1))).astype(int)
    return _Days(*(np.concatenate(columns)[position] for columns in zip(*years, strict=True)))


@functools.lru_cache(256)
def _year(holidays: str | tuple[str, ...], weekend: tuple[int, ...] | None, year: int) -> _Days:
    """A row for each day of the year.

    A stated `weekend` holds in every week, and its calendar counts as known in every year. That is how the
    runs of earlier releases learned, and all of them state one.
    """
    new_year = date(year, 1, 1)
    days = (np.arange(_WEEKS * 7) - new_year.weekday()).astype("timedelta64[D]")
    weeks = np.datetime64(new_year) + days.reshape(_WEEKS, 7)
    in_year = weeks.astype("datetime64[Y]") == np.datetime64(new_year, "Y")

    def among(dates: Iterable[Any]) -> np.ndarray:
        return np.isin(weeks, np.array(list(dates), "datetime64[D]"))

    # Next year's bridge days may be paid for by a working weekend in this one.
    official = official_calendar(holidays, range(year, year + 2)) if isinstance(holidays, str) else None
    holiday = among(holidays if official is None else official)[in_year]
    if official is None or weekend is not None:
        rest = np.tile(np.isin(np.arange(7), weekend or SATURDAY_AND_SUNDAY), (_WEEKS, 1))
        position = _ending_with(rest)
    else:
        rest = np.array([[official.is_weekend(day) for day in week] for week in weeks.tolist()])
        worked = rest & among(official.weekend_workdays)
        position = np.maximum(_ending_with(rest), _SATURDAY * rest)  # Brunei rests on Friday and Sunday.
        rest, position = rest & ~worked, np.where(worked, _WEDNESDAY, position)
    is_known = holiday.any() if weekend is None else bool(holidays)
    return _Days(holiday, rest[in_year], np.full(len(holiday), is_known), position[in_year])


def _ending_with(rest: Bool[np.ndarray, "week 7"]) -> Int[np.ndarray, "week 7"]:
    """Numbers each week's days so that its last day of rest is 6."""
    return (np.arange(7) + rest[:, ::-1].argmax(axis=1, keepdims=True)) % 7
