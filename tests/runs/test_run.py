import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import stjax
from stjax import StjaxError
from stjax.data.joining import join
from stjax.data.places import Places
from stjax.data.recipe import DataRecipe
from stjax.data.series import Covariates
from tests.support import python, sensors, series_of, tiny_config, trips, with_values


def city():
    series = sensors(days=30)
    weather = Covariates(("rain",), np.random.default_rng(0).random((30 * 24, 1), np.float32))
    places, clock = Places(("007", "b", "c")), dataclasses.replace(series.clock, timezone="Europe/Berlin")
    return dataclasses.replace(series, places=places, clock=clock, covariates=weather)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return stjax.train(
        tiny_config("st_resnet", {"horizon": 3, "lead": 2}),
        tmp_path_factory.mktemp("run"),
        city().cut(0, 600),
    )


def test_the_forecast_follows_the_data(run):
    table = run.forecast()
    assert table.columns == ["time", "place", "channel", "forecast", "lower", "upper"]
    assert table["place"][:3].to_list() == ["007", "b", "c"]
    assert run.predict().clock.iso(0) == ["2024-01-26T02:00:00+01:00"]  # A lead of 2 skips 01:00.
    assert (table["lower"] >= 0).all()


@pytest.mark.slow
def test_a_moved_folder_gives_the_same_forecast_in_a_new_process(run, tmp_path):
    shutil.copytree(run.path, tmp_path / "moved here")
    python("-m", "stjax", "forecast", "moved here", "--out", "next.csv", cwd=tmp_path)
    np.testing.assert_allclose(
        pl.read_csv(tmp_path / "next.csv")["forecast"], run.forecast()["forecast"], rtol=1e-5
    )


def test_the_stored_history_fills_in_behind_newer_data(run):
    np.testing.assert_array_equal(
        run.predict(city().cut(600, 605)).values, run.predict(city().cut(0, 605)).values
    )


def test_places_are_matched_by_id_and_strangers_are_named(run, caplog):
    series = city()
    shuffled = dataclasses.replace(
        series, values=series.values[:, [2, 0, 0, 1]], places=Places(("c", "new", "007", "b"))
    )
    assert run.forecast(shuffled).equals(run.forecast(series))
    assert "doesn't know are left out: new" in caplog.text
    assert (
        run.forecast(
            dataclasses.replace(series, values=series.values[:, :2], places=Places(("007", "b")))
        ).height
        == 9
    )
    assert "absent from this data are treated as missing: c" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda series: series.cut(-20), r"needs 167 intervals \(7 days\) of history, but the data has 20"),
        (
            lambda series: dataclasses.replace(series, places=Places(("x", "y", "z"))),
            "None of this data's places",
        ),
        (
            lambda series: dataclasses.replace(
                series, clock=dataclasses.replace(series.clock, interval=1800)
            ),
            "30 minutes",
        ),
        (
            lambda series: dataclasses.replace(
                series, clock=dataclasses.replace(series.clock, timezone=None)
            ),
            "time zone",
        ),
        (lambda series: series.values, "Expected a Series"),
    ],
)
def test_unsuitable_data_is_refused(run, change, message):
    with pytest.raises(StjaxError, match=message):
        run.forecast(change(city()))


def test_weather_is_carried_on_aloud(run):
    assert run.predict().notes == ()
    assert "rests on earlier rain alone" in run.predict(city()).notes[0]


def test_newer_data_is_scored_only_after_the_validation_period(run):
    stored, again = run.evaluate(), run.evaluate(city().cut(0, 600))
    assert again["windows"] == stored["windows"]
    assert again["test"]["rmse"] == pytest.approx(stored["test"]["rmse"], rel=1e-5)
    assert run.evaluate(city().cut(600))["windows"]["from"] == "2024-01-26T02:00:00+01:00"
    with pytest.raises(StjaxError, match="nothing to score"):
        run.evaluate(city().cut(0, 400))


def test_a_station_with_no_trips_counts_zero_and_flows_join_in_time():
    whole = dataclasses.replace(trips(), recipe=DataRecipe(counts=True))
    joined = join(whole.cut(100, 200), whole.cut(190, 220), length=50)
    expected = whole.cut(170, 220)
    np.testing.assert_array_equal(joined.values, expected.values)
    ours, theirs = (sorted(zip(*vars(series.flows).values(), strict=True)) for series in (joined, expected))
    assert ours == theirs
    old = series_of([[1, 2]], recipe=DataRecipe(counts=True))
    new = series_of([[3], [np.nan], [4]], start="2024-01-01T01:00", recipe=DataRecipe(counts=True))
    np.testing.assert_array_equal(
        join(old, new, length=4).values[..., 0], [[1, 2], [3, 0], [np.nan] * 2, [4, 0]]
    )


def test_values_that_were_negative_may_be_forecast_negative(tmp_path):
    series = with_values(sensors(), lambda values: values.__isub__(500))
    assert (stjax.train(tiny_config("historical_average"), tmp_path, series).forecast()["upper"] < 0).all()


def test_a_damaged_newer_or_absent_folder_gets_a_message(run, tmp_path):
    with pytest.raises(StjaxError, match="not a run folder"):
        stjax.load(tmp_path)
    folder = Path(shutil.copytree(run.path, tmp_path / "copy"))
    (folder / "fitted.npz").write_bytes(b"half")
    with pytest.raises(StjaxError, match="damaged"):
        stjax.load(folder)
    record = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(record | {"format_version": 99}))
    with pytest.raises(StjaxError, match="Upgrade stjax"):
        stjax.load(folder)
