"""From a config to its model, and from a model to its forecaster."""

from typing import Any

from ml_collections import ConfigDict

from stjax.data.layout import Layout
from stjax.data.places import Edges
from stjax.data.series import Series
from stjax.errors import StjaxError, unknown
from stjax.forecasting.by_place import PlaceForecaster
from stjax.forecasting.by_window import NumpyForecaster, WindowForecaster
from stjax.forecasting.forecaster import Forecaster, forecast_steps
from stjax.models import Model, model_class
from stjax.windows.statistics import Statistics
from stjax.windows.task import Task

FORECASTERS: dict[str, Any] = {
    "by_window": WindowForecaster,
    "by_place": PlaceForecaster,
    "in_numpy": NumpyForecaster,
}


def forecaster_for(config: ConfigDict, model: Model, statistics: Statistics) -> Forecaster:
    return FORECASTERS[model.forecasts](config, model, statistics)


def target_channels(config: ConfigDict, series: Series) -> tuple[int, ...]:
    """`data.targets` holds names, or positions from 0. Empty is all."""
    positions: dict[Any, int] = {name: index for index, name in enumerate(series.channels)}
    positions |= {index: index for index in range(len(series.channels))}
    for target in config.data.targets:
        if target not in positions:
            raise unknown("channel in data.targets", target, series.channels)
    return tuple(dict.fromkeys(positions[target] for target in config.data.targets or series.channels))


def build_model(config: ConfigDict, series: Series, edges: Edges | None, layout: Layout | None) -> Model:
    task = Task(
        places=len(series.places),
        channels=len(series.channels),
        targets=target_channels(config, series),
        steps=(0,) if config.rollout else forecast_steps(config),
        steps_per_day=series.clock.steps_per_day,
        edges=edges,
        layout=layout,
        has_flows=series.flows is not None,
        periods_a_year=series.clock.steps_per_year * series.clock.is_coarse,
    )
    return configured_model(config, task)


def configured_model(config: ConfigDict, task: Task) -> Model:
    """The config's model for this task, checked."""
    options = {key: value for key, value in config.model.items() if key != "name"}
    model = model_class(config.model.name)(task, **options)
    model.check_options()
    if config.train.max_minutes == 0 and model.needs_time:
        raise StjaxError(
            f"{config.model.name} has no pretrained weights here, so it can't be trained for 0 minutes. "
            "Give --minutes, or train.max_minutes, a value above 0."
        )
    if config.rollout and not model.can_roll_out:
        raise StjaxError(f"{config.model.name} forecasts all steps at once. Set rollout=False.")
    if config.rollout and (model.needs().flows or task.targets != tuple(range(task.channels))):
        raise StjaxError(
            f"{config.model.name} can't be rolled out here: each step would need inputs that it doesn't "
            "forecast (trip flows, or channels outside data.targets). Set rollout=False to forecast all "
            "steps at once."
        )
    return model
