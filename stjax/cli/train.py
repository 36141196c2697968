"""`stjax train` and `stjax demo`, and what experiments/main.py and experiments/pretrain.py run."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from stjax.cli.terminal import option, parse_overrides, reporting_errors
from stjax.processes import keep_freed_memory

CONFIG = "A shipped config's name or a path; add :quick for its short form, or :tuned for our settings."
WORKDIR = "The run folder. By default runs/ and the config's name."
COORDINATOR = "To train on several hosts: host:port of process 0, or 'auto' on a TPU pod or under SLURM."
PROCESSES = "How many processes train together."
PROCESS_ID = "This process's number, from 0."


def train(
    context: typer.Context,
    config: Annotated[str, option(None, CONFIG)],
    workdir: Annotated[Path | None, option(None, WORKDIR)] = None,
    coordinator: Annotated[str | None, option(None, COORDINATOR)] = None,
    processes: Annotated[int | None, option(None, PROCESSES)] = None,
    process_id: Annotated[int | None, typer.Option("--process_id", "--process-id", help=PROCESS_ID)] = None,
) -> None:
    """Train from a config, changed by any --config.KEY=VALUE."""
    run_config(config, workdir, context.args, coordinator, processes, process_id)


def demo(
    context: typer.Context, workdir: Annotated[Path, option(None, "The run folder.")] = Path("runs/demo")
) -> None:
    """Train a small DGCN on Auckland's pedestrian counts, with no download."""
    run_config("dgcn_auckland", workdir, context.args)


def run_config(
    name: str,
    workdir: str | Path | None,
    words: Sequence[str],
    coordinator: str | None = None,
    processes: int | None = None,
    process_id: int | None = None,
) -> None:
    keep_freed_memory()
    with reporting_errors():
        from stjax.cli import display
        from stjax.config import load_config, split_form
        from stjax.errors import StjaxError
        from stjax.io.datasets.downloads import DatasetUnavailable
        from stjax.training import devices, hosts
        from stjax.workflows.train import train as train_run

        if coordinator:
            hosts.join(coordinator, processes, process_id)
        devices.cache_on_disk()
        config, (path, form) = load_config(name, parse_overrides(words)), split_form(name)
        workdir = workdir or Path("runs") / "_".join(filter(None, (path.stem, form)))
        quick = None if form == "quick" else f"--config={path}:quick"
        try:
            with display.progress_bar(quick) as watch:
                run = train_run(config, workdir, watch=watch)
        except DatasetUnavailable as error:
            raise StjaxError(
                f"{error}\nTo run this model on data that is here: {_offline(name, config.model.name)}"
            ) from None
        if hosts.is_first():
            display.show_run(run)


def _offline(name: str, model: str) -> str:
    """The command that trains this config on the Auckland counts, which need no download."""
    flags = "--config.data.name=auckland --config.data.protocol=plain --config.data.targets=value"
    flags += " --config.model.variant=lstn_psam" if model == "stdn" else ""
    return f"stjax train --config={shlex.quote(name)} {flags} --workdir=runs/{model}_on_auckland"


def run_pretraining(name: str, workdir: str, words: Sequence[str]) -> None:
    keep_freed_memory()
    with reporting_errors():
        from stjax.cli import display
        from stjax.config import load_config
        from stjax.training import devices
        from stjax.workflows.pretrain.pretrain import pretrain

        devices.cache_on_disk()
        with display.progress_bar() as watch:
            record = pretrain(load_config(name, parse_overrides(words)), workdir, watch)
        typer.echo("Validation errors, as shares of those of the last four weeks' mean, or of last year's:")
        for city, scores in record["validation"].items():
            typer.echo(f"  {city:28}" + "  ".join(f"{kind} {value:.3f}" for kind, value in scores.items()))
        weights = Path(workdir) / "weights.npz"
        typer.echo(
            f"Wrote {weights}. To use it: stjax fit FILE --model analog --config.model.weights={weights}"
        )
