import json

import numpy as np
import pytest

from stjax import StjaxError
from stjax.config import load_config
from stjax.io.formats.export import save_series
from stjax.models.analog.weights import SHIPPED
from stjax.training.weights import fit_weights
from stjax.workflows.choices import choose_problem
from stjax.workflows.pretrain.corpus import Corpus, Part
from stjax.workflows.pretrain.drawing import Drawing
from stjax.workflows.pretrain.pretrain import pretrain
from stjax.workflows.pretrain.stacked_cities import StackedCities
from tests.support import flat, rush_hours, stjax_command

SIZE = {"model.width": 8, "model.day_width": 4, "model.blocks": 1}


@pytest.fixture(scope="module")
def config_for(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cities")
    save_series(rush_hours(3 * 3600, days=160)[0], folder / "north.csv")
    save_series(rush_hours(86400, days=400)[0], folder / "south.parquet")
    own = {"corpus.folder": str(folder), "corpus.cities": "", "corpus.validation": "", "corpus.rows": 6000}
    own |= {"corpus.steps_between_cities": 2, "corpus.validation_samples": 1, "train.optimiser": "adamw"}
    own |= {
        "train.max_steps": 5,
        "train.batch_size": 4,
        "train.validations": 1,
        "train.checkpoint_seconds": 0,
    }
    return lambda settings=None: load_config(
        "analog_pretrain", own | SIZE | {"model.weights": ""} | (settings or {})
    )


@pytest.mark.slow
def test_an_interrupted_pretraining_resumes_to_the_same_weights_which_fit_can_use(config_for, tmp_path):
    def interrupt(progress, limits):
        if progress.step == 4:
            raise KeyboardInterrupt

    record = pretrain(config_for(), tmp_path / "whole")
    assert list(record["validation"]) == ["north", "south", "all"]
    with pytest.raises(KeyboardInterrupt):
        pretrain(config_for(), tmp_path / "broken", interrupt)
    steps = []
    pretrain(config_for(), tmp_path / "broken", lambda progress, limits: steps.append(progress.step))
    assert steps == [4, 5]
    whole, broken = (
        fit_weights(
            choose_problem(rush_hours()[0], "analog", 1, 0, SIZE | {"model.weights": str(path)})
        ).final
        for path in (tmp_path / "whole" / "weights.npz", tmp_path / "broken" / "weights.npz")
    )
    np.testing.assert_array_equal(flat(whole), flat(broken))
    with pytest.raises(StjaxError, match=r"another config\.seed"):
        pretrain(config_for({"seed": 1}), tmp_path / "whole")


def test_with_no_validation_cities_the_end_of_each_is_held_out(config_for):
    corpus = Corpus.read(config_for().corpus)
    assert [len(city) for city in corpus.training] == [first for _, first in corpus.validation] == [1146, 359]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"corpus.cities": "north,west"}, "no table for west"),
        ({"corpus.cities": "north:0-0.8", "corpus.validation": "north:0.7-1"}, "times that it is trained on"),
        ({"corpus.validation": "north,south"}, "Every city is held out"),
        ({"corpus.cities": "north:1-0"}, "Can't read the city"),
        ({"corpus.cities": "north:0-0.05"}, "under 14 days"),
        ({"corpus.folder": "nowhere"}, "holds no files"),
    ],
)
def test_a_corpus_that_cant_be_used_is_refused(config_for, settings, message, tmp_path):
    with pytest.raises(StjaxError, match=message):
        pretrain(config_for(settings), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_every_pretraining_sample_stays_within_its_own_city():
    cities = [rush_hours()[0], rush_hours(86400, days=1500)[0]]
    contents = StackedCities(cities, 0.4, 50_000, 1, seed=0).contents(0)
    values, tables = contents.tables.values, contents.tables.calendar
    assert any(stretch.periods for stretch in contents.stretches)
    assert not np.isinf(values).any()
    assert len({stretch.steps_per_day for stretch in contents.stretches}) > 4
    origin, place, steps = Drawing(contents).samples(np.random.default_rng(0), 2000, 6)
    start, length, places, _, unseen = np.array([stretch[:5] for stretch in contents.stretches]).T
    city = np.searchsorted(start, origin, side="right") - 1
    assert (tables.first[origin] >= start[city]).all()
    assert (origin + steps.max(axis=1) < (start + length)[city]).all()
    assert (steps >= 0).all()
    assert (origin >= (start + unseen)[city]).all()
    assert (place < places[city]).all()


def test_the_shipped_weights_were_not_pretrained_on_what_is_scored():
    record = json.loads((SHIPPED / "analog-2.json").read_text(encoding="utf-8"))
    trained = {part.name: part.stop for part in map(Part.parse, record["config"]["corpus"]["cities"])}
    config = load_config("analog_pretrain:settle")
    assert tuple(record["config"]["corpus"]["cities"]) == config.corpus.cities
    assert (record["config"]["seed"], record["best_step"]) == (config.seed, config.train.max_steps)
    assert not trained.keys() & {"auckland", "bengaluru", "bikenyc", "chicago_l", "manhattan_hourly", "paris"}
    assert not trained.keys() & {
        "china_metros",
        "halifax",
        "istanbul",
        "madrid",
        "taipei_bikes",
        "taipei_metro",
    }
    assert trained["pems08"] == trained["dresden_parking"] == 0.6


def test_train_says_how_to_run_a_pretraining_config(capsys, tmp_path):
    assert stjax_command("train", "--config=analog_pretrain", "--workdir", tmp_path) == 1
    assert "experiments/pretrain.py" in capsys.readouterr().err
