"""Weekly, monthly, quarterly and yearly tables, and such intervals made from finer data."""

import numpy as np
import pandas as pd
import pytest

from stjax.data.cleaning import Status, for_models, judge
from stjax.data.clock import MONTH, QUARTER, WEEK, YEAR
from stjax.errors import StjaxError
from stjax.io.formats.export import save_series
from stjax.io.read import read

STARTS = {
    WEEK: pd.date_range("2020-11-02", periods=36, freq="W-MON"),
    MONTH: pd.date_range("2020-01-01", periods=36, freq="MS"),
    QUARTER: pd.date_range("2015-01-01", periods=36, freq="QS"),
    YEAR: pd.date_range("1988-01-01", periods=36, freq="YS"),
}
VALUES = np.random.default_rng(0).integers(4000, 9000, (36, 2))
STOPS = ("Arcade", "Ferry")


def written(layout, later=None):
    return lambda start: f"{start + later if later else start:{layout}}"


SPELLINGS = [
    (MONTH, "date", written("%Y-%m-%d")),
    (MONTH, "date", written("%m/%d/%Y")),
    (MONTH, "date", written("%d/%m/%Y")),
    (MONTH, "date", written("%d.%m.%Y", pd.offsets.MonthEnd())),
    (MONTH, "date", written("%Y-%m-15")),
    (MONTH, "date", written("%Y-%m-%dT%H:%MZ", pd.Timedelta(hours=-1))),
    *((MONTH, "month", written(layout)) for layout in ("%Y-%m", "%b %Y", "%B %Y", "%b-%y", "%m/%Y", "%Y%m")),
    (MONTH, "period", written("%YM%m")),
    (MONTH, "Year,Month", written("%Y,%-m")),
    (MONTH, "Month,Year", written("%B,%Y")),
    (WEEK, "week", written("%d/%m/%Y")),
    (WEEK, "Week ending", written("%Y-%m-%d", pd.Timedelta(days=6))),
    (WEEK, "week_start,week_end", lambda start: f"{start:%F},{start + pd.Timedelta(days=6):%F}"),
    (WEEK, "week", written("%G-W%V")),
    (WEEK, "week_ending", lambda start: (start - pd.Timestamp("1899-12-24")).days),
    (MONTH, "month,updated", written("%Y-%m,2023-02-14")),
    (WEEK, "week", lambda start: start.to_period("W")),
    (WEEK, "year,week", written("%G,%-V")),
    (QUARTER, "quarter", lambda start: f"{start.year}-Q{start.quarter}"),
    (QUARTER, "period", lambda start: f"Q{start.quarter} {start.year}"),
    (QUARTER, "year,quarter", lambda start: f"{start.year},{start.quarter}"),
    (QUARTER, "date", written("%Y-%m-%d", pd.offsets.QuarterEnd())),
    (YEAR, "year", written("%Y")),
    (YEAR, "date", written("%Y-12-31")),
]


def assert_is(series, interval):
    assert (series.clock.interval, series.places.ids) == (interval, STOPS)
    assert series.clock.local(0) == STARTS[interval][0]
    np.testing.assert_array_equal(series.values[..., 0], VALUES)


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize(("interval", "title", "spell"), SPELLINGS)
def test_periods_as_people_write_them(table, interval, title, spell, is_wide):
    times = list(map(spell, STARTS[interval]))
    rows = [
        (stop, time, n)
        for time, row in zip(times, VALUES, strict=True)
        for stop, n in zip(STOPS, row, strict=True)
    ]
    header = f"stop,{title},rides"
    if is_wide:
        header, rows = (
            f"{title},Arcade,Ferry",
            [(time, *row) for time, row in zip(times, VALUES, strict=True)],
        )
    assert_is(series := read(table(header, rows)), interval)
    newest = read(table(header, rows[-1:] if is_wide else rows[-2:], "new.csv"), like=series)
    assert (newest.clock, newest.values.tolist()) == (series.clock.shifted(35), series.values[35:].tolist())


@pytest.mark.parametrize(("interval", "layout"), [(MONTH, "%b %Y"), (MONTH, "%Y-%m"), (YEAR, "%Y")])
def test_periods_across_the_header(table, interval, layout):
    rows = [(stop, *column) for stop, column in zip(STOPS, VALUES.T, strict=True)]
    assert_is(read(table(",".join(["stop", *STARTS[interval].strftime(layout)]), rows)), interval)


def test_a_row_a_year_and_a_column_a_month(table):
    years, months = VALUES.T.reshape(2, 3, 12), list(STARTS[MONTH][:12].strftime("%b"))
    rows = [(STOPS[at], 2020 + n, *years[at, n], years[at, n].sum()) for at, n in np.ndindex(2, 3)]
    assert_is(read(table(",".join(["stop", "year", *months, "Total"]), rows)), MONTH)
    with pytest.raises(StjaxError, match="start with Apr"):
        read(table(",".join(["stop", "year", *months[3:], *months[:3], "Total"]), rows))


def test_weeks_and_years_start_when_the_data_says(table):
    for frequency, first in (("W-THU", "2020-01-02"), ("YE-JUN", "2019-07-01")):
        rows = zip(pd.date_range("2020", periods=4, freq=frequency).date, VALUES[:4, 0], strict=True)
        series = read(table("date,rides", rows))
        assert (series.clock.iso(0)[0][:10], len(series)) == (first, 4)


