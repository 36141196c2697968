"""The protocols of the benchmarks on real cities."""

import importlib
import json
import runpy
import shutil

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


def test_the_page_s_comparisons_follow_the_records(tmp_path):
    pages = runpy.run_path(str(ROOT / "experiments" / "results.py"))["pages"]
    pages.__globals__["RESULTS"] = shutil.copytree(ROOT / "results", tmp_path / "results")

    def record(name, **found):
        entry = {"commit": "abc", "hardware": "a core", "jax": "1", **found}
        (tmp_path / "results" / f"{name}.json").write_text(json.dumps({"weights": {"analog-9": entry}}))

    def errors(size):
        return {"rmse": size, "mae": size, "interval": size, "coverage": 0.8, "busy_coverage": 0.7}

    names = json.loads((ROOT / "results" / "index.json").read_text("utf-8"))["city_names"]
    ours = dict.fromkeys(names, 2.0) | {"paris": 0.5, "halifax": 8.0, "auckland": 3.0, "pems08": 0.1}
    scores = {
        city: {"analog_untrained": errors(size), "chronos2": errors(2.0)} for city, size in ours.items()
    }
    record("cities", origins=48, places=4, scores=scores, seconds={"paris": {"analog": 0.1, "chronos2": 7}})
    task = {"horizon": 7, "seasonal_naive": 1.5, "published_chronos2": 0.5}
    record("madrid", scores={"one": task | {"analog": 0.25}, "two": task | {"analog": 4.0}})
    page = pages()["docs/results.md"]
    assert "On the 11 cities that it was never pretrained on, analog-9 with no training has 1.04 of" in page
    assert "lower in 1 of them, and runs from 0.25 in Paris to 4.00 in Halifax." in page
    assert "70 to 70 times as fast" in page
    assert "analog-9 is ahead on 1 of the 2 tasks, with 2.00 of" in page
