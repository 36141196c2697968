"""Which dates are strays, and which empty stretches are missing data rather than zeros."""

import itertools

import numpy as np
from numpy.typing import NDArray

from stjax.data.clock import DAY, Clock, Indices, to_instants

USUAL_IN_A_GAP = 100


def main_period(days: Indices, counts: Indices, cautious: bool = False) -> tuple[int, int]:
    """The first and last of the sorted `days` that remain when a few far from the rest are left out.

    `cautious` is for data that continues a known series, where only a month's distance makes a stray.
    """
    spacing = np.diff(days)
    if not len(spacing):
        return int(days[0]), int(days[0])
    is_evident = len(spacing) > 4 or (len(spacing) > 1 and np.ptp(spacing) <= 3 < spacing[0])
    usual = np.quantile(spacing, 0.25) if is_evident else 1
    lengths, times = np.unique(spacing, return_counts=True)
    regular = lengths[(times >= max(len(spacing) / 10, 3)) & (lengths < 7)].max(
        initial=1
    )  # Such as weekends.
    far = max(30 if cautious else regular, 5 * (usual - 1))
    edges = [0, *(np.flatnonzero(spacing > far) + 1), len(days)]
    groups = [slice(start, stop) for start, stop in itertools.pairwise(edges)]
    total = counts.sum()
    busy_day = np.sort(counts)[np.searchsorted(np.sort(counts).cumsum(), total / 2)]
    main = max(groups, key=lambda group: counts[group].sum())

    def is_stray(group: slice) -> bool:
        count = counts[group].sum()
        distance = max(days[main][0] - days[group][-1], days[group][0] - days[main][-1])
        if count <= total / 100 and counts[group].mean() <= busy_day / (10 if distance > 7 else 100):
            return True
        return bool(count <= min(5, total / 4) and distance > max(30, np.ptp(days[main])))

    kept = [group for group in groups if group is main or not is_stray(group)]
    return int(days[kept[0]][0]), int(days[kept[-1]][-1])


def covered(share: float, activity: Indices, clock: Clock) -> float:
    """The share of the last interval that its records span, or 1 if the rest could well have had none."""
    if len(activity) < 2 or share > 0.98:
        return 1.0
    earlier = [activity[-1 - back] for back in (1, 7 * clock.steps_per_day) if back < len(activity)]
    surprise = max(-np.log(share) * activity[-1], (1 - share) * min(earlier))
    return float(share) if surprise > 5.5 else 1.0  # One whole interval in 250 is that surprising.


def stretches(mask: NDArray[np.bool_]) -> tuple[Indices, Indices]:
    """Where each run of True starts, and where it stops."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return changes[::2], changes[1::2]


def missing_intervals(activity: NDArray[np.integer], clock: Clock) -> NDArray[np.bool_]:
    """Which intervals are unobserved, given the starts (or GPS points) anywhere in each, from index 0.

    A stretch with none is missing if it lasts a day or more in data that has some every day, or if a hundred
    or more would be usual in it. Any other empty interval is a true zero.
    """
    empty, index, per_day = activity == 0, np.arange(len(activity)), clock.steps_per_day
    starts, stops = stretches(empty)
    if not len(starts):
        return empty
    is_long = stops - starts >= per_day
    in_long = np.zeros_like(empty)
    in_long[empty] = np.repeat(is_long, stops - starts)

    by_week = len(activity) >= 14 * per_day
    slot = clock.slot_of_week(index) % ((7 if by_week else 1) * per_day)
    seen = np.bincount(slot, ~in_long)[slot] - ~in_long  # An interval is no evidence about itself.
    usual = np.bincount(slot, activity)[slot] / np.maximum(seen, 1)
    local = clock.local(index)
    # Wall-clock times can't say that they mean the second pass of a repeated hour, so it looks empty.
    usual[to_instants(local, clock.timezone) != clock.times(index)] = 0
    usual_before = np.concatenate([[0], usual.cumsum()])

    days = np.unique(local[~empty].astype(np.int64) // DAY)
    every_weekday = not by_week or len(np.unique(days % 7)) == 7
    is_daily = len(days) >= 2 and every_weekday and is_long.sum() <= 1 + len(days) / 10
    is_daily &= (np.diff(days) == 1).any()
    is_missing = (is_long & is_daily) | (usual_before[stops] - usual_before[starts] >= USUAL_IN_A_GAP - 1e-6)
    missing = np.zeros_like(empty)
    missing[empty] = np.repeat(is_missing, stops - starts)
    return missing
