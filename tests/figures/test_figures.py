import itertools

import jax
import numpy as np
import polars as pl
import pytest

from stjax import Run, StjaxError, figures
from stjax.figures import plots
from stjax.training.problem import Problem
from tests.support import sensors, shapes_of_state, tiny_config, trips


def untrained(name, series, tmp_path):
    """A run with random weights, which is all that these figures read."""
    forecaster, generator = Problem.of(tiny_config(name), series).forecaster, np.random.default_rng(0)
    shapes = shapes_of_state(forecaster.model, forecaster.timeline(series), forecaster.config.train).variables
    weights = jax.tree.map(lambda leaf: generator.uniform(0.1, 0.5, leaf.shape).astype(np.float32), shapes)
    return Run(tmp_path, forecaster, weights, None, series)


def images(figure):
    return {axes.get_title(): axes.images[0].get_array() for axes in figure.axes if axes.images}


def test_maps_of_flows_and_of_weights_lie_as_the_grid_does(tmp_path):
    series = trips()
    shown = images(figures.flow_maps(series, [3], "end"))
    np.testing.assert_array_equal(shown["2024-01-01 09:00"], series.values[3, :, 1].reshape(3, 2))
    run = untrained("st_3dnet", series, tmp_path)
    weights = run.weights["params"]
    np.testing.assert_array_equal(
        images(figures.fusion_weights(run))["weekly"], weights["fusion"]["weekly"][..., 0]
    )
    shown = images(figures.recalibration_weights(run))
    np.testing.assert_array_equal(shown["feature 2"], weights["closeness_rc"]["weights"][:, :, 2, 0])
    with pytest.raises(StjaxError, match="needs a run of STDN"):
        figures.shifted_attention(run)


def test_attention_over_shifts_adds_up_to_one(tmp_path):
    panels = figures.shifted_attention(untrained("stdn", trips(), tmp_path)).axes
    assert [axes.get_title() for axes in panels] == ["day −2", "day −1"]
    np.testing.assert_allclose(sum(line.get_ydata() for line in panels[0].lines), np.ones(8), rtol=1e-5)


@pytest.mark.parametrize("name", ["dgcn", "astgcn"])
def test_laplacians_and_their_changes(name, tmp_path):
    shown = images(figures.laplacians({name: untrained(name, sensors(), tmp_path)}))
    assert shown["12:00"].shape == (3, 3)
    assert np.abs(shown["18:00 less 12:00"]).max() > 0
    np.testing.assert_array_equal(shown["18:00 less 12:00"], shown["18:00"] - shown["12:00"])


def test_ablation_bars_skip_rows_that_failed():
    columns = {"setting": ["$a_$", "b", "c"], "rmse_mean": [2.0, None, 3.0], "rmse_std": [0.1, None, None]}
    figure = figures.ablation(pl.DataFrame(columns | {"data": ["x", None, "x"]}))
    figure.draw_without_rendering()
    assert [bar.get_width() for bar in figure.axes[0].patches] == [2, 3]


@pytest.mark.parametrize("steps", [1, 7, 2500, 370_400, 3_000_000])
def test_the_steps_of_a_learning_curve_are_whole_and_do_not_overlap(steps):
    points = [(int(step), 1 / step) for step in np.unique(np.linspace(1, steps, 1000).round())]
    figure = plots.learning_curve(points, points, "RMSE", "a run")
    figure.draw_without_rendering()
    for axes in figure.axes:
        low, high = axes.get_xlim()
        labels = [label for label in axes.get_xticklabels() if low <= label.get_position()[0] <= high]
        boxes = [label.get_window_extent() for label in labels]
        assert labels
        assert all(int(label.get_text().replace(",", "")) == label.get_position()[0] for label in labels)
        assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))
