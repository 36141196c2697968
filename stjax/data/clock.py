"""A regular clock: which interval holds an instant, and what the local calendar says about it."""

import dataclasses
import re
from datetime import timedelta
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stjax.errors import StjaxError

if TYPE_CHECKING:
    import polars as pl

MINUTE, HOUR, DAY, WEEK = 60, 3600, 86400, 604800
MONTH = 2629746  # The mean length. Its multiples stand for calendar months, since none is whole days.
QUARTER, YEAR = 3 * MONTH, 12 * MONTH
LONG_INTERVALS = (WEEK, MONTH, QUARTER, YEAR)
NAMES = {HOUR: "hour", DAY: "day", WEEK: "week", MONTH: "month", QUARTER: "quarter", YEAR: "year"}

Times = NDArray[np.datetime64]
Indices = NDArray[np.int64]

_A_MONDAY_AND_NEW_YEAR = np.datetime64("2001-01-01")
_UNITS = {"s|secs?|seconds?": 1, "m|mins?|minutes?": MINUTE, "h|hrs?|hours?": HOUR, "d|days?": DAY}
_UNITS |= {"w|wks?|weeks?": WEEK, "mos?|months?": MONTH, "q|quarters?": QUARTER, "y|yrs?|years?": YEAR}


def parse_duration(duration: str | timedelta) -> int:
    """Seconds in a duration such as '30min', '3h', '1d' or '3mo'."""
    if isinstance(duration, timedelta):
        return round(duration.total_seconds())
    for spellings, seconds in _UNITS.items():
        if found := re.fullmatch(rf"(\d+(?:\.\d+)?)\s*(?:{spellings})", str(duration).strip().lower()):
            return round(float(found[1]) * seconds)
    raise StjaxError(f"Can't read the duration {duration!r}. Write it like 5min, 1h, 1d, 1w, 1mo or 1y.")


def format_duration(seconds: float) -> str:
    """'30 minutes', '1 hour', '2.5 days', '18 months'."""
    whole = [pair for pair in ((YEAR, "year"), (MONTH, "month")) if seconds and not seconds % pair[0]]
    units = (*whole, (DAY, "day"), (HOUR, "hour"), (MINUTE, "minute"))
    size, unit = next((pair for pair in units if seconds >= pair[0]), (1, "second"))
    amount = round(seconds / size, 1)
    return f"{amount:g} {unit}{'' if amount == 1 else 's'}"


def check_interval(seconds: int) -> None:
    if seconds not in LONG_INTERVALS and (seconds < MINUTE or DAY % seconds):
        raise StjaxError(
            f"An interval of {format_duration(seconds)} can't be used: it must be a minute or more and "
            "divide a day evenly, or be 1w, 1mo, 3mo or 1y. Try --interval 5min, 30min, 1h or 1d."
        )


def check_timezone(timezone: str) -> None:
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise StjaxError(
            f"Unknown time zone {timezone!r}. Give an IANA name, such as --timezone America/New_York."
        ) from None


def _seconds(times: ArrayLike) -> Indices:
    return np.asarray(times, "datetime64[s]").astype(np.int64)


def _column(times: ArrayLike) -> "pl.Series":
    import polars as pl  # Only time zones need it, and the array datasets have none.

    return pl.Series(np.ravel(_seconds(times)) * 1000).cast(pl.Datetime("ms"))


def _array(column: "pl.Series", like: ArrayLike) -> Times:
    return column.dt.replace_time_zone(None).to_numpy().astype("datetime64[s]").reshape(np.shape(like))


def to_local(instants: ArrayLike, timezone: str | None) -> Times:
    """What the wall clock shows at these UTC instants."""
    if timezone is None:
        return np.asarray(instants, "datetime64[s]")
    return _array(_column(instants).dt.replace_time_zone("UTC").dt.convert_time_zone(timezone), instants)


def to_instants(local: ArrayLike, timezone: str | None) -> Times:
    """UTC instants of wall-clock times: the first of a repeated time, and an hour on for a skipped one."""
    if timezone is None:
        return np.asarray(local, "datetime64[s]")

    def in_utc(wall: "pl.Series") -> "pl.Series":
        zoned = wall.dt.replace_time_zone(timezone, ambiguous="earliest", non_existent="null")
        return zoned.dt.convert_time_zone("UTC")

    wall = _column(local)
    instants = in_utc(wall)
    if instants.has_nulls():
        instants = instants.fill_null(in_utc(wall - timedelta(days=1)) + timedelta(days=1))
    return _array(instants, local)


