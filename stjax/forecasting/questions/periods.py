"""Calendar periods over a forecast's steps."""

import contextlib
from datetime import timedelta

import numpy as np
from jaxtyping import Int

from stjax.data.clock import (
    DAY,
    LONG_INTERVALS,
    MONTH,
    NAMES,
    QUARTER,
    YEAR,
    Clock,
    format_duration,
    parse_duration,
)
from stjax.errors import StjaxError

ALL = 0
_NAMES = {"all": ALL} | {name: seconds for seconds, name in NAMES.items()}
_DAYS = {MONTH: (28, 31), QUARTER: (90, 92), YEAR: (365, 366)}


def period_length(per: str | timedelta, interval: int) -> int:
    """In seconds. ALL stands for the horizon, whatever its length."""
    if (seconds := _NAMES.get(str(per).lower().replace(" ", ""))) is None:
        with contextlib.suppress(StjaxError):
            seconds = parse_duration(per)
        if not seconds or (DAY % seconds and seconds not in LONG_INTERVALS):
            raise StjaxError(
                f"--per is {per}, but it must be 1d, 1w, 1mo, 3mo, 1y, all, or part of a day such as 1h."
            )
    if seconds % interval and not interval <= DAY < seconds:
        raise StjaxError(
            f"--per {per} is not a whole number of the data's intervals of {format_duration(interval)}. "
            + ("Give --per all, or daily data." if interval > DAY else "Give a longer period.")
        )
    return seconds


def steps_in(length: int, clock: Clock) -> tuple[int, int]:
    """The fewest and the most that a period has, apart from changes of the clocks."""
    if length in _DAYS and not clock.is_coarse:
        return _DAYS[length][0] * clock.steps_per_day, _DAYS[length][1] * clock.steps_per_day
    return length // clock.interval, length // clock.interval


def period_edges(clock: Clock, steps: int, length: int) -> Int[np.ndarray, " edge"]:
    """Where the periods start that the clock's first `steps` touch, and where the last of them ends.

    The first edge is negative if its period has begun. Weeks start on Monday.
    """
    if length == ALL:
        return np.array([0, steps])
    margin = 2 * length // clock.interval + 2
    index = np.arange(-margin, steps + margin)
    period = Clock.holding(clock.start, length, clock.timezone).index_of(clock.times(index))
    edges = index[1:][np.diff(period) != 0]
    # Two days are 48 steps, which would reach an hour into a third if the clocks went forward.
    meant = clock.local(0) + np.timedelta64(steps * clock.interval, "s")
    reached = (edges >= steps) | ((clock.local(edges) == meant) & (steps >= clock.steps_per_day))
    return edges[np.flatnonzero(edges <= 0)[-1] : reached.argmax() + 1]
