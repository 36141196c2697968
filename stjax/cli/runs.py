"""`stjax fit`, `update` and `evaluate`: from a user's files to a run that stays current, and its scores."""

import dataclasses
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stjax.cli.prepare import Files, with_read_options
from stjax.cli.terminal import option, split_overrides
from stjax.errors import StjaxError

if TYPE_CHECKING:
    from stjax.data.series import Series
    from stjax.runs.run import Run

MODELS = (
    "analog (the default), seasonal_mixer, dgcn, st_resnet, st_3dnet, stdn, convgru, or a baseline such as "
    "recent_average, lightgbm or chronos2. Join names with + to average their forecasts."
)
RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
HORIZON = "How far ahead, in steps or as 3h, 1w, 3mo or 1y. Default: a day, for hourly data."
NEWER = "Newer data for a run, in the form of its own."
Data = Annotated[list[str] | None, option("FILE...", NEWER)]
# An option takes one word, so the rest of `--data a.csv b.csv` arrives as arguments.
MoreData = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")]


@with_read_options
def fit(
    files: Files,
    out: Annotated[Path, option("RUN", "The run folder to make.")],
    model: Annotated[str | None, option("NAME", MODELS)] = None,
    horizon: Annotated[str | None, option("12|3h", HORIZON)] = None,
    minutes: Annotated[float, option("M", "How long to train; 0 for not at all.")] = 1.0,
    overwrite: Annotated[bool, option("--overwrite", "Replace the run in --out.")] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Train a forecaster on your own files. Any --config.KEY=VALUE is passed on."""
    from stjax.cli import display
    from stjax.io.read import read
    from stjax.models import reads_flows
    from stjax.runs.folder import RunFolder
    from stjax.training import devices
    from stjax.workflows.choices import DEFAULT_MODEL
    from stjax.workflows.fit import check_out
    from stjax.workflows.fit import fit as fit_run

    files, settings = split_overrides(files)
    # An unknown model fails here, before the files are read.
    flows = reads_flows(settings.get("model.name", model or DEFAULT_MODEL))
    check_out(RunFolder(out), overwrite)
    series = read(files, **reading, flows=flows)
    devices.cache_on_disk()
    chosen: dict[str, Any] = {"model": model, "horizon": horizon, "minutes": minutes, "settings": settings}
    with display.progress_bar() as watch:
        run = fit_run(series, out, **chosen, overwrite=overwrite, watch=watch)
    display.show_run(run)


@with_read_options
def update(
    run: RunPath,
    data: Annotated[list[str], option("FILE...", NEWER)],
    more: MoreData = None,
    minutes: Annotated[float, option("M", "How long to train; 0 to only append.")] = 0.5,
    *,
    reading: dict[str, Any],
) -> None:
    """Add newer data to a run, and train it on briefly. Any --config.train.KEY=VALUE is passed on."""
    from stjax.cli import display
    from stjax.figures import plots

    more, settings = split_overrides(more or [])
    loaded, series = open_run(run, data, more, reading)
    assert series is not None
    with display.progress_bar(resumes=False) as watch:
        loaded.update(series, minutes=minutes, settings=settings, watch=watch)
    history = loaded.history
    plots.save(plots.forecast(loaded.predict(), history), run / "plots" / "forecast.png")
    display.say(
        f"{run} now has {len(history.places):,} places, up to {history.clock.iso(len(history) - 1)[0]}."
    )
    display.show_paths({"Forecast": run / "forecast.csv"})


@with_read_options
def evaluate(
    run: RunPath,
    data: Data = None,
    more: MoreData = None,
    as_json: Annotated[bool, option("--json", "Print the scores as metrics.json holds them.")] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show a run's test scores, or score it on newer data."""
    from stjax.cli import display

    loaded, series = open_run(run, data, more, reading)
    metrics = loaded.evaluate(series)
    if as_json:
        typer.echo(json.dumps(metrics, indent=1))
    else:
        display.show_scores(metrics)


def open_run(
    path: Path, data: list[str] | None, more: list[str] | None, reading: dict[str, Any], flows: bool = False
) -> tuple["Run", "Series | None"]:
    from stjax.io.read import read, read_planned, read_weather
    from stjax.runs.run import load
    from stjax.training import devices

    if more and not data:
        raise StjaxError(f"Don't know what to do with {more[0]}. Newer data goes after --data.")
    devices.cache_on_disk()
    run = load(path)
    if "weather" in reading and run.history.covariates is None:
        raise StjaxError(
            f"The run in {path} was fitted without weather. Leave --weather out, or fit again with it."
        )
    if data:
        return run, read(
            [*data, *(more or [])], **reading, like=run.history, flows=flows or run.history.flows is not None
        )
    if unused := sorted(reading.keys() - {"weather", "events", "date_order"}):
        raise StjaxError(
            f"--{unused[0].replace('_', '-')} says how to read newer data. Give that with --data."
        )
    series, order = run.history, reading.get("date_order")
    if "weather" in reading:
        series = dataclasses.replace(
            series, covariates=read_weather(reading["weather"], series, date_order=order)
        )
    if "events" in reading:
        series = dataclasses.replace(series, events=read_planned(reading["events"], series, date_order=order))
    return run, None if series is run.history else series
