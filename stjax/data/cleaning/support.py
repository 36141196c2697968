"""Where the past supports no forecast: a place that has long been silent, or a time never observed."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from stjax.data.calendar import is_weekend
from stjax.data.series import Series

SILENT_DAYS, SILENT_DAYS_IF_DAILY = 14, 28
WEEKS = 8  # How far back an hour or a weekday may last have been observed.

_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class Unsupported(NamedTuple):
    cells: Bool[np.ndarray, "step place channel"]
    reasons: dict[int, str]  # By place.


def unsupported(
    measured: Series, index: Int[np.ndarray, " step"], channels: list[int], is_all: bool
) -> Unsupported:
    """Of the intervals `index` that follow a series of sound readings.

    `is_all` says that the model knows no more than this series, as one that was trained on more would.
    """
    if measured.clock.is_coarse:
        return _unsupported_periods(measured, index, channels)
    per_day = measured.clock.steps_per_day
    recent = measured.cut(-WEEKS * 7 * per_day)
    cells = np.zeros((len(index), len(measured.places), len(channels)), bool)
    # A place that was observed at the same times last week needs no more looking at.
    last_week = np.unique((index - len(measured)) % (7 * per_day)) + len(recent) - 7 * per_day
    has_gaps = np.isnan(recent.values[np.maximum(last_week, 0)]).any(axis=(0, 2)) | (last_week[0] < 0)
    if not len(places := np.flatnonzero(has_gaps)):
        return Unsupported(cells, {})
    absent = np.isnan(recent.values[:, places])[..., channels]
    parts = min(per_day, 24)  # Finer times are taken by the hour.

    def part_of_week(series: Series, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(series.clock.slot_of_week(steps) * parts // per_day, parts)

    weekday, hour = part_of_week(recent, np.arange(len(recent)))
    seen, chances = np.zeros((2, 7, parts, *absent.shape[1:]), np.int32)
    since = absent.argmin(axis=0)  # A new sensor has missed nothing before its first reading.
    starts = np.flatnonzero(np.diff(weekday * parts + hour, prepend=-1))
    np.add.at(seen, (weekday[starts], hour[starts]), ~np.logical_and.reduceat(absent, starts))
    np.add.at(chances, (weekday[starts], hour[starts]), starts[:, None, None] >= since)

    week = len(measured) + per_day * np.arange(7)
    kinds = np.zeros(7, bool)
    kinds[part_of_week(measured, week)[0]] = is_weekend(measured, week)
    on_like_days = np.stack([seen[kinds == kind].sum(axis=0) for kind in kinds])
    never_at_that_hour = np.broadcast_to(seen.sum(axis=0) == 0, seen.shape)
    is_blank_day = (seen.sum(axis=1) == 0) & (
        (chances.min(axis=1) >= 2) | (is_all & (on_like_days.sum(axis=1) == 0))
    )
    never = never_at_that_hour | is_blank_day[:, None] | ((seen == 0) & (chances >= 3))

    days = SILENT_DAYS if per_day > 1 else SILENT_DAYS_IF_DAILY
    is_silent = absent[-days * per_day :].all(axis=0)
    ahead = part_of_week(measured, index)
    # One that is reporting now, at a time when it never did, speaks for its next hours too.
    now = weekday[-1], hour[-1]
    has_longer_hours = ~absent[-1] & (seen[now] == 1) & (chances[now] > 3)
    is_soon = (index - len(measured) < per_day // 4)[:, None, None]
    cells[:, places] = (never[ahead] & ~(has_longer_hours & is_soon)) | is_silent
    reasons = {}
    for at in np.flatnonzero(cells[:, places].any(axis=(0, 2))):
        place = int(places[at])
        if is_silent[at].any():
            reasons[place] = _silence(measured, place, channels[is_silent[at].argmax()])
        elif blank := [_NAMES[day] for day in np.unique(ahead[0]) if is_blank_day[day, at].any()]:
            reasons[place] = f"no reading on a {' or '.join(blank)}"
        else:
            reasons[place] = "no reading at some of these hours"
    return Unsupported(cells, reasons)


def _unsupported_periods(measured: Series, index: np.ndarray, channels: list[int]) -> Unsupported:
    """A place that has missed a quarter of a year, or a time of year that it has missed twice or more."""
    clock, seen = measured.clock, ~np.isnan(measured.values[..., channels])
    slot, since = clock.slot_of_cycle(np.arange(len(measured))), np.logical_or.accumulate(seen)
    times, chances = np.zeros((2, clock.steps_per_year, *seen.shape[1:]), np.int32)
    np.add.at(times, slot, seen)
    np.add.at(chances, slot, since)
    never = (times == 0) & (chances >= 2)
    missed = (~np.logical_or.accumulate(seen[::-1]) & ~never[slot[::-1]]).sum(axis=0)
    is_silent = (missed >= max(clock.steps_per_year // 4, 2)) | ~since[-1]
    cells = never[clock.slot_of_cycle(index)] | is_silent
    reasons = dict.fromkeys(
        np.flatnonzero(cells.any(axis=(0, 2))).tolist(), "no reading at that time of year"
    )
    for place in np.flatnonzero(is_silent.any(axis=1)).tolist():
        reasons[place] = _silence(measured, place, channels[is_silent[place].argmax()])
    return Unsupported(cells, reasons)


def _silence(series: Series, place: int, channel: int) -> str:
    seen = np.flatnonzero(~np.isnan(series.values[:, place, channel]))
    return f"no sound reading since {series.clock.iso(seen[-1])[0][:10]}" if len(seen) else "no sound reading"
