"""The protocols of the benchmarks on real cities."""

import importlib

import numpy as np
import pytest

from tests.support import ROOT, sensors, series_of, with_values


@pytest.fixture
def benchmark_named(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments" / "benchmarks")
    return importlib.import_module


def test_madrid_s_score_is_mase_and_another_table_fails_its_check(benchmark_named):
    madrid, rising = benchmark_named("madrid"), series_of(np.arange(24 * 400))
    # Seasonal naive is one season's rise behind on the first day, and two on the second.
    assert madrid.mase(rising, madrid.TASKS["GIFT-Eval, hourly, short"], madrid.seasonal_naive) == 1.5
    assert madrid.mase(rising, madrid.TASKS["fev-bench, daily"], madrid.seasonal_naive) == 2.5
    with pytest.raises(SystemExit, match=r"scores 1\.50000, not the published 1\.48754"):
        madrid.check(rising)


def test_a_contest_makes_only_what_is_missing_and_reads_no_future(benchmark_named, tmp_path):
    cities, series = benchmark_named("cities"), sensors(days=40, places=6)
    contest = cities.Contest(series, tmp_path, "analog-1", every=8)
    contest.play(["recent_average"])
    origin, places, file = contest.origins[8], contest.places[8], contest.file("recent_average", 8)
    band, kept = np.load(file)["band"], contest.file("recent_average", 16).read_bytes()
    weeks = series.values[origin - 168 * np.arange(1, 5)[:, None] + np.arange(24)]
    np.testing.assert_allclose(band[0], weeks.mean(axis=0)[:, places, 0], rtol=1e-5)

    file.unlink()
    changed = with_values(series, lambda values: values[origin:].__imul__(2))
    cities.Contest(changed, tmp_path, "analog-1", every=8).play(["recent_average"])
    np.testing.assert_array_equal(np.load(file)["band"], band)
    assert contest.file("recent_average", 16).read_bytes() == kept
    assert contest.scores().keys() == {"recent_average"}
