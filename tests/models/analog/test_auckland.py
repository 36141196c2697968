"""The default model on real data. Pretraining validated on Auckland's earlier years, and saw no later one."""

import pytest

import stjax
from stjax.io.datasets import load_dataset


def test_with_no_training_it_beats_the_recent_average_a_day_ahead(tmp_path):
    series = load_dataset("auckland").cut(-3 * 364 * 24)
    settings = {"eval.max_windows": 48, "train.final_share": 0}
    scores = stjax.fit(series, tmp_path, minutes=0, settings=settings).evaluate()
    ours, recent = scores["test"], scores["baselines"]["recent_average"]
    assert (ours["mae"], recent["mae"]) == pytest.approx((40.2, 55.0), rel=0.01)
    assert ours["rmse"] < recent["rmse"]
    assert ours["coverage"] == pytest.approx(0.8, abs=0.05)
