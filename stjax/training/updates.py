"""Trains a finished model on for a short time, on newer data, and keeps whichever weights then do better."""

import copy
import dataclasses
import logging
from collections.abc import Mapping
from typing import Any

from stjax.data.series import Series
from stjax.forecasting.building import build_model
from stjax.forecasting.ensemble import time_share
from stjax.forecasting.forecaster import CHECKED_VALUES, Forecaster, Variables, observations
from stjax.forecasting.metrics import ErrorSums
from stjax.training.loop import Watcher
from stjax.training.problem import Problem, with_statistics_of
from stjax.training.weights import Start, fit_weights
from stjax.windows.splits import Split, observed_times, origins_in

log = logging.getLogger(__name__)

MOST_JUDGING_DAYS = 14
FINAL_SHARE = 0.3


def judging_period(forecaster: Forecaster, series: Series, seen: int) -> range | None:
    """The newest days, on which old and new weights are compared; None if too few are new to tell."""
    per_day, steps = series.clock.steps_per_day, forecaster.steps
    least = steps[-1] + 1 + max(per_day, 7)
    length = max(min((len(series) - seen) // 2, MOST_JUDGING_DAYS * per_day), least)
    period, observed = range(len(series) - length, len(series)), observed_times(series, forecaster.targets)
    earlier = range(forecaster.model.history_needed(), period.start)
    if period.start < seen or not all(len(origins_in(part, steps, observed)) for part in (earlier, period)):
        days = series.clock.span(least)
        log.info(
            "The weights stay as they are: judging new ones takes %s of new data after the history.", days
        )
        return None
    return period


def for_places_of(series: Series, forecaster: Forecaster) -> Forecaster:
    """For a model that takes new places. Of statistics by place, it reads only events and neighbours."""
    old = forecaster.statistics
    if len(series.places) == forecaster.model.task.places:
        return forecaster
    fitted = with_statistics_of(series, forecaster).statistics
    kept = ("weather", "weather_effect", "weather_signals", "event_effect", "neighbours")
    fitted = fitted._replace(**{name: getattr(old, name) for name in kept})
    return dataclasses.replace(
        forecaster, model=build_model(forecaster.config, series, None, None), statistics=fitted
    )


@dataclasses.dataclass(frozen=True)
class Update:
    series: Series
    seen: int  # How many of its intervals the old weights were fitted on.
    judging: range
    settings: Mapping[str, Any]  # Of the section `train`.
    watch: Watcher | None

    def of(self, forecaster: Forecaster, weights: Variables, minutes: float) -> tuple[Forecaster, Variables]:
        minutes *= time_share(forecaster.config.model.name)
        members, by_member = {}, dict(forecaster.weights_by_member(weights))
        for name, member in forecaster.members.items():
            members[name], by_member[name] = self._of_member(member, by_member[name], minutes)
        return forecaster.with_members(members), forecaster.joined_weights(by_member)

    def _of_member(
        self, forecaster: Forecaster, weights: Variables, minutes: float
    ) -> tuple[Forecaster, Variables]:
        problem, model = self._problem(forecaster, minutes), forecaster.model
        if model.learns_by_descent:
            # Training starts by scoring the old weights, with their own statistics.
            trained = fit_weights(problem, watch=self.watch, start=Start(weights, self.seen))
            before, *later = (score for _, score in trained.progress.validations)
            after = min(later)
        else:
            trained = fit_weights(problem)
            before = self._error(problem, forecaster, weights)
            after = self._error(problem, problem.forecaster, trained.final)
        log.info(
            "On the last %s, which neither has seen, the %s of %s is %.4g with the old weights and %.4g with "
            "new ones. The %s ones are kept.",
            self.series.clock.span(len(self.judging)),
            *(forecaster.config.train.select_by.upper(), forecaster.config.model.name, before, after),
            "new" if after < before else "old",
        )
        if after > before and not model.learns_by_descent:
            return forecaster, weights
        assert trained.latest is not None
        return dataclasses.replace(problem.latest_forecaster, config=forecaster.config), trained.latest

    def _problem(self, forecaster: Forecaster, minutes: float) -> Problem:
        config, model = copy.deepcopy(forecaster.config), forecaster.model
        train = config.train
        train.update(schedule="cosine", learning_rate=train.learning_rate / (1 if model.is_pretrained else 3))
        train.update(max_minutes=None if "max_steps" in self.settings else minutes, max_steps=None)
        train.update(validations=3, patience=None, refit_epochs=0, final_share=FINAL_SHARE, clip_norm=1.0)
        train.refit_statistics = False
        train.update(self.settings)
        if not model.learns_by_descent:
            forecaster = with_statistics_of(self.series.cut(0, self.judging.start), forecaster)
        split = Split.at(self.judging.start, self.judging.stop, self.judging.stop)
        return Problem(self.series, split, dataclasses.replace(forecaster, config=config))

    def _error(self, problem: Problem, forecaster: Forecaster, weights: Variables) -> float:
        origins, errors = problem.scored_origins(self.judging, forecaster.steps, CHECKED_VALUES), ErrorSums()
        for batch, predictions in forecaster.batches(weights, self.series, origins):
            errors.add(
                predictions.forecast, observations(self.series, batch, forecaster.steps, forecaster.targets)
            )
        return errors.score()[forecaster.config.train.select_by]
