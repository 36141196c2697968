"""The analog model as the default of `stjax.fit`."""

import dataclasses
import logging
import pickle

import numpy as np
import pytest

import stjax
from stjax import StjaxError, figures
from stjax.data.places import Places
from stjax.data.series import Covariates
from stjax.models.analog import weights
from stjax.training.weights import fit_weights
from stjax.workflows.choices import choose_problem
from tests.support import flat, rush_hours, series_of, with_values


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    settings = {"eval.max_windows": 16}
    return stjax.fit(
        rush_hours()[0], tmp_path_factory.mktemp("run"), horizon=12, minutes=0, settings=settings
    )


def test_with_no_time_the_default_is_the_shipped_weights_as_they_are(run):
    metrics = run.evaluate()
    assert (metrics["model"], metrics["steps"]) == ("analog", 0)
    assert metrics["test"]["mae"] < metrics["baselines"]["recent_average"]["mae"]
    np.testing.assert_array_equal(flat(run.weights), flat(weights.stored_weights("analog-2")))
    assert sum(path.stat().st_size for path in weights.SHIPPED.iterdir()) < 5e6


def test_a_run_keeps_its_own_weights_and_can_be_pickled(run, monkeypatch, tmp_path):
    forecast = run.predict().values
    monkeypatch.setattr(weights, "SHIPPED", tmp_path)
    reopened = pickle.loads(pickle.dumps(stjax.load(run.path)))
    np.testing.assert_array_equal(reopened.predict().values, forecast)


def test_any_quantile_is_given_and_none_cross(run):
    levels = [0.999, 0.001, 0.1, 0.43, 0.5, 0.9]
    forecast = run.predict(quantiles=levels)
    rising = np.stack([forecast.quantiles[level] for level in sorted(levels)])
    assert (np.diff(rising[:, :, 1:], axis=0) > 0).all()
    assert rising.min() >= 0
    np.testing.assert_allclose(rising[[1, 4]], [forecast.lower, forecast.upper], rtol=1e-4, atol=1e-4)
    with pytest.raises(StjaxError, match="between 0 and 1"):
        run.predict(quantiles=[95])


def test_new_places_are_forecast_only_when_asked_for(run):
    series, level = rush_hours()
    ids = ("new", *series.places.ids[1:])
    newer = with_values(series, lambda values: np.copyto(values[:, 0], 2 * values[:, 5])).cut(-10 * 24)
    newer = dataclasses.replace(newer, places=Places(ids))
    assert run.predict(newer).places.ids == series.places.ids
    forecast = run.predict(newer, new_places=True)
    assert forecast.places.ids == (*series.places.ids, "new")
    assert forecast.values[:, -1].sum() == pytest.approx(2 * level[:, 5].sum(), rel=0.15)


def test_a_calibrated_band_ends_at_a_capacity_too(run):
    series = with_values(rush_hours()[0], lambda values: np.minimum(values, 700, out=values))
    wider = run.calibration._replace(stretch=run.calibration.stretch + 0.5)
    found = run.forecaster.distribution(run.weights, series, np.array([len(series)]), wider)
    assert found.predictions.upper[0, :, 7].max() == found.quantiles([0.99])[0, 0, :, 7].max() == 700


def test_a_wild_reading_and_a_silent_place_are_named(run):
    def spoil(values):
        values[-1, 3], values[-15 * 24 :, 2] = 9999, np.nan

    assert run.predict().notes == ()
    series = with_values(rush_hours(days=101)[0], spoil)
    silent, wild = run.predict(series).notes
    assert "s3 (the sentinel 9999 for 1 hour from 2024-04-10T06:00)" in wild
    assert "s2: no sound reading since 2024-03-26" in silent


@pytest.mark.slow
def test_a_wednesday_rests_on_working_days(run):
    shares = {days: weight.mean() for days, weight in run.attention(7).items()}
    assert sum(shares[days] for days in (3, 4, 10, 11)) < 0.1 < 0.5 < sum(shares.values()) <= 1
    assert "Wed 13 Mar 2024" in [
        label.get_text() for label in figures.attended_days(run).axes[1].get_yticklabels()
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"model.weights": "nowhere.npz"}, "must be analog-1"), ({"model.width": 64}, "another size")],
)
def test_weights_that_cant_be_used_are_refused(settings, message):
    with pytest.raises(StjaxError, match=message):
        fit_weights(choose_problem(rush_hours()[0], "analog", 12, 0, settings))


