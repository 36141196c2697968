"""A backtest of what `--per` and `--groups` give: each forecast is made as `stjax forecast` would make it."""

import dataclasses
import functools
import itertools
import math

import numpy as np
import polars as pl
from jaxtyping import Float

from stjax.data.cleaning import Status, estimates, judge, subtotals
from stjax.data.clock import DAY, HOUR, NAMES, Clock
from stjax.data.series import Series
from stjax.forecasting.answer import forecast_after
from stjax.forecasting.questions.asking import Questions
from stjax.forecasting.questions.elapsed import JUDGED_DAYS, never_read
from stjax.forecasting.questions.periods import ALL, period_edges, period_length, steps_in
from stjax.forecasting.questions.sums import Groups, are_levels, are_rates, without_subtotals
from stjax.io.builders.by_place import read_groups
from stjax.io.summary import ReadSummary
from stjax.runs.storage import Contents
from stjax.windows.splits import Origins

MOST_ORIGINS = 14  # In a fold. Each replays the model's recent forecasts.
LEAST_MEASURED = 0.9  # Of a sum's readings, for it to be scored with estimates in place of the others.


@dataclasses.dataclass(frozen=True, eq=False)
class Sums:
    """Forecasts start where a period does, so that none of it is known yet."""

    series: Series
    asked: Questions
    steps: int  # The horizon that was asked for.

    def __post_init__(self) -> None:
        """Refuses what can't be answered before any model is fitted."""
        if self.asked.per is not None:
            are_levels(self.series, self.series.channels)
        _ = self.groups, self._length

    @functools.cached_property
    def groups(self) -> Groups | None:
        if self.asked.groups is None:
            return None
        members = read_groups(self.asked.groups, self.series.places, ReadSummary())
        return Groups.of(without_subtotals(members, subtotals(self.series)), self.series.places)

    @functools.cached_property
    def _length(self) -> int:
        interval = self.series.clock.interval
        return interval if self.asked.per is None else period_length(self.asked.per, interval)

    @functools.cached_property
    def clock(self) -> Clock:
        """That of the scores, on which a week or a month is filed under its first day."""
        own = self.series.clock
        if self.asked.per is None or own.is_coarse:
            return own
        return Clock.holding(own.start, min(self._length or DAY, DAY), own.timezone)

    @property
    def description(self) -> str:
        names = {ALL: "whole horizon"} | NAMES
        period = [names.get(self._length, f"period of {self.asked.per}")] * (self.asked.per is not None)
        return " and ".join(["group of places"] * (self.groups is not None) + period)

    @property
    def horizon(self) -> int:
        """To fit the models with: whole periods, even where the clocks go back."""
        clock, length = self.series.clock, self._length or self.series.clock.interval
        spare = HOUR // clock.interval if clock.timezone and length > HOUR else 0
        fewest, most = steps_in(length, clock)
        return math.ceil(self.steps / fewest) * most + spare

    @property
    def _spacing(self) -> int:
        """The period at whose starts the forecasts are made."""
        return self._length or max(DAY, self.series.clock.interval)

    @property
    def wait(self) -> int:
        """The most steps until a period starts."""
        return steps_in(self._spacing, self.series.clock)[1] - 1

    def origins(self, period: range) -> Origins:
        clock = self.series.clock.shifted(period.start)
        starts = period.start + period_edges(clock, len(period), self._spacing)
        starts = starts[(starts >= period.start) & (starts + self.horizon <= period.stop)]
        stride = max(math.ceil(len(starts) / MOST_ORIGINS), 1)
        while math.gcd(stride, self.clock.steps_per_cycle) > 1:  # So no hour or weekday is favoured.
            stride += 1
        return starts[::stride]

    def table(
        self, contents: Contents, known: Series, origins: Origins, is_empty: np.ndarray
    ) -> pl.DataFrame:
        """As a fold's own, but times are indices of `clock`, and places may be groups.

        `known` has the sound readings, and `is_empty` the cells that each origin's forecast withholds.
        """
        forecaster, weights, calibration, _ = contents
        reaching, targets = functools.cache(forecaster.reaching), list(forecaster.targets)
        kept, tables = min(forecaster.history_kept, origins[0]), []  # One length, so it compiles once.
        cleaned = self._cleaned(origins[0], origins[-1] + forecaster.steps[-1] + 1)
        for origin, empty in zip(origins, is_empty, strict=True):
            first = origin + forecaster.steps[0]
            edges = period_edges(self.series.clock.shifted(first), self.steps, self._length)
            history = self.series.cut(origin - kept, origin)
            made = forecast_after(history, reaching(int(edges[-1])), weights, calibration, self.asked)
            read = ~never_read(known.cut(0, origin), first + np.arange(edges[-1]))[..., targets]
            actual = np.stack(
                [
                    self._actual(
                        cleaned[:, first - origins[0] :][:, start:stop],
                        targets,
                        read[start:stop],
                        empty[start:stop],
                    )
                    for start, stop in itertools.pairwise(edges)
                ]
            )
            at, *times = self.clock.index_of(self.series.clock.times([origin, *(first + edges)]))
            period, place, channel = np.indices(actual.shape).reshape(3, -1)
            keys = {
                "origin": np.full_like(period, at),
                "step": np.maximum(np.array(times) - at, 1)[period + 1],
                "time": np.array(times)[period],
                "place": place,
                "channel": np.array(targets)[channel],
            }
            values = {"forecast": made.values, "lower": made.lower, "upper": made.upper, "actual": actual}
            columns = {name: column.astype(np.int32) for name, column in keys.items()}
            columns |= {name: part[: len(actual)].astype(np.float32).ravel() for name, part in values.items()}
            tables.append(pl.DataFrame(columns, nan_to_null=True))
        return pl.concat(tables)

    def _cleaned(self, start: int, stop: int) -> Float[np.ndarray, "2 time place channel"]:
        """The readings with estimates in their gaps, and 1 for those that are measurements."""
        around = self.series.cut(max(start - JUDGED_DAYS * self.series.clock.steps_per_day, 0), stop)
        status = judge(around)
        has_gaps = status[start - stop :].max(axis=0) > Status.CLOSED
        return np.stack([estimates(around, status, has_gaps).value, status <= Status.CLOSED])[
            :, start - stop :
        ]

    def _actual(
        self, cleaned: np.ndarray, targets: list[int], read: np.ndarray, empty: np.ndarray
    ) -> np.ndarray:
        """Over the same readings as the forecast, which lacks any place that has an empty cell."""
        values, is_measured = cleaned[..., targets]
        channels, steps = tuple(self.series.channels[at] for at in targets), read.sum(axis=0)
        is_level = self.asked.per is not None and are_levels(self.series, channels)
        total = values.sum(axis=0, where=read, dtype=np.float64) / np.where(is_level, np.maximum(steps, 1), 1)
        share = np.where(np.isnan(total), -np.inf, (is_measured * read).sum(axis=0) / np.maximum(steps, 1))
        if self.groups is not None:
            lacking = np.where((empty & read).any(axis=0) | (steps == 0), np.nan, 0)
            total = self.groups.add(total + lacking, are_rates(channels))
            share = self.groups.add(np.maximum(share, -1e9) + lacking, np.array(True))
        return np.where(share >= LEAST_MEASURED, total, np.nan)

    def series_of(self, forecasts: pl.DataFrame) -> Series:
        """What happened, as far as it was scored."""
        places = self.series.places if self.groups is None else self.groups.places
        cells = forecasts.select("time", "place", "channel").to_numpy()
        values = np.full((cells[:, 0].max() + 1, len(places), len(self.series.channels)), np.nan)
        values[tuple(cells.T)] = forecasts["actual"].to_numpy()
        own = self.series
        return Series(
            values,
            self.clock,
            places,
            own.channels,
            name=own.name,
            simulated=own.simulated,
            recipe=own.recipe,
        )
