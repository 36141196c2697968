"""Every shipped config trains, shrunk, on simulated data of its dataset's kind."""

import dataclasses
import functools

import numpy as np
import pytest

from stjax import StjaxError
from stjax.config import check, files_in, load_config, shipped_folder
from stjax.data.simulated import simulate
from stjax.io.datasets import load_dataset
from stjax.training.problem import Problem
from tests.support import TINY, flat, shapes_of_errors, trial, trips


@functools.cache
def stand_in(dataset):
    if dataset in ("bikenyc", "taxibj", "taxinyc", "citibike_jc", "stdn_taxi", "stdn_bike"):
        return trips(days=70)
    return dataclasses.replace(simulate(5, days=35, interval="1h"), channels=("flow",))


TRAINED = [name for name in files_in(shipped_folder()) if not name.endswith("_pretrain")]


def shrunk(name):
    config = load_config(name)
    config.model.update(
        {key: value for key, value in TINY[config.model.name].items() if key not in ("weeks", "closeness")}
    )
    config.train.batch_size = 4
    return config, stand_in(config.data.name)


@pytest.mark.parametrize("name", TRAINED)
def test_its_model_gives_an_error_for_each_target(name):
    config, series = shrunk(name)
    errors, truth = shapes_of_errors(Problem.of(config, series).forecaster, series)
    assert errors.shape == truth.shape


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINED)
def test_it_trains(name):
    trained = trial(*shrunk(name), steps=2)
    assert 0 < trained.losses[-1] < np.inf
    assert np.isfinite(flat(trained.variables)).all()


@pytest.mark.parametrize("name", files_in(shipped_folder()))
def test_a_papers_config_has_three_forms(name):
    config = load_config(name)
    is_a_baseline = config.data.protocol == "standard"
    if config.model.name in ("analog", "seasonal_mixer") or name == "dgcn_auckland" or is_a_baseline:
        with pytest.raises(StjaxError, match=r"no form :tuned\. Leave it out, or use .*:quick"):
            load_config(f"{name}:tuned")
        return
    tuned = load_config(f"{name}:tuned")
    check(tuned)
    assert config.train.schedule != "cosine"
    assert (config.train.clip_norm, config.train.max_steps) == (None, None)
    assert not any(config.model.get(ours) for ours in ("start_at_mean", "pass_through", "least_row_sum"))
    assert config.model.get("output_layer") != "dense"
    assert (tuned.train.schedule, tuned.eval.max_windows) == ("cosine", None)


def test_dgcn_reads_three_channels_of_pems04_and_forecasts_flow(real_file, tmp_path):
    (tmp_path / "distance.csv").write_bytes(real_file("pems04/distance.csv").read_bytes())
    np.savez(
        tmp_path / "pems04.npz",
        data=np.random.default_rng(0).uniform(0, 300, (16992, 307, 3)).astype(np.float32),
    )
    series = load_dataset("pems04", tmp_path / "pems04.npz")
    config = load_config("dgcn_pems04", {"model.channels": 4, "model.blocks": 1, "train.batch_size": 1})
    trained = trial(config, series, steps=1)
    task = trained.problem.forecaster.model.task
    assert (len(task.graph), task.channels, task.targets, trained.problem.split.test.start) == (
        340,
        3,
        (0,),
        14391,
    )
    assert np.isfinite(flat(trained.variables)).all()
