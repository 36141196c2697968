"""Small series, small models, and short ways to train them."""

import dataclasses
import functools
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from stjax.cli import main
from stjax.config import base_config, override
from stjax.data.clock import Clock
from stjax.data.places import Places
from stjax.data.series import Series
from stjax.data.simulated import simulate
from stjax.training import devices
from stjax.training.problem import Problem
from stjax.training.sampling import sampler_for
from stjax.training.step import (
    SchedulePosition,
    errors_of,
    example_samples,
    initial_state,
    new_state,
    training_step,
)
from stjax.training.weights import fit_weights

ROOT = Path(__file__).parent.parent

TINY = {
    "analog": {},
    "dgcn": {"channels": 4, "heads": 2, "blocks": 1, "weeks": 1},
    "st_resnet": {"filters": 4, "residual_units": 1},
    "st_3dnet": {"filters": 4, "residual_units": 1, "convolutions": 2, "closeness": 3, "weeks": 2},
    "convgru": {"input_filters": (4, 4), "output_filters": (4,), "layers": 1, "recent": 3},
    "stdn": {"filters": 4, "units": 4, "layers": 1, "patch": 3, "recent": 2, "days": 2},
    "seasonal_mixer": {"width": 8, "layers": 1, "groups": 2, "days": 2},
    "stid": {"width": 2, "layers": 1},
    "graph_wavenet": {"recent": 4, "blocks": 1, "channels": 4, "skip_channels": 4, "end_channels": 8},
    "agcrn": {"recent": 3, "layers": 1, "units": 4, "embedding": 2},
    "dcrnn": {"recent": 3, "layers": 1, "units": 4, "diffusion_steps": 1},
    "historical_average": {},
    "adapted_average": {},
    "last_value": {},
    "recent_average": {},
    "last_week": {},
    "last_year": {},
    "lightgbm": {"trees": 5, "rows": 2000},
    "chronos2": {"context": 16},
    "arima": {},
    "sarima": {},
    "var": {},
    "ridge": {},
    "xgboost": {"trees": 5, "depth": 3},
    "mlp": {"widths": (4,)},
    "st_ann": {"width": 4},
    "deepst": {"filters": 4, "period": 1, "trend": 1},
    "convlstm": {"filters": 2, "layers": 1},
    **{name: {"units": 4, "recent": 3} for name in ("rnn", "lstm", "gru")},
    **{name: {"units": 4, "recent": 3, "layers": 1} for name in ("gcrn", "gated_stgcn")},
    "dmvst_net": {"recent": 2, "patch": 3, "layers": 2, "filters": 2, "units": 4, "embedding": 8},
    "attconvlstm": {"recent": 2, "units": 2, "layers": 1, "clusters": 4, "attention_width": 4},
    "deepsd": {"recent": 3, "width": 4},
    "linuotd": {"recent": 3},
    "astgcn": {"channels": 4, "blocks": 1, "weeks": 0},
}


def slow_but(quick, cases):
    """The cases of a test, of which `make test` runs only the `quick` ones."""
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]), marks=[] if case in quick else pytest.mark.slow
        )
        for case in cases
    ]


def series_of(values, interval=3600, start="2024-01-01", timezone=None, **fields):
    """A series from [time], [time, place] or [time, place, channel]. 2024-01-01 is a Monday."""
    values = np.asarray(values, np.float32)
    values = values.reshape(*values.shape, *[1] * (3 - values.ndim))
    fields.setdefault("places", Places(tuple(f"s{index}" for index in range(values.shape[1]))))
    fields.setdefault("channels", ("value", "second", "third")[: values.shape[2]])
    return Series(values, Clock(np.datetime64(start), interval, timezone), **fields)


