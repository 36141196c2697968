"""What holds for every model."""

import dataclasses

import numpy as np
import pytest

from stjax import StjaxError
from stjax.data.places import Edges, Places
from stjax.data.series import Covariates
from stjax.models import REGISTRY, model_class
from stjax.training.problem import Problem
from tests.support import (
    TINY,
    changed_from,
    flat,
    sensors,
    series_of,
    slow_but,
    tiny_config,
    trial,
    trips,
    with_values,
)

NETWORKS = ["dgcn", "st_resnet", "st_3dnet", "convgru", "stdn", "seasonal_mixer"]
# The others get nothing but a gathered batch, which test_windows.py shows to hold no future.
ROLLED_OUT = ("st_resnet", True)
READ_FOR_THEMSELVES = [(name, False) for name in TINY if model_class(name).forecasts != "by_window"]


def test_these_tests_cover_every_shipped_model():
    model_class("dgcn")
    assert {name for name, model in REGISTRY.items() if model.__module__.startswith("stjax.")} == set(TINY)


@pytest.mark.parametrize(
    ("name", "rollout"), slow_but(READ_FOR_THEMSELVES, [*((name, False) for name in TINY), ROLLED_OUT])
)
def test_nothing_at_or_after_the_origin_changes_a_prediction(name, rollout, stand_in_chronos):
    series, origin = trips(), 250
    trained = trial(tiny_config(name, {"horizon": 10, "rollout": rollout}), series)
    assert len(set(trained.losses)) == len(trained.losses)

    np.testing.assert_array_equal(
        trained.predict([origin]), trained.predict([origin], changed_from(origin, series))
    )
    if name not in ("historical_average", "recent_average", "last_week", "last_year"):
        assert not np.array_equal(
            trained.predict([origin]), trained.predict([origin], changed_from(origin - 1, series))
        )


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.slow
def test_a_tiny_series_can_be_overfitted(name):
    wider = {
        "dgcn": {"channels": 8, "dropout": 0.0},
        "st_resnet": {"filters": 8},
        "st_3dnet": {"filters": 8},
        "convgru": {"input_filters": (8, 16), "output_filters": (16,)},
        "stdn": {"units": 16, "dropout": 0.0},
        "seasonal_mixer": {"width": 32, "dropout": 0.0},
    }
    settings = {"train.learning_rate": 0.01, "train.schedule": "cosine", "train.batch_size": 16}
    series = trips(grid=(2, 2))
    series = with_values(
        series, lambda values: np.copyto(values, np.random.default_rng(0).uniform(5, 15, values.shape))
    )
    config = tiny_config(name, settings | {f"model.{key}": value for key, value in wider[name].items()})
    losses = trial(config, series, steps=300, windows=4).losses
    assert losses[-1] < 0.1 * losses[0]


@pytest.mark.parametrize("name", slow_but(["seasonal_mixer"], NETWORKS))
def test_dead_and_constant_sensors_empty_batches_and_wild_weather_train(name):
    def spoil(values):
        values[:, 0], values[:, 1], values[300:420] = np.nan, 7, np.nan

    weather = Covariates(
        ("pressure", "unknown"), np.float32([[1e9 + 1e6 * hour, np.nan] for hour in range(500)])
    )
    series = dataclasses.replace(with_values(sensors(places=4), spoil), covariates=weather)
    config = tiny_config(name, {"horizon": 2} | ({"model.variant": "lstn_psam"} if name == "stdn" else {}))
    problem = Problem.of(config, series)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Problem, "origins", lambda *_: np.array([350, 450]))  # The first has no target at all.
        config.train.batch_size = 1
        trained = trial(config, series, steps=8)
    assert min(trained.losses) < 1e-5 < max(trained.losses)
    assert np.isfinite(flat(trained.variables)).all()
    assert np.isfinite(trained.predict([problem.split.test.start, 410])).all()


@pytest.mark.parametrize("links", [([0], [1]), ([], [])])
@pytest.mark.slow
def test_graphs_with_isolated_nodes_train_and_name_them(links, caplog):
    series = dataclasses.replace(sensors(), places=Places(("a", "b", "lonely"), edges=Edges.between(*links)))
    assert np.isfinite(flat(trial(tiny_config("dgcn"), series).variables)).all()
    assert "No edge reaches" in caplog.text
    assert "lonely" in caplog.text


@pytest.mark.slow
def test_five_seeds_all_beat_predicting_zero_on_a_sparse_grid():
    series = trips(grid=(4, 4))
    series = with_values(series, lambda values: values[:, 2:].fill(0))
    origins = np.arange(230, 270)
    config = tiny_config("st_resnet", {"train.learning_rate": 0.01})
    for trained in trial(config, series, steps=40, seeds=range(5)):
        truth = series.values[origins][:, None]
        assert np.mean((trained.predict(origins) - truth) ** 2) < 0.5 * np.mean(truth**2)


@pytest.mark.parametrize(
    ("name", "settings"),
    slow_but([("st_resnet", {})], [("st_resnet", {}), ("stdn", {"model.variant": "lstn"})]),
)
def test_a_rollout_feeds_each_forecast_to_the_next(name, settings):
    series, origin = trips(), 250
    rolled = trial(tiny_config(name, {"horizon": 3, "rollout": True, **settings}), series)
    single = dataclasses.replace(rolled, problem=Problem.of(tiny_config(name, settings), series))
    expected = with_values(series, lambda values: None)
    for step in range(3):
        # A new series each time, since a forecaster keeps the device's copy of one.
        expected.values[origin + step] = single.predict([origin + step], expected.cut(0))[0, 0]
    np.testing.assert_allclose(
        rolled.predict([origin - 9, origin])[1], expected.values[origin : origin + 3], atol=1e-3
    )


@pytest.mark.parametrize(
    ("name", "settings", "series", "message"),
    [
        ("stdn", {}, sensors(), "gating needs trips.*lstn_psam"),
        ("stdn", {"rollout": True}, trips(), "can't be rolled out"),
        ("st_resnet", {"rollout": True, "data.targets": "start"}, trips(), "can't be rolled out"),
        ("st_resnet", {"model.inputs": "avg3"}, trips(), "avg1, avg2, original"),
        ("dgcn", {"model.heads": 0}, trips(), "model.heads is 0, but it must be at least 1"),
        ("stdn", {"model.patch": 4}, trips(), "model.patch is 4, but it must be odd"),
        ("sarima", {"model.d": -1}, trips(), "must be at least 0"),
        ("gcrn", {"model.recent": 0}, trips(), "must be at least 1"),
        ("dgcn", {"model.heads": 3}, trips(), "multiple of model.heads"),
        ("dgcn", {"data.targets": "flow"}, trips(), "Choose from: end, start"),
        ("dgcn", {}, sensors(days=5), r"has 120 intervals \(5 days\), but dgcn needs 241"),
        ("dgcn", {}, series_of([1, 2]), "dgcn needs 241"),
        ("dgcn", {"data.protocol": "dgcn"}, sensors(days=10), "data.protocol=plain"),
        (
            "dgcn",
            {},
            with_values(sensors(), lambda values: values[490:590].fill(np.nan)),
            "validation period",
        ),
        ("dgcn", {}, with_values(sensors(), lambda values: values[5].fill(np.inf)), "infinite"),
    ],
)
def test_a_mismatch_of_model_and_data_is_named(name, settings, series, message):
    with pytest.raises(StjaxError, match=message):
        Problem.of(tiny_config(name, settings), series)
