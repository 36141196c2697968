"""A series' own yardsticks, worked out afresh at every origin: what is wild, what is usual, what is large."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from stjax.networks.analog.analogs import AROUND, EARLIER_DAYS, LEAD_UP, SURVEYED_DAYS, Evidence
from stjax.networks.analog.arithmetic import highest, known, mean

WILD = 3  # Times the highest level that anything else confirms.
MEMORIES = (0.2, 1.5, 5.0, 100.0)  # Of the lead-up's weighted means, in readings.

_ROW = np.array([SURVEYED_DAYS.index(day) for day in EARLIER_DAYS])
_WEEK_FROM = [SURVEYED_DAYS.index(day if day < 364 else day // 7 * 7) for day in (0, *EARLIER_DAYS)]
_WEEKS = np.array([[first <= row < first + 7 for row in range(len(SURVEYED_DAYS))] for first in _WEEK_FROM])
_FADING = np.exp(-np.arange(LEAD_UP) / np.array(MEMORIES)[:, None]).astype(np.float32)


def without_wild_readings(evidence: Evidence) -> Evidence:
    """A reading far above all that the series has shown is unknown, until a second one confirms it."""
    peaks = known(jnp.abs(evidence.survey), -1).max(axis=1)
    _, second, third = highest(peaks, 3)
    confirmed = jnp.where((peaks >= 0).sum(axis=0) >= 28, third, second)
    confirmed = jnp.maximum(confirmed, highest(jnp.abs(evidence.lead_up[0]), 2)[1])
    confirmed = jnp.where(confirmed < 0, jnp.inf, confirmed)

    # At the time being forecast, the same time on another day confirms a reading, and so do its neighbours.
    sizes = jnp.abs(evidence.around)
    at_that_time = jnp.maximum(confirmed, highest(sizes[AROUND.index(0)], 2)[1])
    on_that_day = jnp.maximum(at_that_time, highest(sizes, 2)[1])

    def tamed(values: Array, limit: Array) -> Array:
        return jnp.where(jnp.abs(values) > WILD * limit, jnp.nan, values)

    return evidence._replace(
        lead_up=tamed(evidence.lead_up, confirmed),
        survey=tamed(evidence.survey, confirmed),
        around=tamed(evidence.around, on_that_day),
        week_before=tamed(evidence.week_before, on_that_day),
        lately=tamed(evidence.lately, at_that_time),
    )


class Levels(NamedTuple):
    """The axis `span` holds the lead-up's MEMORIES, then the last day, then the last week."""

    level: Float[Array, " series"]  # The typical size of a reading.
    unit: Float[Array, " series"]  # The typical change from one day or week to the next.
    changes: Float[Array, "4 series"]  # From day to day and week to week, over four weeks and just now.
    lowest: Float[Array, " series"]
    highest: Float[Array, " series"]
    days: Float[Array, "surveyed_day series"]  # Each surveyed day's mean.
    weeks: Float[Array, "today_and_day series"]  # The mean of the week up to each day.
    recent: Float[Array, "memory series"]
    now: Float[Array, "span day series"]  # Over the readings that both today and that day have.
    then: Float[Array, "span day series"]

    @classmethod
    def of(cls, evidence: Evidence) -> "Levels":
        survey, today, earlier = evidence.survey, evidence.lead_up[0], evidence.lead_up[1:]
        days, sizes, latest = mean(survey, 1), mean(jnp.abs(survey), 1), mean(jnp.abs(today))
        # The small shares keep a place that has closed, or has just come to life, on a usable scale.
        level = known(mean(sizes[:28]), known(mean(sizes), known(latest, evidence.city_size)))
        level += 0.03 * known(mean(sizes)) + 0.03 * known(latest) + 1e-4 * evidence.city_size + 1e-12

        daily, weekly = (mean(jnp.abs(survey[:28] - survey[apart : 28 + apart]), 1) for apart in (1, 7))
        changes = jnp.stack([mean(daily), mean(weekly), daily[0], weekly[0]])
        unit = known(jnp.fmin(changes[0], changes[1]), 0.3 * level) + 0.01 * level
        unit += 0.1 * known(jnp.fmin(*(mean(jnp.abs(today - earlier[day])) for day in (0, 6))))

        weeks = _weighted_means(_WEEKS.astype(np.float32), days)
        shared, shared_day = 0 * today + 0 * earlier, 0 * survey[0] + 0 * survey[_ROW]  # NaN or zero.

        def spans(lead_up: Array, day: Array, week: Array) -> Array:
            fading = _weighted_means(_FADING, (lead_up + shared).swapaxes(0, 1))
            return jnp.concatenate([fading, mean(day + shared_day, 1)[None], week[None]])

        now = spans(today, survey[0], weeks[0] + 0 * weeks[1:])
        then = spans(earlier, survey[_ROW], weeks[1:] + 0 * weeks[0])
        lowest = jnp.fmin(jnp.nanmin(survey[:28], (0, 1)), jnp.nanmin(today, 0))
        top = jnp.fmax(jnp.nanmax(survey[:28], (0, 1)), jnp.nanmax(today, 0))
        return cls(level, unit, changes, lowest, top, days, weeks, _weighted_means(_FADING, today), now, then)


def _weighted_means(weights: Float[np.ndarray, "mean value"], values: Array) -> Array:
    def summed(terms: Array) -> Array:
        return jnp.tensordot(weights, terms, 1, precision="highest")

    return summed(known(values)) / summed((~jnp.isnan(values)).astype(values.dtype))
