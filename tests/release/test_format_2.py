"""What the release 3492151 stored opens whole, forecasts as it did, and trains on to the same weights."""

import dataclasses
import json
import shutil

import numpy as np
import polars as pl
import pytest

import stjax
from stjax.models.analog.weights import LATEST, grown, stored_weights, zeros_like
from stjax.runs.folder import RunFolder
from stjax.runs.storage import read_contents
from stjax.training.checkpoints import load_weights
from tests.release.test_runs import TOLERANCE
from tests.support import flat, slow_but


def test_a_series_opens_with_its_events_and_weekend(format_2):
    series, described = stjax.read(format_2 / "series.nc"), json.loads((format_2 / "series.json").read_text())
    assert series.clock.iso([0, len(series) - 1]) == described["times"]
    assert [list(event) for event in series.events] == described["events"] != []
    assert (series.holidays, series.weekend) == ("IL", (4, 5))
    assert described["recipe"].items() <= json.loads(json.dumps(series.recipe.as_json())).items()
    arrays = np.load(format_2 / "series.npz")
    np.testing.assert_array_equal(series.values, arrays["values"])
    np.testing.assert_array_equal(series.covariates.values, arrays["covariates"])


@pytest.mark.parametrize("name", ["analog", "updated", "joined"])
def test_a_run_gives_its_forecast_quantiles_and_scores(name, format_2):
    run, stored = stjax.load(format_2 / "runs" / name), pl.read_csv(format_2 / f"{name}.csv")
    run.forecaster.expect_one_forecast()
    table = run.forecast(quantiles=[0.05, 0.5, 0.99])
    assert table["place"].to_list() == stored["place"].to_list()
    assert ("e" in table["place"]) == (name == "updated")
    for column in ("forecast", "lower", "upper", "q0.05", "q0.5", "q0.99"):
        np.testing.assert_allclose(table[column], stored[column], TOLERANCE, 10 * TOLERANCE)
    assert run.evaluate() == json.loads((run.path / "metrics.json").read_text())


@pytest.mark.slow
def test_an_updated_run_takes_further_data(format_2, tmp_path):
    run = stjax.load(shutil.copytree(format_2 / "runs" / "updated", tmp_path / "run"))
    history = run.history
    newer = dataclasses.replace(history.cut(-3), clock=history.clock.shifted(len(history)), covariates=None)
    before, weights = run.predict(newer).values, flat(run.weights)
    reopened = stjax.load(run.update(newer, minutes=0).path)
    np.testing.assert_array_equal(flat(reopened.weights), weights)
    np.testing.assert_allclose(reopened.predict().values, before, TOLERANCE)


@pytest.mark.parametrize("stage", slow_but(["final"], ["final", "refit"]))
def test_a_run_stopped_in_its_later_stage_resumes_to_the_released_weights(stage, format_2, tmp_path):
    unbroken, steps = stjax.load(format_2 / "runs" / stage), []
    folder = shutil.copytree(format_2 / "unfinished" / stage, tmp_path / "run")
    series = stjax.read(format_2 / "series.nc")
    resumed = stjax.train(
        unbroken.config, folder, series, watch=lambda now, _: steps.append(now.step - now.refit_from)
    )
    assert steps[0] == 2
    np.testing.assert_allclose(flat(resumed.weights), flat(unbroken.weights), atol=TOLERANCE)
    # An unfinished run has stored no statistics, so its events get today's shapes.
    np.testing.assert_allclose(resumed.predict().values, unbroken.predict().values, rtol=0.01)
    assert resumed.evaluate()["test"]["rmse"] == pytest.approx(unbroken.evaluate()["test"]["rmse"], 0.01)


@pytest.mark.slow
def test_an_unfinished_fit_of_the_smaller_analog_network_goes_on_from_its_weights(format_2, tmp_path):
    folder = shutil.copytree(format_2 / "runs" / "updated", tmp_path / "run")
    stored = load_weights(folder / "checkpoints")["params"]["read_step"]["kernel"]
    shutil.rmtree(folder / "latest")
    (folder / "metrics.json").unlink()
    settings = {"train.max_steps": 6, "train.batch_size": 8, "train.validations": 2, "eval.max_windows": 8}
    settings |= {"model.weights": "", "model.width": 8, "model.day_width": 4}
    stjax.fit(stjax.read(format_2 / "series.nc"), folder, horizon=4, settings=settings).predict()
    kernel = read_contents(RunFolder(folder), as_tested=True).weights["params"]["read_step"]["kernel"]
    np.testing.assert_array_equal(kernel[:, : stored.shape[1]], stored)


def test_a_file_of_weights_of_the_first_version_is_padded_with_zeros():
    stored, like = stored_weights("analog-1"), stored_weights(LATEST)
    padded = grown(stored, zeros_like(like))
    assert flat(padded).shape == flat(like).shape
    assert np.count_nonzero(flat(padded)) == np.count_nonzero(flat(stored))
