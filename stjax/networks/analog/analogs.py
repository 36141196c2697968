"""What the analog network reads about a series: plain arrays in the data's units, NaN where unknown.

A series is one channel of one place, seen from one origin. The series are the *last* axis of every array, so
that a CPU works through them with vector instructions however short the other axes are.
"""

from typing import NamedTuple

from jaxtyping import Array, Float

# The earlier days that a forecast may rest on, in days before the time being forecast. The last four are the
# same weekday and the same date, one and two years ago.
EARLIER_DAYS = (*range(1, 15), 21, 28, 35, 42, 49, 56, 364, 365, 728, 730)
# The days that are sampled to find levels: nine weeks, and a week each of the two years before.
SURVEYED_DAYS = (*range(63), *range(364, 371), *range(728, 735))
SAMPLES_A_DAY = 24
LEAD_UP = 16  # Readings before the origin.
AROUND = (-3, -2, -1, 0, 1, 2, 3)  # Readings on both sides of the time being forecast.
TOP_DAYS = 28  # In which a capacity is looked for.

YEARS = 3
MATCHES = 3  # The same weekday, the same date and the same holiday in an earlier year.
WEEKS_AROUND = (0, -1, 1, -2, 2)  # Each is read so many weeks later, to see if it stood out.

# A typical wet hour is 1, as is a typical change of temperature in a week. The last is three times the
# logarithm of the factor by which all of the weather's columns move the whole city.
SIGNALS = ("rain", "rain of the last hours", "rain of the day", "warmth", "city")
WEATHER_DAYS, WEATHER_STRIDE = 35, 3  # The part of the survey whose weather is read.
NEIGHBOUR_LAGS = (1, 2, 4)


class Calendar(NamedTuple):
    """What kind of day some times fall on."""

    weekday: Float[Array, "*time series"]  # From 0 for Monday.
    holiday: Float[Array, "*time series"]  # 1 or 0.
    year_end: Float[Array, "*time series"]  # From 0 to 1: how near Christmas Day or New Year's Day.

    @property
    def is_off(self) -> Array:
        return (self.weekday >= 5) | (self.holiday > 0)


class Years(NamedTuple):
    """The latest years, as they were read."""

    readings: Float[Array, "match around year step series"]  # At the time of day being forecast.
    city: Float[Array, "match around year step series"]
    before: Float[Array, "4 now_and_year step series"]  # On the step's weekday, before the origin's date.
    weeks: Float[Array, "week series"]  # Each week's mean, newest first: 52 for now and for each year.
    weeks_around: Float[Array, "around year step series"]  # Those around the step's date.
    city_season: Float[Array, "year step series"]  # The logarithm of its rise from that date to this.
    calendar: Calendar  # [match, year, step, series]
    near_feast: Float[Array, "match year step series"]  # From 0 to 1: how near a holiday, or Easter.
    feast: Float[Array, "3 step series"]  # How near before one, how near after one, and one of Easter's days.


class Weather(NamedTuple):
    """The axis `signal` follows SIGNALS."""

    ahead: Float[Array, "signal step series"]
    earlier: Float[Array, "signal day step series"]
    before_origin: Float[Array, "2 signal today_and_day series"]  # At the last reading, and over a day.
    survey: Float[Array, "signal weather_day weather_sample series"]
    # The city's factor, which the recent days' readings come divided by. Where the weather is unknown, the
    # first is carried on, and the second settles at that of the last weeks.
    factor: Float[Array, "2 step series"]


class Evidence(NamedTuple):
    """The axis `day` follows EARLIER_DAYS; `today_and_day` has one more row in front, for today."""

    # The series itself.
    lead_up: Float[Array, "today_and_day lag series"]  # Before the origin's time of day, newest first.
    survey: Float[Array, "surveyed_day sample series"]  # Row n samples the 24 hours that ended n days ago.
    around: Float[Array, "offset day step series"]  # At and around the time of day being forecast.
    week_before: Float[Array, "day step series"]  # A week before each earlier day, at that time.
    lately: Float[Array, "3 step series"]  # At that time, on the three latest days.
    as_read: Float[Array, "top_day sample series"]  # The latest readings, then the survey's first days.
    years: Years
    weather: Weather

    # The places that move with it, and those that move before it, each kind as one series.
    neighbours: Float[Array, "2 neighbour_lag today_and_day series"]
    ties: Float[Array, "2 series"]  # The highest of their correlations with it.

    # The whole city, as a share of its recent level.
    city_lead_up: Float[Array, "3 today_and_day series"]  # The last reading, three hours and day.
    city: Float[Array, "2 day step series"]  # At the time being forecast, and a week before.
    city_size: Float[Array, " series"]  # A typical place's level, in the data's units.

    # The clock and the calendar.
    lead: Float[Array, "step series"]  # In intervals; 0 is the origin.
    steps_per_day: Float[Array, " series"]
    period: Float[Array, " series"]  # 1, or the days that share one value, as a month's do.
    time_of_day: Float[Array, "step series"]  # From 0 to 1.
    ahead: Calendar  # [step, series]
    earlier: Calendar  # [day, step, series]
    before_origin: Calendar  # [today_and_day, series]
    next_to_holiday: Float[Array, "2 step series"]  # The day before, and the day after, is a holiday.
    knows_holidays: Float[Array, " series"]
