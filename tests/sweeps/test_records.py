"""experiments/records.py, which files runs under results/."""

import json
import shutil

import pytest

import stjax
from experiments import records, results
from stjax.runs import provenance
from stjax.sweeps.papers.catalogue import PAPERS
from stjax.sweeps.papers.making import Reproduction

SMALL = {"data.name": "simulated", "data.protocol": "plain", "data.options.interval": "3h"}
SMALL |= {"data.options.days": 60, "data.options.grid": "3,2", "model.filters": 2, "model.residual_units": 1}
SMALL |= {"train.max_steps": 4, "train.batch_size": 4, "eval.max_windows": 4}
FLAGS = " ".join(f"--config.{key}={value}" for key, value in SMALL.items())
ARGUMENTS = f"st-resnet figure-17 --data=taxibj --seeds=0 {FLAGS}"


def test_a_table_is_not_recorded_before_its_runs_have_finished(tmp_path):
    with pytest.raises(SystemExit, match="Run: stjax reproduce st-resnet figure-17"):
        records.of_table(ARGUMENTS, tmp_path, None)


def test_a_row_without_a_record_is_named(tmp_path, monkeypatch):
    shutil.copytree(results.RESULTS, tmp_path, dirs_exist_ok=True)
    (tmp_path / "st_resnet_bikenyc.json").unlink()
    monkeypatch.setattr(results, "RESULTS", tmp_path)
    with pytest.raises(SystemExit, match="--record st_resnet_bikenyc, or take its row out"):
        results.pages()


@pytest.mark.slow
def test_a_table_is_recorded_from_its_own_runs_of_committed_code(tmp_path, monkeypatch):
    monkeypatch.setattr(provenance, "commit", lambda: "0123456789ab")
    reproduction = Reproduction(tmp_path, overrides=SMALL, seeds=[0], where="process")
    list(reproduction.make("st-resnet", "figure-17", "taxibj"))
    _, trials = reproduction.plan(PAPERS["st-resnet"]["figure-17"], "taxibj")

    rows = records.of_table(ARGUMENTS, tmp_path, None)["rows"]
    assert [row["published"] for row in rows.values()] == ["16.80 ± 0.46", ""]
    for trial in trials:
        (run,) = rows[trial.setting]["runs"]
        assert run["test"]["rmse"] == pytest.approx(stjax.load(trial.path).evaluate()["test"]["rmse"], 1e-5)
        assert run["made_by"][0]["commit"] == "0123456789ab"
        assert "--config.train.max_steps=4" in rows[trial.setting]["flags"]

    by_path = records.of_runs("configs/st_resnet_taxibj.py:quick", [trials[0].path], None)
    assert by_path["config"] == "st_resnet_taxibj:quick"
    with pytest.raises(SystemExit, match="differ in more than their seed"):
        records.of_runs(trials[0].config, [trial.path for trial in trials], None)
    stored = json.loads((file := trials[0].path / "run.json").read_text(encoding="utf-8"))
    stored["made_by"][0]["commit"] += "-dirty"
    file.write_text(json.dumps(stored), encoding="utf-8")
    with pytest.raises(SystemExit, match="code that no commit holds"):
        records.of_table(ARGUMENTS, tmp_path, None)


def test_the_manuals_standard_table_has_the_recorded_scores():
    page = (results.ROOT / "docs" / "comparing.md").read_text(encoding="utf-8")
    files = sorted(results.RESULTS.glob("standard_pems08_*.json"))
    assert len(files) == 6
    for file in files:
        (run,) = json.loads(file.read_text(encoding="utf-8"))["runs"]
        paper, measures = run["paper_protocol"], ("mae", "rmse", "mape")
        cells = [[paper["by_step"][measure][step - 1] for measure in measures] for step in (3, 6, 12)]
        cells.append([paper[measure] for measure in measures])
        scores = " | ".join(" / ".join(f"{score:.2f}" for score in cell) for cell in cells)
        (line,) = (line for line in page.splitlines() if scores in line)
        assert ("†" in line, run["windows"]["scored"]) == (run["history_read"] > 12, 3566)
