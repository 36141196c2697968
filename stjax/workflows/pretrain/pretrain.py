"""From a config and a folder of cities to a file of weights, with the loop and the step of every model."""

import dataclasses
import functools
import json
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax
from ml_collections import ConfigDict

from stjax.config import base_config, check, flatten
from stjax.errors import StjaxError
from stjax.forecasting.forecaster import Variables
from stjax.io.atomic import replacing
from stjax.models.analog.inputs import AnalogTimeline
from stjax.models.analog.model import Analog
from stjax.models.analog.weights import FORMAT_VERSION, grown, stored_weights, write_weights
from stjax.runs.folder import RunFolder, write_json
from stjax.training import devices
from stjax.training.loop import Trainer, Watcher
from stjax.training.optimisers import register_optimiser
from stjax.training.step import initial_state
from stjax.windows.batch import Samples
from stjax.windows.task import Task
from stjax.workflows.pretrain.corpus import Corpus
from stjax.workflows.pretrain.drawing import Drawing
from stjax.workflows.pretrain.stacked_cities import CHANNELS, PLACES, StackedCities
from stjax.workflows.pretrain.validation import HeldOut

log = logging.getLogger(__name__)

STEPS_A_SAMPLE = 6

# For a network this small, Muon's orthogonalised updates cost little and learn much more in a step.
register_optimiser(
    "muon", functools.partial(optax.contrib.muon, ns_steps=4, weight_decay=0.05, consistent_rms=0.2)
)


def pretraining_config() -> ConfigDict:
    """The keys of any config, and the section `corpus`. docs/analog.md explains them."""
    config = base_config("analog", "corpus")
    config.model.weights = ""
    config.train.batch_size = 120  # With a power of two, an array's rows compete for cache lines.
    config.train.update(optimiser="muon", learning_rate=3e-3, schedule="cosine", clip_norm=1.0)
    config.train.update(max_steps=3000, validations=5, checkpoint_seconds=120.0)
    with config.unlocked():
        config.corpus = {
            "folder": "",
            "cities": (),
            "validation": (),
            "holidays": (),
            "weather": "",
            "generated_share": 0.22,
            "mishaps": True,
            "rows": 400_000,
            "steps_between_cities": 250,
            "validation_samples": 2048,
        }
    return config.lock()


class _Pretrainee(Analog):
    size_weight = 0.7  # Small places teach more than their size says.
    alone = 0.6  # Most cities have one channel.


@dataclasses.dataclass
class _Stream:
    """The one stage. It keeps on the devices the cities that its samples point into."""

    cities: StackedCities
    batch_size: int
    steps_per_epoch: int
    round: int = -1
    is_tested = True

    @property
    def sampler(self) -> "_Stream":
        return self

    def batch(self, step: int) -> tuple[Samples, np.ndarray]:
        if self.cities.round_of(step) != self.round:
            self.round = self.cities.round_of(step)
            contents = self.cities.contents(self.round)
            self._drawing = Drawing(contents)
            self.timeline: Any = devices.replicate(AnalogTimeline(contents.tables))
        random = np.random.default_rng([self.cities.seed, 1, step])
        return self._drawing.samples(random, self.batch_size, STEPS_A_SAMPLE), np.ones(
            self.batch_size, np.float32
        )


def pretrain(
    config: ConfigDict, workdir: str | os.PathLike[str], watch: Watcher | None = None
) -> dict[str, Any]:
    """Writes weights.npz and pretraining.json, and returns the latter. Called again, it resumes."""
    if "corpus" not in config:
        raise StjaxError("This config has no corpus to pretrain on. Start from configs/analog_pretrain.py.")
    check(config)
    if config.train.max_steps is None or not 0 <= config.corpus.generated_share <= 1:
        raise StjaxError("Pretraining needs train.max_steps, and a corpus.generated_share from 0 to 1.")
    folder, corpus = RunFolder(Path(workdir)), Corpus.read(config.corpus)
    cities = {city.name: city.fingerprint() for city in corpus.training}
    record = {"format_version": FORMAT_VERSION, "config": config.to_dict(), "cities": cities}
    record_file = folder.path / "pretraining.json"
    _check_resumable(record_file, record)
    with folder.locked():
        write_json(record_file, record)
        weights, results = _train(config, corpus, folder.checkpoints, watch)
        with replacing(folder.path / "weights.npz") as scratch:
            write_weights(weights["params"], scratch)
        write_json(record_file, record | results)
    return record | results


def _train(
    config: ConfigDict, corpus: Corpus, checkpoints: Path, watch: Watcher | None
) -> tuple[Variables, dict[str, Any]]:
    task = Task(PLACES, CHANNELS, tuple(range(CHANNELS)), tuple(range(STEPS_A_SAMPLE)), steps_per_day=24)
    own = {key: value for key, value in config.model.items() if key != "name"}
    model = _Pretrainee(task, **own).clone(weights="")
    model.check_options()
    options = config.corpus
    cities = StackedCities(
        corpus.training,
        options.generated_share,
        options.rows,
        options.steps_between_cities,
        config.seed,
        options.mishaps,
    )
    stream = _Stream(cities, config.train.batch_size, config.train.max_steps)
    stream.batch(0)
    held_out = HeldOut(model, corpus.validation, options.validation_samples)

    def validate(weights: Variables, _: Callable[[], None]) -> float:
        overall = held_out.scores(weights)["all"]
        log.info("Validation: %s.", ", ".join(f"{kind} {value:.4f}" for kind, value in overall.items()))
        return overall[config.train.select_by]

    start = None
    if config.model.weights:  # What they lack starts at random, since zeros would stay zeros.
        fresh = initial_state(model, devices.first_copy(stream.timeline), config.train, config.seed).variables
        start = {"params": grown(stored_weights(config.model.weights), fresh["params"])}
    trainer = Trainer(model, config.train, config.seed, stream, None, validate, checkpoints, watch, start)
    weights, _, progress, _ = trainer.run()
    return weights, {
        "parameters": sum(leaf.size for leaf in jax.tree.leaves(weights)),
        "best_step": progress.best_step,
        "train_seconds": round(progress.seconds),
        "devices": devices.describe(),
        "jax": jax.__version__,
        "validation": held_out.scores(weights),
    }


def _check_resumable(file: Path, record: dict[str, Any]) -> None:
    if not file.is_file():
        if any(file.parent.glob("[!.]*")):
            raise StjaxError(f"{file.parent} exists and holds no pretraining. Choose a new or empty folder.")
        return
    stored = json.loads(file.read_text(encoding="utf-8"))
    before, now = (flatten({key: each[key] for key in ("config", "cities")}) for each in (stored, record))
    if changed := [key for key in before | now if before.get(key) != now.get(key)]:
        raise StjaxError(
            f"{file.parent} holds a pretraining with another {changed[0]}. Choose another folder."
        )