@pytest.mark.slow
def test_adapting_is_kept_only_where_validation_gains(run, caplog):
    caplog.set_level(logging.INFO, "stjax")
    settings = {
        "train.max_steps": 3,
        "train.validations": 1,
        "train.batch_size": 8,
        "train.learning_rate": 0.5,
    }
    series = with_values(
        rush_hours()[0], lambda values: values[1400, 2].fill(1e9)
    )  # In the validation period.
    trained = fit_weights(choose_problem(series, "analog", 12, 1, settings))
    (first, before), (last, after) = trained.progress.validations
    assert (first, last) == (0, 3)
    assert before < min(after, 2000)
    np.testing.assert_array_equal(flat(trained.final), flat(run.weights))
    assert "the pretrained weights are kept" in caplog.text


@pytest.mark.slow
def test_adapting_learns_how_one_channel_foretells_another():
    departures = np.random.default_rng(0).poisson(np.random.default_rng(1).gamma(4, 25, (40 * 24 + 1, 4)))
    series = series_of(np.stack([departures[1:], departures[:-1]], axis=-1))
    settings = {
        "train.max_steps": 100,
        "train.validations": 1,
        "train.batch_size": 16,
        "data.targets": "second",
    }
    problem = choose_problem(series, "analog", 1, 1, settings | {"train.learning_rate": 2e-3})
    progress = fit_weights(problem).progress
    assert progress.best_step == 100
    assert progress.best_score < 0.6 * departures.std()


@pytest.mark.parametrize(
    ("name", "observed", "kept"),
    [
        ("analog-1", False, (0.45, 0.55)),
        ("analog-2", False, (0.45, 0.67)),  # Untrained, it understates so sharp a fall: see docs/analog.md.
        ("analog-2", True, (0.95, 1.05)),
    ],
)
@pytest.mark.slow
def test_a_shower_lowers_the_steps_that_it_falls_in_if_it_was_forecast(name, observed, kept):
    rain = np.random.default_rng(2).random(len(rush_hours(1800)[0]) + 12) < 0.04
    rain = np.convolve(rain, np.ones(3))[: len(rain)].clip(0, 1)
    rain[-20:] = 0

    def wet(level, per_day):
        level *= 1 - rain[:, None] / 2

    def with_rain(*steps):
        ahead = np.concatenate([rain[:-12], np.isin(np.arange(12), steps)])[:, None].astype(np.float32)
        return dataclasses.replace(
            rush_hours(1800, change=wet)[0], covariates=Covariates(("rain",), ahead, observed)
        )

    problem = choose_problem(with_rain(), "analog", 12, 0, {"model.weights": name})
    forecaster, trained = problem.forecaster, fit_weights(problem).final
    dry, shower = (
        forecaster.predict(trained, series, np.array([len(series)])).forecast[0, :, 6, 0]
        for series in (with_rain(), with_rain(3, 4))
    )
    share = shower / dry
    assert kept[0] < share[3:5].min() and share[3:5].max() < kept[1]
    assert np.delete(share, (3, 4)) == pytest.approx(1, abs=0.05)


def test_a_forecast_with_no_run_is_that_of_the_compiled_network(pretrained):
    series = with_values(rush_hours()[0], lambda values: values[-30:-9, 1:3].fill(np.nan))
    table = stjax.forecast(series, horizon=12)
    for column, expected in zip(("forecast", "lower", "upper"), pretrained(series), strict=True):
        np.testing.assert_allclose(table[column], expected.ravel(), rtol=1e-3, atol=1e-2)


@pytest.mark.slow
def test_too_little_to_hold_out_gives_a_run_with_no_scores_that_an_update_extends(tmp_path, caplog):
    series, level = rush_hours(days=10)
    few = dataclasses.replace(series, values=series.values[:, :7], places=Places(series.places.ids[:7]))
    run = stjax.fit(few.cut(0, 72), tmp_path / "run", horizon=12)
    assert "the run has no scores" in caplog.text
    assert run.evaluate()["test"] is None
    forecast = stjax.load(run.update(series.cut(72), minutes=0).path).predict()
    assert forecast.places.ids == series.places.ids
    assert forecast.values[:, 7].sum() == pytest.approx(level[:, 7].sum(), rel=0.25)


def test_the_released_weights_give_the_forecast_that_they_always_have(pretrained):
    """A change to the network or its inputs would change the forecasts of users' stored runs."""
    expected = [[213.9, 197.3, 230.9], [95.6, 83.6, 108.0], [390.0, 357.6, 419.0]]
    found = np.array(pretrained(rush_hours()[0], weights="analog-1"))
    np.testing.assert_allclose(found[:, [0, 5, 11], 4].T, expected, atol=0.3)
