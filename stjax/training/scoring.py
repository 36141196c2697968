"""What follows training: calibration on the validation period, and scores on the test period.

On several hosts, every host must make both calls, because they divide the forecasts among them.
"""

import logging
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from stjax.forecasting.evaluator import describe_windows, evaluate
from stjax.forecasting.forecaster import Batches, Variables, observations
from stjax.forecasting.intervals import Calibration
from stjax.training.problem import Problem

log = logging.getLogger(__name__)

CALIBRATED_VALUES = 8e6  # Validation windows are thinned evenly to this many values,
POOLED_VALUES = 5e5  # or to this many where all places and steps share one calibration.


class Calibrated(NamedTuple):
    calibration: Calibration
    validation: dict[str, Any] | None  # The scores of the windows that it was fitted on.


class Scores(NamedTuple):
    metrics: dict[str, Any]  # The entries of metrics.json that describe the test.
    predictions: dict[str, np.ndarray] | None  # If `eval.save_predictions` asks for them.


def calibrate(problem: Problem, weights: Variables, *, warn: bool = True) -> Calibrated:
    """Fits the intervals on the validation period, and warns if a baseline does better there."""
    series, forecaster = problem.series, problem.forecaster
    config, steps, targets = forecaster.config, forecaster.steps, forecaster.targets
    if not problem.split.validation:
        return Calibrated(Calibration.neutral(len(targets)), None)
    most_values = POOLED_VALUES if forecaster.model.takes_new_places else CALIBRATED_VALUES
    origins = problem.scored_origins(problem.split.validation, steps, most_values)
    predictions = forecaster.predict(weights, series, origins, all_hosts=True)
    batches = [(origins, predictions._replace(lower=None, upper=None))]
    scores = evaluate(batches, series, forecaster, "plain")

    measure = config.train.select_by
    own, (name, best) = scores["test"], min(scores["baselines"].items(), key=lambda entry: entry[1][measure])
    if warn and best[measure] < own[measure] and name != config.model.name:
        log.warning(
            "On validation data %s is worse than the %s: %s %.4g against %.4g. Don't prefer its "
            "forecast to that baseline; more data or longer training may help.",
            *(config.model.name, name.replace("_", " "), measure.upper(), own[measure], best[measure]),
        )
    truth = observations(series, origins, steps, targets)
    varies = forecaster.statistics.varies[:, list(targets)]
    if forecaster.model.takes_new_places:
        days = len(problem.split.validation) / series.clock.steps_per_day
        calibration = Calibration.fit_for_any_place(predictions, truth, config.eval.interval, varies, days)
    else:
        calibration = Calibration.fit(predictions, truth, config.eval.interval, varies)
    return Calibrated(calibration, own | {"baselines": scores["baselines"]})


def score(problem: Problem, weights: Variables, calibration: Calibration) -> Scores:
    """Scores the model and the baselines on the same windows of the test period."""
    series, forecaster, period = problem.series, problem.tested_forecaster, problem.split.test
    config, steps = forecaster.config, forecaster.steps
    if not period:
        return Scores({"windows": None, "test": None, "baselines": {}}, None)
    origins = problem.scored_origins(period, steps)
    log.info("Testing on %s windows.", f"{len(origins):,}")
    seconds: list[float] = []
    predicted = forecaster.batches(weights, series, origins, calibration, all_hosts=True)
    batches: Iterable[Any] = _timed(predicted, seconds)
    kept = None
    if config.eval.save_predictions:
        batches = list(batches)
        parts = zip(*(predictions for _, predictions in batches), strict=True)
        kept = dict(zip(("prediction", "lower", "upper"), map(np.concatenate, parts), strict=True))
        kept |= {"first_target": origins + steps[0], "simulated": np.array(series.simulated)}
    scores = evaluate(batches, series, forecaster)
    measure, own, recent = config.train.select_by, scores["test"], scores["baselines"]["recent_average"]
    if recent[measure] < own[measure] and config.model.name != "recent_average":
        log.warning(
            "On the test period %s is worse than the average of the last four %s: %s %.4g against %.4g. "
            "That average is the model recent_average.",
            *(config.model.name, "years" if series.clock.is_coarse else "weeks"),
            *(measure.upper(), own[measure], recent[measure]),
        )
    windows = describe_windows(series, origins, len(problem.origins(period, steps)), steps)
    about = {"predict_seconds": round(sum(seconds), 3), "history_read": forecaster.model.needs().lookback}
    return Scores({**about, "windows": windows, **scores}, kept)


def _timed(batches: Batches, seconds: list[float]) -> Batches:
    """Adds to `seconds` the time that each batch takes to make, without the time taken to score it."""
    started = time.monotonic()
    for batch in batches:
        seconds.append(time.monotonic() - started)
        yield batch
        started = time.monotonic()
