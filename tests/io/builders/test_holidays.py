"""Which calendar a series gets, and what it says of its days."""

import dataclasses
import json
import logging
import zoneinfo

import numpy as np
import polars as pl
import pytest

import stjax
from stjax import StjaxError
from stjax.data import calendar, zones
from stjax.data.clock import DAY, Clock
from stjax.data.places import Places
from stjax.data.series import Series
from stjax.io.formats.export import save_series
from stjax.models.analog.tables import CalendarTables
from stjax.windows.features import calendar_features, slot_of_day_kind
from tests.support import sensors


def counts(zone=None, start=(2024, 3, 29)):
    times = pl.datetime_range(
        pl.datetime(*start), pl.datetime(*start) + pl.duration(days=4), "1h", eager=True
    )
    times = times.dt.replace_time_zone("UTC").dt.convert_time_zone(zone) if zone else times
    return pl.DataFrame({"time": times, "count": np.arange(len(times)) * 7 % 31 + 20})


def days_from(first, holidays, length=1, **more):
    return Series(np.ones((length, 1, 1)), Clock(first, DAY), Places(("a",)), holidays=holidays, **more)


@pytest.mark.parametrize(
    ("zone", "code"),
    [
        ("Europe/Berlin", "DE"),
        ("Europe/Amsterdam", "NL"),  # The database links it to Brussels.
        ("Pacific/Auckland", "NZ"),
        ("America/New_York", "US"),
        ("Australia/Melbourne", "AU-VIC"),
        ("Europe/London", "GB-ENG"),
        ("Asia/Calcutta", "IN"),
        ("US/Eastern", "US"),
        ("Canada/Pacific", "CA-BC"),
        ("America/Montreal", "CA-QC"),
        ("Iceland", "IS"),
        ("UTC", None),
        ("CET", None),
        ("Etc/GMT-1", None),
    ],
)
def test_a_named_zone_brings_its_calendar_and_says_so(zone, code, caplog):
    caplog.set_level(logging.INFO, "stjax")
    assert stjax.read(counts(), timezone=zone).holidays == code
    assert (f"holidays of {code} from the time zone {zone}" in caplog.text) == bool(code)


def test_every_zone_in_the_table_exists_and_has_a_calendar():
    names = {name.rpartition("/")[2] for name in zoneinfo.available_timezones()}
    assert zones._CALENDARS.keys() <= names
    assert all(calendar.official_calendar(code, range(2024, 2025)) for code in zones._ZONES)


def test_the_zone_of_a_typed_column_counts_as_named_and_one_from_offsets_does_not(tmp_path):
    assert stjax.read(counts("Europe/Paris")).holidays == "FR"
    fixed = counts("UTC").to_pandas()
    fixed.assign(time=fixed["time"].dt.tz_convert("+05:30")).to_parquet(tmp_path / "fixed [1].parquet")
    assert stjax.read(tmp_path / "fixed [1].parquet").holidays is None
    counts("Europe/Paris").write_csv(tmp_path / "offsets.csv")
    guessed = stjax.read(tmp_path / "offsets.csv")
    assert guessed.clock.timezone.startswith("Europe/") and guessed.holidays is None


@pytest.mark.parametrize("name", ["s.nc", "s.parquet"])
@pytest.mark.parametrize(
    ("given", "kept"), [("None", None), ("DE-BY", "DE-BY"), (["2024-04-02"], ("2024-04-02",))]
)
def test_a_calendar_that_is_given_wins_and_a_prepared_file_keeps_it(given, kept, name, tmp_path):
    save_series(stjax.read(counts("Europe/Berlin"), holidays=given), tmp_path / name)
    assert stjax.read(tmp_path / name).holidays == kept


def test_newer_data_keeps_the_calendar_of_its_run(caplog):
    earlier = stjax.read(counts("Europe/Berlin"), holidays="none")
    assert stjax.read(counts("Europe/Berlin"), like=earlier).holidays is None
    stjax.read(counts("Europe/Berlin"), like=earlier, holidays="DE")
    assert "A run keeps the holidays" in caplog.text


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Zurich"])
def test_easter_monday_is_not_lost_for_want_of_a_region(zone):
    series = stjax.read(counts(), timezone=zone)
    assert calendar.is_holiday(series, series.clock.index_of([np.datetime64("2024-04-01T12:00")])).all()


def test_a_country_alone_names_its_regions(caplog):
    caplog.set_level(logging.INFO, "stjax")
    stjax.read(counts(), holidays="GB")
    assert "GB-ENG, GB-NIR, GB-SCT, GB-WLS" in caplog.text