def sensors(days=30, places=3, interval=3600, seed=0):
    """A daily wave with noise."""
    generator, hours = np.random.default_rng(seed), np.arange(days * 86400 // interval) * interval / 3600
    wave = 1.2 + np.sin(2 * np.pi * hours / 24)
    return series_of(generator.poisson(wave[:, None] * 40 * np.arange(1, places + 1)), interval)


def trips(days=35, grid=(3, 2), interval="3h"):
    return simulate(grid=grid, days=days, interval=interval, trips=True)


def with_values(series, change):
    values = series.values.copy()
    change(values)
    return dataclasses.replace(series, values=values)


def changed_from(first, series):
    """A series of trips, with other values and flows from that interval on."""
    flows = series.flows
    later = flows.arrival >= first  # Trips still under way end somewhere else.
    flows = dataclasses.replace(
        flows, destination=np.where(later, 0, flows.destination), count=flows.count + later
    )
    return dataclasses.replace(with_values(series, lambda values: values[first:].__iadd__(100)), flows=flows)


def tiny_config(model, settings=None):
    config = base_config(model, "tiny")
    config.model.update(TINY[model])
    config.train.update(batch_size=8, max_steps=4)
    config.eval.max_windows = 8
    return override(config, settings or {})


@dataclasses.dataclass
class Trial:
    """A few steps of the real training step, without a run folder."""

    problem: Problem
    variables: dict
    losses: list

    def predict(self, origins, series=None):
        series = self.problem.series if series is None else series
        return self.problem.forecaster.predict(self.variables, series, origins).forecast


def trial(config, series, steps=3, windows=None, seeds=None):
    """With `seeds`, one trial for each, sharing the compiled step."""
    problem = Problem.of(config, series)
    forecaster, model = problem.forecaster, problem.forecaster.model
    if not model.learns_by_descent:
        return Trial(problem, fit_weights(problem).final, [])
    timeline = devices.replicate(forecaster.timeline(series, problem.split.training.stop))
    origins = problem.origins(problem.split.training, model.task.steps)[:windows]
    step, trials = devices.data_parallel(training_step(model, config.train, config.seed, 1000)), []
    for seed in seeds or [config.seed]:
        sampler, losses = sampler_for(model.needs(), origins, forecaster.batch_size, seed), []
        state = devices.replicate(initial_state(model, timeline, config.train, seed))
        for index in range(steps):
            tick = SchedulePosition(np.int32(index), np.float32(index / steps), np.float32(0))
            state, loss, _ = step(state, timeline, tick, sampler.batch(index))
            losses.append(float(loss))
        trials.append(Trial(problem, jax.device_get(state.variables), losses))
    return trials if seeds else trials[0]


def shapes_of_state(model, timeline, train):
    return jax.eval_shape(functools.partial(new_state, model, train), timeline, jax.random.key(0))


def shapes_of_errors(forecaster, series):
    """Traces a model on one training sample, and compiles nothing. Returns its errors and their truth."""
    model, needs = forecaster.model, forecaster.model.needs()

    def errors(timeline):
        samples = example_samples(model)
        batch, truth = needs.gather(timeline, samples), needs.truth(timeline, samples)
        output, _ = model.init_with_output(jax.random.key(0), batch, train=False)
        return errors_of(forecaster.config.train.loss, model, output, truth, batch, timeline), truth

    return jax.eval_shape(errors, forecaster.timeline(series))


def flat(tree):
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])


def stjax_command(*words):
    """Runs the command in this process, and returns its exit code."""
    try:
        main([str(word) for word in words])
    except SystemExit as exit:
        return exit.code
    return 0


def python(*words, **options):
    finished = subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stderr[-3000:]
    return finished


SIZES = (5, 40, 90, 150, 300, 700, 2000, 50_000)


def rush_hours(interval=3600, days=80, sizes=SIZES, change=None, seed=0):
    """Counts with commuters on weekdays, and the levels that they were drawn from, with 12 steps to spare.

    `change(level, per_day)` may alter the levels, [time, place], in place.
    The series ends on a Wednesday at 07:00.
    """
    per_day, generator = 86400 // interval, np.random.default_rng(seed)
    day, hour = np.divmod(np.arange((days - 1) * per_day + 7 * per_day // 24 + 12) * 24 / per_day, 24)
    commuting = 0.3 + np.exp(-(((hour - 8.5) / 1.6) ** 2)) + np.exp(-(((hour - 17.5) / 2.2) ** 2))
    daytime = np.where((hour >= 6) & (hour < 22), 1, 0.15)
    shape = daytime * np.where(day % 7 < 5, commuting, 0.45) if per_day > 1 else np.where(day % 7 < 5, 1, 0.5)
    level = np.outer(shape, sizes)
    if change:
        change(level, per_day)
    busy = generator.lognormal(0, 0.04, (int(day[-1]) + 1, len(sizes)))[day.astype(int)]
    return series_of(generator.poisson(level * busy)[:-12], interval), level[-12:]
