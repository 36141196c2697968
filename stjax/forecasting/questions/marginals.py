"""The distribution of each forecast value on its own."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from stjax.data.series import Forecast, Series

# Quantiles are kept at evenly spaced scores of a normal distribution, with the 10% and 90% points among them.
_SPACING, _EACH_SIDE = float(ndtri(0.9)) / 4, 10
_SCORES = _SPACING * np.arange(-_EACH_SIDE, _EACH_SIDE + 1)
LEVELS: list[float] = ndtr(_SCORES).tolist()


@dataclasses.dataclass(frozen=True, eq=False)
class Marginals:
    quantiles: Float[np.ndarray, "level step place channel"]  # At LEVELS. NaN where there is no forecast.
    whole: Bool[np.ndarray, " channel"]  # Whether the readings are whole numbers.

    @classmethod
    def of_band(cls, forecast: Forecast, history: Series) -> "Marginals":
        """Where only the interval is at hand: half a normal distribution on each side of the forecast."""
        scores = (_SCORES / ndtri(0.5 + forecast.level / 2)).astype(np.float32).reshape(-1, 1, 1, 1)
        side = np.where(scores < 0, forecast.values - forecast.lower, forecast.upper - forecast.values)
        floor = np.where((forecast.lower < 0).any(axis=(0, 1)), -np.inf, 0).astype(np.float32)
        return cls(np.maximum(forecast.values + scores * side, floor), are_whole(history, forecast.channels))

    def at(self, step: int, scores: Float[np.ndarray, "place channel path"]) -> np.ndarray:
        """The values that these normal scores stand for."""
        knots = np.moveaxis(self.quantiles[:, step], 0, -1)
        position = np.clip(scores / np.float32(_SPACING) + _EACH_SIDE, 0, 2 * _EACH_SIDE - 1e-3)
        below = np.floor(position)
        index = below.astype(np.intp) + np.arange(0, knots.size, len(LEVELS)).reshape(*knots.shape[:2], 1)
        values = knots.take(index) + (position - below) * np.diff(knots, append=np.float32(0)).take(index)
        return np.rint(values, out=values, where=self.whole[:, None])

    def chance_above(self, level: ArrayLike) -> Float[np.ndarray, "step place channel"]:
        """The share of endlessly many paths that would lie above `level`."""
        level = np.where(self.whole, np.floor(np.asarray(level)) + 0.5, level)
        passed = (self.quantiles <= level).sum(axis=0)
        below = np.clip(passed - 1, 0, len(LEVELS) - 2)
        low, high = (np.take_along_axis(self.quantiles, at[None], axis=0)[0] for at in (below, below + 1))
        score = _SCORES[below] + _SPACING * (level - low) / np.maximum(high - low, 1e-30)
        chance = np.select([passed == 0, passed == len(LEVELS)], [1, 0], ndtr(-score))
        return np.where(np.isnan(low + level), np.nan, chance).astype(np.float32)


def are_whole(history: Series, channels: tuple[str, ...]) -> Bool[np.ndarray, " channel"]:
    """Nearly all will do, since a reading that was scaled up from part of an interval is not."""
    recent = history.values[-200:, :, [history.channels.index(name) for name in channels]]
    return (recent % 1 > 0).sum(axis=(0, 1)) < 0.02 * np.isfinite(recent).sum(axis=(0, 1))
