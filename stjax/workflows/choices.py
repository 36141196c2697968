"""What `fit` chooses for a user's own data: the config, the horizon and the problem."""

import dataclasses
import logging
import math
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from stjax.config import base_config, check, fit_to_time, literal, override
from stjax.data.series import Series
from stjax.errors import StjaxError
from stjax.forecasting.building import configured_model
from stjax.forecasting.ensemble import time_share
from stjax.forecasting.forecaster import forecast_steps
from stjax.forecasting.horizons import Horizon, check_seasons, horizon_steps, needs_seasons
from stjax.models import Recipe, member_names, model_class
from stjax.training import devices, optimisers
from stjax.training.problem import Problem, cut_since, model_for, split_for, training_period, windows_fit
from stjax.windows.splits import Split
from stjax.workflows.sizing import choose_size, drop_lags, limit_windows
from stjax.workflows.weather_forecast import with_weather_forecast

log = logging.getLogger(__name__)

DEFAULT_MODEL = "analog"
FINAL_SHARE = 0.25  # Of the time, for learning from all the data once the tested weights are chosen.


def untrained_problem(series: Series, horizon: Horizon = None) -> Problem:
    """The pretrained model as it is, with nothing held out to score it on."""
    config = choose_config(series, DEFAULT_MODEL, horizon, 0, {"train.final_share": 0})
    check_seasons(series, config.horizon)
    devices.start()
    return Problem.holding_nothing_out(config, series)


def choose_problem(
    series: Series,
    name: str,
    horizon: Horizon,
    minutes: float,
    settings: Mapping[str, Any],
) -> Problem:
    """The problem that `fit` solves. The members of a joined model each follow their own recipe."""
    name = settings.get("model.name", name)
    config = choose_config(series, name, horizon, minutes, settings)
    devices.start(deterministic=config.train.deterministic)
    series = with_weather_forecast(config, cut_since(series, config.data.since))
    if DEFAULT_MODEL in member_names(name):
        check_seasons(series, forecast_steps(config)[-1] + 1)
    split, minutes = split_for(config, series), config.train.max_minutes or minutes
    if len(names := member_names(name)) == 1:
        return _suited(config, series, split, minutes, settings)

    members, minutes = [], minutes * time_share(name)
    for member in names:
        own = _settings_of(member, settings, minutes)
        chosen = choose_config(series, member, horizon, minutes, own)
        members.append(_suited(chosen, series, split, minutes, own))
        config.model[member].update({option: chosen.model[option] for option in config.model[member]})
    limits = [member.forecaster.config.eval.max_windows for member in members]
    config.eval.max_windows = min(filter(None, limits), default=None)
    return Problem.joining(config, members)


def _settings_of(member: str, settings: Mapping[str, Any], minutes: float) -> dict[str, Any]:
    """`model.MEMBER.OPTION` is for that member alone, and `minutes` is its share of the time."""
    own, prefix = {}, f"model.{member}."
    for key, value in settings.items():
        if key.startswith(prefix):
            own[f"model.{key.removeprefix(prefix)}"] = value
        elif not key.startswith("model."):
            own[key] = value
    if literal(own.get("train.max_minutes")):
        own["train.max_minutes"] = minutes
    return own


def _suited(
    config: ConfigDict, series: Series, split: Split, minutes: float, settings: Mapping[str, Any]
) -> Problem:
    """Follows the model's recipe, to suit it to the length of the series and to the time allowed."""
    recipe = model_class(config.model.name).recipe
    training = training_period(series, split)
    model = model_for(config, training)

    is_short = config.data.protocol == "plain" and not windows_fit(config, split, model.history_needed())
    reach = forecast_steps(config)[-1] + 1
    if is_short and model.is_a_rule and (series.clock.is_coarse or needs_seasons(series, reach)):
        return _calibrated_on_all(config, series, reach)
    if is_short and model.is_pretrained:
        config.train.update(max_minutes=0.0, final_share=0.0)
        problem = Problem.holding_nothing_out(config, series)
        log.warning(
            "There is too little data to hold any out at this horizon, so the pretrained weights are used as "
            "they are, and the run has no scores."
        )
        return problem

    free = {option for option in config.model if f"model.{option}" not in settings}
    drop_lags(config, model, [option for option in recipe.periodic if option in free], len(training))
    recipe.suit_history(config)
    if config.train.max_minutes and model.learns_by_descent and recipe.sizes:
        sizes = [{option: value for option, value in size.items() if option in free} for size in recipe.sizes]
        choose_size(config, configured_model(config, model.task), sizes, series)
    limit_windows(config, model, minutes, len(series))
    return Problem.of(config, series, split, configured_model(config, model.task))


def _calibrated_on_all(config: ConfigDict, series: Series, reach: int) -> Problem:
    """A rule learns nothing, so its errors on the data that it was given can set its intervals."""
    length = len(series)
    if length < reach + 2:
        raise StjaxError(
            f"{series.label} has {series.clock.span(length)}, too little to see how far off "
            f"{config.model.name} is {series.clock.span(reach)} ahead. Give more data or a shorter --horizon."
        )
    config.train.final_share = 0.0
    first = min(series.clock.steps_per_year, max(length - reach - 8, (length - reach) // 2))
    split = Split(range(length), range(first, length), range(length, length))
    return dataclasses.replace(Problem.holding_nothing_out(config, series), split=split)


def choose_config(
    series: Series,
    name: str,
    horizon: Horizon,
    minutes: float,
    settings: Mapping[str, Any],
) -> ConfigDict:
    if not 0 <= minutes < math.inf:
        raise StjaxError(f"--minutes is {minutes}, but it must be 0 or more.")
    config = base_config(name, series.name)
    recipe = model_class(name).recipe if member_names(name) == [name] else Recipe()
    fit_to_time(config, minutes)
    config.horizon = horizon_steps(horizon, series)
    override(config, recipe.settings)
    override(config, settings)
    recipe.suit_data(config, series, settings)
    if "rollout" not in settings:
        config.rollout = recipe.rolls_out and config.horizon > 1 and not config.data.targets
    if "train.final_share" not in settings and not config.train.refit_epochs:
        config.train.final_share = FINAL_SHARE
    if config.train.optimiser != optimisers.DEFAULT and "train.weight_decay" not in settings:
        config.train.weight_decay = 0.0
    check(config)
    return config