@pytest.mark.parametrize(
    ("frequency", "options", "cause"),
    [
        ("W", {"interval": "1mo"}, "weeks don't add up to months"),
        ("MS", {"interval": "1w"}, "months don't add up to weeks"),
        ("14D", {}, "14 days apart"),
        ("28D", {"interval": "1mo"}, "28 days apart"),
        ("MS", {"weather": "weather.csv"}, "--weather needs daily or finer data"),
        ("MS", {"events": "events.csv"}, "--events needs daily or finer data"),
        ("D", {"interval": "1y"}, "no whole year"),
    ],
)
def test_refusals(table, frequency, options, cause):
    rows = zip(pd.date_range("2020", periods=36, freq=frequency).date, VALUES[:, 0], strict=True)
    with pytest.raises(StjaxError, match=cause):
        read(table("date,rides", rows), **options)


def test_meters_that_are_read_at_the_end_of_each_month(table):
    rows = zip(pd.date_range("2019-12", periods=36, freq="ME").date, VALUES[:, 0].cumsum(), strict=True)
    series = read(table("date,meter", rows), cumulative=True)
    assert series.clock.local(0) == STARTS[MONTH][0]
    np.testing.assert_array_equal(series.values[:, 0, 0], VALUES[1:, 0])


def counts(first, last, frequency="D"):
    times = pd.date_range(first, last, freq=frequency, name="time")
    usual = np.where(times.day_of_week < 5, 1000, 300)[:, None] * [1, 2]
    return pd.DataFrame(np.random.default_rng(0).poisson(usual), times, STOPS)


@pytest.mark.parametrize(("interval", "rule"), [("1w", "W"), ("1mo", "ME"), ("3mo", "QE"), ("1y", "YE")])
@pytest.mark.parametrize("frequency", ["D", "6h"])
def test_finer_counts_add_up_to_the_whole_periods(interval, rule, frequency, said):
    frame = counts("2020-08-20", "2023-02-14 23:00", frequency)
    series = read(frame.reset_index(), interval=interval, timezone="Europe/Berlin", aggregate="sum")
    np.testing.assert_array_equal(series.values[..., 0], frame.resample(rule).sum()[1:-1])
    assert not judge(series).any() and "of which the data has only part" in said()
    newer = read(frame["2021-12-30":].reset_index(), like=series)
    np.testing.assert_array_equal(newer.values, series.values[-len(newer) :])


def test_levels_are_averaged_and_months_add_up_to_years():
    frame = counts("2021-01-01", "2022-12-31")
    speeds = read((frame["Ferry"] / 30).rename("speed").reset_index(), interval="1mo", aggregate="mean")
    np.testing.assert_allclose(speeds.values[:, 0, 0], frame["Ferry"].resample("MS").mean() / 30, 1e-6)
    years = read(frame.resample("MS").sum().reset_index(), interval="1y")
    np.testing.assert_array_equal(years.values[..., 0], frame.resample("YS").sum())


def test_a_month_with_missing_days_is_not_taken_for_a_quiet_one():
    frame = counts("2021-01-01", "2021-06-30").astype(float)
    whole = frame.resample("MS").sum().to_numpy(copy=True)
    frame.loc["2021-03-08":"2021-03-12", "Arcade"] = frame.loc["2021-04-05":"2021-05-02", "Ferry"] = np.nan
    series = read(frame.reset_index(), interval="1mo")
    assert judge(series)[2:5, :, 0].tolist() == [
        [Status.PARTIAL, 0],
        [0, Status.PARTIAL],
        [0, Status.PARTIAL],
    ]
    whole[3, 1] = np.nan
    np.testing.assert_allclose(for_models(series).values[..., 0], whole, 0.01)


def test_a_counter_that_skips_weekends_has_whole_weeks():
    frame = counts("2021-01-04", "2021-03-26", "B")
    series = read(frame.reset_index(), interval="1w")
    np.testing.assert_array_equal(for_models(series).values[..., 0], frame.resample("W").sum())


def test_trips_are_counted_by_the_month():
    random = np.random.default_rng(0)
    starts = pd.Timestamp("2021-01-20") + pd.to_timedelta(random.uniform(0, 110, 3000), "D").round("s")
    ends = {name: random.choice(["a", "b", "c"], 3000) for name in ("start_station", "end_station")}
    trips = pd.DataFrame({"started_at": starts, "ended_at": starts + pd.Timedelta("9min"), **ends})
    series, inside = read(trips, interval="1mo"), trips[starts.month.isin([2, 3, 4])]
    expected = pd.crosstab(inside["started_at"].dt.month, inside["start_station"])
    np.testing.assert_array_equal(series.values[..., 0], expected)
    assert series.flows.count.sum() == series.values[..., 1].sum()


def test_monthly_counts_of_trips_between_stations(table):
    pairs = [(a, b) for a in "ABCD" for b in "ABCD" if a != b]
    rows = [
        (f"{start:%Y-%m}", *pair, n)
        for start, n in zip(STARTS[MONTH], VALUES[:, 0], strict=True)
        for pair in pairs
    ]
    series = read(table("month,origin,destination,trips", rows))
    assert series.clock.interval == MONTH and series.coverage is None
    np.testing.assert_array_equal(series.values[:, 0, 0], 3 * VALUES[:, 0])


@pytest.mark.parametrize("name", ["s.nc", "s.csv", "s.parquet"])
@pytest.mark.parametrize("interval", ["1w", "1mo", "1y"])
def test_prepared_files_come_back(tmp_path, assert_same, interval, name):
    frame = counts("2019-01-01", "2022-12-31").reset_index()
    save_series(series := read(frame, interval=interval, timezone="Europe/Berlin"), tmp_path / name)
    assert_same(read(tmp_path / name, timezone="Europe/Berlin" if name == "s.csv" else None), series)
