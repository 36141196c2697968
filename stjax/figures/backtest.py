"""The report's charts. Each is small, so that the page can set them side by side or one under another."""

import calendar
import dataclasses
import math
from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib import colormaps, dates, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from stjax.figures.plots import COLOURS, OBSERVED
from stjax.forecasting.comparison import Errors

MOST_ROWS = 25  # Of places, where there is no map to put them on.
_HEAT = "YlOrRd"
_AXES = {"step": "steps ahead", "hour": "hour of the day", "weekday": "day of the week", "fold": "fold"}
_AXES["month"] = "month"


@dataclasses.dataclass(frozen=True)
class Strips:
    """Places against days, for a page to lay out, since a browser has the fonts for any name."""

    names: list[str]
    days: np.ndarray
    errors: np.ndarray  # [place, day]
    top: float  # The error that gets the darkest colour.

    def rows(self) -> Iterator[tuple[str, list[str]]]:
        for name, errors in zip(self.names, self.errors, strict=True):
            yield name, ["#ffffff" if np.isnan(error) else _heat(error / self.top) for error in errors]

    @property
    def ramp(self) -> list[str]:
        return [_heat(share) for share in np.linspace(0, 1, 9)]


def _heat(share: float) -> str:
    return to_hex(colormaps[_HEAT](float(share)))


@dataclasses.dataclass(frozen=True)
class Charts:
    errors: Errors
    level: float  # The share of values that the intervals are meant to hold.

    @property
    def colours(self) -> dict[str, str]:
        """In the order in which the models were named, so that each keeps its colour in every channel."""
        models = self.errors.forecasts["model"].unique(maintain_order=True)
        return {model: COLOURS[index % len(COLOURS)] for index, model in enumerate(models)}

    def error_by(self, key: str) -> Figure:
        figure, axes = self._lines(self.errors.by(key), key, "mae")
        axes.set(ylabel="average error (MAE)", ylim=(0, axes.get_ylim()[1] * 1.05))
        return figure

    def coverage_by(self, key: str) -> Figure:
        """The key `third` divides each model's forecasts by their size."""
        third = (
            ((pl.col("forecast").rank("ordinal") - 1) * 3 // pl.len()).over("model", "varies").alias("third")
        )
        figure, axes = self._lines(self.errors.by(third if key == "third" else key), key, "coverage")
        axes.axhline(self.level, color=OBSERVED, linestyle="--", linewidth=1)
        axes.set(ylabel="values inside the interval", ylim=(min(axes.get_ylim()[0], 0.5), 1.01))
        axes.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
        return figure

    def _lines(self, scores: pl.DataFrame, key: str, measure: str) -> tuple[Figure, Axes]:
        figure, axes = _chart()
        for index, model in enumerate(self.errors.ranking["model"]):
            own, colour = scores.filter(model=model), self.colours[model]
            marker = "osD^v"[index % 5] if len(own) <= 12 else None
            axes.plot(own[key], own[measure], color=colour, marker=marker, markersize=4, zorder=9 - index / 9)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
        axes.set_xlabel(_AXES.get(key, "size of the forecast"))
        if key == "weekday":
            axes.set_xticks(range(7), list(calendar.day_abbr))
        elif key == "month":
            axes.set_xticks(range(1, 13), [name[0] for name in calendar.month_abbr[1:]])
        elif key == "third":
            axes.set_xticks(range(3), ["small", "middling", "large"])
        return figure, axes

    @property
    def has_map(self) -> bool:
        places = self.errors.series.places
        return places.grid is not None or (
            places.coordinates is not None and not np.isnan(places.coordinates).all()
        )

    def error_map(self, relative: bool) -> Figure:
        """Each place's MAE, or that as a share of its average value."""
        places, scores = self.errors.series.places, self.errors.by("place", model=self.errors.best)
        scores, values = scores.filter(pl.col("size") > 0), np.full(len(places), np.nan)
        values[scores["place"].to_numpy()] = (
            100 * scores["mae"] / scores["size"] if relative else scores["mae"]
        )
        top = np.quantile(values[~np.isnan(values)], 0.95) if len(scores) else 1.0
        figure, axes = _chart(height=3.8)
        drawn: ScalarMappable
        if places.grid is not None:
            cells = values.reshape(places.grid.rows, places.grid.columns)
            drawn = axes.imshow(cells, cmap=_HEAT, vmin=0, vmax=top)
            axes.set(xlabel="column, from the west", ylabel="row, from the north")
            axes.grid(False)
        else:
            assert places.coordinates is not None
            latitude, longitude = places.coordinates.T
            size = np.clip(2500 / len(places), 6, 90)
            drawn = axes.scatter(
                longitude,
                latitude,
                size,
                values,
                cmap=_HEAT,
                vmin=0,
                vmax=top,
                edgecolors="#555",
                linewidths=0.4,
            )
            axes.set_aspect(1 / max(math.cos(math.radians(np.nanmean(latitude))), 0.05), "datalim")
            axes.set(xlabel="longitude", ylabel="latitude")
            axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=4, integer=places.grid is not None)
        figure.colorbar(
            drawn,
            extend="max",
            label="error, % of the place's average" if relative else "average error (MAE)",
        )
        return figure

    def error_by_place_and_day(self) -> "Strips":
        """Stands in for the map: the places with the largest errors, against the days."""
        errors, labels = self.errors, self.errors.series.places.labels
        ranked = errors.by("place", model=errors.best).sort("mae", descending=True)
        worst = ranked["place"].head(MOST_ROWS).to_list()
        scores = errors.by("place", "day", model=errors.best).filter(pl.col("place").is_in(worst))
        days = scores["day"].to_numpy()
        every = np.arange(days.min(), days.max() + np.timedelta64(1, "D"))
        if (clock := errors.series.clock).is_coarse:
            starts = clock.local(np.arange(len(errors.series))).astype(every.dtype)
            every = np.intersect1d(every, starts)
        cells = np.full((len(worst), len(every)), np.nan)
        cells[[worst.index(place) for place in scores["place"]], np.searchsorted(every, days)] = scores["mae"]
        return Strips(
            [labels[place] for place in worst], every, cells, float(np.nanquantile(cells, 0.99)) or 1.0
        )

    def curve(self, points: pl.DataFrame, label: str, *, band: bool) -> Figure:
        """What the best model forecast, and what happened. Times that are absent break the lines."""
        every = pl.int_range(points["time"][0], points["time"][-1] + 1, dtype=pl.Int32, eager=True)
        points = every.to_frame("time").join(points, "time", "left", maintain_order="left")
        times, marker = self.errors.series.clock.local(every.to_numpy()), "." if len(points) < 40 else None
        (figure, axes), colour = _chart(), self.colours[self.errors.best]
        if band:
            axes.fill_between(times, points["lower"], points["upper"], color=colour, alpha=0.2, linewidth=0)
        axes.plot(times, points["forecast"], color=colour, marker=marker)
        axes.set_xlabel("date" if self.errors.series.clock.steps_per_day == 1 else "local time")
        axes.set_ylabel(label[:36], parse_math=False)
        axes.plot(times, points["actual"], color=OBSERVED, marker=marker, linewidth=1)
        _show_dates(axes)
        return figure


def _chart(width: float = 4.0, height: float = 2.7) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return figure, axes


def _show_dates(axes: Axes) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=6)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
