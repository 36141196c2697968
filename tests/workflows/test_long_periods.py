"""Weekly and monthly data in cleaning, baselines and commands; and horizons that need the seasons."""

import dataclasses

import numpy as np
import pytest

import stjax
from stjax import StjaxError
from stjax.data.cleaning import Cleaned, Status, judge, unsupported
from stjax.data.clock import DAY, HOUR, MONTH, QUARTER, WEEK, YEAR, Clock
from stjax.data.places import Places
from stjax.data.recipe import DataRecipe
from stjax.data.series import Series
from stjax.forecasting.horizons import check_seasons, horizon_steps


def city(interval, length, first="2018-01-01", zone=None):
    """Counts with a strong summer."""
    clock = Clock.holding(np.datetime64(first), interval, zone)
    edges = clock.times(np.arange(length + 1)).astype(float)
    usual = np.diff(edges - 0.9 * YEAR / (2 * np.pi) * np.sin(2 * np.pi * edges / YEAR)) / DAY
    values = np.random.default_rng(0).poisson(np.outer(usual, [300, 800, 2000]))[..., None]
    return Series(values, clock, Places(("a", "b", "c")), ("trips",), recipe=DataRecipe("readings"))


@pytest.mark.parametrize(("interval", "year"), [(WEEK, 52), (MONTH, 12)])
@pytest.mark.parametrize("years", [1, 2, 4])
def test_seasons_are_no_faults(interval, year, years):
    series = city(interval, years * year + 2)
    slot = series.clock.slot_of_cycle(np.arange(len(series)))
    series.values[(slot < 0.4 * year) | (slot > 0.65 * year), 0] = 0  # A summer ferry.
    series.values[slot == year // 2, 1] *= 12  # A festival.
    assert not judge(series).any()


def test_faults_among_months_are_found_and_filled():
    series = city(MONTH, 55)
    truth = series.values.copy()
    series.values[18, 0], series.values[30, 1], series.values[20, 2] = 0, 9_999_999, np.nan
    series.values[-1] //= 3  # Exported on the tenth.
    cleaned = Cleaned.of(series)
    found = {tuple(at): Status(cleaned.status[*at, 0]) for at in np.argwhere(cleaned.status[..., 0]).tolist()}
    last = {(54, place): Status.PARTIAL for place in range(3)}
    assert found == {(18, 0): Status.CLOSED, (30, 1): Status.SENTINEL, (20, 2): Status.MISSING, **last}
    at = [30, 20, 54], [1, 2, 0]
    np.testing.assert_allclose(cleaned.values[at], truth[at], 0.1)


def test_a_counter_that_is_put_away_each_winter_gets_its_summers():
    series = city(MONTH, 38)
    is_winter = ~np.isin(np.arange(50) % 12, range(3, 10))
    series.values[is_winter[:38], 0] = series.values[-4:, 1] = np.nan
    cells, reasons = unsupported(series, np.arange(38, 50), [0], True)
    assert cells[..., 0].T.tolist() == [is_winter[38:].tolist(), [True] * 12, [False] * 12]
    assert reasons == {0: "no reading at that time of year", 1: "no sound reading since 2020-10-01"}


@pytest.mark.parametrize(
    ("interval", "end", "horizon", "steps"),
    [
        (DAY, "2024-02-01", "1mo", 29),
        (DAY, "2023-01-31", "1mo", 28),
        (DAY, "2023-07-01", "1y", 366),
        (HOUR, "2023-03-01", "1mo", 31 * 24 - 1),
        (HOUR, "2023-03-01", "1w", 168),
        (WEEK, "2023-03-01", "1y", 52),
        (WEEK, "2023-03-01", "3mo", 13),
        (MONTH, "2023-03-01", "2y", 24),
        (QUARTER, "2023-03-01", "1y", 4),
        *((interval, "2023-03-01", None, n) for interval, n in ((WEEK, 13), (MONTH, 12), (YEAR, 1))),
    ],
)
def test_horizons_go_by_the_calendar(interval, end, horizon, steps):
    series = city(interval, 20, end, "Europe/London")
    assert horizon_steps(horizon, dataclasses.replace(series, clock=series.clock.shifted(-20))) == steps


@pytest.mark.parametrize(("interval", "year", "season"), [(DAY, 365, 92), (WEEK, 52, 13), (MONTH, 12, 3)])
def test_a_horizon_over_92_days_needs_a_year(interval, year, season):
    check_seasons(city(interval, year), 2 * year)
    check_seasons(short := city(interval, year - 1), season)
    for asking in (stjax.forecast, stjax.fit, stjax.backtest):
        with pytest.raises(StjaxError, match=rf"takes {year} \w+ of history.* has {year - 1} .*3mo or less"):
            asking(short, horizon=season + 1)


def test_per_does_not_get_round_that():
    with pytest.raises(StjaxError, match=r"depends on the seasons.*shorter --per"):
        stjax.forecast(city(DAY, 100), per="1y")


@pytest.mark.parametrize(("interval", "year"), [(DAY, 364), (WEEK, 52), (MONTH, 12)])
def test_last_year_is_the_same_period_a_year_ago(interval, year):
    series = city(interval, 3 * year)
    run = stjax.fit(series, model="last_year", horizon=year + 2)
    expected = series.values[-year:][np.arange(year + 2) % year]
    np.testing.assert_array_equal(stjax.load(run.path).predict().values, expected)


@pytest.mark.parametrize("model", ["recent_average", "historical_average"])
def test_averages_of_months_go_by_the_year(model):
    series = city(MONTH, 48)
    forecast = stjax.fit(series, model=model, horizon=3).predict()
    np.testing.assert_allclose(forecast.values, series.values.reshape(4, 12, 3, 1).mean(axis=0)[:3], 1e-4)


def test_months_add_up_to_calendar_years():
    series = city(MONTH, 40)
    months, years = (stjax.forecast(series, horizon="8mo", per=per) for per in (None, "1y"))
    assert [str(time.date()) for time in years["time"].unique()] == ["2021-01-01"]
    ahead = months["forecast"].to_numpy().reshape(8, 3).sum(axis=0)
    np.testing.assert_allclose(years["forecast"], series.values[36:, :, 0].sum(axis=0) + ahead, 1e-5)
    with pytest.raises(StjaxError, match="--per all"):
        stjax.forecast(city(WEEK, 60), per="1mo")


@pytest.mark.parametrize("per", [None, "3mo"])
def test_a_backtest_of_months(tmp_path, per):
    series = city(MONTH, 72)
    growing = dataclasses.replace(series, values=series.values + 100 * np.arange(72)[:, None, None])
    scores = stjax.backtest(growing, tmp_path, models="last_year,last_value", horizon="6mo", per=per)
    errors = scores.filter(model="last_year")["bias"].to_numpy()
    np.testing.assert_allclose(errors, -1200 * (3 if per else 1), 0.25)
    report = (tmp_path / "report.html").read_text()
    assert "the same month last year" in report and "By month" in report and "weekday" not in report


def test_what_needs_days_says_so():
    series = city(MONTH, 60)
    with pytest.raises(StjaxError, match=r"dgcn is built on days and weekdays.*analog"):
        stjax.fit(series, model="dgcn")
    with pytest.raises(StjaxError, match="needs daily or finer data"):
        stjax.effect(series, places="a", start="2022-01-01")
