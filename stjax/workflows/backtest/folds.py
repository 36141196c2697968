"""Where a backtest cuts a series, and what each model forecasts between two cuts."""

import dataclasses
import functools
import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from stjax.data.cleaning import sound, without_hindsight
from stjax.data.series import Series
from stjax.errors import StjaxError
from stjax.forecasting.caveats import withheld
from stjax.forecasting.forecaster import observations
from stjax.forecasting.horizons import needs_seasons
from stjax.forecasting.intervals import Predictions
from stjax.runs.storage import Contents
from stjax.training.loop import Watcher
from stjax.training.problem import Problem
from stjax.training.scoring import calibrate
from stjax.training.weights import fit_weights
from stjax.windows.splits import Origins, observed_times, origins_in
from stjax.workflows.backtest.sums import Sums
from stjax.workflows.choices import choose_problem
from stjax.workflows.train import contents_of

log = logging.getLogger(__name__)

TESTED_SHARE = 0.3  # Of the series, in all folds together.
FOLD_DAYS, FOLD_DAYS_IF_DAILY = 28, 91
FOLD_VALUES, LEAST_ORIGINS = 3e5, 8


def fold_periods(series: Series, folds: int, reach: int) -> list[range]:
    """Equal stretches of whole days at the end of the series. `reach` is how far a forecast goes."""
    per_day = series.clock.steps_per_day
    longest = FOLD_DAYS if per_day > 1 else FOLD_DAYS_IF_DAILY
    days = min(int(TESTED_SHARE * len(series) / per_day / folds), longest)
    length = max(days, math.ceil(reach / per_day) + 1) * per_day
    least = len(series) / 3
    if needs_seasons(series, reach):
        least = max(least, series.clock.steps_per_year)
    if (first := len(series) - folds * length) < least:
        possible = int((len(series) - least) // length)
        raise StjaxError(
            f"{series.label} covers {series.clock.span(len(series))}, which leaves too little to fit on "
            f"before {folds} fold{'s' * (folds > 1)} of {series.clock.span(length)}. Give more data"
            + (f", fewer --folds ({possible} would fit)" if possible > 0 else "")
            + " or a shorter --horizon."
        )
    return [range(start, start + length) for start in range(first, len(series), length)]


class Outcome(NamedTuple):
    """One model in one fold."""

    model: str
    contents: Contents
    seconds: float  # To fit and to forecast.
    forecasts: pl.DataFrame


@dataclasses.dataclass(frozen=True)
class Fold:
    """Models are fitted as `stjax.fit` would on the data before `period`, and forecast within it."""

    series: Series
    number: int
    period: range
    sums: Sums | None = None  # If they are to be scored in place of single values.

    @functools.cached_property
    def measured(self) -> Series:
        """What is scored: the sound readings, as judged at the fold's end."""
        return sound(self.series.cut(0, self.period.stop))

    def outcomes(
        self,
        models: Sequence[str],
        horizon: int,
        minutes: float,
        settings: Mapping[str, Any],
        watch: Watcher | None = None,
    ) -> Iterator[Outcome]:
        past, problems, spent = self.series.cut(0, self.period.start), {}, {}
        for name in models:
            started = time.monotonic()
            try:
                problems[name] = choose_problem(past, name, horizon, minutes, settings)
            except StjaxError as error:
                (cut,) = past.clock.iso(len(past))
                raise StjaxError(
                    f"Fold {self.number} can't fit {name} on the data before {cut}. {error}"
                ) from None
            spent[name] = time.monotonic() - started
        origins = self._origins(list(problems.values()))
        known = without_hindsight(self.series, origins)
        first = next(iter(problems.values())).forecaster
        is_empty = np.stack([withheld(known.cut(0, origin), first).cells for origin in origins])
        is_empty &= not self.series.recipe.raw
        for name, problem in problems.items():
            log.info("Fold %d: %s.", self.number, name)
            started = time.monotonic()
            trained = fit_weights(problem, watch=watch)
            contents = contents_of(problem, trained, calibrate(problem, trained.best, warn=False))
            if self.sums is None:
                table = self._table(name, contents, known, origins, is_empty)
            else:
                table = self.sums.table(contents, known, origins, is_empty)
            labels = pl.lit(name).alias("model"), pl.lit(self.number).alias("fold")
            seconds = spent[name] + time.monotonic() - started
            yield Outcome(name, contents, seconds, table.select(*labels, pl.all()))

    def _origins(self, problems: Sequence[Problem]) -> Origins:
        """The same for all models, and as many as the slowest can afford."""
        forecaster = problems[0].forecaster
        steps, targets = forecaster.steps, forecaster.targets
        most = max(FOLD_VALUES // (len(steps) * len(self.series.places) * len(targets)), LEAST_ORIGINS)
        most = min(most, *(problem.forecaster.config.eval.max_windows or most for problem in problems))
        stride = math.ceil((len(self.period) - steps[-1]) / most)
        while math.gcd(stride, self.series.clock.steps_per_cycle) > 1:  # So no hour or weekday is favoured.
            stride += 1
        origins = origins_in(self.period, steps, observed_times(self.measured, targets))
        if self.sums is None:
            origins = origins[(origins - self.period.start) % stride == 0]
        else:
            origins = np.intersect1d(origins, self.sums.origins(self.period) - steps[0])
        if not len(origins):
            first, end = self.series.clock.iso([self.period.start, self.period.stop])
            raise StjaxError(
                f"Nothing was observed in fold {self.number}, from {first} to {end}. Leave out the data on "
                "one side of that gap, or give fewer --folds."
            )
        return origins

    def _table(
        self, name: str, contents: Contents, known: Series, origins: Origins, is_empty: np.ndarray
    ) -> pl.DataFrame:
        """Times, places and channels are indices of the series."""
        steps, targets = contents.forecaster.steps, contents.forecaster.targets
        predictions = contents.forecaster.predict(contents.weights, known, origins, contents.calibration)
        if not np.isfinite(predictions.forecast).all():
            raise StjaxError(
                f"The forecasts of {name} in fold {self.number} are not finite. Look for extreme values in "
                "the data, or leave that model out."
            )
        predictions = Predictions(*np.where(is_empty, np.float32("nan"), np.array(predictions)))
        window, step, place, channel = np.indices(predictions.forecast.shape, np.int32).reshape(4, -1)
        origin, lead = origins.astype(np.int32)[window], np.array(steps, np.int32)[step]
        values = predictions._asdict() | {"actual": observations(self.measured, origins, steps, targets)}
        keys = {"origin": origin, "step": lead + 1, "time": origin + lead, "place": place}
        columns = (
            keys
            | {"channel": np.array(targets, np.int32)[channel]}
            | {k: np.ravel(v) for k, v in values.items()}
        )
        return pl.DataFrame(columns, nan_to_null=True)
