"""What a model reads: the series as the device holds it, and the gathering of a batch from that."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Float, Int

from stjax.data.lags import Lag, Lags, lookback
from stjax.data.series import Series
from stjax.windows.averages import Average
from stjax.windows.batch import Batch, Samples, Window
from stjax.windows.features import calendar_features, slot_of_day_kind
from stjax.windows.flow_index import FlowIndex
from stjax.windows.scaling import Scaler
from stjax.windows.statistics import Statistics
from stjax.windows.task import Task


@struct.dataclass
class Timeline:
    """The calendar arrays run from `margin` intervals before the series until past its last forecast."""

    values: Any  # [time, place, channel], in the data's units, NaN where not observed
    slot: Any  # [calendar]: of the week
    day_kind_slot: Any
    calendar: Any  # [calendar, feature]
    weather: Any
    days_before: Any  # [calendar, one column for each of `days`]
    average: Average
    profile: Average
    mean: Any  # [place, channel]
    deviation: Any
    scaler: Scaler
    flows: FlowIndex | None
    largest_flow: Any
    fitted_until: Any  # The averages hold the values before this index.
    margin: int = struct.field(pytree_node=False)
    days: tuple[int, ...] = struct.field(pytree_node=False)
    weather_is_forecast: bool = struct.field(pytree_node=False)

    def fitted_values(self) -> Float[np.ndarray, "time place channel"]:
        """The values before `fitted_until`, scaled, with the average where none was observed."""
        host = jax.device_get(self)
        values, slots = host.values[: host.fitted_until], host.slot[host.margin :][: host.fitted_until]
        average = host.average.mean[slots % len(host.average.mean)]
        return host.scaler.scale(np.where(np.isnan(values), average, values))


@dataclasses.dataclass(frozen=True, eq=False)
class InputSpec:
    """Named groups of lags. What a model doesn't use of them is compiled away.

    A model whose inputs are no fixed lags subclasses this, with its own `lookback`, `timeline` and `gather`.
    Its timeline must have `values` and `fitted_until`, and its batch a `scaler`.
    """

    task: Task
    lags: Mapping[str, Lags]
    # For a model whose sample is one place: the places around it that each group of lags reads.
    patches: Mapping[str, Int[np.ndarray, "place neighbour"]] | None = None
    flows: str | None = None  # The group that also reads origin-destination counts.
    flow_span: int = 2  # Flows count the trips that took fewer intervals than this.
    shares_steps: bool = False  # Whether the windows of one place share work, if forecast together.
    steps_a_sample: int | None = None  # For a model that trains on a few of the steps ahead at a time.

    @property
    def lookback(self) -> int:
        """How many intervals before an origin it depends on."""
        return lookback(self.lags, self.task.steps_per_day)

    def timeline(self, series: Series, statistics: Statistics, reach: int, weather_is_forecast: bool) -> Any:
        """`reach` is how many steps after an origin are forecast."""
        lags = [lag for group in self.lags.values() for lag in group]
        margin = self.lookback + series.clock.steps_per_day  # A day more, for days of 25 hours.
        index = np.arange(-margin, len(series) + reach + max([0, *(lag.steps for lag in lags)]) + 1)
        days = tuple(sorted({0, *(lag.days for lag in lags)}))
        days_before = [series.clock.days_before(index, count) if count else index for count in days]
        flows = None
        if self.flows and self.patches and series.flows:
            flows = FlowIndex.of(series.flows, self.patches[self.flows], len(series), self.flow_span)
        return Timeline(
            values=series.values,
            slot=series.clock.slot_of_cycle(index).astype(np.int32),
            day_kind_slot=slot_of_day_kind(series, index).astype(np.int32),
            calendar=calendar_features(series, index),
            weather=statistics.weather.features(series, index),
            days_before=np.stack(days_before, axis=1).astype(np.int32),
            average=statistics.average,
            profile=statistics.profile,
            mean=statistics.moments.mean,
            deviation=statistics.moments.deviation,
            scaler=statistics.scaler,
            flows=flows,
            largest_flow=statistics.largest_flow,
            margin=margin,
            days=days,
            fitted_until=np.int32(0),
            weather_is_forecast=weather_is_forecast and not series.has_observed_weather,
        )

    def gather(
        self,
        timeline: Any,
        samples: Samples,
        *,
        train: bool = False,
        rolled: int | Array = 0,
        forecasts: Float[Array, "batch step place channel"] | None = None,
    ) -> Any:
        """In training, averages leave out the window's own targets.

        In a roll-out the window lies `rolled` steps after the origin, and reads `forecasts` in between.
        """
        own = None if samples.place is None else samples.place[:, None]

        def window(lags: Lags, patches: np.ndarray | None = None, with_flows: bool = False) -> Window:
            places = own if patches is None else jnp.asarray(patches)[samples.place]
            return _Lookup(timeline, self, samples, places, train, rolled, forecasts).window(lags, with_flows)

        patches = self.patches or {}
        windows = {
            name: window(lags, patches.get(name), name == self.flows) for name, lags in self.lags.items()
        }
        scaler = Scaler(*(_of_places(part, own) for part in timeline.scaler))
        ahead = window(tuple(map(Lag, self.task.steps)))
        mean, deviation = _of_places(timeline.mean, own), _of_places(timeline.deviation, own)
        return Batch(windows, ahead, scaler, scaler.scale(mean), deviation / scaler.unit, samples.place)

    def truth(self, timeline: Any, samples: Samples) -> Float[Array, "batch step place target"]:
        """What followed each origin, in the data's units; NaN where it was not observed."""
        index = samples.origin[:, None] + self.steps_of(samples)
        own = None if samples.place is None else samples.place[:, None]
        return _rows(timeline.values, index, own)[..., list(self.task.targets)]

    def steps_of(self, samples: Samples) -> Int[Array, "batch step"]:
        if samples.steps is not None:
            return samples.steps
        return jnp.broadcast_to(np.array(self.task.steps), (len(samples.origin), self.task.horizon))


