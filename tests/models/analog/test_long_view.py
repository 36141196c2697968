"""The shipped weights on simulated cities with seasons, holidays, weather, neighbours and bounds."""

import dataclasses

import numpy as np
import pytest

from stjax.data.clock import DAY, MONTH, WEEK
from stjax.data.recipe import DataRecipe
from stjax.data.series import Covariates
from stjax.forecasting.questions.asking import Questions
from stjax.models.analog.weights import LATEST, stored_weights
from stjax.workflows.choices import untrained_problem
from stjax.workflows.forecast import pretrained_forecast
from tests.support import rush_hours, series_of, with_values

START = np.datetime64("2021-01-04")


def forecast(series, horizon, quantiles=()):
    return pretrained_forecast(series, horizon, Questions(quantiles))


def counts(level):
    random = np.random.default_rng(3)
    return random.poisson(level * random.lognormal(0, 0.03, (len(level), 1)))


def riders(days, growth=0.0):
    """Six times as many in summer as in winter, and fewer at weekends."""
    day = np.arange(days)
    shape = np.exp(growth * day / 365 - 0.9 * np.cos(2 * np.pi * day / 365.25)) * np.where(
        day % 7 < 5, 1, 0.7
    )
    return np.outer(shape, [400, 900, 2500])


@pytest.mark.parametrize("known", [380, 735, 910])
def test_a_year_ahead_has_its_seasons_from_winter_and_from_summer(known):
    level = riders(known + 364)
    found = forecast(series_of(counts(level[:known]), DAY, START), 364)
    quarters = (part.reshape(4, 91, 3).sum(axis=1) for part in (found.values[..., 0], level[known:]))
    assert np.divide(*quarters) == pytest.approx(1, abs=0.15)


def test_growth_is_carried_on_in_part_and_the_band_widens():
    level = riders(1100 + 728, growth=0.1)
    found = forecast(series_of(counts(level[:1100]), DAY, START), 728)
    last_year, years = level[736:1100].sum(), found.values.reshape(2, -1).sum(axis=1)
    assert 1.02 * last_year < years[0] < 1.13 * last_year
    assert years[1] < 1.03 * level[-364:].sum()
    width = ((found.upper - found.lower) / found.values).mean(axis=(1, 2))
    assert width[:14].mean() < width[350:364].mean() < width[-14:].mean()


@pytest.mark.parametrize(("interval", "horizon"), [(WEEK, 52), (MONTH, 12)])
def test_weekly_and_monthly_sums_keep_their_seasons(interval, horizon):
    clock = series_of(np.zeros(1), interval, "2021-02-01").clock
    starts = (clock.local(np.arange(4 * horizon + 1)).astype("datetime64[D]") - START).astype(int)
    level = np.add.reduceat(riders(starts[-1]), starts[:-1])
    series = series_of(counts(level[:-horizon]), interval, "2021-02-01", recipe=DataRecipe(aggregate="sum"))
    assert forecast(series, "1y").values[:horizon, :, 0] / level[-horizon:] == pytest.approx(1, abs=0.15)


def test_a_lull_at_easter_moves_with_it():
    dates = START + np.arange(1600).astype("timedelta64[D]")
    level = np.outer(np.where(np.arange(1600) % 7 < 5, 1, 0.6), [800, 1500, 3000, 5000])
    for sunday in np.array(["2021-04-04", "2022-04-17", "2023-04-09", "2024-03-31", "2025-04-20"], "M8[D]"):
        level[np.isin((dates - sunday).astype(int), (-3, -2))] *= 0.4
    origin = int(np.searchsorted(dates, np.datetime64("2025-03-26")))
    found = (
        forecast(series_of(counts(level[:origin]), DAY, START), 28).values.sum(axis=(1, 2)) / level[0].sum()
    )
    assert found[1:3] == pytest.approx(1, abs=0.12)  # Last year's dates.
    assert found[22:24] == pytest.approx(0.4, abs=0.2)


def test_a_festival_on_one_evening_each_year_is_expected():
    def festival(level, per_day):
        for years in range(3):
            level[len(level) - 2 - 365 * per_day * years :][:2] *= 5

    series, level = rush_hours(days=794, change=festival)
    found = forecast(series, 12).values.sum(axis=(1, 2)) / level.sum(axis=1)
    assert found[-2:] == pytest.approx(0.85, abs=0.4)  # An ordinary evening would be 0.2.
    assert found[:8] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("weekends", [1, 3, 6])
