"""How a place answers the weather, worked out from the weeks that the network sees."""

from typing import NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from stjax.networks.analog.analogs import SIGNALS, WEATHER_DAYS, WEATHER_STRIDE, Evidence
from stjax.networks.analog.arithmetic import known, mean, squash, stack
from stjax.networks.analog.layers import Linear


class WeatherFeatures(NamedTuple):
    """Only differences of the signals count, so their zero doesn't matter. Unknown weather is the usual."""

    slopes: Float[Array, "signal series"]  # The readings' logarithm, regressed on each signal alone.
    since_then: Float[Array, "2 signal day series"]  # Today less each earlier day: the last reading and day.
    from_then: Float[Array, "signal day step series"]  # The step less each earlier day.
    of_series: Float[Array, "_feature series"]
    of_step: Float[Array, "_feature step series"]

    @classmethod
    def of(
        cls, evidence: Evidence, level: Array, prior: Float[Array, "day step series"]
    ) -> "WeatherFeatures":
        weather = evidence.weather
        # Each reading is set against that of a week before, so neither the hour nor the season counts.
        readings = evidence.survey[:WEATHER_DAYS, ::WEATHER_STRIDE] / level
        signals = weather.survey
        change = known(readings[:-7] - readings[7:])
        cause = known(jnp.abs(readings[:-7] + readings[7:]) / 2 * (signals[:, :-7] - signals[:, 7:]))
        shown, explained = (cause**2).sum((1, 2)), (cause * change).sum((1, 2))
        slopes = jnp.clip(explained / (shown + 3), -2, 2)
        fit = explained / jnp.sqrt((shown + 3) * ((change**2).sum((0, 1)) + 1e-3))

        typical, now = mean(signals, (1, 2)), weather.before_origin
        usual = known(mean(weather.earlier, 1, prior))
        ahead = known(weather.ahead, usual)
        of_series = stack(
            level,
            squash(4 * slopes),
            2 * fit,
            jnp.log1p(shown) / 3,
            squash(now[0, :, 0] - typical),
            squash(now[1, :, 0] - typical),
            jnp.isnan(typical),
            known(mean(jnp.abs(signals[0] - signals[1]), (0, 1)) / (typical[0] + 0.01)),  # 0 if it is daily.
        )
        of_step = stack(
            prior[0],
            squash(ahead - usual),
            squash(4 * slopes[:, None] * (ahead - usual)),
            squash(ahead - now[0, :, :1]),
            known(weather.ahead[:3]),
            jnp.isnan(weather.ahead[0]),
            jnp.isnan(weather.ahead[3]),
        )
        from_then = ahead[:, None] - known(weather.earlier, usual[:, None])
        since_then = known(now[:, :, :1] - now[:, :, 1:])
        return cls(slopes, jnp.clip(since_then, -3, 3), jnp.clip(from_then, -3, 3), of_series, of_step)


class Response(nn.Module):
    """The change in a reading's logarithm for a unit of each signal: a guess, and a share of the slope."""

    @nn.compact
    def __call__(self, x: Float[Array, "width *rest"], slopes: Array) -> Float[Array, "signal *rest"]:
        guess, trust = Linear(2 * len(SIGNALS), 0, name="weights")(x).reshape(2, -1, *x.shape[1:])
        return 0.1 * guess + 0.3 * trust * slopes