@pytest.mark.parametrize(
    ("given", "code"), [("NZ-Auckland", "NZ-AUK"), ("nz-hawke's bay", "NZ-HKB"), ("us_nj", "US-NJ")]
)
def test_a_region_may_be_given_by_name(given, code):
    assert stjax.read(counts(), holidays=given).holidays == code


@pytest.mark.parametrize("given", ["MON", "SUN", "XX", ""])
def test_what_is_no_country_is_refused(given):
    with pytest.raises(StjaxError, match="neither a known calendar nor a file"):
        stjax.read(counts(), holidays=given)


@pytest.mark.parametrize(
    ("code", "monday", "weekend"),
    [
        ("IL", "2024-01-08", (4, 5)),
        ("DE-BY", "2024-01-08", (5, 6)),
        ("BN", "2024-01-08", (4, 6)),
        ("AE", "2021-03-01", (4, 5)),
        ("AE", "2022-03-07", (5, 6)),
        ("SA", "2012-03-05", (3, 4)),
        ("SA", "2014-03-03", (4, 5)),
    ],
)
def test_the_weekend_is_that_of_the_country_at_the_date(code, monday, weekend):
    series, week = days_from(monday, code, 800), np.arange(7)
    assert tuple(np.flatnonzero(calendar_features(series, week)[:, 7] == 0)) == weekend
    assert tuple(np.flatnonzero(slot_of_day_kind(series, week))) == weekend
    assert (CalendarTables.of(series, 0, 7).weekday[list(weekend)] >= 5).all()


@pytest.mark.parametrize("day", ["2024-02-04", "2024-02-18", "2024-09-29", "2024-10-12"])
def test_a_weekend_day_that_is_worked_is_no_day_off(day):
    series = days_from(day, "CN")
    assert calendar.is_day_off(series, np.array([0, 21])).tolist() == [False, True]
    assert CalendarTables.of(series, 0, 7).weekday[0] < 5


def test_a_year_without_a_calendar_is_unknown(caplog):
    caplog.set_level(logging.INFO, "stjax")
    assert CalendarTables.of(days_from("2022-12-31", "UA"), 0, 7).knows_holidays.tolist() == [1, 0]
    stjax.read(counts(), holidays="UA")
    assert "no holiday in 2024" in caplog.text


def test_a_stated_weekend_keeps_the_calendar_of_earlier_releases():
    today = np.array([0])
    assert calendar.is_day_off(days_from("2024-02-04", "CN", weekend=(5, 6)), today)
    assert not calendar.is_day_off(days_from("2021-03-05", "AE", weekend=(5, 6)), today)
    assert calendar.knows_holidays(days_from("2024-02-04", "UA", weekend=(5, 6)), today)


@pytest.mark.parametrize("weekend", [None, (5, 6)])
def test_a_run_keeps_its_calendar(weekend, tmp_path):
    series = dataclasses.replace(sensors(), holidays="IL", weekend=weekend)
    history = stjax.load(stjax.fit(series, tmp_path / "run", model="recent_average").path).history
    assert (history.holidays, history.weekend) == ("IL", weekend)


@pytest.mark.usefixtures("without_plots")
def test_the_command_that_began_a_run_without_holidays_still_finishes_it(tmp_path):
    series = stjax.read(sensors(), timezone="Asia/Jerusalem")
    begun = stjax.fit(dataclasses.replace(series, holidays=None), tmp_path, model="recent_average")
    (tmp_path / "metrics.json").unlink()
    with pytest.raises(StjaxError, match="the data is not the same"):
        stjax.fit(series, tmp_path, model="recent_average")
    record = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(record | {"format_version": 2, "begun_in_version": 2}))
    assert stjax.fit(series, tmp_path, model="recent_average").history.holidays is None
    assert stjax.train(begun.config, tmp_path, series).history.holidays is None


def test_a_holiday_of_the_zone_is_forecast_as_a_day_off():
    series = days_from("2024-01-08", "DE", 269)  # The next day is a Thursday, and German Unity Day.
    usual = np.where(calendar.is_day_off(series, np.arange(269)), 400, 1000)
    dates = series.clock.times(np.arange(269)).astype("datetime64[D]")
    rows = pl.DataFrame({"date": dates, "count": np.random.default_rng(0).poisson(usual)})
    known, unknown = (
        stjax.forecast(rows, horizon=1, timezone="Europe/Berlin", holidays=given)["forecast"].item()
        for given in (None, "none")
    )
    assert known < 600 and unknown > 850
