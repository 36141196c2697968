"""Whether a channel holds counts, which add up over time, or levels such as speeds, which don't."""

import re
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float

from stjax.data.series import Series

Quantity = Literal["count", "level"]

_NAMES_OF_LEVELS = re.compile(
    r"speed|occup|density|free|vacan|availab|spaces|parked|level|percent|%|\brate\b|index|condition|avg|average|mean"
    r"|travel.?time|km/?h|mph|geschwind|beleg|\bfrei|vitesse|taux|libre|velocid|ocupa|速度|占有"
)
_NAMES_OF_COUNTS = re.compile(
    r"count|flow|volume|entries|exits|pedestrian|footfall|cyclist|passenger|ride[rs]|trips|boarding|journeys"
    r"|anzahl|comptage|intensidad|流量|数量"
)
_DAYS, _PLACES = 28, 48  # As many as are looked at.


def quantities(series: Series) -> tuple[Quantity | None, ...]:
    """For each channel; None where neither its name nor its values settle it, or the two disagree."""
    recipe = series.recipe
    is_counted = recipe.counts or recipe.cumulative
    if is_counted or recipe.aggregate:
        told: Quantity = "count" if is_counted or recipe.aggregate == "sum" else "level"
        return (told,) * len(series.channels)
    known = recipe.quantities or {}
    return tuple(
        known[name] if name in known else _inferred(series, at) for at, name in enumerate(series.channels)
    )


def holds_sums(series: Series) -> Bool[np.ndarray, " channel"]:
    """Whether a longer interval has a larger value. Where that is in doubt, whole numbers are sums."""
    are_whole = ~(series.values % 1 > 0).any(axis=(0, 1))
    kinds = zip(quantities(series), are_whole, strict=True)
    return np.array([is_whole if kind is None else kind == "count" for kind, is_whole in kinds])


def _inferred(series: Series, channel: int) -> Quantity | None:
    name, per_day = series.channels[channel].casefold(), series.clock.steps_per_day
    if _NAMES_OF_LEVELS.search(name):
        return "level"
    values = series.values[:, :: -(-len(series.places) // _PLACES), channel]
    days = max(_DAYS, 200 // per_day)
    votes = [_vote(*_last_days(column, per_day, days)) for column in values.T]
    cast = [vote for vote in votes if vote != "silent"]
    counts, levels, enough = cast.count("count"), cast.count("level"), 0.35 * len(cast)
    seen: Quantity | None = None
    if counts > max(enough, 2 * levels):
        seen = "count"
    elif levels > max(enough, 2 * counts):
        seen = "level"
    if _NAMES_OF_COUNTS.search(name):
        return None if seen == "level" else "count"
    return seen


def _last_days(column: np.ndarray, per_day: int, days: int) -> tuple[np.ndarray, np.ndarray]:
    """A place's last readings, and their times of day."""
    index = np.flatnonzero(~np.isnan(column))[-days * per_day :]
    return column[index].astype(np.float64), index % per_day


def _vote(values: Float[np.ndarray, " time"], slot: np.ndarray) -> str | None:
    """A count jumps about at least as chance would make it, and nearly dies down each night."""
    usable = (values >= 0) & (values <= 5 * np.quantile(values, 0.9) + 50) if len(values) else slot > 0
    if len(np.unique(values[values < 0])) > 2 and np.mean(values < 0) > 0.05:
        return "level"
    values, slot = values[usable], slot[usable]
    if len(values) < 24 or np.ptp(values) == 0:
        return "level" if (values % 1).any() else "silent"
    usual = np.bincount(slot, values) / np.maximum(np.bincount(slot), 1)
    profile = usual[np.unique(slot)]
    is_daily = len(profile) == 1
    dies_down = profile.min() < 0.3 * profile.max() or np.mean(values == 0) > 0.2
    if np.mean(values % 1 != 0) > 0.2:
        could_be_scaled_counts = (
            values.max() > 1 and len(values) >= 3 * len(profile) and (dies_down or is_daily)
        )
        return None if could_be_scaled_counts else "level"
    if values.max() >= 10 and np.sum(values == values.max()) > max(
        0.03 * len(values), 2
    ):  # It keeps meeting a bound.
        return "level"
    noise = _noise(values, usual[slot] * (len(values) >= 7 * len(profile)))
    if noise < 0.3:
        return "level"
    return "count" if noise > 0.4 and (dies_down or is_daily) else None


def _noise(values: np.ndarray, usual: np.ndarray) -> float:
    """How much the readings jump about the usual day, as a variance over that of Poisson counts."""
    bends, level = np.diff(values - usual, 2) ** 2 / 6, np.convolve(values, np.ones(3) / 3, "valid")
    if np.count_nonzero(large := level >= 5) < 20:
        return float(bends.mean() / values.mean())
    # The lower quartile, so that the day's own ramps don't pass for noise. 0.1015 is that of chi squared.
    return float(np.quantile(bends[large] / level[large], 0.25) / 0.1015)
