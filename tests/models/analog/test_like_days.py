from datetime import date, timedelta

import numpy as np
import pytest

from stjax.models.analog.like_days import like_days


@pytest.mark.parametrize(
    ("holidays", "day", "last_year"),
    [
        (None, "2025-04-18", "2024-03-29"),  # Good Friday.
        (None, "2025-04-15", "2024-03-26"),  # The Tuesday of Holy Week.
        (None, "2024-11-28", "2023-11-23"),  # A fourth Thursday.
        (None, "2021-05-31", "2020-05-25"),  # A last Monday.
        ("CN", "2019-02-05", "2018-02-16"),  # The lunar new year.
        ("TR", "2019-06-04", "2018-06-15"),  # The end of Ramadan.
        ("US", "2023-07-04", "2022-07-04"),
        (("2023-11-12", "2024-11-01"), "2024-11-01", "2023-11-12"),
        (("2024-04-01", "2024-05-01", "2025-04-21", "2025-05-01"), "2025-04-21", "2024-04-01"),
    ],
)
def test_a_day_is_matched_to_last_years_holiday(holidays, day, last_year):
    likes, _ = like_days(np.array([day], "datetime64[D]"), holidays, 1)
    assert date.fromisoformat(day) - timedelta(int(likes[0, 0, 2])) == date.fromisoformat(last_year)


def test_every_like_lies_whole_years_back():
    dates = np.arange("2019-01-01", "2025-01-01", dtype="datetime64[D]")
    likes, feast = like_days(dates, "KR", 5)
    missed = np.abs(likes - 365.25 * np.arange(1, 6)[:, None]).max(axis=(0, 1))
    assert (missed <= [4, 1, 45]).all()
    assert not (likes[..., 0] % 7).any()
    assert feast[dates == np.datetime64("2024-03-29"), 2] == 1
