"""Weeks, months, quarters and years on the clock."""

import numpy as np
import pandas as pd
import pytest

from stjax.data.clock import MONTH, QUARTER, WEEK, YEAR, Clock, format_duration, parse_duration
from stjax.errors import StjaxError


@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "America/Asuncion"])  # The last skips midnights.
@pytest.mark.parametrize(
    ("interval", "frequency"), [(WEEK, "W-MON"), (MONTH, "MS"), (QUARTER, "QS"), (YEAR, "YS")]
)
def test_the_clock_follows_the_calendar(interval, frequency, zone):
    starts = pd.date_range("2015-12-20", periods=110, freq=frequency)
    clock, index = (
        Clock.holding(starts[3].to_numpy() + np.timedelta64(2, "D"), interval, zone),
        np.arange(-3, 107),
    )
    assert (clock.local(index).astype("datetime64[D]") == starts.to_numpy()).all()
    assert (clock.index_of(clock.times(index)) == index).all()
    assert (clock.index_of(clock.times(index) - np.timedelta64(1, "s")) == index - 1).all()
    assert (clock.seconds_into(clock.times(index) + np.timedelta64(5, "s")) == 5).all()
    assert all((clock.shifted(at).times(index - at) == clock.times(index)).all() for at in range(85, 95))


def test_a_month_starts_on_its_first_day():
    with pytest.raises(StjaxError, match="first day"):
        Clock(np.datetime64("2024-01-15"), MONTH)


@pytest.mark.parametrize(
    ("text", "words"),
    [("1mo", "1 month"), ("18 months", "18 months"), ("2y", "2 years"), ("365d", "365 days")],
)
def test_durations(text, words):
    assert format_duration(parse_duration(text)) == words
