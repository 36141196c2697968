"""The analog network: a forecast is a blend of earlier days, each brought to the level of today.

For every step, several heads attend to the earlier days, as they would have been in the step's weather. A
head offers its mean of them twice: as it is, and moved by the difference between now and then over that
head's own span (the last reading, hours, day or week). Other heads attend to earlier years. An MLP weighs the
offers against the latest readings, corrects the blend, and puts quantiles around it. Nothing is learned about
any place, and multiplying the evidence by a number multiplies the forecast by it.

The idea joins STDN's attention over earlier days to the ConvGRU paper's adapted average.
"""

from typing import NamedTuple

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from stjax.networks.analog.analogs import Evidence
from stjax.networks.analog.arithmetic import known, log_ratio, mean, squash
from stjax.networks.analog.bounds import Bounds, above
from stjax.networks.analog.features import Features, far_ahead, features_of
from stjax.networks.analog.layers import Block, Linear, normalised
from stjax.networks.analog.levels import Levels, without_wild_readings
from stjax.networks.analog.weather import Response
from stjax.networks.analog.years import EarlierYears

QUANTILES = (0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.99)
MEDIAN = QUANTILES.index(0.5)

# The span of `Levels` that each head compares. The first two heads add the difference; the others multiply by
# the ratio, as does one more head, which compares the city's last three hours.
_SPANS = np.array([0, 1, 1, 2, 3, 4, 5])
_ADDING, _HEADS = 2, len(_SPANS) + 1
_WEATHER_OF_SPAN = np.array([[1, 0]] * 4 + [[0.5, 0.5], [0, 1], [0, 0], [1, 0]], np.float32)  # Last; day.
_LEADERS = np.array([0, 0, 0, 0.5, 0, 0], np.float32)[:, None, None]
_FIRST_GAPS = np.array([0.8, 0.4, 0.45, 0.45, 0.4, 0.4, 0.45, 0.45, 0.4, 0.8], np.float32)


class Distribution(NamedTuple):
    """A forecast, in the data's units."""

    mean: Float[Array, "step series"]
    quantiles: Float[Array, "quantile step series"]  # At QUANTILES. They never cross.
    ceiling: Float[Array, "step series"]  # A capacity, or infinity.
    attention: Float[Array, "day step series"]  # The share of the blend that rests on each earlier day.
    unit: Float[Array, "step series"]  # The size of an ordinary error.
    levels: Levels  # Above the base.
    bounds: Bounds


