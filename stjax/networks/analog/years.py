"""What earlier years say of a step: its season, the growth since, and whether its day stood out.

In each year there are five candidates: the same weekday, the same date, the same holiday, and two means of
that weekday in the weeks around.
"""

from typing import NamedTuple

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Shaped

from stjax.networks.analog.analogs import MATCHES, YEARS, Evidence
from stjax.networks.analog.arithmetic import highest, known, log_change, log_ratio, mean, squash, stack
from stjax.networks.analog.layers import Linear
from stjax.networks.analog.levels import WILD, Levels

_SPANS = (1, 4, 13, 52)  # The last weeks, over which growth is measured.
_CANDIDATES = MATCHES + 2
_HEADS = 3  # Two offer a forecast each. The last says how far the day should stand out from the recent ones.


class YearFeatures(NamedTuple):
    of_step: Float[Array, "_feature step series"]
    of_candidate: Float[Array, "_feature candidate year step series"]
    readings: Float[Array, "candidate year step series"]
    usable: Bool[Array, "candidate year step series"]
    growth: Float[Array, "span year series"]  # Logarithms, from each year to now.
    # More logarithms: the candidate over its own weeks, over those before the origin, and the city's first.
    stands_out: Float[Array, "3 candidate year step series"]
    seasons: Float[Array, "3 step series"]  # From the origin to the step: the place, the city, its holiday.
    usual: Float[Array, "step series"]
    salience: Float[Array, "candidate step series"]  # How surely each kind of match stood out, in logarithms.
    crowd: Float[Array, "step series"]  # By how much those that did.

    @classmethod
    def of(cls, evidence: Evidence, levels: Levels) -> "YearFeatures":
        years, level = evidence.years, levels.level
        city_out = log_change(*_candidates(years.city), 0.03)
        tamed = _tamed(years.readings, city_out[:MATCHES], level)
        readings, ordinary = _candidates(tamed)
        before, usual = mean(years.before), mean(readings[-1])
        margin = 0.03 * (level + known(jnp.abs(usual)))
        own_out, moved = log_change(readings, ordinary, margin), log_change(readings, before[1:], margin)

        weeks = years.weeks.reshape(YEARS + 1, 52, -1)
        growth = _growth(weeks, 0.03 * level)
        around = mean(years.weeks_around)
        season = log_change(around, mean(weeks[1:, :4], 1)[:, None], 0.03 * level)
        seasons = jnp.stack([mean(season), mean(years.city_season), mean(city_out[MATCHES - 1])])
        own_mean, city_mean = mean(own_out, 1), mean(city_out, 1)
        noise = mean(jnp.abs(log_change(tamed[:, 1:], ordinary[:MATCHES, None], margin)), (1, 2))
        salience = _salience(own_out[:MATCHES], noise, years.feast.max(axis=0))
        crowd = known(jnp.abs(mean(readings - ordinary, 1)) * (1 - jnp.exp(-salience))).max(axis=0)
        of_step = stack(
            usual,
            squash(2 * seasons),
            squash(4 * mean(jnp.abs(season - seasons[0]))),
            squash(2 * mean(log_change(years.weeks_around[0], around, 0.03 * level))),
            squash(3 * own_mean[:MATCHES]),
            squash(3 * city_mean[:MATCHES]),
            squash(4 * mean(jnp.abs(own_out - own_mean[:, None]), 1)[:MATCHES]),
            squash(4 * growth[:, 0, None]),
            squash(4 * growth[-1, 1]),
            # How closely the last year followed the one before, which says how far to trust the seasons.
            log_ratio(_scatter(weeks[0] - weeks[1]), _scatter(weeks[0] + 0 * weeks[1]), 0.01 * level),
            log_ratio(_scatter(weeks[0] + 0 * weeks[1]), level, 0.01 * level) / 2,
            log_ratio(mean(weeks[0] + 0 * weeks[1]), level, 0.01 * level),
            log_ratio(usual, before[0], margin),
            jnp.isnan(readings[-1]),
            jnp.isnan(weeks[1]).mean(axis=0),
            years.feast,
            squash(3 * salience[:MATCHES]),
            squash(3 * salience.max(axis=0)) * ~jnp.isnan(readings[-1, 1]),
            squash(4 * noise[0]),
        )

        ahead, then = evidence.ahead, years.calendar
        of_candidate = stack(
            readings,
            squash(3 * own_out),
            squash(3 * own_mean)[:, None],
            squash(3 * city_out),
            squash(3 * city_mean)[:, None],
            squash(3 * salience)[:, None],
            squash(3 * moved),
            squash(3 * (moved - mean(moved, (0, 1)))),
            squash(4 * growth[1:, None, :, None]),
            _of_matches(ahead.weekday == then.weekday, 1),
            _of_matches(ahead.is_off == then.is_off, 1),
            _of_matches(then.holiday, 0),
            _of_matches(years.near_feast, 0),
            np.eye(_CANDIDATES, dtype=np.float32)[:, :, None, None, None],
            np.arange(YEARS, dtype=np.float32)[:, None, None] - 1,
        )
        stands_out = known(jnp.stack([own_out, moved, city_out]))
        usable = ~jnp.isnan(readings)
        of_all = known(seasons), usual, salience, crowd
        return cls(of_step, of_candidate, known(readings), usable, growth, stands_out, *of_all)