@dataclasses.dataclass(frozen=True)
class Clock:
    """Intervals counted from `start`. Any integer is an index, before the data or after it.

    Times are UTC instants where there is a zone, and the data's own wall-clock times where there is none.
    Intervals that divide an hour run in absolute time, so a day on which the clocks change has more or
    fewer of them. Longer ones keep to the wall clock, and the one that holds the change is longer or shorter.
    Weeks, months, quarters and years are the calendar's. They start at midnight, on any weekday or on the
    first of any month.
    """

    start: np.datetime64
    interval: int  # seconds
    timezone: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", np.datetime64(self.start).astype("datetime64[s]"))
        object.__setattr__(self, "interval", int(self.interval))
        check_interval(self.interval)
        if self.timezone is not None:
            check_timezone(self.timezone)
        if self.is_coarse and self.times(0) != self.start:
            raise StjaxError(
                f"Intervals of {self.span(1)} start at midnight, and months on their first day, but these "
                f"would start at {to_local(self.start, self.timezone)}. Give a start such as 2024-01-01."
            )

    @classmethod
    def holding(cls, instant: ArrayLike, interval: int, timezone: str | None = None) -> "Clock":
        """The clock that ticks at local midnight and whose first interval holds `instant`.

        Its weeks start on Monday, and its quarters and years with January.
        """
        if interval in LONG_INTERVALS:
            clock = cls(to_instants([_A_MONDAY_AND_NEW_YEAR], timezone)[0], interval, timezone)
            return clock.shifted(int(clock.index_of(instant)))
        midnight = to_local(instant, timezone).astype("datetime64[D]") - np.timedelta64(2, "D")
        clock = cls(to_instants(midnight, timezone).flat[0], interval, timezone)
        if clock.local(0) != midnight:  # The clocks changed at that midnight.
            clock = cls(to_instants(midnight - np.timedelta64(1, "D"), timezone).flat[0], interval, timezone)
        return clock.shifted(int(clock.index_of(instant)))

    @property
    def is_coarse(self) -> bool:
        """Whether its intervals are longer than a day, so that it knows no hours and no weekdays."""
        return self.interval > DAY

    @property
    def steps_per_day(self) -> int:
        return max(DAY // self.interval, 1)

    @property
    def steps_per_year(self) -> int:
        """In a year of 365 days, 52 weeks or 12 months."""
        return YEAR // self.interval if self.is_coarse else 365 * self.steps_per_day

    @property
    def steps_per_cycle(self) -> int:
        """In the time after which a city repeats itself: a week, or for a coarse clock a year."""
        return self.steps_per_year if self.is_coarse else 7 * self.steps_per_day

    def span(self, steps: int) -> str:
        """How long so many intervals last, in words."""
        if self.is_coarse:
            return f"{steps:,} {NAMES[self.interval]}{'' if steps == 1 else 's'}"
        return format_duration(steps * self.interval)

    def require_days(self, what: str) -> None:
        """Refuses a coarse clock. `what` needs days and weekdays."""
        if self.is_coarse:
            raise StjaxError(
                f"{what} needs daily or finer data, and this has a value for each {NAMES[self.interval]}. "
                "Give such data, with an --interval of 1d or less. `stjax forecast` takes this data alone."
            )

    @property
    def _on_calendar(self) -> tuple[Times, np.ndarray]:
        """Where a coarse clock starts and how far it steps, both in days or both in months."""
        unit, size = ("D", DAY) if self.interval == WEEK else ("M", MONTH)
        first = to_local(self.start, self.timezone).astype(f"datetime64[{unit}]")[()]
        return first, np.array(self.interval // size, f"timedelta64[{unit}]")[()]

    @property
    def _wall_zone(self) -> str | None:
        return self.timezone if HOUR % self.interval else None

    def times(self, index: ArrayLike) -> Times:
        """When these intervals start."""
        if self.is_coarse:
            first, step = self._on_calendar
            return to_instants(first + step * np.asarray(index, np.int64), self.timezone)
        elapsed = np.asarray(index, np.int64) * np.timedelta64(self.interval, "s")
        return to_instants(to_local(self.start, self._wall_zone) + elapsed, self._wall_zone)

    def local(self, index: ArrayLike) -> Times:
        """When these intervals start, on the wall clock."""
        return to_local(self.times(index), self.timezone)

    def index_of(self, instants: ArrayLike) -> Indices:
        """The intervals that hold these instants."""
        if self.is_coarse:
            first, step = self._on_calendar
            return (to_local(instants, self.timezone).astype(first.dtype) - first) // step
        zone = self._wall_zone
        return (_seconds(to_local(instants, zone)) - _seconds(to_local(self.start, zone))) // self.interval

    def seconds_into(self, instants: ArrayLike) -> Indices:
        """How far into their intervals these instants lie."""
        if self.is_coarse:
            return _seconds(instants) - _seconds(self.times(self.index_of(instants)))
        zone = self._wall_zone
        return (_seconds(to_local(instants, zone)) - _seconds(to_local(self.start, zone))) % self.interval

    def shifted(self, steps: int) -> "Clock":
        return dataclasses.replace(self, start=self.times(steps).flat[0])

    def iso(self, index: ArrayLike) -> list[str]:
        """ISO 8601 starts of these intervals, with the offset where the zone is known."""
        if self.timezone is None:
            return np.datetime_as_string(np.ravel(self.times(index)), "s").tolist()
        zoned = _column(self.times(index)).dt.replace_time_zone("UTC").dt.convert_time_zone(self.timezone)
        return zoned.dt.strftime("%Y-%m-%dT%H:%M:%S%:z").to_list()

    def slot_of_week(self, index: ArrayLike) -> Indices:
        """Each interval's position in the local week, which starts on Monday."""
        since_a_monday = _seconds(self.local(index)) + 3 * DAY  # 1970-01-01 was a Thursday.
        return since_a_monday % (7 * DAY) // self.interval

    def slot_of_cycle(self, index: ArrayLike) -> Indices:
        """Each interval's position in the week or, on a coarse clock, in the year."""
        if not self.is_coarse:
            return self.slot_of_week(index)
        first, step = self._on_calendar
        local = self.local(index)
        into = local.astype(first.dtype) - local.astype("datetime64[Y]")
        return np.minimum(into // step, self.steps_per_year - 1)

    def days_before(self, index: ArrayLike, days: int) -> Indices:
        """The intervals at the same local time, `days` earlier."""
        return self.index_of(to_instants(self.local(index) - np.timedelta64(days, "D"), self.timezone))
