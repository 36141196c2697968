"""The recent average, last week, LightGBM and Chronos-2."""

import dataclasses
import logging
import sys

import numpy as np
import pytest

import stjax
from stjax import StjaxError
from stjax.config import restore_config
from stjax.data.series import Covariates
from stjax.training.problem import Problem
from stjax.workflows.choices import choose_problem
from tests.support import sensors, series_of, stjax_command, tiny_config, trial, with_values

DAY = 86400


def test_the_recent_weeks_fall_back_to_days_and_then_to_the_mean():
    values = np.tile(np.arange(100.0)[:, None], (1, 4))
    values[83, 1] = values[62:90:7, 2] = values[60:, 3] = np.nan
    series = series_of(values, DAY)
    average, latest = (
        trial(tiny_config(name), series).predict([90]) for name in ("recent_average", "last_week")
    )
    assert average.ravel().tolist() == [(83 + 76 + 69 + 62) / 4, 69, 86.5, 29.5]
    assert latest.ravel().tolist() == [83, 76, 89, 29.5]


def test_a_horizon_beyond_a_week_reads_only_the_past():
    trained = trial(tiny_config("last_week", {"horizon": 9}), series_of(np.arange(100), DAY))
    assert trained.predict([80]).ravel().tolist() == [73, 74, 75, 76, 77, 78, 79, 73, 74]


def test_the_same_time_is_on_the_local_clock():
    series = series_of(np.zeros(60 * 24), start="2024-02-15", timezone="Europe/Berlin")
    hour = series.clock.slot_of_week(np.arange(len(series))) % 24
    series.values[:, 0, 0] = hour
    origin = 47 * 24  # Two days after the clocks went forward.
    predicted = trial(tiny_config("recent_average", {"horizon": 24}), series).predict([origin])
    np.testing.assert_array_equal(predicted.ravel(), hour[origin : origin + 24])


def test_every_fit_scores_the_recent_average_and_says_if_it_wins(tmp_path, caplog, capsys):
    collapsed = with_values(sensors(days=100), lambda values: values[1400:].__imul__(0.2))
    average = stjax.fit(collapsed, tmp_path / "recent", model="recent_average", horizon=2)
    assert "worse than the average of the last four weeks" not in caplog.text
    np.testing.assert_allclose(
        average.predict().values[0], collapsed.values[-4 * 168 :: 168].mean(axis=0), rtol=1e-6
    )
    stale = stjax.fit(collapsed, tmp_path / "stale", model="historical_average", horizon=2).evaluate()
    assert stale["baselines"]["recent_average"]["rmse"] == pytest.approx(average.evaluate()["test"]["rmse"])
    assert "historical_average is worse than the average of the last four weeks" in caplog.text
    assert stjax_command("evaluate", tmp_path / "stale") == 0
    assert "recent average" in capsys.readouterr().out


def test_newer_data_is_read_further_back_than_the_run_s_own_went(tmp_path):
    series = sensors(days=40)
    run = stjax.fit(series.cut(0, 240), tmp_path, model="recent_average", horizon=1)
    np.testing.assert_allclose(run.predict(series).values[0], series.values[-4 * 168 :: 168].mean(axis=0))


def rainy_city():
    """Rain halves the counts, and one sensor is dead."""
    series, rain = sensors(days=50), np.random.default_rng(1).random((51 * 24, 1)) < 0.3
    values = series.values * np.where(rain[: len(series), None], 0.5, 1)
    values[:, 0] = np.nan
    return dataclasses.replace(series, values=values, covariates=Covariates(("rain",), np.float32(rain)))


def test_lightgbm_learns_the_weather_and_is_stored_as_text(tmp_path):
    series = rainy_city()
    run = stjax.fit(series, tmp_path, model="lightgbm", horizon=2, settings={"model.trees": 100})
    scores = run.evaluate()
    assert scores["test"]["rmse"] < 0.6 * scores["baselines"]["recent_average"]["rmse"]
    assert 0.7 < scores["test"]["coverage"] < 0.9
    assert 100 < scores["parameters"] <= 100 * 63
    loaded = stjax.load(tmp_path)
    assert np.asarray(loaded.weights["params"]["forest"]).tobytes().startswith(b"tree\n")
    # The stored history is all that a forecast reads.
    whole = run.forecaster.predict(run.weights, series, np.array([len(series)])).forecast[0]
    whole[:, 0] = np.nan  # The dead sensor gets no forecast.
    np.testing.assert_allclose(loaded.predict().values, whole, rtol=1e-5)


def test_lightgbm_reads_no_weather_ahead_unless_it_is_a_forecast():
    series = rainy_city()
    other = series.covariates.values.copy()
    other[1000:] = 1 - other[1000:]
    changed = dataclasses.replace(series, covariates=Covariates(("rain",), other))
    for is_forecast in (True, False):
        trained = trial(
            tiny_config("lightgbm", {"data.weather_is_forecast": is_forecast, "model.trees": 30}), series
        )
        assert np.array_equal(trained.predict([1000]), trained.predict([1000], changed)) != is_forecast


