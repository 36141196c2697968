"""The analog network behind the model contract, starting from pretrained weights."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from statistics import NormalDist
from typing import Annotated, Any, ClassVar, NamedTuple

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from einops import rearrange
from jax import lax
from jaxtyping import Array, Bool, Float
from ml_collections import ConfigDict

from stjax.data.clock import DAY
from stjax.data.series import Series
from stjax.layers.checks import Count, between
from stjax.models.analog.inputs import AnalogInputs, years_to_read
from stjax.models.analog.weights import LATEST, grown, is_of_version_1, stored_weights, zeros_like
from stjax.models.base import Model, Prediction, Recipe, register
from stjax.networks.analog import QUANTILES, AnalogNetwork
from stjax.networks.analog.analogs import EARLIER_DAYS, YEARS
from stjax.windows.inputs import InputSpec

SCORED_VALUES = 3e5  # `fit` thins its validation and test windows to about this many values each.
_FAR_OUT = 1.2  # The error, in its scale, at which the loss turns from squared to linear.
_NORMAL_SCORES = np.array([NormalDist().inv_cdf(level) for level in QUANTILES])


class Output(NamedTuple):
    """A forecast's distribution, and what its errors are weighed by in training."""

    forecast: Prediction
    quantiles: Float[Array, "batch step place target quantile"]
    ceiling: Prediction
    unit: Float[Array, "batch step place target"]  # The series' typical change from day to day.
    grain: Float[Array, "batch 1 place target"]  # What one event adds to a sparse count.
    size: Float[Array, "batch 1 place target"]  # Its level over a typical place's.
    never_negative: Bool[Array, "batch 1 place target"]

    def quantile(self, level: float) -> Prediction:
        """Between and beyond the network's own quantiles, it follows the shape of a normal distribution."""
        score = NormalDist().inv_cdf(level)
        above = int(np.clip(np.searchsorted(_NORMAL_SCORES, score), 1, len(QUANTILES) - 1))
        share = float(
            (score - _NORMAL_SCORES[above - 1]) / (_NORMAL_SCORES[above] - _NORMAL_SCORES[above - 1])
        )
        return self.quantiles[..., above - 1] + share * (
            self.quantiles[..., above] - self.quantiles[..., above - 1]
        )


@dataclasses.dataclass(frozen=True)
class _Recipe(Recipe):
    def suit_data(self, config: ConfigDict, series: Series, given: Collection[str]) -> None:
        most = years_to_read(series.clock.steps_per_day, config.lead - 1 + config.horizon)
        if "model.years" not in given:  # A run keeps and reads no years that its data doesn't nearly have.
            config.model.years = min(most, (len(series) * series.clock.interval // DAY + 90) // 364)
        windows = max(int(SCORED_VALUES / (max(config.horizon, 4) * series.values[0].size)), 4)
        if "eval.max_windows" not in given and windows < len(series) // 5:
            config.eval.max_windows = windows


@register("analog")
class Analog(Model):
    weights: str = LATEST  # Or a file that pretraining wrote, or empty for random ones.
    years: Annotated[int, between(0, YEARS)] = YEARS  # Earlier years to read, where the interval allows.
    point: Annotated[str, ("mean", "median")] = "mean"  # Or "median", where the score is MAE.
    width: Count = 128
    day_width: Count = 32
    blocks: Count = 3

    forecasts = "by_place"
    can_roll_out = False
    uses_all_history = True
    takes_new_places = True
    reads_any_interval = True
    recipe = _Recipe(
        {"train.learning_rate": 2e-4, "train.weight_decay": 0.0, "train.validations": 6, "train.epochs": 10}
        | {"train.patience": 2},
        sizes=(),
    )
    size_weight: ClassVar[float] = 1.0  # At 1, errors count in the data's units, as they do in the scores.
    alone: ClassVar[float] = 0.0  # The share of training samples whose channels are kept apart.

    def needs(self) -> InputSpec:
        years = min(self.years, years_to_read(self.task.steps_per_day, self.task.steps[-1] + 1))
        return AnalogInputs(self.task, {}, {}, steps_a_sample=8, years=years, names_channels=not self.alone)

    def history_needed(self) -> int:
        return min(2 * self.task.steps_per_day, 12)

    @property
    def is_pretrained(self) -> bool:
        return bool(self.weights)

    def pretrained(self, like: Mapping[str, Any]) -> dict[str, Any]:
        return grown(stored_weights(self.weights), zeros_like(like))

    def migrated(self, params: Mapping[str, Any], like: Callable[[], Mapping[str, Any]]) -> Mapping[str, Any]:
        return grown(params, zeros_like(like())) if is_of_version_1(params) else params

    @nn.compact
    def __call__(self, batch: Any, *, train: bool) -> Output:
        network = AnalogNetwork(self.task.channels, self.width, self.day_width, self.blocks, self.alone)
        nn.share_scope(self, network)
        mean, quantiles, ceiling, attention, unit, levels, bounds = network(
            batch.evidence, batch.local, train=train
        )
        if self.is_mutable_collection("intermediates"):
            self.sow("intermediates", "earlier_days", dict(zip(EARLIER_DAYS, attention, strict=True)))

        def by_place(values: Array) -> Array:
            values = rearrange(values, "... step (b c) -> b step 1 c ...", c=self.task.channels)
            return values[:, :, :, list(self.task.targets)]

        point = mean if self.point == "mean" else quantiles[QUANTILES.index(0.5)]
        size = (levels.level + bounds.base) / (batch.evidence.city_size + 1e-12)
        of_steps = (part * batch.days for part in (point, quantiles, ceiling, unit))
        of_series = (part[None] for part in (bounds.grain, size, ~(levels.lowest + bounds.base < 0)))
        return Output(*map(by_place, (*of_steps, *of_series)))

    def errors(self, output: Output, truth: Prediction, batch: Any) -> Prediction:
        """A squared error for the mean that turns linear far out, and pinball losses for the quantiles."""
        width = lax.stop_gradient(output.quantile(0.9) - output.quantile(0.1)) / output.unit + 0.05
        scale = output.unit * jnp.sqrt(width.mean(axis=1, keepdims=True)) + 0.2 * output.grain
        # A few events are never far out. If they were, a sparse count's forecast would be its median, zero.
        far_out = _FAR_OUT + 6 * output.grain / scale
        error = jnp.minimum(jnp.abs(output.forecast - truth) / scale, 1e6)
        if self.point == "mean":
            error = 2 * far_out * (jnp.sqrt(1 + (error / far_out) ** 2) - 1) * jnp.sqrt(far_out / _FAR_OUT)

        # A count's forecast is cut off at zero, so going below costs little.
        is_cut_off = output.never_negative[..., None] & (output.quantiles < 0)
        excess = truth[..., None] - jnp.where(is_cut_off, 0.1, 1) * output.quantiles
        levels = np.array(QUANTILES, np.float32)
        pinball = jnp.maximum(levels * excess, (levels - 1) * excess).mean(axis=-1) / scale

        wild = 25 * far_out  # A cost far beyond this is a wild reading's, and teaches next to nothing.
        weight = jnp.clip(output.size, 0.05, 5) ** self.size_weight
        return weight * wild * jnp.log1p((error + 2 * pinball) / wild)
