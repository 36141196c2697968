"""`stjax.forecast`: what follows any data, from the pretrained weights, with no run and no training."""

import logging
import os
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from stjax.data.series import Forecast, Series
from stjax.errors import StjaxError
from stjax.forecasting.answer import forecast_after
from stjax.forecasting.intervals import Calibration
from stjax.forecasting.questions.asking import Questions
from stjax.io.read import read
from stjax.io.typed import library_of, typed_table
from stjax.models.analog.weights import LATEST, stored_weights
from stjax.runs.folder import RunFolder
from stjax.workflows.choices import untrained_problem

log = logging.getLogger(__name__)


def forecast(
    source: Any,
    *,
    horizon: int | str | timedelta | None = None,
    quantiles: Sequence[float] = (),
    total: bool = False,
    per: str | timedelta | None = None,
    groups: Any = None,
    above: Any = None,
    stock: Any = None,
    pairs: bool = False,
    samples: int | None = None,
    **reading: Any,
) -> Any:
    """Forecasts what follows the data, with the pretrained analog model as it is.

    Args:
        source: A `Series`, or anything that `stjax.read` takes: a path, or a pandas or polars frame.
        horizon: How far ahead to forecast, as for `stjax.fit`.
        quantiles: Levels between 0 and 1. Each adds a column, such as `q0.95`.
        total: Add rows for the sum of all places. Their `place` is "total", or null where ids are numbers.
        per: "1d", "1w", "1mo", "3mo", "1y" or "all", for a row for each whole period: sums of counts, and
            means of levels.
        groups: A table of `place` and `group`, for a row for each group.
        above: A number, or a table of `place` and `above`. It adds `p_above`, the chance of passing that.
        stock: For trips, a table of `place`, `stock` and `capacity`, or GBFS's station files. The rows are
            then of each station's `stock`, with `p_empty` and `p_full`.
        pairs: For trips, a row for each `origin` and `destination`.
        samples: So many sample paths, as `sample` and `value`.
        **reading: Options of `stjax.read`, such as `holidays="NZ"`.

    Returns:
        A polars table, or a pandas one if `source` is pandas, with the columns `time`, `place`, `channel`,
        `forecast`, `lower` and `upper`. `time` holds datetimes, and `place` has the type of your own ids.
    """
    asked = Questions(quantiles, total, per, groups, above, stock, pairs, samples)
    if isinstance(source, str | os.PathLike) and RunFolder(Path(source)).has_files_of_a_run:
        raise StjaxError(f"{source} is a run folder. Forecast with stjax.load(...).forecast().")
    series = series_from(source, reading, flows=pairs)
    predicted = pretrained_forecast(series, horizon, asked)
    for note in predicted.notes:
        log.warning("%s", note)
    return typed_table(predicted, series.recipe, library_of(source), source if groups is None else None)


def series_from(source: Any, reading: dict[str, Any], flows: bool = False) -> Series:
    """Reads `source`, unless it is a series already."""
    is_ready = isinstance(source, Series) and not reading
    options: dict[str, Any] = {"flows": flows, **reading}
    return source if is_ready else read(source, **options)


def pretrained_forecast(series: Series, horizon: int | str | timedelta | None, asked: Questions) -> Forecast:
    forecaster = untrained_problem(series, horizon).forecaster
    forecaster = forecaster.reaching(asked.horizon(series, forecaster.config.horizon))
    forecaster.expect_one_forecast()
    calibration, weights = Calibration.neutral(len(forecaster.targets)), {"params": stored_weights(LATEST)}
    kept = max(forecaster.history_kept, asked.elapsed(series))
    return forecast_after(series.cut(-kept), forecaster, weights, calibration, asked)
