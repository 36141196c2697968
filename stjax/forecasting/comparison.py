"""A backtest's errors, pooled by model, time or place, and whether one model's lead is more than noise."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import stats

from stjax.data.clock import DAY
from stjax.data.series import Series

CONFIDENCE = 0.95
MOST_BLOCKS, LEAST_BLOCKS = 12, 4

_ERROR = (pl.col("forecast") - pl.col("actual")).cast(pl.Float64)
_IS_COVERED = pl.col("actual").is_between("lower", "upper")


class Lead(NamedTuple):
    """The share by which the best model's MAE is below a rival's, and its margin of error."""

    rival: str
    share: float
    margin: float | None  # None where there are too few days to tell.

    @property
    def is_clear(self) -> bool:
        return self.margin is not None and self.share > self.margin


@dataclasses.dataclass(frozen=True, eq=False)
class Errors:
    series: Series
    forecasts: pl.DataFrame  # Of all folds. Times, places and channels are indices of the series.

    def of_channel(self, channel: int) -> "Errors":
        return Errors(self.series, self.forecasts.filter(channel=channel))

    @functools.cached_property
    def parts(self) -> dict[str, "Errors"]:
        """By channel, since each may have its own unit. Trips share theirs, and are one nameless part."""
        channels = self.scored["channel"].unique().sort().to_list()
        if len(channels) < 2 or self.series.recipe.counts:
            return {"": self}
        return {self.series.channels[channel]: self.of_channel(channel) for channel in channels}

    @property
    def left_out(self) -> int:
        """How many readings were forecast but not scored, because they are no measurements."""
        cells = self.forecasts.filter(pl.col("actual").is_null()).select("time", "place", "channel").unique()
        return int(np.count_nonzero(~np.isnan(self.series.values[tuple(cells.to_numpy().T)])))

    @functools.cached_property
    def scored(self) -> pl.DataFrame:
        """The rows that have an observation, with their local day, hour, weekday and month."""
        times = self.forecasts["time"].unique()
        local = pl.Series(self.series.clock.local(times.to_numpy()).astype("datetime64[ms]"))
        calendar = {"day": local.dt.date(), "hour": local.dt.hour(), "weekday": local.dt.weekday() - 1}
        calendar["month"] = local.dt.month()
        rows = self.forecasts.drop_nulls(["actual", "forecast"]).join(
            pl.DataFrame({"time": times, **calendar}), "time"
        )
        # A cell with no station is covered for nothing.
        varies = np.fmax.reduce(self.series.values) > np.fmin.reduce(self.series.values)
        return rows.with_columns(varies=varies[rows["place"].to_numpy(), rows["channel"].to_numpy()])

    def by(self, *keys: str | pl.Expr, model: str | None = None) -> pl.DataFrame:
        """The scores of each model, or of one, for each value of the keys."""
        rows = self.scored if model is None else self.scored.filter(model=model)
        scores = rows.group_by("model", *keys).agg(
            mae=_ERROR.abs().mean(),
            rmse=(_ERROR**2).mean().sqrt(),
            bias=_ERROR.mean(),
            coverage=_IS_COVERED.filter("varies").mean(),
            width=(pl.col("upper") - pl.col("lower")).filter("varies").mean(),
            size=pl.col("actual").abs().cast(pl.Float64).mean(),
            count=pl.len(),
        )
        return scores.sort(scores.columns[: len(keys) + 1])

    @functools.cached_property
    def ranking(self) -> pl.DataFrame:
        return self.by().sort("mae", maintain_order=True)

    @property
    def best(self) -> str:
        return self.ranking["model"][0]

    def leads(self) -> list[Lead]:
        """Errors on nearby days go together, so the evidence is counted in blocks of days."""
        days = (pl.col("day") - pl.col("day").min()).dt.total_days()
        span, reach = self.scored.select(days.max() + 1, pl.col("step").max()).row(0)
        length = max(math.ceil(reach * self.series.clock.interval / DAY) + 1, span / MOST_BLOCKS)
        blocks = self.by((days * max(int(span / length), 1) // span).alias("block"))
        sums = {model: (own["mae"] * own["count"]).to_numpy() for (model,), own in blocks.group_by("model")}
        return [_lead(sums[self.best], sums[rival], rival) for rival in self.ranking["model"][1:]]

    def curve(self, model: str, *conditions: pl.Expr) -> pl.DataFrame:
        """For each time, the forecast that was made furthest ahead, averaged over the observed places."""
        rows = self.scored.filter(*conditions, model=model)
        furthest = rows.filter(pl.col("step") == pl.col("step").max().over("time"))
        return (
            furthest.group_by("time").agg(pl.col("actual", "forecast", "lower", "upper").mean()).sort("time")
        )


def _lead(best: np.ndarray, rival: np.ndarray, name: str) -> Lead:
    """From each block's summed errors: Student's interval for a ratio of sums."""
    if not rival.any():
        return Lead(name, 0.0, 0.0)
    ratio, count = best.sum() / rival.sum(), len(best)
    if count < LEAST_BLOCKS:
        return Lead(name, float(1 - ratio), None)
    error = np.std(best - ratio * rival, ddof=1) / rival.mean() / math.sqrt(count)
    return Lead(name, float(1 - ratio), float(stats.t.ppf(0.5 + CONFIDENCE / 2, count - 1) * error))
