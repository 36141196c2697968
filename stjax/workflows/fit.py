"""`stjax.fit`: a trained run from a series, with no config to write."""

import logging
import os
import tempfile
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from stjax.data.series import Series
from stjax.errors import StjaxError
from stjax.io.atomic import replacing_folder
from stjax.runs.folder import RunFolder
from stjax.runs.migrations import series_as_begun, settings_as_begun
from stjax.runs.run import Run, load
from stjax.training.loop import Watcher
from stjax.workflows.choices import DEFAULT_MODEL, choose_problem
from stjax.workflows.train import train_and_save

log = logging.getLogger(__name__)


def fit(
    series: Series,
    out: str | os.PathLike[str] | None = None,
    *,
    model: str | None = None,
    horizon: int | str | timedelta | None = None,
    minutes: float = 1.0,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    watch: Watcher | None = None,
) -> Run:
    """Trains a model on a series, with no config to write, and returns the finished run.

    It trains on the first 70% of the series, validates on the next 10%, and tests on the rest. Its last
    quarter of the time goes on learning from all of the series, for the forecasts that the run then makes.

    Args:
        series: The data, from `stjax.read`.
        out: The run folder to make. By default it is a temporary one, which `run.path` names.
        model: The name of a model, such as "dgcn". Names joined by "+" average those models' forecasts.
            The default is "analog".
        horizon: How far ahead to forecast, as a number of intervals or a duration such as "3h", "3mo" or
            "1y". The default is a day, but 12 steps for intervals under 30 minutes, a week for daily data,
            13 weeks for weekly data and a year for monthly data. Over 92 days takes a year of history.
        minutes: The time to train for. Joined models share it. With 0, "analog" uses its pretrained
            weights as they are.
        settings: Config keys to set, such as `{"seed": 1}`. They win over what `fit` would choose.
        overwrite: Replace the run in `out`, once the new one has finished.
        watch: A function to call after every training step, with the run's progress and its limits.
    """
    if not isinstance(series, Series):
        raise StjaxError(f"fit takes a Series, not {type(series).__name__}. Make one with stjax.read(...).")
    settings = dict(settings or {})
    if out is not None:
        check_out(RunFolder(Path(out)), overwrite)
    if out is not None and not overwrite:
        settings = settings_as_begun(RunFolder(Path(out)), model) | settings
        series = series_as_begun(RunFolder(Path(out)), series)
    problem = choose_problem(series, model or DEFAULT_MODEL, horizon, minutes, settings)
    if left_out := np.isnan(problem.series.values).sum() - np.isnan(problem.observed.values).sum():
        log.info("Training leaves out %s values that `stjax inspect` lists, unless --raw.", f"{left_out:,}")
    log.info("Horizon: %d × %s.", problem.forecaster.config.horizon, series.clock.span(1))
    folder = RunFolder(Path(tempfile.mkdtemp(prefix="stjax-run-") if out is None else out))
    if not (overwrite and folder.is_run):
        folder.check_usable(problem.forecaster.config, problem.observed)
        return train_and_save(problem, folder, watch)
    with folder.locked(), replacing_folder(folder.path) as fresh:
        train_and_save(problem, RunFolder(fresh), watch)
    return load(folder.path)


def check_out(folder: RunFolder, overwrite: bool) -> None:
    if folder.is_finished and not overwrite:
        raise StjaxError(f"{folder.path} already holds a run. Choose another folder, or add --overwrite.")