class AnalogNetwork(nn.Module):
    """Forecasts any steps of any series from its `Evidence`.

    A part whose weights are all zero has no effect, so smaller weights, padded with zeros, forecast as ever.

    Args:
        channels: how many neighbouring series belong to one place, and inform each other.
        width: the size of a series' state, and of a step's.
        day_width: the size of what is known about one earlier day at one step.
        blocks: the residual blocks that read the heads' offers.
        alone: in training, the share of places whose channels are kept apart.
    """

    channels: int = 1
    width: int = 128
    day_width: int = 32
    blocks: int = 3
    alone: float = 0.0

    @nn.compact
    def __call__(
        self, evidence: Evidence, local: Float[Array, "feature step series"] | None = None, *, train: bool
    ) -> Distribution:
        """`local` holds inputs that only one city has, such as its weather. They start with no effect."""
        # The parts that have no weights to be zero hang on this switch, which is never learned.
        is_on = self.param("is_on", nn.initializers.ones, ()) > 0.5
        bounds = Bounds.of(evidence)
        bounds = bounds._replace(base=is_on * bounds.base)
        evidence = without_wild_readings(above(bounds.base, evidence))
        carried_on, settling = evidence.weather.factor
        levels, factor = Levels.of(evidence), jnp.where(is_on, settling, carried_on)
        features = features_of(evidence, levels, bounds)
        far = is_on * far_ahead(evidence)
        in_season = jnp.abs(known(features.years.usual, features.usual))
        unit = levels.unit + 0.15 * far * in_season + 0.25 * is_on * features.years.crowd

        state = Block(name="series")(Linear(self.width, name="read_series")(features.of_series))
        state += self.from_other_channels(state, train)
        x = Linear(self.width, name="read_step")(features.of_step) + state[:, None]
        if local is not None and (self.is_initializing() or "local" in self.variables["params"]):
            x += Linear(self.width, 0, name="local")(local)
        x = Block(name="step")(x)

        state, query = normalised(state), normalised(x)
        attention, summary = self.attend(features, state, query)
        recent, doubts = self.offers(evidence, levels, features, attention, state, query)
        yearly, effects, of_years = EarlierYears(self.day_width, name="years")(features.years, query)
        yearly, rates = (yearly + bounds.base) / factor - bounds.base, _rates(evidence, levels, features)
        has_years = features.years.usable.any(axis=(0, 1))

        opinions = [squash((recent - features.usual) / levels.unit), doubts, summary]
        opinions += [squash(3 * (recent[_HEADS:] - recent[_HEADS]) / levels.unit), of_years]
        opinions += [squash(3 * effects), has_years * squash((yearly - features.usual) / unit)]
        opinions += [squash((rates - features.usual) / unit)]
        x += Linear(self.width, name="read_offers")(jnp.concatenate(opinions))
        for block in range(self.blocks):
            x = Block(name=f"block_{block}")(x)
        x = normalised(x)

        effect = 0.3 * (Linear(len(effects), 0, name="effects")(x) * effects).sum(axis=0)
        moved_by = jnp.exp(jnp.clip(effect, -5, 5))
        offers = jnp.concatenate([recent * moved_by, yearly])
        trust = self.trust(x, len(recent), is_on & has_years, far + features.years.salience.max(axis=0))
        # What the leading neighbours saw at the last reading counts from the start, for the next step.
        heeded = Linear(len(features.surprises), 0, name="heed")(x) + is_on * _LEADERS * 0.5**evidence.lead
        centre, spread, quantiles = self.around((trust * offers).sum(axis=0), unit, x)
        centre += lax.stop_gradient(spread) * (heeded * features.surprises[:, None]).sum(axis=0)
        # Attention learns to pick typical days, and a sparse count's are zero. So its mean is a rate, which
        # its quantiles must not drag down.
        events = (levels.level + far * in_season) / (bounds.grain + 1e-9 * levels.level)
        centre += is_on / (1 + (events / 0.7) ** 2) * (self.rate(rates, x) * moved_by - centre)
        quantiles += jnp.where(bounds.grain > unit / 2, lax.stop_gradient(centre), centre)
        values = (jnp.concatenate([centre[None], quantiles]) + bounds.base) * factor
        # In training a little is let through, so that a value above the capacity still has a slope.
        is_full = is_on * self.is_capacity(bounds, x) * (0.9 if train else 1)
        values = is_full * jnp.minimum(values, bounds.top) + (1 - is_full) * values
        by_head = trust[:_HEADS] + trust[_HEADS : 2 * _HEADS]
        ceiling, rests_on = (
            jnp.where(is_full == 1, bounds.top, jnp.inf),
            (by_head[:, None] * attention).sum(0),
        )
        return Distribution(values[0], values[1:], ceiling, rests_on, unit, levels, bounds)

    @nn.nowrap
    def from_other_channels(self, state: Float[Array, "width series"], train: bool) -> Array:
        by_place = normalised(state).reshape(self.width, -1, self.channels)
        others = (by_place.sum(axis=2, keepdims=True) - by_place) / max(self.channels - 1, 1)
        heard = Linear(self.width, 0.1, name="other_channels")(others) * (self.channels > 1)
        apart = nn.Dropout(self.alone, broadcast_dims=(0, 2), deterministic=not train)
        return (apart(heard) * (1 - self.alone if train else 1)).reshape(state.shape)

    @nn.nowrap
    def attend(
        self, features: Features, state: Float[Array, "width series"], x: Float[Array, "width step series"]
    ) -> tuple[Float[Array, "head day step series"], Float[Array, "day_width step series"]]:
        """Each head's weights on the earlier days, and a summary of the days that they chose."""
        day = Linear(2 * self.day_width, name="read_day")(features.of_day)
        day = nn.relu(day + Linear(2 * self.day_width, 0.5, name="day_of_series")(state)[:, None])
        pair = Linear(self.day_width, name="read_pair")(features.of_pair)
        pair += Linear(self.day_width, name="key")(day)[:, :, None]
        pair += Linear(self.day_width, 0.5, name="query")(x)[:, None]
        pair = nn.relu(Linear(self.day_width, 1.4, name="pair")(nn.relu(pair)))
        scores = Linear(_HEADS, 0.1, name="scores")(pair) + jnp.log(features.prior) / 2
        attention = nn.softmax(jnp.where(features.usable, scores, -1e4), axis=1)
        # The `where` also keeps XLA from working the mean out again for each feature, which is very slow.
        chosen = jnp.where(features.usable, attention.mean(axis=0), 0)
        return attention, (chosen * pair).sum(axis=1)

    @nn.nowrap
    def offers(
        self, evidence: Evidence, levels: Levels, features: Features, attention: Array, state: Array, x: Array
    ) -> tuple[Float[Array, "offer step series"], Float[Array, "feature step series"]]:
        """The simple forecasts that recent days give, and how far the days behind them disagree."""

        def pooled(values: Array) -> Float[Array, "head step series"]:
            return (attention * values).sum(axis=1)

        weather = features.weather
        at_step = Response(name="response")(x, weather.slopes[:, None])[:, None] * weather.from_then
        at_origin = Response(name="response_now")(state, weather.slopes)[:, None] * weather.since_then
        at_origin = (_WEATHER_OF_SPAN[:, :, None, None] * at_origin.sum(axis=1)).sum(axis=1)

        smoothing = nn.softmax(Linear(3, 0.1, name="smoothing")(x), axis=0)
        readings = (smoothing[:, None] * features.readings).sum(axis=0)
        as_it_was = pooled(readings * jnp.exp(jnp.clip(at_step.sum(axis=0), -3, 2)))

        city = evidence.city_lead_up[1] * levels.level
        now = known(jnp.concatenate([levels.now[_SPANS], (city[:1] + 0 * city[1:])[None]]))
        then = known(jnp.concatenate([levels.then[_SPANS], (city[1:] + 0 * city[:1])[None]]))
        now, then = pooled(now[:, :, None]), pooled((then * jnp.exp(jnp.clip(at_origin, -3, 2)))[:, :, None])
        ratio = jnp.exp(jnp.clip(log_ratio(now, then, 0.03 * levels.level), -4, 2.5))
        moved = jnp.concatenate([(as_it_was + now - then)[:_ADDING], (as_it_was * ratio)[_ADDING:]])
        # A car park can't be fuller than full.
        bounded = jnp.clip(moved[0], known(levels.lowest, -jnp.inf), known(levels.highest, jnp.inf))

        latest = known(levels.recent[:3, None], features.usual)
        slope = known(evidence.lead_up[0, 0] - evidence.lead_up[0, 1])
        carried_on = latest[0] + slope * 4 * (1 - 0.8 ** (evidence.lead + 1))
        offers = jnp.concatenate(
            [as_it_was, moved, latest, jnp.stack([bounded, carried_on, features.lately])]
        )
        scatter = pooled(jnp.abs(features.of_pair[0]))
        return offers, jnp.concatenate([scatter, jnp.log(ratio), smoothing])

    @nn.nowrap
    def trust(
        self, x: Array, recent: int, has_years: Array, need: Array
    ) -> Float[Array, "offer step series"]:
        """Before any learning, the years count only far ahead, or on a day that stands out."""
        prior = [jnp.zeros_like(need)] * recent + [jnp.where(has_years, 5 * need - 1.5, -1e4)] * 2
        return nn.softmax(Linear(len(prior), 0.1, name="trust")(x) + jnp.stack(prior), axis=0)

    @nn.nowrap
    def around(self, blend: Float[Array, "step series"], unit: Array, x: Array) -> tuple[Array, Array, Array]:
        """The corrected blend, the size of its errors, and how far from it the quantiles lie."""
        shift, stretch, spread, skew = Linear(4, 0.02, name="correction")(x)
        spread = unit * jnp.exp(jnp.clip(spread, -7, 4))
        centre = blend * (1 + 0.1 * stretch) + lax.stop_gradient(spread) * shift / 2
        gaps = _FIRST_GAPS[:, None, None] * nn.softplus(Linear(len(_FIRST_GAPS), 0.02, name="gaps")(x) + 0.5)
        rising = jnp.concatenate([jnp.zeros_like(gaps[:1]), jnp.cumsum(gaps, axis=0)])
        return centre, spread, spread * (skew / 2 + rising - rising[MEDIAN])

    @nn.nowrap
    def rate(self, rates: Float[Array, "3 step series"], x: Array) -> Float[Array, "step series"]:
        scores = Linear(len(rates) + 1, 0, name="rate")(x)
        return (nn.softmax(scores[1:], axis=0) * rates).sum(axis=0) * jnp.exp(
            jnp.clip(0.2 * scores[0], -5, 3)
        )

    @nn.nowrap
    def is_capacity(self, bounds: Bounds, x: Array) -> Float[Array, "step series"]:
        """From exactly 0 to exactly 1. Small counts meet their highest value often by chance."""
        prior = 3 * jnp.log(bounds.days_at_top + 0.01) - 4.5 - 5 * (bounds.top < 8 * bounds.grain)
        sure = nn.sigmoid(Linear(1, 0, name="capacity")(x)[0] + prior)
        return jnp.clip(1.2 * sure - 0.1, 0, 1) * (bounds.days_at_top >= 3)


def _rates(evidence: Evidence, levels: Levels, features: Features) -> Float[Array, "3 step series"]:
    """For a quiet place: the mean of its own days, and two of its levels in the rhythm of the city."""
    own = known(mean(features.readings[2], weights=features.usable * features.prior), features.usual)
    city = mean(evidence.city[0], weights=features.prior) / (mean(evidence.city_lead_up[2, :15]) + 1e-3)
    return jnp.stack([own, *(known(mean(levels.days[:days]) * city, own) for days in (35, 7))])