def test_lightgbm_reads_no_weather_ahead_that_was_observed_beside_the_counts():
    city = rainy_city()
    rain = city.covariates.values
    series, changed = (
        dataclasses.replace(city, covariates=Covariates(("rain",), values, observed=True))
        for values in (rain, np.concatenate([rain[:1000], 1 - rain[1000:]]))
    )
    trained = trial(tiny_config("lightgbm", {"model.trees": 30}), series)
    np.testing.assert_array_equal(trained.predict([1000]), trained.predict([1000], changed))


def test_lightgbm_stops_when_the_time_is_up():
    trained = trial(tiny_config("lightgbm", {"train.max_minutes": 1e-9}), sensors())
    assert trained.variables["params"]["forest"].tobytes().count(b"\nTree=") == 1


@pytest.mark.parametrize(("name", "module"), [("lightgbm", "lightgbm"), ("chronos2", "chronos")])
def test_a_missing_library_is_named_before_anything_is_trained(name, module, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(StjaxError, match=rf"needs {module}.*extra `{name}`.*pip install"):
        stjax.fit(sensors(), tmp_path / "run", model=f"seasonal_mixer+{name}")
    assert not (tmp_path / "run").exists()


def test_a_rollout_is_refused():
    with pytest.raises(StjaxError, match="Set rollout=False"):
        Problem.of(tiny_config("last_week", {"rollout": True}), sensors())


def test_chronos_gets_each_place_s_past_and_gives_its_own_band(stand_in_chronos):
    values = np.arange(100.0)[:, None, None] + [[0, 1000], [200, 2000], [400, 3000]]
    values[60:, 1] = np.nan
    series = series_of(values)
    trained = trial(tiny_config("chronos2", {"horizon": 2, "lead": 2, "data.targets": "second"}), series)
    forecast, lower, upper = trained.problem.forecaster.predict(trained.variables, series, np.array([90]))
    np.testing.assert_array_equal(stand_in_chronos.contexts[-1], values[74:90, [0, 2]].transpose(1, 2, 0))
    np.testing.assert_allclose(forecast[0, :, :, 0], [[1090, 2029.5, 3090], [1091, 2029.5, 3091]])
    np.testing.assert_allclose([lower[0, 0, 0, 0], upper[0, 0, 0, 0]], [1086, 1094])


@pytest.mark.parametrize("weather_is_forecast", [True, False])
def test_chronos_reads_holidays_and_the_weather_that_is_known(weather_is_forecast, stand_in_chronos):
    series = dataclasses.replace(rainy_city(), holidays=("2024-01-01", "2024-02-12"))
    config = tiny_config("chronos2", {"horizon": 3, "data.weather_is_forecast": weather_is_forecast})
    config.model.context = choose_problem(series, "chronos2", 3, 1, {}).forecaster.config.model.context
    trial(config, series).predict([1007])
    (past, future), rain = stand_in_chronos.covariates, series.covariates.values[:, 0]
    assert (config.model.context, past["holiday"].sum(), future["holiday"].tolist()) == (8192, 24, [0, 1, 1])
    np.testing.assert_array_equal(past["weather 0"], rain[:1007])
    np.testing.assert_array_equal(future.get("weather 0", []), rain[1007:1010] if weather_is_forecast else [])


def test_a_stored_chronos_run_keeps_its_short_context_and_reads_no_covariates(stand_in_chronos):
    stored = tiny_config("chronos2", {"model.context": 0}).to_dict()
    del stored["model"]["covariates"]
    trial(restore_config(stored), rainy_city()).predict([1100])
    assert (stand_in_chronos.contexts[-1].shape[-1], stand_in_chronos.covariates) == (1024, ({}, {}))


@pytest.mark.usefixtures("with_plots")
def test_chronos_is_scored_on_few_windows_aloud(stand_in_chronos, tmp_path, caplog, capsys):
    stjax.fit(sensors(), tmp_path, model="chronos2", horizon=3, minutes=0.001)
    assert "only 4 evenly spaced windows are scored" in caplog.text
    assert len(stand_in_chronos.contexts) == 3 * 4 + 1
    assert stjax_command("evaluate", tmp_path) == 0
    assert "4 evenly spaced of 142 test windows" in capsys.readouterr().out
    assert stjax.load(tmp_path).evaluate()["parameters"] == 1234
    asked = choose_problem(sensors(), "chronos2", 3, 0.001, {"eval.max_windows": 99})
    assert asked.forecaster.config.eval.max_windows == 99


def test_hours_of_scoring_are_announced_and_a_bad_source_is_named(stand_in_chronos, tmp_path, caplog):
    caplog.set_level(logging.WARNING)
    config = tiny_config("chronos2", {"model.context": 0, "model.source": "gone", "eval.max_windows": None})
    with pytest.raises(StjaxError, match=r"from gone \(gone is not a folder\).*model.source"):
        stjax.train(config, tmp_path, sensors(places=200))
    assert "Scoring 216 windows may take" in caplog.text


def test_the_real_chronos_follows_a_daily_wave(tmp_path):
    pytest.importorskip("chronos", reason="needs the extra `chronos2`, and downloads 480 MB")
    settings = {"model.context": 168, "eval.max_windows": 4}
    run = stjax.fit(sensors(days=20), tmp_path, model="chronos2", horizon=12, settings=settings)
    scores = run.evaluate()
    assert scores["test"]["rmse"] < 0.4 * scores["baselines"]["last_value"]["rmse"]
    assert scores["parameters"] > 100_000_000
    assert stjax.load(tmp_path).forecast().equals(run.forecast())