def _candidates(readings: Float[Array, "match around year step series"]) -> tuple[Array, Array]:
    """The candidates, and what was ordinary on their weekdays at the time."""
    ordinary, nearest = mean(readings[:, 1:], 1), mean(readings[:1, 1:3], 1)
    return (
        jnp.concatenate([readings[:, 0], nearest, ordinary[:1]]),
        jnp.concatenate([ordinary, ordinary[:1], ordinary[:1]]),
    )


def _of_matches(values: Shaped[Array, "match *rest"], of_means: float) -> Array:
    return jnp.concatenate([values, jnp.full((2, *values.shape[1:]), of_means)], dtype=float)


def _tamed(readings: Array, city_out: Array, level: Array) -> Array:
    """A reading far above its weeks is unknown, unless the city or another year confirms it."""
    sizes = jnp.abs(readings)
    limit = WILD * (level + jnp.maximum(highest(sizes[:, 1:].swapaxes(0, 1), 2)[1], 0))
    in_other_year = highest(sizes[:, 0].swapaxes(0, 1), 2)[1][:, None]
    confirmed = jnp.maximum(2 * limit * jnp.exp(jnp.maximum(known(city_out), 0)), WILD * in_other_year)
    limits = jnp.stack([confirmed] + [limit] * (readings.shape[1] - 1), axis=1)
    return jnp.where(sizes > limits, jnp.nan, readings)


def _salience(stood_out: Float[Array, "match year step series"], noise: Array, near_feast: Array) -> Array:
    """What all years agree on, beyond noise. One year says little, unless of its date or of a holiday."""
    years, agreed = (~jnp.isnan(stood_out)).sum(axis=1), mean(stood_out, 1)
    doubt = 1.5 * mean(jnp.abs(stood_out - agreed[:, None]), 1) + 2.5 * noise / jnp.sqrt(years)
    alone = stack(near_feast, np.array(0.1), np.array(0.6), 0.1 + 0.5 * near_feast)
    sure = jnp.maximum(known((jnp.abs(agreed) - doubt) * jnp.where(years > 1, 1, alone)), 0)
    return _of_matches(jnp.minimum(sure, 2), 0)


def _growth(weeks: Float[Array, "now_and_year 52 series"], margin: Array) -> Array:
    """Over the weeks that both years have. A span with none takes the next longer one's."""
    now, then, found = weeks[0] + 0 * weeks[1:], weeks[1:] + 0 * weeks[0], [jnp.zeros(())]
    for span in reversed(_SPANS):
        found.append(known(log_change(mean(now[:, :span], 1), mean(then[:, :span], 1), margin), found[-1]))
    return jnp.clip(jnp.stack(found[:0:-1]), -3, 3)


def _scatter(weeks: Array) -> Array:
    return mean(jnp.abs(weeks - mean(weeks)))


class EarlierYears(nn.Module):
    """Attends to the candidates. Returns two offers, the effects that may move recent days, and a summary."""

    width: int

    @nn.compact
    def __call__(
        self, years: YearFeatures, x: Float[Array, "width step series"]
    ) -> tuple[Float[Array, "2 step series"], Float[Array, "6 step series"], Array]:
        def flat(values: Array) -> Array:
            return values.reshape(*values.shape[:-4], -1, *values.shape[-2:])

        usable, readings = flat(years.usable), flat(years.readings)
        token = Linear(self.width, name="read")(flat(years.of_candidate))
        token = nn.relu(token + Linear(self.width, 0.5, name="query")(x)[:, None])
        scores = Linear(_HEADS, 0.3, name="scores")(token) + 4 * jnp.repeat(years.salience, YEARS, axis=0)
        attention = jnp.where(usable, nn.softmax(jnp.where(usable, scores, -1e4), axis=1), 0)

        # Each head carries on as much of each span's growth as it sees fit, which damps a trend.
        shares = 0.2 + 0.3 * Linear(2 * len(_SPANS), 0.1, name="growth")(x).reshape(2, -1, 1, *x.shape[1:])
        grown = jnp.exp(jnp.clip((shares * years.growth[:, :, None]).sum(axis=1), -4, 3))
        by_year = (attention[:2] * readings).reshape(2, *years.readings.shape).sum(axis=1)
        effects = jnp.concatenate([(attention[2] * flat(years.stands_out)).sum(axis=1), years.seasons])
        chosen = jnp.where(usable, attention.mean(axis=0), 0)
        return (by_year * grown).sum(axis=1), effects, (chosen * token).sum(axis=1)
