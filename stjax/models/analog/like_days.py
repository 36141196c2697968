"""For each date, its like in earlier years: the same weekday, the same date, and the same holiday."""

import functools
import re
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from dateutil.easter import easter
from jaxtyping import Float, Int

from stjax.data.calendar import official_calendar

# The days that many countries take off, counted from Easter Sunday, and how widely. No calendar is needed.
_EASTER = {-47: 0.2, -3: 0.3, -2: 1.0, 0: 0.8, 1: 1.0, 39: 0.6, 50: 0.6, 60: 0.3}
_REACH = 7  # Days this near a holiday move with it.
_MOST_MOVED = 45  # Days, from one year to another.

Holidays = str | tuple[str, ...] | None
Days = Int[np.ndarray, " day"]


class Feast(NamedTuple):
    day: int  # Since 1970.
    name: str
    reach: int = _REACH


def like_days(
    dates: np.ndarray, holidays: Holidays, years: int
) -> tuple[Int[np.ndarray, "day year 3"], Float[np.ndarray, "day 3"]]:
    """The days back to each date's likes; and how near it is before a holiday, after one, and to Easter's."""
    days, calendar = dates.astype(int), holidays if isinstance(holidays, str) else tuple(holidays or ())
    span = range(dates[0].item().year - years - 1, dates[-1].item().year + 2)
    feasts = [feast for year in span for feast in _feasts(calendar, year)]
    day, name, reach = map(np.array, zip(*feasts, strict=True))
    after = days[:, None] - day
    apart = np.where(np.abs(after) <= reach, np.abs(after), np.inf)

    likes = []
    for back in range(1, years + 1):
        missed = np.where(name[:, None] == name, np.abs(day[:, None] - 365.25 * back - day), np.inf)
        moved = day - day[missed.argmin(axis=1)]
        matched = np.where(missed.min(axis=1) <= _MOST_MOVED, apart, np.inf)
        is_near, same_date = np.isfinite(matched.min(axis=1)), days_since_same_date(dates, back)
        same_holiday = np.where(
            is_near, moved[matched.argmin(axis=1)], _since_same_place_in_month(dates, back)
        )
        likes.append(np.stack([(same_date + 3) // 7 * 7, same_date, same_holiday], axis=1))

    nearness = np.exp(-apart / 3)
    sides = [np.where(side, nearness, 0).max(axis=1) for side in (after <= 0, after >= 0)]
    of_easter = {_number(easter(year)) + offset: share for year in span for offset, share in _EASTER.items()}
    sides.append([of_easter.get(each, 0) for each in days.tolist()])
    return np.stack(likes, axis=1).astype(np.int16), np.stack(sides, axis=1).astype(np.float32)


def days_since_same_date(dates: np.ndarray, years: int) -> Days:
    months = dates.astype("datetime64[M]")
    earlier = months - np.timedelta64(years, "Y")
    return (months.astype("datetime64[D]") - earlier.astype("datetime64[D]")).astype(np.int32)


def _since_same_place_in_month(dates: np.ndarray, years: int) -> Days:
    """Such as its fourth Thursday. Holidays late in a month that fall on Mondays are on its last."""
    months, days = dates.astype("datetime64[M]"), dates.astype(int)
    first, end, first_then, end_then = (
        (months + np.timedelta64(later, "M")).astype("datetime64[D]").astype(int)
        for later in (0, 1, -12 * years, 1 - 12 * years)
    )
    is_last_monday = (days % 7 == 4) & (end - days <= 7)  # 1970 began on a Thursday.
    week = np.where(is_last_monday, end_then - 7, first_then + (days - first) // 7 * 7)
    return (days - week) // 7 * 7


@functools.lru_cache(1024)
def _feasts(holidays: str | tuple[str, ...], year: int) -> list[Feast]:
    """The first day of each holiday. Bare dates are told apart only by where they lie from Easter."""
    sunday = _number(easter(year))
    if isinstance(holidays, str):
        official = official_calendar(holidays, range(year, year + 1))
        # "(observed)" and "(estimated)" come and go from year to year.
        named = [
            (day, re.sub(r"\s*[(（].*", "", name)) for day in official for name in official.get_list(day)
        ]
    else:
        dates = [day for day in np.array(holidays, "datetime64[D]").tolist() if day.year == year]
        named = [(day, "") for day in dates if _number(day) - sunday not in _EASTER]
    firsts = [
        Feast(_number(day), name)
        for day, name in sorted(named)
        if not any((day - timedelta(days), name) in named for days in (1, 2, 3))
    ]
    return firsts + [Feast(sunday + at, f"Easter{at:+}", _REACH if at == 0 else 1) for at in _EASTER]


def _number(day: date) -> int:
    return (day - date(1970, 1, 1)).days
