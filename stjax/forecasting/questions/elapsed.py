"""The part of a period that is already over, from the cleaned readings."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import ndtri

from stjax.data.cleaning import Status, estimates, judge, sound, unsupported
from stjax.data.cleaning.estimates import LEVEL
from stjax.data.series import Series
from stjax.windows.earlier import Earlier

JUDGED_DAYS = 70
_MOST_ESTIMATED = 24  # Those with the longest gaps. The others' are filled with their recent averages.
_TOGETHER = 0.3  # The correlation of the errors of two estimates at one place.


class Elapsed(NamedTuple):
    values: Float[np.ndarray, "step place channel"]  # NaN where there is neither a reading nor an estimate.
    doubt: Float[np.ndarray, "place channel"]  # The standard deviation of their sum.
    estimated: Bool[np.ndarray, " place"]


def elapsed(history: Series, steps: int, wanted: Bool[np.ndarray, "step place channel"]) -> Elapsed:
    """The last `steps` intervals, with estimates for those that are wanted and have no sound reading."""
    if not 0 < steps <= len(history):
        return Elapsed(
            np.full(wanted.shape, np.nan), np.zeros(wanted.shape[1:]), np.zeros(wanted.shape[1], bool)
        )
    recent = history.cut(-max(JUDGED_DAYS * history.clock.steps_per_day, steps))
    status = judge(recent)
    is_gap = (status[-steps:] > Status.CLOSED) & wanted
    values, spread = recent.values[-steps:].copy(), np.zeros(wanted.shape)
    if (gaps := is_gap.sum(axis=0)).any():
        longest = np.zeros(gaps.shape, bool)
        longest.flat[np.argsort(-gaps, axis=None, kind="stable")[:_MOST_ESTIMATED]] = True
        value, lower, upper = (part[-steps:] for part in estimates(recent, status, longest & (gaps > 0)))
        spread = (upper - lower) / (2 * ndtri(0.5 + LEVEL / 2))
        if gaps[~longest].any():
            average = _recent_average(recent, status, steps)
            value, spread = np.where(longest, value, average), np.where(longest, spread, np.abs(average) / 3)
        values, spread = np.where(is_gap, value, values), np.where(is_gap, np.nan_to_num(spread), 0)
    variance = _TOGETHER * spread.sum(axis=0) ** 2 + (1 - _TOGETHER) * np.square(spread).sum(axis=0)
    return Elapsed(values, np.sqrt(variance), (is_gap & ~np.isnan(values)).any(axis=(0, 2)))


def _recent_average(recent: Series, status: np.ndarray, steps: int) -> np.ndarray:
    each = np.arange(len(recent) - steps, len(recent))
    return Earlier(sound(recent, status), 1).recent_average(each, (0,), np.array(np.nan))[:, 0]


def never_read(measured: Series, index: np.ndarray) -> Bool[np.ndarray, "step place channel"]:
    """When a place that is otherwise well known has no readings, such as a car park's nights."""
    per_day = measured.clock.steps_per_day
    cells = unsupported(measured, index, list(range(len(measured.channels))), is_all=False).cells
    seen = ~np.isnan(measured.values[-28 * per_day :])
    days = np.logical_or.reduceat(seen, np.arange(0, len(seen), per_day))
    return cells & (days[-14:].any(axis=0) & days[:-14].any(axis=0) | (days.sum(axis=0) >= 10))