def _of_places(table: Float[Array, "place channel"], places: Array | None) -> Array:
    return table if places is None else table[places][:, None]


def _rows(table: Array, index: Int[Array, "batch lag"], places: Int[Array, "batch place"] | None) -> Array:
    index = jnp.clip(index, 0, len(table) - 1)
    return table[index] if places is None else table[index[:, :, None], places[:, None, :]]


@dataclasses.dataclass
class _Lookup:
    timeline: Timeline
    needs: InputSpec
    samples: Samples
    places: Int[Array, "batch place"] | None
    train: bool
    rolled: int | Array
    forecasts: Array | None

    def window(self, lags: Lags, with_flows: bool) -> Window:
        timeline, origin = self.timeline, self.samples.origin[:, None]
        steps = np.array([lag.steps for lag in lags], np.int32)
        days = np.array([timeline.days.index(lag.days) for lag in lags], np.int32)
        index = timeline.days_before[origin + self.rolled + steps + timeline.margin, days]
        date = index + timeline.margin

        is_past = ((index >= 0) & (index < origin))[..., None, None]
        values = jnp.where(is_past, _rows(timeline.values, index, self.places), jnp.nan)
        average = self.average(timeline.average, timeline.slot % len(timeline.average.mean), index, values)
        profile = self.average(timeline.profile, timeline.day_kind_slot, index, values)
        if self.forecasts is not None:
            is_forecast = ((index >= origin) & (index < origin + self.rolled))[..., None, None]
            values = jnp.where(is_forecast, self.forecast_at(index - origin), values)
        observed = ~jnp.isnan(values)

        weather_date = (
            date if timeline.weather_is_forecast else jnp.minimum(date, origin + timeline.margin - 1)
        )
        externals = jnp.concatenate([timeline.calendar[date], timeline.weather[weather_date]], axis=-1)
        flows = None
        if with_flows and timeline.flows is not None and self.samples.place is not None:
            counts = timeline.flows.patches(jnp.clip(index, 0, len(timeline.values) - 1), self.samples.place)
            flows = jnp.where(is_past, counts / timeline.largest_flow, 0)
        values, average, profile = map(self.scaled, (jnp.where(observed, values, average), average, profile))
        return Window(values, observed, average, profile, timeline.slot[date], externals, flows, index)

    def scaled(self, values: Array) -> Array:
        scaled = Scaler(*(_of_places(part, self.places) for part in self.timeline.scaler)).scale(values)
        return scaled if self.places is None else jnp.where(self.places[:, None, :, None] >= 0, scaled, 0)

    def forecast_at(self, step: Int[Array, "batch lag"]) -> Array:
        assert self.forecasts is not None
        windows, steps = self.forecasts.shape[:2]
        window = jnp.arange(len(step))[:, None] // (len(step) // windows)  # A window may be many samples.
        flat = self.forecasts.reshape(windows * steps, *self.forecasts.shape[2:])
        return _rows(flat, window * steps + jnp.clip(step, 0, steps - 1), self.places)

    def average(self, table: Average, slots: Array, index: Int[Array, "batch lag"], values: Array) -> Array:
        """A test window is no part of the average, so a training window is taken out of it too."""
        timeline = self.timeline
        slot = slots[index + timeline.margin]
        mean = _rows(table.mean, slot, self.places)
        if not self.train:
            return mean
        target = self.samples.origin[:, None] + np.array(self.needs.task.steps)
        targets = _rows(timeline.values, target, self.places)
        shares_slot = slot[:, :, None] == slots[target + timeline.margin][:, None, :]
        shares_slot = (shares_slot & (target < timeline.fitted_until)[:, None, :]).astype(mean.dtype)
        was_fitted = (index < timeline.fitted_until)[..., None, None]

        def left_out(own: Array, of_targets: Array) -> Array:
            shared = jnp.einsum("blt,btpc->blpc", shares_slot, of_targets, precision="highest")
            return jnp.where(was_fitted, own, 0) + shared

        count = _rows(table.count, slot, self.places)
        total = mean * count - left_out(_or_zero(values), _or_zero(targets))
        rest = count - left_out(~jnp.isnan(values), (~jnp.isnan(targets)).astype(mean.dtype))
        return jnp.where(rest > 0, total / jnp.maximum(rest, 1), _of_places(timeline.mean, self.places))


def _or_zero(values: Array) -> Array:
    return jnp.where(jnp.isnan(values), 0, values)
