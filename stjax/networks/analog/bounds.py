"""Where a series lives: on a high base, under a capacity, or in whole steps above zero."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from stjax.networks.analog.analogs import Evidence
from stjax.networks.analog.arithmetic import known

_SWINGS_KEPT = 5  # A base lies this many swings below the lowest reading, so that ratios still make sense.


class Bounds(NamedTuple):
    base: Float[Array, " series"]  # Zero, unless the series hardly moves for its size.
    grain: Float[Array, " series"]  # The smallest step up from zero, in a series that has zeros.
    top: Float[Array, " series"]  # The highest recent reading.
    days_at_top: Float[Array, " series"]  # Many, where that is a capacity.

    @classmethod
    def of(cls, evidence: Evidence) -> "Bounds":
        survey, as_read = evidence.survey, evidence.as_read
        seen = jnp.concatenate(
            [survey.reshape(-1, survey.shape[-1]), evidence.lead_up[0], evidence.years.weeks]
        )
        lowest, highest = known(seen, jnp.inf).min(axis=0), known(seen, -jnp.inf).max(axis=0)
        # With a day or two of readings, a small swing may only be a quiet spell.
        is_settled = (~jnp.isnan(survey[:7])).any(axis=1).sum(axis=0) >= 5
        base = jnp.where(is_settled, jnp.maximum(lowest - _SWINGS_KEPT * (highest - lowest), 0), 0)

        peaks = known(as_read, -jnp.inf).max(axis=1)
        top = peaks.max(axis=0)
        least, zeros = jnp.where(as_read > 0, as_read, jnp.inf).min(axis=1), (as_read == 0).mean(axis=(0, 1))
        # The quietest day of a place that sometimes closes is no single event, and it doesn't recur.
        is_event = ((least[1:] == least.min(axis=0)).sum(axis=0) > 1) | (zeros > 0.9)
        is_free = (top > 0) & (evidence.period == 1)  # The days of one month are all alike.
        grain = jnp.where(is_free & is_event & (zeros > 0), least.min(axis=0), 0)
        days_at_top = jnp.where(is_free, (peaks[1:] == top).sum(axis=0), 0)
        return cls(base, grain, jnp.maximum(top, 0), days_at_top.astype(top.dtype))


def above(base: Float[Array, " series"], evidence: Evidence) -> Evidence:
    def lowered(part: NamedTuple, *names: str) -> dict[str, Any]:
        return {name: getattr(part, name) - base for name in names}

    years = evidence.years._replace(**lowered(evidence.years, "readings", "before", "weeks", "weeks_around"))
    readings = lowered(evidence, "lead_up", "survey", "around", "week_before", "lately")
    return evidence._replace(years=years, **readings)
