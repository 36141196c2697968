"""report.html: a backtest for someone who has to decide on it. It needs no other file and no network."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from stjax.data.clock import DAY, NAMES
from stjax.figures.backtest import Charts
from stjax.forecasting.comparison import CONFIDENCE, Errors, Lead
from stjax.workflows.pages import render

WORST, LISTED = 3, 8
SMALL = 0.1  # Of the median place. Any miss is large beside the values of a place that is nearly empty.
_DESCRIPTIONS = {
    "analog": "stjax's default model",
    "lightgbm": "boosted trees",
    "xgboost": "boosted trees",
    "chronos2": "a foundation model",
}


def plain_name(model: str, interval: int) -> str:
    """What a baseline does, in words. Other models go by their names."""
    slot, cycle = NAMES.get(interval, "time"), "year" if interval > DAY else "week"
    baselines = {
        "last_week": f"the same {slot} last {cycle}",
        "last_year": f"the same {slot} last year",
        "recent_average": f"the average of the last four {cycle}s",
        "historical_average": f"the average for that {slot} of the {cycle}",
        "adapted_average": "the average, scaled to the latest readings",
        "last_value": "the latest reading",
    }
    if slot == "year":
        baselines |= {"last_week": "last year", "last_year": "last year", "historical_average": "the average"}
    return baselines.get(model, model)


def verdict(errors: Errors) -> str:
    """Which model wins, and whether its lead over the next is more than noise. A line for each unit."""
    return "\n".join(f"{name}: " * bool(name) + _verdict(part, str) for name, part in errors.parts.items())


def _unit(errors: Errors) -> str:
    """What the errors are pooled by, to find the worst times."""
    return NAMES[max(errors.series.clock.interval, DAY)]


def _verdict(errors: Errors, called: Callable[[str], str]) -> str:
    best = called(errors.best)
    if not (leads := errors.leads()):
        return f"{best} has an average error of {_number(errors.ranking['mae'][0])}."
    lead, rival = leads[0], called(leads[0].rival)
    if lead.share < 0.0005:
        return f"{best} and {rival} are level."
    claim = f"{best} has the lowest error, {lead.share:.1%} below that of {rival}."
    if lead.margin is None:
        return f"{claim} There are too few {_unit(errors)}s to tell whether that is more than noise."
    judgement = "That is more than noise" if lead.is_clear else "That could be noise"
    return f"{claim} {judgement}: the lead is probably {_range(lead)}."


def write_report(
    path: Path, errors: Errors, scores: pl.DataFrame, level: float, minutes: float, sums: str | None = None
) -> None:
    """`sums` says what each scored value covers, if that is more than one place and interval."""
    series, rows = errors.series, errors.scored
    called = functools.partial(plain_name, interval=series.clock.interval)
    render(
        Path(__file__).with_suffix(".html"),
        path,
        {"number": _number, "percent": _percent, "range": _range, "called": called},
        series=series,
        parts=[_Part(name, part, Charts(part, level), called) for name, part in errors.parts.items()],
        descriptions=_DESCRIPTIONS,
        scores=scores.to_dicts(),
        folds=scores["fold"].n_unique(),
        days=rows.select(first=pl.col("day").min(), last=pl.col("day").max()).row(0, named=True),
        origins=rows["origin"].n_unique(),
        left_out=errors.left_out,
        ahead=series.clock.span(rows.select(pl.col("step").max()).item()),
        interval=series.clock.span(1),
        unit=_unit(errors),
        cycle="month" if series.clock.is_coarse else "weekday",
        is_daily=series.clock.steps_per_day == 1,
        level=level,
        confidence=CONFIDENCE,
        minutes=minutes,
        small=SMALL,
        sums=sums,
    )


@dataclasses.dataclass(frozen=True)
class _Part:
    """The channels of one unit, which may be pooled. `name` is empty if the report has no other part."""

    name: str
    errors: Errors
    charts: Charts
    called: Callable[[str], str]

    @property
    def verdict(self) -> str:
        text = _verdict(self.errors, self.called)
        return text if text.startswith(self.errors.best) else text[0].upper() + text[1:]

    @functools.cached_property
    def channels(self) -> dict[int, str]:
        present = self.errors.scored["channel"].unique().sort()
        return {channel: self.errors.series.channels[channel] for channel in present}

    def mae_by_channel(self, model: str) -> list[float]:
        return self.errors.by("channel", model=model)["mae"].to_list()

    def worst_places(self, relative: bool) -> list[dict[str, Any]]:
        scores = self.errors.by("place", "channel", model=self.errors.best).filter(
            (pl.col("size") >= SMALL * pl.col("size").filter(pl.col("size") > 0).median()) | (not relative)
        )
        scores = scores.with_columns(share=pl.when(pl.col("size") > 0).then(pl.col("mae") / pl.col("size")))
        labels = self.errors.series.places.labels
        return [
            row | {"name": labels[row["place"]] + self._suffix(row["channel"])}
            for row in _largest(scores, "share" if relative else "mae", LISTED)
        ]

    def curves_of(self, places: list[dict[str, Any]]) -> Iterator[tuple[dict[str, Any], Figure]]:
        """Of the first few, each around its own worst day."""
        errors, reach = self.errors, 2 if self.errors.series.clock.steps_per_day > 1 else 14
        days = errors.by("place", "channel", "day", model=errors.best)
        for row in places[:WORST]:
            here = pl.col("place") == row["place"], pl.col("channel") == row["channel"]
            points = errors.curve(
                errors.best, *here, self._near(_largest(days.filter(*here))[0]["day"], reach)
            )
            yield row, self.charts.curve(points, self.channels[row["channel"]], band=True)

    def worst_days(self) -> Iterator[tuple[dict[str, Any], Figure]]:
        """A day's curve shows the channel with the largest error."""
        errors, reach = self.errors, 0 if self.errors.series.clock.steps_per_day >= 8 else 7
        channels = errors.by("day", "channel", model=errors.best)
        for row in _largest(errors.by("day", model=errors.best)):
            channel = _largest(channels.filter(day=row["day"]))[0]["channel"]
            points = errors.curve(errors.best, pl.col("channel") == channel, self._near(row["day"], reach))
            chart = self.charts.curve(points, f"{self.channels[channel]}, mean of places", band=False)
            what = f"The {_unit(errors)} from" if errors.series.clock.is_coarse else f"{row['day']:%A}"
            yield row | {"name": f"{what} {row['day']}{self._suffix(channel)}"}, chart

    def _near(self, day: Any, units: int) -> pl.Expr:
        days = units * max(self.errors.series.clock.interval / DAY, 1)
        return (pl.col("day") - day).dt.total_days().abs() <= days

    def _suffix(self, channel: int) -> str:
        return f", {self.channels[channel]}" if len(self.channels) > 1 else ""


def _largest(scores: pl.DataFrame, key: str = "mae", count: int = WORST) -> list[dict[str, Any]]:
    return scores.sort(key, descending=True, nulls_last=True, maintain_order=True).head(count).to_dicts()


def _number(value: float | None) -> str:
    if value is None:
        return "n/a"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:.0%}"


def _range(lead: Lead) -> str:
    assert lead.margin is not None
    return f"between {lead.share - lead.margin:.1%} and {min(lead.share + lead.margin, 1):.1%}"
