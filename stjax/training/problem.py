"""A config and a series, made into a model with the statistics and windows that it is trained on."""

import dataclasses
import functools
import logging
import math
from collections.abc import Sequence

import numpy as np
from ml_collections import ConfigDict

from stjax.data.cleaning import for_models, held_out_from
from stjax.data.clock import to_instants
from stjax.data.graph import graph_of
from stjax.data.layout import layout_of
from stjax.data.series import Series
from stjax.errors import StjaxError, listed
from stjax.forecasting.building import build_model, forecaster_for
from stjax.forecasting.ensemble import Ensemble, member_config
from stjax.forecasting.forecaster import Forecaster, forecast_steps
from stjax.forecasting.protocols import protocol_named
from stjax.models import Model, member_names, model_class, model_names
from stjax.windows.splits import Origins, Split, observed_times, origins_in
from stjax.windows.statistics import Statistics

log = logging.getLogger(__name__)


def cut_since(series: Series, since: str | None) -> Series:
    if since is None:
        return series
    try:
        first = int(series.clock.index_of(to_instants(np.datetime64(since), series.clock.timezone)))
    except ValueError:
        raise StjaxError(f"data.since is {since!r}, but it must be a date such as 2024-01-31.") from None
    if first >= len(series):
        raise StjaxError(f"data.since is {since}, but {series.label} ends before that. Give an earlier date.")
    return series.cut(max(first, 0))


def split_for(config: ConfigDict, series: Series) -> Split:
    steps = forecast_steps(config)
    split = protocol_named(config.data.protocol).split(series, steps[-1] + 1)
    if not config.data.hours:
        return split
    (first, end), per_day = config.data.hours, series.clock.steps_per_day
    hour = 24 * (series.clock.slot_of_week(np.arange(len(series))[:, None] + steps) % per_day) / per_day
    within = ((first <= hour) & (hour < end)).all(axis=1)
    if not within.any():
        raise StjaxError(f"No window's targets all lie within data.hours={first},{end}. Widen the hours.")
    return dataclasses.replace(split, usable=within if split.usable is None else within & split.usable)


def training_period(series: Series, split: Split) -> Series:
    """Keeps one interval even of a series too short to split."""
    return series.cut(0, max(split.training.stop, 1))


def model_for(config: ConfigDict, training: Series) -> Model:
    """The config's model, with the graph or grid that it asks for, worked out from the training period."""
    if training.clock.is_coarse and not model_class(config.model.name).reads_any_interval:
        able = listed(name for name in model_names() if model_class(name).reads_any_interval)
        raise StjaxError(
            f"{config.model.name} is built on days and weekdays, and {training.label} has intervals of "
            f"{training.clock.span(1)}. Give daily or finer data, or choose one of {able}."
        )
    geometry, ids = model_class(config.model.name).geometry, training.places.ids
    edges = layout = None
    if geometry == "graph":
        edges, origin = graph_of(training)
        log.info("Graph: %s edges, from %s.", f"{len(edges):,}", origin)
        isolated = np.setdiff1d(np.arange(len(ids)), np.concatenate([edges.source, edges.target]))
        if len(isolated) and len(ids) > 1:
            log.warning("No edge reaches these places: %s.", listed(ids[place] for place in isolated))
    elif geometry == "grid":
        layout, origin = layout_of(training, config.data.link_map_columns)
        if training.places.grid is None:
            log.info("Link map: %d × %d cells for %d places, from %s.", *layout.shape, len(ids), origin)
    return build_model(config, training, edges, layout)


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """What is to be learned: a series, its three periods, and a forecaster that still lacks weights."""

    series: Series  # Only its measurements.
    split: Split
    forecaster: Forecaster
    as_read: Series | None = None  # With its faults, if it was judged.

    @property
    def observed(self) -> Series:
        """What a run keeps, since no reading is ever thrown away."""
        return self.series if self.as_read is None else self.as_read

    @classmethod
    def of(
        cls, config: ConfigDict, series: Series, split: Split | None = None, model: Model | None = None
    ) -> "Problem":
        """The split is by default that of the config's protocol. A given `model` must be the config's."""
        check_finite(series)
        if split is not None:
            _check_order(split, series)
        periods = split or split_for(config, series)
        if len(names := member_names(config.model.name)) > 1:
            return cls.joining(
                config, [cls.of(member_config(config, name), series, periods) for name in names]
            )
        observed = series if config.data.protocol == "plain" else series.as_it_stands  # As the paper had it.
        series = held_out_from(observed, periods.test.start)
        training = training_period(series, periods)
        model = model or model_for(config, training)
        if not windows_fit(config, periods, model.history_needed()):
            raise _too_short(config, series, periods, model.history_needed())
        statistics = Statistics.fit(training, config.data.scaling or model.scaling)
        problem = cls(series, periods, forecaster_for(config, model, statistics), observed)
        for part in ("training", "validation", "test"):
            period = getattr(periods, part)
            if not len(problem.origins(period, forecast_steps(config))):
                first, end = series.clock.iso([period.start, period.stop])
                raise StjaxError(
                    f"Nothing was observed in the {part} period of {series.label}, {first} to {end}. "
                    "Leave out the data on one side of that gap."
                    + " Broken counters don't count, unless --raw."
                    * (series.values is not observed.values)
                )
        return problem

    @classmethod
    def holding_nothing_out(cls, config: ConfigDict, series: Series) -> "Problem":
        """For a pretrained model, whose weights are used as they are."""
        check_finite(series)
        observed, series = series, for_models(series)
        model, length = model_for(config, series), len(series)
        least = series.clock.span(2) if series.clock.is_coarse else "two days"
        if np.count_nonzero(observed_times(series, model.task.targets)) < 2:
            raise StjaxError(f"{series.label} has readings at fewer than two times. Give {least} or more.")
        if length < 2 * series.clock.steps_per_day:
            raise StjaxError(
                f"{series.label} covers {series.clock.span(length)}, but a forecast "
                "needs two days or more. Give more data."
            )
        statistics = Statistics.fit(series, config.data.scaling or model.scaling)
        return cls(
            series, Split.at(length, length, length), forecaster_for(config, model, statistics), observed
        )

    @classmethod
    def joining(cls, config: ConfigDict, members: Sequence["Problem"]) -> "Problem":
        """The members must share their series and split."""
        ensemble = Ensemble.of(config, [member.forecaster for member in members])
        return cls(members[0].series, members[0].split, ensemble, members[0].as_read)

    @property
    def members(self) -> dict[str, "Problem"]:
        """One for each of its forecaster's members, which are trained alone."""
        return {
            name: self if member is self.forecaster else Problem(self.series, self.split, member)
            for name, member in self.forecaster.members.items()
        }

    @functools.cached_property
    def tested_forecaster(self) -> Forecaster:
        """With `train.refit_statistics`, its historical averages take in the validation period too."""
        if not self.forecaster.config.train.refit_statistics:
            return self.forecaster

        def refitted(member: Forecaster) -> Forecaster:
            known = with_statistics_of(self.series.cut(0, self.split.validation.stop), member).statistics
            # The scaler stays, since the weights have learned in its units.
            statistics = member.statistics._replace(average=known.average, profile=known.profile)
            return dataclasses.replace(member, statistics=statistics)

        return self.forecaster.with_each_member(refitted)

    @functools.cached_property
    def latest_forecaster(self) -> Forecaster:
        """The forecaster with the statistics of all the data, for the weights that learn from all of it."""
        return self.forecaster.with_each_member(functools.partial(with_statistics_of, self.series))

    @functools.cached_property
    def _has_readings(self) -> np.ndarray:
        return observed_times(self.series, self.forecaster.targets)

    def origins(self, period: range, steps: tuple[int, ...]) -> Origins:
        period = range(max(period.start, self.forecaster.model.history_needed()), period.stop)
        return origins_in(period, steps, self._has_readings, self.split.usable)

    def scored_origins(self, period: range, steps: tuple[int, ...], most_values: float = math.inf) -> Origins:
        """At most `eval.max_windows`, and few enough to hold `most_values`."""
        return self.forecaster.thinned(self.origins(period, steps), steps, most_values)


