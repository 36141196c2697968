"""`stjax.backtest`: from a user's data to scores, forecasts and a report."""

import dataclasses
import importlib.util
import logging
import os
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from stjax.data.series import Series
from stjax.errors import StjaxError, listed
from stjax.forecasting.comparison import Errors
from stjax.forecasting.horizons import Horizon, check_seasons, horizon_steps, needs_seasons
from stjax.forecasting.questions.asking import PLAIN, Questions
from stjax.io.atomic import replacing
from stjax.io.formats.export import typed_times
from stjax.io.typed import in_library, library_of, typed_ids
from stjax.models import reads_flows
from stjax.training.loop import Watcher
from stjax.training.problem import check_finite, cut_since
from stjax.workflows.backtest.folds import Fold, fold_periods
from stjax.workflows.backtest.report import verdict, write_report
from stjax.workflows.backtest.sums import Sums
from stjax.workflows.choices import DEFAULT_MODEL, choose_config
from stjax.workflows.forecast import series_from

log = logging.getLogger(__name__)

FILES = ("scores.csv", "forecasts.parquet", "report.html")


@dataclasses.dataclass(frozen=True, eq=False)
class Comparison:
    errors: Errors
    scores: pl.DataFrame  # A row for each model and fold.


def backtest(
    source: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    models: str | Sequence[str] | None = None,
    folds: int = 3,
    horizon: int | str | timedelta | None = None,
    per: str | timedelta | None = None,
    groups: Any = None,
    minutes: float = 1.0,
    settings: Mapping[str, Any] | None = None,
    watch: Watcher | None = None,
    **reading: Any,
) -> Any:
    """Compares models on the end of the data. In each fold, they are fitted only on what came before it.

    Args:
        source: A `Series`, or anything that `stjax.read` takes.
        out: A folder for scores.csv, forecasts.parquet and report.html. With none, nothing is written.
        models: The names of the models. By default they are "analog", "recent_average" and "last_week", and
            "lightgbm" where it is installed. For weekly or monthly data, or a horizon over 92 days,
            "last_year" takes the place of the last two.
        folds: How many periods to test on.
        horizon: How far ahead to forecast, as for `stjax.fit`.
        per: Score a row for each period, as `stjax.forecast` gives it, in place of single values.
        groups: Score a row for each group, likewise.
        minutes: The time to train for, for each model in each fold.
        settings: Config keys to set for every model, such as `{"seed": 1}`.
        watch: As for `stjax.fit`.
        **reading: Options of `stjax.read`.

    Returns:
        The table of scores.csv, with a row for each model and fold. It is pandas if `source` is, and
        otherwise polars.
    """
    asked = Questions(per=per, groups=groups)
    compared = compare(source, out, models, folds, horizon, minutes, settings or {}, watch, reading, asked)
    log.info("%s", verdict(compared.errors))
    return in_library(compared.scores, library_of(source))