def test_new_closing_days_do_not_drag_down_the_day_after(weekends):
    level = np.outer(np.where(np.arange(280) % 7 < 5, 1, 0.6), [500, 1200, 4000])
    level[-7 * (weekends + 1) :].reshape(-1, 7, 3)[:, 5:] = 0
    week = forecast(series_of(counts(level), DAY, START), 7).values[..., 0] / level[0]
    assert week[:5] == pytest.approx(1, abs=0.1)
    assert week[5:] == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize(("christmas", "lowest", "highest"), [(1, 0.88, 1.1), (0.25, 0, 0.7)])
def test_new_years_day_is_quiet_only_where_christmas_was(christmas, lowest, highest):
    level = np.outer(np.where(np.arange(198) % 7 < 5, 1, 0.6), [500, 1200, 4000])  # Up to New Year's Eve.
    level[-7] *= christmas
    series = series_of(counts(level), DAY, "2024-06-17")
    assert lowest < forecast(series, 1).values.sum() / level[0].sum() < highest


def test_each_place_has_its_own_answer_to_rain():
    rain = np.random.default_rng(4).exponential(4, 122) * (np.random.default_rng(5).random(122) < 0.3)
    rain[-2:] = 0, 4
    level = 2000 * np.exp(-np.sqrt(rain / 4)[:, None] * [0.6, 0.6, 0, 0])
    weather = Covariates(("rain",), rain[:, None].astype(np.float32))
    dry, wet = forecast(series_of(counts(level[:120]), DAY, START, covariates=weather), 2).values[..., 0]
    assert dry == pytest.approx(2000, rel=0.1)
    assert wet / dry == pytest.approx(level[-1] / 2000, abs=0.13)


def test_a_surge_upstream_is_expected_downstream():
    values = np.random.default_rng(6).normal(300, 25, (30 * 24, 12))
    values[1:, 7] = values[:-1, 2] + 0.3 * (values[1:, 7] - 300)
    low, high = (
        forecast(with_values(series_of(values), lambda own, last=last: own[-1, 2].fill(last)), 1).values[
            0, :, 0
        ]
        for last in (250, 350)
    )
    assert high[7] - low[7] > 25
    assert np.abs(np.delete(high - low, [2, 7])).mean() < 6


def test_rare_events_add_up_to_their_rate():
    series, _ = rush_hours(sizes=[0.15] * 30)
    assert forecast(series, 7 * 24).values.mean() == pytest.approx(series.values.mean(), rel=0.15)


def test_no_quantile_passes_a_capacity():
    series = with_values(rush_hours(sizes=[300, 500])[0], lambda values: np.minimum(values, 280, out=values))
    assert forecast(series, 12, [0.99]).quantiles[0.99].max(axis=0) == pytest.approx(280, abs=0.01)


def test_a_small_swing_on_a_high_base_is_kept():
    series, level = rush_hours(sizes=[200, 400])
    found = forecast(with_values(series, lambda values: np.add(values, 1e6, out=values)), 12)
    assert found.values[..., 0] - 1e6 == pytest.approx(level, abs=40)


@pytest.mark.parametrize("observed", [False, True])
def test_nothing_after_the_origin_is_read_but_a_weather_forecast(observed):
    series, _ = rush_hours(days=400)
    weather = np.random.default_rng(7).exponential(1, (len(series), 2)).astype(np.float32)
    series = dataclasses.replace(series, covariates=Covariates(("rain", "temperature"), weather, observed))
    origin = len(series) - 9 * 24 - 5
    forecaster = untrained_problem(series.cut(0, origin), 200).forecaster
    forecaster.expect_one_forecast()
    other = with_values(series, lambda values: values[origin:].fill(7))
    if observed:
        later = np.where(np.arange(len(series))[:, None] < origin, weather, 5)
        other = dataclasses.replace(other, covariates=dataclasses.replace(series.covariates, values=later))
    weights = {"params": stored_weights(LATEST)}
    np.testing.assert_array_equal(*(forecaster.predict(weights, each, [origin]) for each in (series, other)))
