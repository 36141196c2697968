"""Figures. Each function returns one, and touches no global state of matplotlib."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stjax.data.series import Forecast, Series
from stjax.io.atomic import replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9")
OBSERVED = "#333333"

Points = Sequence[tuple[int, float]]


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=110)


def learning_curve(losses: Points, validations: Points, measure: str, title: str) -> Figure:
    figure, (left, right) = new_figure(title, columns=2)
    left.plot(*zip(*losses, strict=True), color=COLOURS[0], marker="." if len(losses) < 10 else None)
    is_positive = min(loss for _, loss in losses) > 0
    left.set(xlabel="step", ylabel="training loss (scaled)", yscale="log" if is_positive else "linear")
    right.plot(
        *zip(*validations, strict=True), color=COLOURS[1], marker="o" if len(validations) < 50 else None
    )
    best = min(validations, key=lambda point: point[1])
    right.plot(*best, "*", color=OBSERVED, markersize=13, label="best")
    right.set(xlabel="step", ylabel=f"validation {measure}", xlim=left.get_xlim())
    right.legend(frameon=False)
    for axes in (left, right):
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5], min_n_ticks=1))
        axes.xaxis.set_major_formatter("{x:,.0f}")
    return figure


def error_by_step(scores: Mapping[str, Mapping[str, Any]], title: str) -> Figure:
    figure, panels = new_figure(title, columns=2)
    for axes, measure in zip(panels, ("mae", "rmse"), strict=True):
        for index, (name, score) in enumerate(scores.items()):
            errors = np.array([step[measure] for step in score["by_step"]], float)
            style: dict[str, Any] = {"color": COLOURS[index % len(COLOURS)], "label": name.replace("_", " ")}
            axes.plot(np.arange(len(errors)) + 1, errors, marker="osD^v"[index % 5], markersize=4, **style)
        axes.set(xlabel="steps ahead", ylabel=f"test {measure.upper()}", ylim=(0, axes.get_ylim()[1] * 1.05))
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    panels[0].legend(frameon=False)
    return figure


def against_truth(predicted: Forecast, series: Series, title: str) -> Figure:
    first = int(series.clock.index_of(predicted.clock.start))
    return _places(predicted, series.cut(first, first + len(predicted.values)), f"{title}: test period")


def forecast(predicted: Forecast, history: Series) -> Figure:
    """The latest observations, and what is forecast to follow them."""
    clock = history.clock
    shown = max(
        2 * len(predicted.values),
        max(2 * clock.steps_per_year, 10) if clock.is_coarse else clock.steps_per_day,
    )
    return _places(predicted, history.cut(-shown), f"Forecast for {history.label}")


def _places(predicted: Forecast, series: Series, title: str) -> Figure:
    """The busiest place, a busy one and a middling one, in the first channel."""
    channel = predicted.channels[0]
    observed = series.values[..., series.channels.index(channel)]
    level = np.nansum(np.abs(observed), axis=0)
    ranked = np.argsort(-level, kind="stable")[: max(np.count_nonzero(level), 1)]
    chosen = list(dict.fromkeys(ranked[[0, len(ranked) // 5, len(ranked) // 2]]))
    figure, panels = new_figure(title, rows=len(chosen))
    past = series.clock.local(np.arange(len(series)))
    ahead = predicted.clock.local(np.arange(len(predicted.values)))
    band: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.22, "label": f"{predicted.level:.0%} interval"}
    parts = (predicted.values, predicted.lower, predicted.upper)
    for axes, place in zip(panels, chosen, strict=True):
        values, lower, upper = (part[:, place, 0] for part in parts)
        axes.plot(past, observed[:, place], color=OBSERVED, linewidth=1.1, label="observed")
        axes.plot(ahead, values, color=COLOURS[0], marker="o" if len(ahead) == 1 else None, label="forecast")
        if len(ahead) == 1:
            axes.vlines(ahead, lower, upper, linewidth=8, **band)
        else:
            axes.fill_between(ahead, lower, upper, linewidth=0, **band)
        axes.set_title(series.places.labels[place], loc="left", fontsize=10, parse_math=False)
        axes.set_ylabel(channel, parse_math=False)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    panels[-1].set_xlabel(series.clock.timezone or "local time")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    if predicted.notes:
        notes = textwrap.fill(" ".join(predicted.notes), 110)
        panels[0].set_title(notes, loc="right", fontsize=7, parse_math=False)
    return figure


def new_figure(title: str, rows: int = 1, columns: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 1.8 + 1.9 * rows), layout="constrained")
    figure.suptitle(title, parse_math=False)
    panels = list(figure.subplots(rows, columns, sharex=columns == 1, squeeze=False).ravel())
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return figure, panels