def compare(
    source: Any,
    out: str | os.PathLike[str] | None,
    models: str | Sequence[str] | None,
    folds: int,
    horizon: int | str | timedelta | None,
    minutes: float,
    settings: Mapping[str, Any],
    watch: Watcher | None,
    reading: dict[str, Any],
    asked: Questions = PLAIN,
) -> Comparison:
    names = [] if models is None else _model_names(models)
    flows = any(map(reads_flows, names))
    if not isinstance(folds, int) or folds < 1:
        raise StjaxError(f"--folds is {folds}, but it must be a whole number, 1 or more.")
    if fixed := settings.keys() & {"model.name", "data.protocol"}:
        raise StjaxError(f"A backtest sets {listed(sorted(fixed))} itself. Name the models with --models.")
    if out is not None:
        _check_out(Path(out))
    series = series_from(source, reading, flows)
    if horizon is None and series.clock.is_coarse and len(series) < 2 * folds * series.clock.steps_per_year:
        horizon = series.clock.steps_per_year // 4 or 1  # Folds of a year would leave too little to fit on.
    names = names or _default_models(series, horizon, minutes)
    config = choose_config(series, names[0], horizon, minutes, settings)
    check_finite(series := cut_since(series, config.data.since))
    sums = Sums(series, asked, config.horizon) if asked.need_paths else None
    steps, wait = (config.horizon, 0) if sums is None else (sums.horizon, sums.wait)
    if DEFAULT_MODEL in names:
        check_seasons(series, config.lead - 1 + steps)
    periods = fold_periods(series, folds, config.lead - 1 + wait + steps)
    each = series.clock.span(len(periods[0]))
    log.info("Comparing %s on the last %d × %s.", listed(names), folds, each)

    tables, rows = [], []
    for number, period in enumerate(periods, 1):
        first, last = series.clock.iso([period[0], period[-1]])
        for outcome in Fold(series, number, period, sums).outcomes(names, steps, minutes, settings, watch):
            tables.append(outcome.forecasts)
            rows.append((outcome.model, number, round(outcome.seconds, 2), first, last))
    forecasts = pl.concat(tables)
    errors = Errors(series if sums is None else sums.series_of(forecasts), forecasts)
    if errors.scored.is_empty():
        raise StjaxError("Too many readings are missing for any forecast to be scored. Try a shorter --per.")
    facts = pl.DataFrame(rows, ["model", "fold", "seconds", "from", "to"], orient="row")
    scores = _scores(facts, errors)
    if out is not None:
        scores_file, forecasts_file, report_file = (Path(out) / name for name in FILES)
        with replacing(scores_file) as scratch:
            scores.write_csv(scratch)
        with replacing(forecasts_file) as scratch:
            _labelled(forecasts, errors.series, source if asked.groups is None else None).write_parquet(
                scratch
            )
        with replacing(report_file) as scratch:
            write_report(
                scratch, errors, scores, config.eval.interval, minutes, sums.description if sums else None
            )
    return Comparison(errors, scores)


def _scores(facts: pl.DataFrame, errors: Errors) -> pl.DataFrame:
    """Channels that may differ in their units get a row each."""
    by_fold = pl.concat(
        part.by(pl.col("fold").cast(pl.Int64)).with_columns(channel=pl.lit(name))
        for name, part in errors.parts.items()
    )
    scores = facts.join(by_fold, ["model", "fold"], maintain_order="left_right")
    columns = ["model", "fold", "mae", "rmse", "bias", "coverage", "seconds", "from", "to", "count"]
    columns += ["simulated"] * errors.series.simulated + ["channel"] * (len(errors.parts) > 1)
    return scores.with_columns(simulated=True).select(columns)


def _default_models(series: Series, horizon: Horizon, minutes: float) -> list[str]:
    if series.clock.is_coarse or needs_seasons(series, horizon_steps(horizon, series)):
        return [DEFAULT_MODEL, "recent_average", "last_year"]
    has_trees = importlib.util.find_spec("lightgbm") is not None
    if has_trees and not minutes:
        log.info("lightgbm is left out, since it can't forecast without training. Give --minutes above 0.")
    return [DEFAULT_MODEL, "recent_average", "last_week", *["lightgbm"] * bool(has_trees and minutes)]


def _model_names(models: str | Sequence[str]) -> list[str]:
    words = ",".join([models] if isinstance(models, str) else models).replace(",", " ").split()
    if not words:
        raise StjaxError("--models names no model. Give some, such as analog,last_week.")
    return list(dict.fromkeys(words))


def _check_out(out: Path) -> None:
    """Before the long work. An earlier backtest is replaced, but no file of the user's own."""
    present = [name for name in FILES if (out / name).exists()]
    if present and len(present) < len(FILES):
        raise StjaxError(f"{out} has a {present[0]} that is not of a whole backtest. Choose another --out.")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StjaxError(f"Can't make the folder {out}: {error.strerror}. Choose another --out.") from None
    if not os.access(out, os.W_OK):
        raise StjaxError(f"Can't write to {out}. Choose another --out.")


def _labelled(forecasts: pl.DataFrame, series: Series, source: Any) -> pl.DataFrame:
    """With real times, the user's own ids and the channels' names in place of indices."""
    times, place = typed_times(series.clock, np.arange(len(series))), forecasts["place"]
    table = forecasts.with_columns(
        origin=times.gather(forecasts["origin"]),
        time=times.gather(forecasts["time"]),
        place=typed_ids(series.places.ids, series.recipe, source).gather(place),
        channel=pl.Series(series.channels).gather(forecasts["channel"]),
    )
    table = table.with_columns(simulated=True) if series.simulated else table
    return (
        table.with_columns(name=pl.Series(series.places.names).gather(place))
        if series.places.names
        else table
    )