def with_statistics_of(series: Series, forecaster: Forecaster) -> Forecaster:
    statistics = Statistics.fit(series, forecaster.config.data.scaling or forecaster.model.scaling)
    return dataclasses.replace(forecaster, statistics=statistics)


def check_finite(series: Series) -> None:
    values = series.values
    if np.isinf(np.fmax.reduce(values, None, initial=0) - np.fmin.reduce(values, None, initial=0)):
        raise StjaxError(f"{series.label} holds infinite values. Make them NaN if they were not observed.")


def windows_fit(config: ConfigDict, split: Split, needed: int) -> bool:
    return (
        min(len(split.training) - needed, len(split.validation), len(split.test)) > forecast_steps(config)[-1]
    )


def _check_order(split: Split, series: Series) -> None:
    training, validation, test = split.training, split.validation, split.test
    if training.stop > validation.start or validation.stop > test.start or test.stop > len(series):
        raise StjaxError(
            f"The split's periods are {training}, {validation} and {test}. They must follow one another "
            f"without overlapping, within the {len(series):,} intervals of {series.label}."
        )


def _too_short(config: ConfigDict, series: Series, split: Split, needed: int) -> StjaxError:
    clock, reach = series.clock, forecast_steps(config)[-1] + 1
    message = f"{series.label} has {len(series):,} intervals ({clock.span(len(series))}), "
    usual = split_for(config, series)
    if (split.training, split.validation, split.test) != (usual.training, usual.validation, usual.test):
        return StjaxError(
            f"This split has {len(split.training):,} intervals for training, {len(split.validation):,} for "
            f"validation and {len(split.test):,} for the test, but {config.model.name} needs "
            f"{needed + reach:,}, {reach} and {reach}. Lengthen the periods, or shorten the horizon."
        )
    if config.data.protocol != "plain":
        return StjaxError(
            f"{message}too few for data.protocol={config.data.protocol} with {needed:,} intervals of "
            f"history and {reach} ahead. Give more data, set data.protocol=plain, or shorten the lags."
        )
    length = max(math.floor((needed + reach - 1) / 0.7), 10 * (reach - 1), len(series)) - 10
    length = max(length, 1)
    while not windows_fit(config, Split.by_share(length, 0.1, 0.2), needed):
        length += 1
    return StjaxError(
        f"{message}but {config.model.name} needs {length:,} ({clock.span(length)}) to "
        f"train, validate and test with a horizon of {reach}. Give more data or a shorter horizon."
    )
