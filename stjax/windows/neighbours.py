"""Each series' neighbours: those whose surprises matched its own, and those whose surprises came first.

They are chosen by the readings, so they need no positions. A series is one channel of one place, and is
compared with a bounded group of others, which keeps the cost linear in the size of the city.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from stjax.data.series import Series
from stjax.windows.earlier import observed_mean

COUNT = 5  # Of each kind.
GROUP = 512
_STEPS, _DAYS = 1500, 6  # Surprises are compared over the longer of these.


class Neighbours(NamedTuple):
    """Series are numbered as `values[time].ravel()` has them."""

    series: Int[np.ndarray, "_series 2 _neighbour"] = np.zeros((0, 2, COUNT), np.int32)
    weight: Float[np.ndarray, "_series 2 _neighbour"] = np.zeros((0, 2, COUNT), np.float32)  # Correlation.
    level: Float[np.ndarray, " _series"] = np.zeros(0, np.float32)

    @classmethod
    def fit(cls, training: Series) -> "Neighbours":
        per_day, channels = training.clock.steps_per_day, len(training.channels)
        period = per_day * (7 if len(training) >= 21 * per_day else 1)
        values = training.values[-max(_STEPS, _DAYS * per_day) - 2 * period :]
        values = values.reshape(len(values), -1)
        found = cls().padded(values.shape[1])
        if len(values) < period + 10:
            return found
        for places in _groups(
            np.arange(len(training.places)), training.places.coordinates, GROUP // channels
        ):
            group = (places[:, None] * channels + np.arange(channels)).ravel()
            readings = values[:, group]
            sizes = np.ma.masked_invalid(np.abs(readings[period:])).mean(axis=0)
            found.level[group] = np.ma.filled(sizes, 0) + 1e-9
            for kind, ties in enumerate(_ties(_surprises(readings, period))):
                best = np.argsort(-ties, axis=1)[:, :COUNT]
                found.series[group, kind, : best.shape[1]] = group[best]
                found.weight[group, kind, : best.shape[1]] = np.take_along_axis(ties, best, 1)
        return found

    def padded(self, series: int) -> "Neighbours":
        """A series that is new has no neighbours."""
        more = [(0, series - len(self.level)), (0, 0), (0, 0)]
        level = np.pad(self.level, more[0], constant_values=1)
        return Neighbours(np.pad(self.series, more), np.pad(self.weight, more), level)


def _groups(places: np.ndarray, positions: np.ndarray | None, most: int) -> list[np.ndarray]:
    """Halves the city across its longer side, or in the order of its places, until each part is small."""
    if len(places) <= max(most, 1):
        return [places]
    if positions is not None:
        own = np.nan_to_num(positions[places])
        places = places[np.argsort(own[:, own.std(axis=0).argmax()], kind="stable")]
    return [group for half in np.array_split(places, 2) for group in _groups(half, positions, most)]


def _surprises(readings: Float[np.ndarray, "time series"], period: int) -> np.ndarray:
    """Against the two periods before, less what the whole group shares, which the model reads anyway."""
    roots = np.sign(readings) * np.sqrt(np.abs(readings))
    twice = np.concatenate([roots[:period], roots])[: len(roots) - period]
    surprises = _standard(np.nan_to_num(roots[period:] - observed_mean([roots[:-period], twice])))
    shared = _standard(surprises.mean(axis=1, keepdims=True)) * (readings.shape[1] > 2 * COUNT)
    return _standard(surprises - 0.7 * shared * (shared * surprises).mean(axis=0))


def _standard(values: np.ndarray) -> np.ndarray:
    values = values - values.mean(axis=0)
    return np.clip(values / (values.std(axis=0) + np.float32(1e-9)), -4, 4)


def _ties(surprises: Float[np.ndarray, "time series"]) -> Float[np.ndarray, "2 series series"]:
    """Correlations at one time, and of a step's news with the step before, less what chance would give."""
    before = surprises[:-1]
    news = _standard(surprises[1:] - before * (before * surprises[1:]).mean(axis=0))
    ties = np.stack([before.T @ before, news.T @ before]) / len(before) - 2 / np.sqrt(len(before))
    return np.maximum(ties, 0) * (1 - np.eye(surprises.shape[1], dtype=np.float32))
