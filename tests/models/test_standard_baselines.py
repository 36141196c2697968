"""STID, Graph WaveNet, AGCRN and DCRNN. test_twins.py compares them with PyTorch."""

import dataclasses

import jax
import numpy as np
import pytest

from stjax import StjaxError
from stjax.config import load_config
from stjax.data.places import Edges, Places
from stjax.layers.diffusion import diffused, multiplying, random_walks
from stjax.layers.graph_gru import GraphGRU, last_states
from stjax.training.problem import Problem
from stjax.windows.batch import Samples, Teacher
from tests.support import flat, sensors, series_of, shapes_of_state, tiny_config, trial, with_values

NAMES = ("stid", "graph_wavenet", "agcrn", "dcrnn")


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("stid", 37 * 32 + (170 + 288 + 7) * 32 + 6 * 129 * 128 + 129 * 12),
        (
            "graph_wavenet",
            2 * 1700 + 3 * 32 + 8 * 65 * 64 + 7 * (225 * 32 + 64) + 257 * 256 + 257 * 512 + 513 * 12,
        ),
        ("agcrn", 1700 + 10 * 192 * (2 * 65 + 1 + 2 * 128 + 1) + 65 * 12),
        ("dcrnn", 192 * (5 * (66 + 65 + 2 * 128) + 4) + 65),
    ],
)
def test_the_configs_have_the_sizes_of_their_recipes(name, count):
    places = Places(tuple(map(str, range(170))), edges=Edges.between(range(169), range(1, 170)))
    series = series_of(np.ones((200, 170, 3)), 300, places=places, channels=("flow", "occupancy", "speed"))
    forecaster = Problem.of(config := load_config(f"{name}_pems08"), series.as_it_stands).forecaster
    state = shapes_of_state(forecaster.model, forecaster.timeline(series), config.train)
    assert sum(leaf.size for leaf in jax.tree.leaves(state.variables["params"])) == count
    assert forecaster.model.needs().lookback == 12


@pytest.mark.parametrize("links", [0, 30, 400], ids=["none", "sparse", "dense"])
def test_diffusion_and_its_gradient_are_those_of_the_walks_powers(links):
    generator, adjacency = np.random.default_rng(0), np.zeros((24, 24))
    adjacency[*generator.integers(24, size=(2, links))] = generator.uniform(0.1, 1, links)
    walks = [edges / np.maximum(edges.sum(1, keepdims=True), 1e-9) for edges in (adjacency, adjacency.T)]
    powers = np.stack([np.eye(24), *(np.linalg.matrix_power(walk, k) for walk in walks for k in (1, 2))])
    x, slope = (generator.normal(size=(24, 3, width)).astype(np.float32) for width in (2, 10))

    @jax.jit
    def both(x):
        terms, backward = jax.vjp(lambda x: diffused(x, random_walks(adjacency), 2), x)
        return terms, *backward(slope)

    terms, gradient = both(x)
    assert ("dot_general" in str(both.trace(x).jaxpr)) == (links == 400)
    np.testing.assert_allclose(terms, np.einsum("kij,jbc->ibkc", powers, x).reshape(24, 3, 10), atol=1e-5)
    np.testing.assert_allclose(
        gradient, np.einsum("kij,ibkc->jbc", powers, slope.reshape(24, 3, 5, 2)), atol=1e-5
    )


def test_a_product_that_is_given_its_transpose_has_the_right_first_and_second_derivatives():
    matrix, x = np.random.default_rng(0).normal(size=(2, 2, 3, 3)).astype(np.float32)

    def derivatives(multiply):
        first = jax.grad(lambda matrix, x: (multiply(matrix, x) ** 3).sum(), (0, 1))
        second = jax.grad(lambda matrix, x: sum((g**2).sum() for g in first(matrix, x)), (0, 1))
        return jax.jit(lambda *both: (*first(*both), *second(*both)))(matrix, x)

    ours = derivatives(lambda matrix, x: multiplying(matrix, matrix.mT)(x))
    np.testing.assert_allclose(ours, derivatives(lambda matrix, x: matrix @ x), rtol=1e-4)


@pytest.mark.parametrize("length", [1, 3])
def test_stacked_graph_grus_follow_their_equations_from_a_state_of_zeros(length):
    generator = np.random.default_rng(0)
    walk, sequence = generator.uniform(size=(4, 4)), generator.normal(size=(length, 4, 2))
    inward, gates, candidate = (generator.normal(size=(4, width)) for width in (6, 4, 2))
    filters = [lambda terms, kernel=kernel: terms @ kernel for kernel in (inward, gates, candidate)]
    layer = GraphGRU(lambda x: diffused(x, [lambda x: walk @ x], 1), *filters)

    expected = np.zeros((2, 4, 2))
    for x in sequence:
        for state in expected:
            drive = np.hstack([x, walk @ x]) @ inward
            opening = drive[:, :4] + np.hstack([state, walk @ state]) @ gates
            reset, update = np.hsplit(1 / (1 + np.exp(-opening)), 2)
            proposed = np.tanh(drive[:, 4:] + np.hstack([reset * state, walk @ (reset * state)]) @ candidate)
            x = state[:] = update * state + (1 - update) * proposed
    states = jax.jit(lambda sequence: last_states([layer, layer], sequence))(sequence)
    np.testing.assert_allclose([state.value for state in states], expected, atol=1e-5)


@pytest.mark.slow
def test_dcrnn_is_fed_known_truths_early_in_training_and_its_own_forecasts_late():
    forecaster = Problem.of(tiny_config("dcrnn", {"horizon": 3}), series := sensors()).forecaster
    model = forecaster.model
    batch = model.needs().gather(jax.device_put(forecaster.timeline(series)), Samples(np.array([50])))
    weights = model.init(jax.random.key(0), batch, train=False)

    @jax.jit
    def changes(step, known):
        teacher = Teacher(np.full((1, 3, 3, 1), 5, np.float32), known, step)
        taught = model.apply(
            weights, batch._replace(teacher=teacher), train=True, rngs={"dropout": jax.random.key(0)}
        )
        return abs(taught - model.apply(weights, batch, train=False)).max(axis=(0, 2, 3)) > 1e-5

    assert changes(0, True).tolist() == [False, True, True]  # No step is fed its own truth.
    assert not changes(0, False).any()
    assert not changes(60_000, True).any()


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_each_learns_a_daily_wave_beside_a_dead_and_a_lonely_sensor(name):
    places = Places(("a", "b", "dead", "lonely"), edges=Edges.between([0, 1], [1, 2]))
    series = with_values(
        dataclasses.replace(sensors(places=4), places=places), lambda v: v[:, 2].fill(np.nan)
    )
    settings = {
        "horizon": 3,
        "train.learning_rate": 0.02,
        "train.loss": "masked_mae",
        "train.optimiser": "adam",
    }
    settings |= {"model.sampling_decay": 5} if name == "dcrnn" else {}
    trained, origins = trial(tiny_config(name, settings), series, steps=200), np.arange(600, 700)
    truth = series.values[origins[:, None] + np.arange(3)]
    ours, last = trained.predict(origins) - truth, series.values[origins - 1, None] - truth
    assert np.isfinite(flat(trained.variables)).all()
    assert np.nanmean(abs(ours)) < 0.75 * np.nanmean(abs(last))


def test_graph_wavenet_refuses_history_that_it_could_not_reach():
    with pytest.raises(StjaxError, match="at most the 4 steps"):
        Problem.of(tiny_config("graph_wavenet", {"model.recent": 5}), sensors())
